"""The interface of the engines that solve every later stage by backward induction."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from .._algebra.kernel import Array
from .._game.compiled import Game
from .._game.players import Player


@dataclass(frozen=True)
class BestMoves:
    """No move brings about a cost below `least`, and the outcomes in `points` have that cost.

    If it is only `approached`, the points are outcomes close by. With pessimistic ties they are
    limits of outcomes, and need not be outcomes themselves.
    """

    points: list[Array] = field(default_factory=list)
    least: float = -math.inf
    approached: bool = False


class Engine(ABC):
    game: Game
    # How a proof by this engine is named to the user.
    basis: str

    @abstractmethod
    def outcomes(self, index: int, x: Array) -> list[Array]:
        """The equilibria of the stages from `index` on, after the history in `x`."""

    @abstractmethod
    def best_moves(self, index: int, player: Player, x: Array) -> BestMoves:
        """While the rest of the player's stage, and all before it, stay as in `x`."""

    @property
    def lists_all(self) -> bool:
        """Whether `outcomes` holds every equilibrium of the whole game."""
        return False

    def answers(self, index: int, player: Player, x: Array) -> list[Array]:
        """The outcomes that may follow if the player keeps its move in `x`."""
        return self.outcomes(index + 1, x)

    def attained_at(self, player: Player, points: list[Array]) -> BestMoves:
        """For points that are known to include a best one."""
        costs = self.game.evaluate([player.cost], np.array(points)) if points else -np.inf
        return BestMoves(points, float(np.min(costs)))
