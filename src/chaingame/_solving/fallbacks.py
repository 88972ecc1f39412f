"""What a bargain inherits from the game that it falls back on."""

from .._base.status import Proof
from .._certificate.label import FOR_THE_NODES
from .._game.structure import Party
from .._game.warrants import Fidelity, Warrant
from .._results.solution import Solution

DISAGREEMENT = "a disagreement game as its payoffs"


def inherited_warrants(fallback: Solution, bargain: Party) -> list[Warrant]:
    found = []
    if fallback.certificate.proof() is not Proof.GLOBAL:
        found.append((Fidelity.UNPROVED, "come from a game whose answer is not proved"))
    sides = [{member.name for member in side.members} for side in bargain.sides]
    for split in fallback.to_dict()["arbitrary_splits"]:
        loose = set(split.get("payoffs", split["members"]))
        if any(side & loose and not side >= loose for side in sides):
            found.append((Fidelity.UNPROVED, "are an arbitrary split of a coalition's payoff"))
    if any(FOR_THE_NODES in player.basis for player in fallback.certificate.players.values()):
        found.append((Fidelity.QUADRATURE, "rest on Gauss nodes for a distribution"))
    return [
        Warrant(DISAGREEMENT, fidelity, f"the disagreement payoffs {doubt}")
        for fidelity, doubt in found
    ]
