"""GEKKO's APOPT, always on this machine."""

import math
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from .._base.limits import GUARD_SECONDS
from ._interface import SMOOTH, Backend, Capabilities, Outcome, Stop, Task
from ._isolation import isolated_solve
from ._output import solver_output

# Equations fail near 15,000 characters, so longer pieces become intermediates.
_LONGEST_PIECE = 300
_APOPT = {
    "minlp_gap_tol": 1e-9,
    "minlp_integer_tol": 1e-6,
    "minlp_maximum_iterations": 2000,
    "objective_convergence_tolerance": 1e-9,
    "constraint_convergence_tolerance": 1e-8,
}


class Gekko(Backend):
    name = "gekko"
    capabilities = Capabilities(integers=True, functions=SMOOTH | {"abs"})
    install = 'pip install "gekko>=1.3.3"'

    def version(self) -> str | None:
        try:
            return f"GEKKO {version('gekko')}"
        except PackageNotFoundError:
            return None

    def _prepare(self) -> None:
        import_module("gekko")

    def solve(self, task: Task) -> Outcome:
        from gekko import GEKKO

        def work() -> Outcome:
            model = GEKKO(remote=False)
            try:
                with solver_output(task.log):
                    return _solve(model, task)
            finally:
                model.cleanup()

        return isolated_solve(work, task.time_limit)


def _solve(model: Any, task: Task) -> Outcome:
    def shorten(piece: Any) -> Any:
        return model.Intermediate(piece) if len(str(piece)) > _LONGEST_PIECE else piece

    variables = task.variables(
        lambda k, low, high: model.Var(float(task.start[k]), low, high, bool(task.integer[k]))
    )
    names = ("exp", "log", "sqrt", "abs", "sin", "cos", "tan", "asin", "acos", "atan", "tanh")
    objective, rows = task.express(variables, {n: getattr(model, n) for n in names}, shorten)
    for low, row, high in rows:
        if low == high:
            model.Equation(row == low)
            continue
        if low > -math.inf:
            model.Equation(row >= low)
        if high < math.inf:
            model.Equation(row <= high)
    if isinstance(objective, float):
        objective = 0 * next(v for v in variables if not isinstance(v, float))
    model.Minimize(objective)
    # Only APOPT keeps integers: the other solvers relax them and report success.
    model.options.SOLVER = 1
    model.options.IMODE = 3
    model.options.SCALING = 0
    model.options.OTOL = model.options.RTOL = 1e-9
    model.options.MAX_TIME = min(task.time_limit, GUARD_SECONDS)
    model.solver_options = [
        f"{name} {value}" for name, value in (_APOPT | {**task.options}).items()
    ]
    try:
        model.solve(disp=task.log, debug=0)
        x = np.array([v if isinstance(v, float) else v.value[0] for v in variables], dtype=float)
    except Exception:  # GEKKO raises bare Exceptions.
        return Outcome(None, Stop.FAILED)
    # APOPT also reports success on undefined, unbounded and unfinished runs.
    if not np.isfinite(x).all() or not math.isfinite(task.evaluate(x)[0]):
        return Outcome(None, Stop.FAILED)
    return Outcome(x, Stop.CONVERGED if model.options.APPSTATUS == 1 else Stop.FAILED)
