"""How a rewritten game stands to the game that the user wrote."""

from dataclasses import dataclass
from enum import Enum, auto


class Fidelity(Enum):
    # The two games have the same equilibria.
    EXACT = auto()
    # Each player has the same best value, which as written it may only approach.
    CLOSURE = auto()
    # The players of one stage may have moves that they do not have as written.
    RELAXATION = auto()
    # The players may lack moves that they have as written.
    RESTRICTION = auto()
    # A distribution has become finitely many outcomes, and every claim is about those.
    QUADRATURE = auto()
    # The game holds numbers from another game, whose answer is not proved.
    UNPROVED = auto()


@dataclass(frozen=True)
class Warrant:
    """Unless the rewriting is exact, `doubt` says why not, as a clause for the user."""

    rewriting: str
    fidelity: Fidelity = Fidelity.EXACT
    doubt: str = ""
    # For a closure or a relaxation: the stage whose moves it widens, and the binary that does so.
    stage: int = 0
    switch: int = -1
    # For a restriction: whether the players' problems as written are left whole.
    as_written: bool = False
