"""Values and compares the outcomes of backward induction, and ties one to a rival reply."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._algebra.kernel import Array
from ..._algebra.program import finite
from ..._base.groups import grouped
from ..._game.compiled import Game
from ..._game.players import Player
from ..._optimise.run import Run
from ..costs import are_close, costs_of
from ..ties import tie_break
from .pieces import Pieces
from .plays import Plays


@dataclass(frozen=True)
class Mover:
    stage: int
    player: Player


@dataclass
class Objections:
    """For each outcome, a later player who would leave it, with its stage, and its better move."""

    players: Array
    moves: Plays


class Outcomes(ABC):
    def __init__(self, game: Game, run: Run, *, on_backend: bool = False) -> None:
        """With `on_backend`, the first stage's programs go to the chosen backend."""
        self.game, self.run, self.on_backend = game, run, on_backend
        self.pieces = Pieces(game, run)
        self.last = len(game.stages) - 1
        self.costs, self.same = partial(costs_of, game), partial(are_close, game)

    @abstractmethod
    def objections(self, index: int, plays: Plays) -> Objections:
        """Who, from stage `index` on, would leave outcomes that meet their local conditions."""

    def tie_ranks(self, index: int, z: Array) -> Array:
        """Among equally good outcomes of a stage, the one with the least rank is selected."""
        if not index:
            return np.zeros(len(z))
        return finite(
            self.game.evaluate([tie_break(self.game, index)], z[:, : self.game.size])[:, 0]
        )

    def tied(self, plays: Plays, objections: Objections) -> Plays:
        """Starts whose regimes also keep each objector from its better move."""
        size, starts, moves = self.game.size, Plays.of(plays.z), objections.moves
        keys = zip(plays.tails, moves.regimes, objections.players, strict=True)
        for (tail, rival, mover), rows in grouped(key if all(key) else None for key in keys):
            moved = self.game.moved_by(mover.stage, mover.player)
            parts = plays.z[rows, : tail.width], moves.z[rows][:, moved]
            z = np.hstack([*parts, moves.z[rows, size : rival.width]])
            starts[rows] = Plays.of(z, self.pieces.regimes.tie(tail, rival, mover.player, moved))
        return starts

    def tied_next(self, index: int, plays: Plays, rivals: Plays) -> Plays:
        """The same against the next player's other replies, if it moves alone."""
        following = self.game.stages[index + 1 : index + 2]
        if not (following and following[0].alone):
            return Plays.of(plays.z)
        movers = np.full(len(plays), Mover(index + 1, following[0].players[0]), dtype=object)
        return self.tied(plays, Objections(movers, rivals))

    def retied(self, plays: Plays) -> Plays:
        """New starts for ties whose rival move has met a limit on the way, and so is too good."""
        game, starts = self.game, Plays.of(plays.z)
        for tie, rows in grouped(plays.tails):
            if tie.between is None or tie.between[2] not in game.stages[-1].players:
                continue
            (first, rival, player), x = tie.between, plays.z[rows, : game.size]
            x[:, tie.rival[0]] = plays.z[rows][:, tie.rival[1]]
            moves = self.pieces.optimise(player, Plays.of(x, self.pieces.regimes.end))
            moves.regimes[moves.regimes == rival] = None
            before = Plays.of(plays.z[rows], first)
            before.tails[:] = first
            movers = np.full(len(rows), Mover(self.last, player), dtype=object)
            starts[rows] = self.tied(before, Objections(movers, moves))
        return starts
