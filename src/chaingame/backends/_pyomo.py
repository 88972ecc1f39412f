"""Any local solver that Pyomo's SolverFactory can reach."""

import logging
import tempfile
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.tempfiles import TempfileManager

from .._algebra.to_pyomo import PYOMO_FUNCTIONS
from .._base.errors import OptionError, UnsupportedError
from .._base.limits import GUARD_SECONDS
from ._interface import SMOOTH, Backend, Capabilities, Outcome, Stop, Task
from ._isolation import isolated_solve
from ._output import solver_output

# Any other solver is taken for an NLP solver, which would relax integers without a word.
_KEEP_INTEGERS = ("baron", "bonmin", "couenne", "gurobi", "knitro", "mindtpy", "scip", "xpress")


class PyomoSolver(Backend):
    def __init__(self, solver: str) -> None:
        self._solver = solver
        self.name = f"pyomo:{solver}"
        self.capabilities = Capabilities(
            integers=solver.startswith(_KEEP_INTEGERS),
            functions=SMOOTH if solver.startswith("scip_") else SMOOTH | {"abs"},
        )
        self.install = (
            "pip install pyomo-pounce"
            if solver == "pounce"
            else f"install '{solver}' so that Pyomo's SolverFactory finds it"
        )

    def _create(self) -> Any:
        plugin = f"pyomo_{self._solver}"
        if self._solver not in pyo.SolverFactory and plugin.isidentifier() and find_spec(plugin):
            import_module(plugin)
        return pyo.SolverFactory(self._solver)

    def version(self) -> str | None:
        with LoggingIntercept(level=logging.CRITICAL, module="pyomo"), solver_output(False):
            try:
                solver = self._create()
                if not solver.available(exception_flag=False):
                    return None
                return ".".join(map(str, solver.version() or ["unknown"]))
            except Exception:  # Plugins fail in their own ways when their solver is absent.
                return None

    def solve(self, task: Task) -> Outcome:
        solver = self._create()
        return isolated_solve(lambda: self._solve(solver, task), task.time_limit)

    def _solve(self, solver: Any, task: Task) -> Outcome:
        model, variables = _model(task, positive=self._solver.startswith("scip"))
        options = dict(task.options)
        if self._solver.startswith("scip"):
            # A long log deadlocks Pyomo's SCIP interface, and SCIP may never close its gap.
            limits = {"limits/totalnodes": 200} if task.assisted else {}
            limits["limits/time"] = int(GUARD_SECONDS)
            options = limits | options | {"display/verblevel": 0}
        for name, value in options.items():
            solver.options[name] = value
        try:
            with solver_output(task.log), TempfileManager.push() as files:
                files.tempdir = tempfile.gettempdir()
                results = solver.solve(model, load_solutions=False, tee=task.log)
                if not len(results.solution):
                    return Outcome(None, Stop.FAILED)
                model.solutions.load_from(results)
        except Exception as error:
            reason = str(error).strip().splitlines()[0] if str(error).strip() else repr(error)
            if task.options:
                raise OptionError(f"{self.name} failed with {task.options}: {reason}") from None
            if type(error).__name__ in ("DegreeError", "IncompatibleModelError"):
                raise UnsupportedError(
                    f"{self.name} cannot take this problem ({reason}). backend='ipopt' can."
                ) from None
            return Outcome(None, Stop.FAILED)
        x = np.array([v if isinstance(v, float) else v.value for v in variables], dtype=float)
        converged = pyo.check_optimal_termination(results)
        limited = "max" in str(results.solver.termination_condition)
        return Outcome(x, Stop.CONVERGED if converged else Stop.LIMIT if limited else Stop.FAILED)


def _model(task: Task, positive: bool) -> tuple[Any, list[Any]]:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(task.start)), dense=False)

    def make(k: int, low: float | None, high: float | None) -> Any:
        variable = model.x[k]
        variable.domain = pyo.Integers if task.integer[k] else pyo.Reals
        # Pyomo's SCIP interface writes x**y with a logarithm, which needs x above zero.
        variable.bounds = (1e-12 if positive and low == 0 and not task.integer[k] else low, high)
        variable.set_value(float(task.start[k]), skip_validation=True)
        return variable

    variables = task.variables(make)
    objective, rows = task.express(variables, PYOMO_FUNCTIONS)
    model.objective = pyo.Objective(expr=objective)
    model.rows = pyo.ConstraintList()
    for low, row, high in rows:
        model.rows.add(row == low if low == high else (low, row, high))
    return model, variables
