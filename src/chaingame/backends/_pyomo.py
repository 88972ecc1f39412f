"""Any local solver that Pyomo's SolverFactory can reach."""

import logging
import math
import re
import tempfile
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.tempfiles import TempfileManager

from .._algebra.to_pyomo import PYOMO_FUNCTIONS
from .._base.errors import ChaingameError, OptionError, UnsupportedError
from .._base.limits import SOLVE_ROUNDING
from ._interface import SMOOTH, Backend, Capabilities, Outcome, Stop, Task
from ._isolation import isolated_solve
from ._output import solver_output

# Any other solver is taken for an NLP solver, which would relax integers without a word.
_KEEP_INTEGERS = (
    *(
        "appsi_cbc",
        "appsi_cplex",
        "appsi_gurobi",
        "appsi_highs",
        "baron",
        "bonmin",
        "cbc",
        "couenne",
    ),
    *("cplex", "glpk", "gurobi", "highs", "knitro", "mindtpy", "mosek", "scip", "xpress"),
)
# Each solver's own name for a time limit in seconds.
_TIME_LIMITS = {
    "baron": "MaxTime",
    "bonmin": "bonmin.time_limit",
    "cbc": "sec",
    "cplex": "timelimit",
    "glpk": "tmlim",
    "gurobi": "TimeLimit",
    "highs": "time_limit",
    "ipopt": "max_cpu_time",
    "mindtpy": "time_limit",
    "scip": "limits/time",
}
# How solvers that carry on after an unknown option mention it.
_UNKNOWN_OPTION = re.compile(
    r"^.*(no match for|unknown (parameter|keyword|option)|not a valid option).*$", re.I | re.M
)
_BAD_SETTING = re.compile("option|library", re.I)
_COMPLAINT = re.compile(r"^.*(error|message:|not available|cannot|failed|invalid).*$", re.I | re.M)
_EXTERNAL_NODES = 200
_LONGEST_REASON = 300
_STOPS = {
    **dict.fromkeys(("optimal", "locallyOptimal", "globallyOptimal"), Stop.CONVERGED),
    **dict.fromkeys(("infeasible", "infeasibleOrUnbounded"), Stop.INFEASIBLE),
    **dict.fromkeys(("maxTimeLimit", "maxIterations", "maxEvaluations", "feasible"), Stop.LIMIT),
    "intermediateNonInteger": Stop.LIMIT,
}


