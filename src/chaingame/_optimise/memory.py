"""What the searches of one solve remember from one question to the next."""

import math
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

from .._algebra.kernel import Array


@dataclass
class Memory:
    # Good moves that a search has seen, by player.
    moves: dict[Hashable, list[Array]] = field(default_factory=dict)
    # How often intervals have failed on each shape of problem.
    defeats: Counter[Hashable] = field(default_factory=Counter)
    # Replies with other integers that the certificate has found to be better, by player.
    replies: dict[Any, list[Array]] = field(default_factory=dict)
    _incumbents: dict[Hashable, tuple[float, Array]] = field(default_factory=dict)

    def keep(self, game: Hashable, x: Array, cost: float) -> None:
        """Remember a true outcome, in case time runs out."""
        if cost < self._incumbents.get(game, (math.inf,))[0]:
            self._incumbents[game] = (cost, x)

    def incumbent(self, game: Hashable) -> Array | None:
        return self._incumbents[game][1] if game in self._incumbents else None

    def copied(self) -> "Memory":
        """For searches whose moves and defeats are to be forgotten afterwards."""
        moves = {player: list(known) for player, known in self.moves.items()}
        return replace(self, moves=moves, defeats=Counter())
