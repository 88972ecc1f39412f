"""Integer variables on solvers that have none: branch and bound, and a search of neighbours."""

import heapq
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from itertools import count

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Problem
from .._base.limits import EVALUATION_ROUNDING, ROUGHLY_FEASIBLE, WHOLE
from .limits import ENDLESS_STRIDE
from .local import Optimum, better, solve_locally, solve_nearby
from .run import Run

# Solves a problem from a start.
LocalSolve = Callable[[Problem, Array], Optimum | None]

_NODE_LIMIT = 400


def solve_mixed(problem: Problem, start: Array, run: Run) -> Optimum | None:
    """A local solve that keeps integers whole, on any backend."""

    def solve(node: Problem, x: Array) -> Optimum | None:
        return solve_locally(node, x, run)

    def nearby(node: Problem, x: Array) -> Optimum | None:
        with run.helping("integers") if run.assisted else nullcontext():
            return solve_nearby(node, x, run)

    return keep_integers(problem, start, run, solve, nearby)


def keep_integers(
    problem: Problem, start: Array, run: Run, solve: LocalSolve, nearby: LocalSolve
) -> Optimum | None:
    """Solve with `solve`, branching if the backend cannot. `nearby` re-solves after a nudge."""
    if not problem.open_integers.any():
        return solve(problem, start)
    if run.solver.capabilities.integers:
        found = solve(problem, start)
    else:
        run.credit("integers", "branch and bound")
        found = branch_and_bound(problem, start, solve, nearby, run)
    if found is None or not run.polishing:
        return found
    with run.helping("integers") if run.hands_over else nullcontext():
        return search_neighbours(problem, found, nearby, run)


def branch_and_bound(
    problem: Problem, start: Array, solve: LocalSolve, nearby: LocalSolve, run: Run
) -> Optimum | None:
    """Dive, then best first. The bounds are valid where the relaxations have one optimum."""
    integer = problem.open_integers
    relaxed = replace(problem, integer=problem.integer & ~integer)
    order = count()
    queue: list[tuple[float, int, Problem, Array]] = []
    dive: tuple[float, int, Problem, Array] | None = (-np.inf, 0, relaxed, start)
    best: Optimum | None = None
    for visited in range(_NODE_LIMIT + 2 * int(integer.sum())) if run.polishing else count():
        run.check()
        if dive is None and not queue:
            break
        bound, _, node, x = dive or heapq.heappop(queue)
        dive = None
        if best is not None and bound >= best.value:
            continue
        found = (nearby if visited else solve)(node, np.clip(x, node.lower, node.upper))
        if found is None or (best is not None and found.value >= best.value):
            continue
        whole = np.where(integer, np.round(found.x), found.x)
        fractions = np.abs(found.x - whole)
        if found.unbounded and (fractions.max() == 0 or node.admits(whole, ROUGHLY_FEASIBLE)):
            return replace(found, x=whole)
        if fractions.max() == 0:
            best = better(best, found)
            continue
        if fractions.max() < WHOLE:
            exact = nearby(node.fixing(integer, whole), whole)
            if exact is not None:
                best = better(best, exact)
                continue
        k = int(fractions.argmax())
        upper, lower = node.upper.copy(), node.lower.copy()
        upper[k], lower[k] = np.floor(found.x[k]), np.ceil(found.x[k])
        children = [node.within(node.lower, upper), node.within(lower, node.upper)]
        near, far = children if whole[k] < found.x[k] else children[::-1]
        dive = (found.value, 0, near, found.x)
        heapq.heappush(queue, (found.value, next(order), far, found.x))
    return best


def search_neighbours(problem: Problem, found: Optimum, nearby: LocalSolve, run: Run) -> Optimum:
    """Move one integer at a time, re-solving the rest, until no such move helps."""
    moves = [(k, sign) for k in np.flatnonzero(problem.open_integers) for sign in (1, -1)]
    seen = {found.x[problem.integer].tobytes()}
    for _ in range(50):
        before = found
        for k, sign in moves:
            stride = 1.0
            while not found.unbounded:
                run.check()
                x = found.x.copy()
                x[k] = np.clip(x[k] + sign * stride, problem.lower[k], problem.upper[k])
                if x[problem.integer].tobytes() in seen:
                    break
                seen.add(x[problem.integer].tobytes())
                trial = nearby(problem.fixing(problem.integer, x), x)
                if trial is None or trial.value >= found.value - EVALUATION_ROUNDING * abs(
                    found.value
                ):
                    break
                endless = stride > ENDLESS_STRIDE and abs(trial.value) > 1.01 * abs(found.value)
                found = replace(trial, unbounded=True) if endless else trial
                stride *= 2
        if found is before:
            break
    return found
