"""GEKKO's APOPT, always on this machine."""

import io
import math
from contextlib import redirect_stdout
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from .._base.errors import OptionError, suggestion
from .._base.limits import NEGLIGIBLE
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
_NO_LIMIT = 10**9
_APOPT_OPTIONS = (
    *_APOPT,
    *("minlp_max_iter_with_int_sol", "minlp_as_nlp", "minlp_branch_method", "minlp_integer_max"),
    *("minlp_integer_leaves", "minlp_print_level", "nlp_maximum_iterations"),
)
# The formulation depends on these.
_OURS = ("IMODE", "SOLVER")
# What APOPT prints when it stops at a limit, and when it finds no feasible point.
_LIMITS = ("maximum iterations", "max iterations", "time limit", "iteration limit")
_INFEASIBLE_WORDS = (
    "no feasible solution",
    "infeasible",
    "no more possible trial points and no integer",
)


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
        from gekko.properties import global_options_inputs

        known = [*_APOPT_OPTIONS, *(n for n in global_options_inputs if n not in _OURS)]
        for name in (name for name in task.options if name not in known):
            raise OptionError(
                f"GEKKO and APOPT have no option '{name}' that can be set here. "
                f"{suggestion(name, known)}"
            )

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
    model.options.OTOL = model.options.RTOL = NEGLIGIBLE
    model.options.MAX_TIME = min(task.seconds, model.options.MAX_TIME)
    chosen: dict[str, Any] = dict(_APOPT)
    if not task.assisted:
        chosen["minlp_maximum_iterations"] = _NO_LIMIT
    for name, value in task.options.items():
        if name in _APOPT_OPTIONS:
            chosen[name] = value
        else:
            setattr(model.options, name, value)
    # APOPT reads its own file of options, and then ignores GEKKO's limit.
    if "MAX_ITER" in task.options:
        chosen.setdefault("nlp_maximum_iterations", task.options["MAX_ITER"])
    model.solver_options = [f"{name} {value}" for name, value in chosen.items()]
    printed = io.StringIO()
    try:
        with redirect_stdout(printed):
            model.solve(disp=True, debug=0)
        x = np.array([v if isinstance(v, float) else v.value[0] for v in variables], dtype=float)
    except Exception as error:  # GEKKO raises bare Exceptions.
        return Outcome(None, _stop(f"{printed.getvalue()} {error}"))
    finally:
        print(printed.getvalue())
    # APOPT also reports success on undefined, unbounded and unfinished runs.
    if not np.isfinite(x).all() or not math.isfinite(task.evaluate(x)[0]):
        return Outcome(None, Stop.FAILED)
    return Outcome(x, Stop.CONVERGED if model.options.APPSTATUS == 1 else _stop(printed.getvalue()))


def _stop(log: str) -> Stop:
    for phrases, stop in ((_LIMITS, Stop.LIMIT), (_INFEASIBLE_WORDS, Stop.INFEASIBLE)):
        if any(phrase in log.lower() for phrase in phrases):
            return stop
    return Stop.FAILED