class PyomoSolver(Backend):
    """From a name, or from what `SolverFactory` returned, whose options are then kept."""

    def __init__(self, given: Any) -> None:
        self._object = None if isinstance(given, str) else given
        solver = given if isinstance(given, str) else _name_of(given)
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
        if self._object is not None:
            return self._object
        plugin = f"pyomo_{self._solver}"
        if self._solver not in pyo.SolverFactory and plugin.isidentifier() and find_spec(plugin):
            import_module(plugin)
        return pyo.SolverFactory(self._solver)

    def version(self) -> str | None:
        with LoggingIntercept(level=logging.CRITICAL, module="pyomo"), solver_output(show=False):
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

    def _options(self, solver: Any, task: Task) -> dict[str, Any]:
        options: dict[str, Any] = {}
        limit = _TIME_LIMITS.get(self._solver.removeprefix("appsi_").split("_")[0])
        if limit and task.seconds < math.inf:
            options[limit] = math.ceil(task.seconds)
        if self._solver.startswith("scip"):
            # SCIP may never close its gap, and a long log deadlocks Pyomo's interface to its
            # program.
            options |= {"limits/totalnodes": _EXTERNAL_NODES} if task.assisted else {}
            options |= {"display/freq": -1} if task.log else {"display/verblevel": 1}
        if self._solver == "mindtpy":
            options |= {
                "mip_solver": _first_available("glpk", "cbc", "appsi_highs"),
                "nlp_solver": "ipopt",
            }
        return options | dict(getattr(solver, "options", None) or {}) | dict(task.options)

    def _call(self, solver: Any, model: Any, task: Task) -> tuple[Any, bool]:
        """The results, and whether the model holds a point."""
        options = self._options(solver, task)
        if self._solver == "mindtpy":
            results = solver.solve(model, tee=task.log, **options)
            loaded = str(results.solver.termination_condition)
            return results, loaded == "feasible" or _STOPS.get(loaded) is Stop.CONVERGED
        for name, value in options.items():
            solver.options[name] = value
        results = solver.solve(model, load_solutions=False, tee=task.log)
        answered = bool(len(results.solution)) and str(results.solver.status) != "error"
        if answered:
            model.solutions.load_from(results)
        return results, answered

    def _solve(self, solver: Any, task: Task) -> Outcome:
        model, variables = _model(task, scip=self._solver.startswith("scip"))
        given = dict(getattr(self._object, "options", None) or {}) | dict(task.options)
        given.pop("solver", None)
        saved = dict(getattr(solver, "options", None) or {})
        try:
            with solver_output(task.log), TempfileManager.push() as files:
                files.tempdir = tempfile.gettempdir()
                results, answered = self._call(solver, model, task)
        except Exception as error:
            # A program that started and broke down on the numbers has failed, and not refused.
            log = str(getattr(solver, "_log", None) or "")
            if log and not given:
                return Outcome(None, Stop.FAILED)
            raise self._refusal(given, log, str(error) or repr(error)) from None
        finally:
            for name in set(getattr(solver, "options", None) or ()) - set(saved):
                del solver.options[name]
        log, message = str(getattr(solver, "_log", None) or ""), str(results.solver.message)
        broken = not answered and bool(_BAD_SETTING.search(log + message))
        if given and (broken or _UNKNOWN_OPTION.search(log)):
            raise self._refusal(given, log, message)
        stop = _STOPS.get(str(results.solver.termination_condition), Stop.FAILED)
        if stop is Stop.FAILED and "limit" in message.lower():
            stop = Stop.CONVERGED if "gap" in message.lower() else Stop.LIMIT
        values = [v if isinstance(v, float) else v.value for v in variables]
        return Outcome(np.array(values, dtype=float) if answered else None, stop)

    def _refusal(self, options: dict[str, Any], log: str, message: str) -> ChaingameError:
        found = _UNKNOWN_OPTION.search(log) or _COMPLAINT.search(log)
        reason = " ".join((found[0] if found else message).split())[:_LONGEST_REASON]
        if options:
            return OptionError(f"{self.name} failed with the options {options}: {reason}")
        return UnsupportedError(
            f"{self.name} cannot take this problem. It says: {reason} Use a solver for nonlinear "
            "problems, such as backend='ipopt'."
        )


def _name_of(solver: Any) -> str:
    name = getattr(solver, "name", None) or type(solver).__name__
    if name == "asl":
        name = solver.options.get("solver", name)
    return Path(str(name)).stem.lower().removesuffix("solver").removeprefix("legacy") or "solver"


def _first_available(*names: str) -> str:
    return next(
        (name for name in names if pyo.SolverFactory(name).available(exception_flag=False)),
        names[0],
    )


def _model(task: Task, scip: bool) -> tuple[Any, list[Any]]:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(task.start)), dense=False)

    def make(k: int, low: float | None, high: float | None) -> Any:
        variable = model.x[k]
        variable.domain = pyo.Integers if task.integer[k] else pyo.Reals
        # Pyomo's SCIP interface writes x**y with a logarithm, which needs x above zero.
        variable.bounds = (
            SOLVE_ROUNDING if scip and low == 0 and not task.integer[k] else low,
            high,
        )
        variable.set_value(float(task.start[k]), skip_validation=True)
        return variable

    variables = task.variables(make)
    # SCIP's program reads no hyperbolic function. Left out, they are written with exponentials.
    known = {name: f for name, f in PYOMO_FUNCTIONS.items() if not (scip and name.endswith("h"))}
    objective, rows = task.express(variables, known)
    model.objective = pyo.Objective(expr=objective)
    model.rows = pyo.ConstraintList()
    for low, row, high in rows:
        model.rows.add(row == low if low == high else (low, row, high))
    return model, variables
