"""A local solve on any backend, scaled beforehand and checked afterwards."""

from dataclasses import dataclass

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Problem
from .._base.limits import (
    BINDS,
    EVALUATION_ROUNDING,
    POLISHED,
    ROUGHLY_FEASIBLE,
    UNASSISTED_TOLERANCE,
)
from .limits import POLISH_LOSS
from .logarithmic import in_logarithms
from .polish import polish, repair
from .run import Run
from .scaling import scaled_task, variable_scales

# Each solve stays within this many times the current size, and is repeated if that binds.
_BOX = 1e3
_EXPANSIONS = 4
# A solver's integer counts as whole within this.
_ROUGHLY_WHOLE = 1e-4


@dataclass(frozen=True)
class Optimum:
    """A point that was checked to be feasible."""

    x: Array
    value: float
    stationary: bool = False
    unbounded: bool = False


def rough_solve(
    problem: Problem, start: Array, run: Run, loose: bool = False
) -> tuple[Array, bool] | None:
    """The backend's own point, and whether the objective fell without limit on the way there."""
    x = np.clip(start, problem.lower, problem.upper)
    if (problem.lower == problem.upper).all():
        return x, False
    if np.any(problem.positive) or not run.polishing:
        return _in_one_call(problem, x, run, loose=loose)
    values: list[float] = []
    for _ in range(_EXPANSIONS):
        scale = variable_scales(problem, x, loose)
        radius = _BOX * np.maximum(np.maximum(scale, problem.typical), np.abs(x))
        lower = np.where(np.isfinite(problem.lower), problem.lower, np.floor(x - radius))
        upper = np.where(np.isfinite(problem.upper), problem.upper, np.ceil(x + radius))
        task = scaled_task(problem.within(lower, upper), x, scale)
        found = run.call(run.solver, task).x
        if found is None or len(found) != len(x) or not np.isfinite(found).all():
            return (x, False) if values else None
        found = np.clip(np.asarray(found) * scale, lower, upper)
        if (np.abs(found - np.round(found)) > _ROUGHLY_WHOLE)[problem.open_integers].any():
            return None
        found = np.where(problem.open_integers, np.round(found), found)
        pressed = (found - x > 0.9 * radius) & np.isinf(problem.upper)
        pressed |= (x - found > 0.9 * radius) & np.isinf(problem.lower)
        x = found
        if not pressed.any():
            return x, False
        values.append(problem.value(x))
    falls = -np.diff(values)
    steady = (falls > 0).all() and (falls[1:] > 0.9 * falls[:-1]).all()
    return x, bool(steady and problem.admits(x, ROUGHLY_FEASIBLE))


def _in_one_call(problem: Problem, x: Array, run: Run, *, loose: bool) -> tuple[Array, bool] | None:
    """A backend that works alone gets no box around the start."""
    given, back = problem, lambda u: u
    if run.polishing:
        sizes = np.maximum(np.abs(x), problem.typical)
        lowest = np.where(
            problem.positive, np.where(x > 0, x, sizes) / _BOX, np.floor(x - _BOX * sizes)
        )
        given = given.within(
            np.maximum(given.lower, lowest), np.minimum(given.upper, np.ceil(x + _BOX * sizes))
        )
    if np.any(problem.positive):
        given, x, back = in_logarithms(given, x)
    scale = variable_scales(given, x, loose)
    task = scaled_task(given, x, scale)
    task._unscaled = lambda u: back(u * scale)
    found = run.call(run.solver, task).x
    if found is None or len(found) != len(x):
        return None
    found = np.clip(task._unscaled(np.asarray(found, dtype=float)), problem.lower, problem.upper)
    whole = np.where(problem.open_integers, np.round(found), found)
    return (whole, False) if (np.abs(found - whole) <= _ROUGHLY_WHOLE).all() else None


