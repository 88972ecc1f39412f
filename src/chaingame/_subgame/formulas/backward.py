"""The recursion that every derivation of formulas follows."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from ..._game.compiled import Game

Cases = TypeVar("Cases")


class Elimination(ABC, Generic[Cases]):
    """Solves one stage after another, from the last. `end` stands for no stage at all."""

    def __init__(self, game: Game, end: Cases) -> None:
        self.game, self._cases = game, {len(game.stages): end}

    def cases(self, index: int) -> Cases:
        """How the game goes on from a stage, as formulas in the decisions before it."""
        if index not in self._cases:
            self._cases[index] = self.eliminated(index, self.cases(index + 1))
        return self._cases[index]

    @abstractmethod
    def eliminated(self, index: int, later: Cases) -> Cases:
        """The cases from this stage on, given those from the next."""
