"""Interval proofs for problems whose best local optimum is in hand."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._algebra.program import Problem, finite
from ..._base.limits import BINDS, CLEARLY_ZERO, EVALUATION_ROUNDING
from ..._game.compiled import Game, per_game
from ..._game.players import Shape
from ..._intervals.box_bounds import BoxProblem
from ..._optimise.local import Optimum, better, solve_nearby
from ..._optimise.polish import polish
from ..._optimise.run import Budget, Run
from .boxes import COVERED, Instances, branch_and_bound_boxes


@dataclass
class Proved:
    """The best move found, and a cost that no move beats."""

    best: Optimum | None
    bound: float = -math.inf
    basis: str = COVERED


@per_game
def boxes_of(game: Game, shape: Shape) -> BoxProblem:
    return BoxProblem(shape.graph, shape.cost, shape.rows, shape.program.size, shape.kept_positive)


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
        instances = instances_of(
            [(p, c.best) for p, c in cases if c.best], share, fine=work < budget.work
        )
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
            if case.bound < case.best.value - 1.01 * share * problem.proof_size(case.best.x)
        ]


def instances_of(cases: list[tuple[Problem, Optimum]], share: float, *, fine: bool) -> Instances:
    """If `fine`, a steep slope does not widen the gap beyond what the cost itself would allow."""
    rows = []
    for problem, best in cases:
        x, prices = best.x, np.zeros(problem.program.row_count)
        sizes = prices
        if len(prices):
            _, _, levels, jacobian = problem.program.slopes(x, problem.parameters)
            sizes = problem.row_sizes(x, jacobian)
            if (levels > -BINDS * sizes).any():
                prices = np.maximum(finite(polish(problem, x, steps=6).multipliers), 0.0)
        size = problem.proof_size(x)
        gap = share * (max(abs(best.value), CLEARLY_ZERO * size) if fine else size)
        rows.append(
            (
                problem.parameters,
                problem.lower,
                problem.upper,
                x,
                best.value,
                gap,
                prices,
                EVALUATION_ROUNDING * sizes,
            )
        )
    return Instances(*map(np.array, zip(*rows, strict=True)))