def as_it_is(problem: Problem, x: Array) -> Optimum | None:
    """A backend's own point, if it is feasible to a solver's accuracy."""
    _, _, rows, jacobian = problem.program.slopes(x, problem.parameters)
    reach = UNASSISTED_TOLERANCE * problem.row_sizes(x, jacobian, floor=1.0)
    inside = ~(rows < problem.row_lower - reach) & ~(rows > problem.row_upper + reach)
    value = problem.value(x)
    return Optimum(x, value, stationary=True) if inside.all() and value < np.inf else None


def finish(problem: Problem, x: Array, run: Run) -> Optimum | None:
    """Polish a rough point, or at least make it feasible. None if it is not."""
    value = problem.value(x)
    if not run.polishing:
        return as_it_is(problem, x)
    for nearness in (BINDS, ROUGHLY_FEASIBLE):
        polished = polish(problem, x, nearness=nearness)
        if polished.stationary:
            new = problem.value(polished.x)
            if new <= value or new <= value + POLISH_LOSS * problem.objective_size(x):
                run.credit("polish", "newton")
                return Optimum(polished.x, new, stationary=True)
    points = [repair(problem, polished.x), repair(problem, x)]
    feasible = [Optimum(p, problem.value(p)) for p in points if problem.admits(p, POLISHED)]
    best = min(feasible, key=lambda found: found.value, default=None)
    return None if best is None else _compass(problem, best)


def _compass(problem: Problem, best: Optimum) -> Optimum:
    """Steps along the axes, of every length. They settle on kinks, where derivatives mislead."""
    program = problem.program
    free = np.flatnonzero(~problem.integer & (problem.lower < problem.upper))
    if not 0 < len(free) <= 10 or (problem.row_lower == problem.row_upper).any():
        return best
    lengths = np.outer([1, -1], 0.1 * 0.4 ** np.arange(34)).reshape(-1, 1, 1)
    steps = (lengths * np.eye(program.size)[free]).reshape(-1, program.size)
    for _ in range(60):
        sizes = np.maximum(np.abs(best.x), problem.typical)
        points = np.clip(best.x + steps * sizes, problem.lower, problem.upper)
        values, rows = program.values.batch(points, problem.parameters)
        inside = ((rows >= problem.row_lower) & (rows <= problem.row_upper)).all(axis=1)
        values = np.where(inside & np.isfinite(values[:, 0]), values[:, 0], np.inf)
        if not values.min() < best.value:
            break
        best = Optimum(points[values.argmin()], float(values.min()))
    return best


def solve_locally(problem: Problem, start: Array, run: Run) -> Optimum | None:
    """A local optimum. Open integers need a backend that keeps them."""
    best = None
    for loose in (False, True):
        rough = rough_solve(problem, start, run, loose)
        if rough is None:
            continue
        x, unbounded = rough
        if unbounded:
            return Optimum(x, problem.value(x), unbounded=True)
        found = finish(problem, x, run)
        if (found is None or not found.stationary) and run.assisted and run.solver.name != "ipopt":
            with run.helping("polish"):
                found = better(found, solve_locally(problem.fixing(problem.integer, x), x, run))
        best = better(best, found)
        if best is not None and (best.stationary or best.unbounded):
            break
    return best


def solve_nearby(problem: Problem, start: Array, run: Run) -> Optimum | None:
    """Like `solve_locally` with the integers fixed, but Newton's method is tried first."""
    polished = polish(problem, start, steps=12) if run.polishing else None
    if polished is not None and polished.minimum:
        return Optimum(polished.x, problem.value(polished.x), stationary=True)
    return solve_locally(problem.fixing(problem.integer, start), start, run)


def better(first: Optimum | None, second: Optimum | None) -> Optimum | None:
    """The lower of two; within rounding, a stationary point wins."""
    if first is None or second is None:
        return first or second
    if first.unbounded or second.unbounded:
        return first if first.unbounded else second
    if abs(first.value - second.value) <= EVALUATION_ROUNDING * abs(first.value):
        return second if second.stationary and not first.stationary else first
    return second if second.value < first.value else first
