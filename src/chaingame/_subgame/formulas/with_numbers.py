"""Exact backward induction at the game's present numbers.

The cases cover every history after which the later stages have an equilibrium, ties included, so
the least cost over them is a player's optimum. Numbers are fractions, and Z3 decides each sign.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._algebra.kernel import Array
from ..._base.errors import NoBestMove, TooHard
from ..._base.limits import EXACT_WORK, MAX_STAGES, MOST_DERIVED, MOST_EXACT
from ..._game.compiled import Game, per_numbers
from ..._game.players import Player
from ..._game.points import completed
from ..engine import BestMoves, Engine
from .scope import unfit

if TYPE_CHECKING:
    from .best_moves import Piece
    from .stages import Stages


class ExactGame(Engine):
    """Keeps what has been derived, and gives up for good once that proves too hard."""

    basis = "regimes"

    def __init__(self, game: Game) -> None:
        # No search takes the place of this engine in a long game, so there it is tried on more.
        long = len(game.stages) > MAX_STAGES
        self.game, self.obstacle = game, unfit(game, MOST_DERIVED if long else MOST_EXACT)

    @cached_property
    def _stages(self) -> "Stages":
        # Z3 and FLINT are loaded only for games that can use them.
        from .logic import Logic
        from .stages import Stages
        from .translation import Translation

        written = Translation(self.game, {}, 0, lambda ring: Logic(ring, EXACT_WORK))
        written.assume(written.space)
        return Stages(written)

    def _attempt(self, work: Callable[[], list[Any]]) -> list[Any]:
        try:
            if not self.obstacle:
                self._stages.written.logic.work = EXACT_WORK
                return work()
        except TooHard as reason:
            self.obstacle = str(reason)
        return []

    def outcomes(self, index: int, x: Array) -> list[Array]:
        later = [k for stage in self.game.stages[index:] for k in stage.variables.tolist()]
        cases = self._attempt(lambda: self._stages.after(index, self._history(x, later)))
        return [self._point(x, case.values, later) for case in cases if not case.free]

    def _history(self, x: Array, moved: list[int]) -> dict[int, Any]:
        written, given = self._stages.written, set(range(self.game.size)) - set(moved)
        return {k: written.number(x[k] ** (1 / written.powers[k])) for k in given}

    @property
    def lists_all(self) -> bool:
        return bool(self._attempt(lambda: [True] * self._stages.lists_all()))

    def _moves(
        self, index: int, player: Player, x: Array, moved: list[int], *, closed: bool
    ) -> list["Piece"]:
        later, history = self._stages.cases(index + 1), self._history(x, moved)
        try:
            return self._stages.best_moves(player, later, history, ties=False, closed=closed)
        except NoBestMove:
            if closed or not self.game.pessimistic:
                raise
            return []

    def _best(
        self, index: int, player: Player, x: Array, moved: list[int], *, closed: bool = False
    ) -> BestMoves:
        moves = self._attempt(partial(self._moves, index, player, x, moved, closed=closed))
        costs = [self._stages.ring.value(move.cost) for move in moves]
        points = [self._point(x, move.case.values, moved) for move in moves if not move.case.free]
        return BestMoves(
            points, min(costs) if points and np.isfinite(costs).all() else -math.inf, closed
        )

    def best_moves(self, index: int, player: Player, x: Array) -> BestMoves:
        ask = partial(self._best, index, player, x, self.game.moved_by(index, player))
        found = ask()
        # A pessimist's best value is often approached on one side of a tie, and lost at the tie.
        return ask(closed=True) if self.game.pessimistic and not found.points else found

    def answers(self, index: int, player: Player, x: Array) -> list[Array]:
        later = self.game.moved_by(index, player)[len(player.variables) :]
        return self._best(index, player, x, later).points

    def _point(self, x: Array, values: dict[int, Any], moved: list[int]) -> Array:
        game, written, point = self.game, self._stages.written, x.copy()
        values = {k: value for k, value in values.items() if k in moved}
        for k, value in values.items():
            point[k] = written.ring.value(value ** written.powers[k])
        point = np.clip(point, game.lower, game.upper)
        return completed(game, point[None], ~game.among(values))[0]


@per_numbers
def exact_game(game: Game) -> ExactGame:
    return ExactGame(game)
