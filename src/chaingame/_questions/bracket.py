"""The best outcome found for a player who anticipates others, and a bound on all."""

from dataclasses import dataclass

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Problem
from .._base.limits import LEADER_GAP
from .._game.compiled import Game
from .._game.problems import joint_problem
from .._optimise.local import Optimum


@dataclass
class Bracket:
    """The best true outcome found, and a cost that no outcome beats."""

    best: Optimum | None
    bound: float = -np.inf
    approached: bool = False
    # Whether a global search has had its budget, so that another would add nothing.
    searched: bool = False
    # The exact route that gave it. An open gap then means that it was cut short.
    route: str = ""
    interrupted: bool = False
    basis: str = "bound"
    attempts: tuple[str, ...] = ()
    # The last point of a relaxation. It is no outcome, but may be near one.
    relaxed: Array | None = None

    def closes(self, game: Game) -> bool:
        return self.best is not None and self.closes_on(joint_problem(game, self.best.x))

    def closes_on(self, problem: Problem) -> bool:
        return abs(self.gap_on(problem)) <= LEADER_GAP

    def gap_on(self, problem: Problem) -> float:
        """As a share of the cost's size."""
        best = self.best
        if best is None or best.unbounded:
            return np.inf
        return (best.value - self.bound) / (problem.proof_size(best.x) or 1.0)

    @property
    def empty(self) -> bool:
        """Whether it is proved that there is no outcome."""
        return self.best is None and self.bound == np.inf
