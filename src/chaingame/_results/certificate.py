"""The certificate that a user reads."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .._base.status import Proof
from .display import certificate_view, plain_text
from .roster import Roster


@dataclass(frozen=True)
class Check:
    """One player's check. `gain` is NaN if time ran out before it was made.

    The player passes if `gain <= tolerance`. No move gains more than `bound`. `move` maps
    variables' names to the better move, and is empty if there is none.
    """

    gain: float = math.nan
    tolerance: float = math.nan
    proof: Proof = Proof.LOCAL
    basis: str = "not checked"
    bound: float = math.inf
    move: Mapping[str, float] = field(default_factory=dict)

    @property
    def holds(self) -> bool:
        return self.gain <= self.tolerance


@dataclass(frozen=True, repr=False)
class Certificate:
    """Whether a point is feasible, and what each player could gain by leaving it."""

    holds: bool
    players: Mapping[str, Check]
    violations: tuple[str, ...]
    binding_bounds: tuple[str, ...]
    _roster: Roster
    # What the game leaves out, such as constraints that bind nobody.
    notes: tuple[str, ...] = ()

    def gain(self, player: Any) -> float:
        """What the player's best deviation adds to its payoff. Never negative."""
        return self.players[self._roster.name(player)].gain

    def proof(self, player: Any = None) -> Proof:
        """How far one player's check is proved, or with no argument the weakest of all."""
        if player is not None:
            return self.players[self._roster.name(player)].proof
        proved = all(check.proof is Proof.GLOBAL for check in self.players.values())
        return Proof.GLOBAL if proved and self.players else Proof.LOCAL

    def move(self, player: Any) -> Mapping[str, float]:
        """The player's better move, by variable name. A leader's includes the reaction."""
        return self.players[self._roster.name(player)].move

    @property
    def largest_gain(self) -> float:
        gains = [check.gain for check in self.players.values()]
        return math.nan if any(map(math.isnan, gains)) else max(gains, default=math.nan)

    def to_frame(self) -> Any:
        import pandas as pd

        columns = ("gain", "tolerance", "proof", "basis", "bound")
        rows = [[getattr(check, column) for column in columns] for check in self.players.values()]
        return pd.DataFrame(rows, pd.Index(list(self.players), name="player"), list(columns))

    def __bool__(self) -> bool:
        return self.holds

    def __repr__(self) -> str:
        return plain_text(certificate_view(self))
