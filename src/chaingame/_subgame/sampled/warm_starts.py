"""A middle player's best moves so far, as starts after other histories.

An earlier player's search seeks out each history after which such a player misses its best move.
"""

import numpy as np

from ..._algebra.kernel import Array
from ..._base.groups import grouped
from ..._game.compiled import Game
from ..._game.players import Player
from ..._game.sizes import natural_sizes
from .plays import Plays

_MOST_KINDS = 8
_MOST_OF_A_KIND = 64


class WarmStarts:
    def __init__(self, game: Game, index: int, player: Player) -> None:
        self._size, self._sizes = game.size, natural_sizes(game)
        self._earlier = [k for stage in game.stages[:index] for k in stage.variables.tolist()]
        self._whole = [k for k in game.moved_by(index, player) if game.integer[k]]
        self._outcomes: dict[object, Array] = {}

    def add(self, plays: Plays) -> None:
        """Outcomes are of a kind if they share their regime and their integers."""
        plays = plays[plays.found]
        counts = (row.tobytes() for row in plays.z[:, self._whole] + 0.0)
        for kind, rows in grouped(zip(plays.regimes, counts, strict=True)):
            known = self._outcomes.pop(kind, np.zeros((0, self._size)))
            self._outcomes[kind] = np.vstack([plays.z[rows, : self._size], known])[:_MOST_OF_A_KIND]

    def nearest(self, x: Array) -> list[Array]:
        """For each recent kind, the outcome that came after the most similar history."""
        here = self._histories(x)[:, None]
        return [
            known[np.abs(here - self._histories(known)).sum(axis=2).argmin(axis=1)]
            for known in list(self._outcomes.values())[-_MOST_KINDS:]
        ]

    def _histories(self, x: Array) -> Array:
        return np.arcsinh(x / self._sizes)[:, self._earlier]
