"""Global bounds from SCIP, which count only where its tolerances hide no part of the problem."""

from dataclasses import dataclass

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Problem
from .._base.errors import UnsupportedError
from ..backends import Stop, Task, find
from ..backends._limits import NEAR_POLES
from .blind_spots import has_blind_spot
from .run import Budget, Run
from .scaling import lift_faint_rows, proof_scales, scaled_task


@dataclass(frozen=True)
class SolverBound:
    """No feasible point lies below `value`. `x` is the best point seen, not yet checked."""

    value: float
    x: Array | None = None
    finished: bool = False


def global_bound(
    problem: Problem,
    around: Array,
    run: Run,
    budget: Budget,
    gap: float,
    size: float,
    cutoff: float = np.inf,
) -> SolverBound:
    """Bound the objective, whose magnitude is `size`, over the problem's whole domain.

    Points no better than `cutoff` are not looked for. An infinite bound means infeasible.
    """
    if not budget:
        return SolverBound(-np.inf)
    task = scaled_task(problem, around, proof_scales(problem, around, size), everywhere=True)
    # SCIP's tolerances are absolute, so the objective is made large enough to outweigh them.
    task.objective_scale = (size or task.objective_scale) / 100
    lifted = lift_faint_rows(problem, task)
    if lifted is None or has_blind_spot(problem, lifted):
        # SCIP's point is still worth a look, and more so if it may go close to a pole.
        (lifted or task).options = NEAR_POLES
        return SolverBound(-np.inf, _solve(problem, lifted or task, run, budget, gap, cutoff).x)
    return _confirmed(problem, around, lifted, run, budget, gap, cutoff)


def _confirmed(
    problem: Problem, around: Array, task: Task, run: Run, budget: Budget, gap: float, cutoff: float
) -> SolverBound:
    found = _solve(problem, task, run, budget, gap, cutoff)
    # Room for rounding takes a divisor past its bound of zero, and then there is no bound at all.
    tight = task._room_for_rounding and found.value == -np.inf
    if tight:
        task._room_for_rounding, seen = False, found.x
        found = _solve(problem, task, run, budget, gap, cutoff)
        if seen is not None and problem.admits(seen) and problem.value(seen) < found.value - gap:
            return SolverBound(-np.inf, seen)
    endless = np.isinf(problem.upper - problem.lower) & ~problem.program.linear_variables
    if (
        found.value == np.inf
        or (found.finished and endless.any())
        or (tight and found.value > -np.inf)
    ):
        # Poor scaling, or an endless domain, can end SCIP's search too soon. A second run on
        # other numbers must agree.
        scale = np.where(problem.integer, 1.0, 1.0 if found.value == np.inf else 3.7 * task._scale)
        rows = np.ones(len(task.row_lower)) if found.value == np.inf else task._row_scale
        again = Task(problem, around, scale, task.objective_scale, rows)
        again._room_for_rounding = task._room_for_rounding
        second = _solve(problem, again, run, budget, gap, cutoff)
        lower = second if second.value < found.value - gap or found.value == np.inf else found
        x = found.x if lower.x is None else lower.x
        return SolverBound(lower.value, x, lower.finished)
    return found


def _solve(
    problem: Problem, task: Task, run: Run, budget: Budget, gap: float, cutoff: float
) -> SolverBound:
    task.time_limit, task.node_limit, task.proving = budget.seconds, budget.work, True
    task.gap, task.cutoff = gap / task.objective_scale, cutoff / task.objective_scale
    try:
        outcome = run.call(find("scip"), task)
    except UnsupportedError:
        return SolverBound(-np.inf)
    if outcome.stop is Stop.INFEASIBLE:
        return SolverBound(cutoff, finished=True)
    x = None
    if outcome.x is not None:
        x = np.clip(outcome.x * task._scale, problem.lower, problem.upper)
        x = np.where(problem.integer, np.round(x), x)
    value = min(outcome.bound * task.objective_scale, cutoff)
    return SolverBound(value, x, outcome.stop is Stop.CONVERGED)
