"""Interval proofs for problems whose best local optimum is in hand."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Problem, finite
from .._bounds.box_bounds import BoxProblem
from .._bounds.boxes import COVERED, Instances, branch_and_bound_boxes
from .._game.compiled import Game
from .._game.players import Shape
from .._optimise.batch import settle_many
from .._optimise.explore import SIZE_LIMIT, assess
from .._optimise.local import Optimum, better, solve_nearby
from .._optimise.polish import polish
from .._optimise.run import Budget, Run


@dataclass
class Proved:
    """The best move found, and a cost that no move beats."""

    best: Optimum | None
    bound: float = -math.inf
    basis: str = COVERED


def boxes_of(game: Game, shape: Shape) -> BoxProblem:
    parts = shape.graph, shape.cost, shape.rows, shape.program.size, shape.kept_positive
    return game.part(("boxes", shape), lambda: BoxProblem(*parts))


def polish_all(problems: list[Problem], starts: list[Array], run: Run) -> list[Optimum | None]:
    """A local optimum near each start, with the integers held. The problems share one program."""
    first, x = problems[0], np.array(starts)
    if len(problems) < 4 or first.program.size > SIZE_LIMIT:
        return [solve_nearby(p, start, run) for p, start in zip(problems, starts, strict=True)]
    bounds = [np.array([getattr(p, side) for p in problems]) for side in ("lower", "upper")]
    lower, upper = (np.where(first.integer, x, side) for side in bounds)
    parameters, equality = np.array([p.parameters for p in problems]), np.isfinite(first.row_lower)
    settled = settle_many(
        first.program, parameters, x, (lower, upper), equality, 1e-2 * first.typical
    )
    found = assess(first.program, parameters, equality, settled.x, 0.0)
    sound = settled.converged & (found.violation <= 1e-11) & np.isfinite(found.value)
    return [
        Optimum(settled.x[n], float(found.value[n]), stationary=True)
        if sound[n]
        else solve_nearby(problem, starts[n], run)
        for n, problem in enumerate(problems)
    ]


def prove_by_intervals(
    boxes: BoxProblem, cases: list[tuple[Problem, Proved]], share: float, budget: Budget, run: Run
) -> None:
    """Bounds each case to within `share` of its cost's size, and takes up better moves."""
    cases = [(p, case) for p, case in cases if case.best is not None and not case.best.unbounded]
    if not (cases and budget and boxes.supported) or np.isfinite(cases[0][0].row_lower).any():
        return
    run.credit("bounds", "intervals")
    # A short search first, since boxes are wasted on proving a move that is not the best.
    for work in (budget.work / 50, budget.work) if budget.work < math.inf else (budget.work,):
        if not cases:
            break
        instances = _instances(cases, share, fine=work < budget.work)
        found = branch_and_bound_boxes(
            boxes, cases[0][0].integer, instances, replace(budget, work=work), run
        )
        for (problem, case), bound, rivals in zip(cases, found.bound, found.rivals, strict=True):
            case.bound = max(case.bound, float(bound))
            for rival in rivals:
                plain = Optimum(rival, problem.value(rival)) if problem.admits(rival, 0.0) else None
                case.best = better(better(case.best, solve_nearby(problem, rival, run)), plain)
        cases = [
            (problem, case)
            for problem, case in cases
            if case.best and not case.best.unbounded
            if case.bound < case.best.value - 1.01 * share * problem.objective_size(case.best.x)
        ]


def _instances(cases: list[tuple[Problem, Proved]], share: float, fine: bool) -> Instances:
    """If `fine`, a steep slope does not widen the gap beyond what the cost itself would allow."""
    rows = []
    for problem, case in cases:
        assert case.best is not None
        x, prices = case.best.x, np.zeros(problem.program.row_count)
        sizes = prices
        if len(prices):
            _, _, levels, jacobian = problem.program.slopes(x, problem.parameters)
            sizes = problem.row_sizes(x, jacobian)
            if (levels > -1e-7 * sizes).any():
                prices = np.maximum(finite(polish(problem, x, steps=6).multipliers), 0.0)
        size = problem.objective_size(x)
        gap = share * (max(abs(case.best.value), 1e-8 * size) if fine else size)
        rows.append(
            (
                problem.parameters,
                problem.lower,
                problem.upper,
                x,
                case.best.value,
                gap,
                prices,
                1e-13 * sizes,
            )
        )
    return Instances(*map(np.array, zip(*rows, strict=True)))
