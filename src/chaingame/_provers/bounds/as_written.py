"""Interval proofs of a best move on the payoff as it was written, with its kinks and steps.

That has far fewer variables than its rewriting, which then only takes the last digits.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._algebra.kernel import Array
from ..._algebra.program import Problem
from ..._base.groups import grouped
from ..._base.limits import EVALUATION_ROUNDING, HAIR, NEARBY
from ..._game.compiled import Game
from ..._game.players import Player
from ..._game.points import completed
from ..._game.problems import own_problem, place_of
from ..._optimise.local import Optimum, better, solve_nearby
from ..._optimise.run import Budget, Run
from .boxes import Instances, branch_and_bound_boxes
from .interval_proofs import Proved, boxes_of

_MOST_EDGES = 4


@dataclass
class Rewritten:
    """A mover's rewritten problem at a point, and what is known of its best move."""

    game: Game
    player: Player
    point: Array
    problem: Problem
    proof: Proved

    @property
    def written(self) -> Player:
        assert self.player.written is not None
        return self.player.written

    @cached_property
    def excess(self) -> float:
        """The written problem's cost less this one's. Each drops the terms that it cannot move."""
        assert self.proof.best is not None
        x = self.proof.best.x[: len(self.written.variables)]
        written = own_problem(self.game, self.written, self.point)
        return written.value(x) - self.problem.value(self._completed(x[None])[0])

    def _completed(self, stated: Array) -> Array:
        points = np.tile(self.point, (len(stated), 1))
        points[:, self.written.variables] = stated
        return completed(self.game, points, ~self.game.leading)[:, self.player.variables]

    def instance(self, share: float) -> tuple[object, ...]:
        best, problem = self.proof.best, own_problem(self.game, self.written, self.point)
        assert best is not None
        x, size = best.x[: len(problem.lower)], self.problem.proof_size(best.x)
        rows = problem.row_sizes(x, problem.program.slopes(x, problem.parameters)[3])
        gap = share * min(size, max(abs(best.value), NEARBY * size))
        return (
            problem.parameters,
            problem.lower,
            problem.upper,
            x,
            best.value + self.excess,
            gap,
            0 * rows,
            EVALUATION_ROUNDING * rows,
        )

    def take_up(self, rival: Array, run: Run) -> None:
        problem = self.problem
        for move in self._on_each_side(rival):
            plain = (
                Optimum(move, problem.value(move))
                if problem.admits(move, EVALUATION_ROUNDING)
                else None
            )
            nearby = solve_nearby(problem, move, run)
            self.proof.best = better(better(self.proof.best, nearby), plain)

    def _on_each_side(self, rival: Array) -> Array:
        """The move with each setting of the switches on whose edges it lies."""
        hair = HAIR * np.maximum(np.abs(rival), self.problem.typical[: len(rival)])
        steps = np.diag(hair * ~self.problem.integer[: len(rival)])
        near = self._completed(np.vstack([rival, rival + steps, rival - steps]))
        torn = np.flatnonzero(self.problem.integer & (near != near[0]).any(axis=0))[:_MOST_EDGES]
        moves = np.tile(near[0], (2 ** len(torn), 1))
        moves[:, torn] = list(itertools.product((0.0, 1.0), repeat=len(torn)))
        return moves


def prove_as_written(cases: list[Rewritten], share: float, budget: Budget, run: Run) -> None:
    """Bounds each case to within `share` of its cost's size, and takes up better moves."""
    cases = [case for case in cases if case.proof.best and not case.proof.best.unbounded]
    cases = [case for case in cases if np.isfinite(case.excess)]
    for shape, rows in grouped(place_of(case.game, case.written)[0] for case in cases):
        group, first = [cases[n] for n in rows], cases[rows[0]]
        boxes = boxes_of(first.game, shape)
        if not (budget and boxes.supported) or shape.equality.any():
            continue
        run.credit("bounds", "intervals")
        columns = zip(*(case.instance(share) for case in group), strict=True)
        integer = first.game.integer[first.written.variables]
        found = branch_and_bound_boxes(
            boxes, integer, Instances(*map(np.array, columns)), budget, run
        )
        for case, bound, rivals in zip(group, found.bound, found.rivals, strict=True):
            case.proof.bound = max(case.proof.bound, float(bound) - case.excess)
            for rival in rivals:
                case.take_up(rival, run)
