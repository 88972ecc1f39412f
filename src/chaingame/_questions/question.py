"""What is known so far of one player's best move after one history."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field

from .._algebra.kernel import Array
from .._game.compiled import Game
from .._game.players import Player
from .._optimise.local import Optimum, better
from .._optimise.run import Run
from .deviation import Effort
from .step import Finding, Step

# Whether the player's gain at a whole point is more than an error of rounding.
Upholds = Callable[[Array], bool]


@dataclass(eq=False)
class Question(ABC):
    """Costs are minimised. `best` is the best move found, and no move costs less than `bound`."""

    game: Game
    player: Player
    x: Array
    run: Run
    effort: Effort
    _: KW_ONLY
    best: Optimum | None = None
    upholds: Upholds | None = None
    bound: float = -math.inf
    basis: str = ""
    # The steps that have had their turn or put it off, and the names of the provers among them.
    tried: set[Step] = field(default_factory=set)
    postponed: set[Step] = field(default_factory=set)
    attempts: list[str] = field(default_factory=list)
    # Whether the provers had their budget at an earlier time.
    resumed: bool = False
    # How many stages follow the player's own.
    later: int = 0

    @abstractmethod
    def take(self, found: Finding) -> None:
        """Takes up what a step has found. A step yields its findings, and never calls this."""

    @property
    @abstractmethod
    def settled(self) -> bool:
        """Whether no further step could change the answer."""

    @property
    @abstractmethod
    def proved(self) -> bool:
        """Whether the bound meets the best move."""

    @abstractmethod
    def outcome(self, move: Array) -> Array:
        """The whole point after a move."""

    def offer(self, found: Optimum | None) -> None:
        """A false gain is turned away at once, since it would hide every smaller true one."""
        found = better(self.best, found)
        if found is None or found is self.best:
            return
        if found.unbounded or self.upholds is None or self.upholds(self.outcome(found.x)):
            self.best = found

    @property
    def least(self) -> float:
        """The cost to beat."""
        return math.inf if self.best is None else self.best.value

    def progress(self) -> str:
        if self.best is None or not self.player.parties:
            return ""
        cost = self.game.evaluate([self.player.cost], self.outcome(self.best.x)[None])[0, 0]
        gap = f"{max(self.least - self.bound, 0.0):.3g}" if self.bound > -math.inf else "open"
        return f"best payoff {self.player.parties[0].payoff_sign * cost:.6g}, gap {gap}"
