"""Global bounds from SCIP."""

from dataclasses import dataclass

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Problem
from .._base.errors import UnsupportedError
from .._optimise.run import Run
from .._optimise.scaling import scaled_task
from ..backends import Stop, Task, find


@dataclass(frozen=True)
class Bound:
    """No feasible point lies below `value`. `x` is the best point seen, not yet checked."""

    value: float
    x: Array | None = None
    finished: bool = False


def global_bound(
    problem: Problem,
    around: Array,
    run: Run,
    seconds: float,
    gap: float,
    size: float,
    cutoff: float = np.inf,
) -> Bound:
    """Bound the objective, whose magnitude is `size`, over the problem's whole domain.

    Points no better than `cutoff` are not looked for. An infinite bound means infeasible.
    """
    if seconds <= 0:
        return Bound(-np.inf)
    scale = np.where(problem.integer, 1.0, np.maximum(np.abs(around), problem.typical))
    task = scaled_task(problem, around, scale)
    # SCIP's tolerances are absolute, so the objective is made large enough to outweigh them.
    task.objective_scale = (size or task.objective_scale) / 100
    task.time_limit, task.proving = seconds, True
    task.gap, task.cutoff = gap / task.objective_scale, cutoff / task.objective_scale
    try:
        outcome = run.call(find("scip"), task)
    except UnsupportedError:
        return Bound(-np.inf)
    if outcome.stop is Stop.INFEASIBLE and cutoff == np.inf:
        # Poor scaling can make a problem look infeasible, so it must look so unscaled as well.
        scale = np.ones(len(around))
        plain = Task(problem, around, scale, task.objective_scale, np.ones(len(task.row_lower)))
        plain.time_limit, plain.proving, plain.gap = seconds, True, task.gap
        outcome = run.call(find("scip"), plain)
    if outcome.stop is Stop.INFEASIBLE:
        return Bound(cutoff, finished=True)
    x = None
    if outcome.x is not None:
        x = np.clip(outcome.x * scale, problem.lower, problem.upper)
        x = np.where(problem.integer, np.round(x), x)
    value = min(outcome.bound * task.objective_scale, cutoff)
    return Bound(value, x, outcome.stop is Stop.CONVERGED)
