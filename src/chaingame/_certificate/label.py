"""The one place where a claim gets its label, which is that of its weakest link."""

from dataclasses import dataclass

from .._base.status import Proof
from .._game.compiled import Game
from .._game.warrants import Fidelity
from .._questions.deviation import Deviation

# The provers that read the payoffs as written, and so rest on no rewriting of a step.
_AS_WRITTEN = ("regimes", "backward enumeration", "no decisions")
FOR_THE_NODES = ", for the Gauss nodes"


@dataclass(frozen=True)
class Label:
    """`doubt` names the weak link, where that is not the prover."""

    proof: Proof
    basis: str
    doubt: str = ""


def label(game: Game, check: Deviation | None = None) -> Label:
    """For one player's check, or else for a proof about all equilibria, such as that there is none.

    The links are the prover, each rewriting, and each game whose answer this one uses. A bound over
    more moves than a player has still holds for that player. It says nothing of those who
    anticipate its reply, or of which points are equilibria.
    """
    if check is not None and not check.proved:
        return Label(Proof.LOCAL, check.basis)
    basis = check.basis if check else ""
    exact = basis in _AS_WRITTEN
    if check is None:
        stage = 0 if len(game.stages) > 1 else -1
    else:
        stage = len(game.stages) if exact else game.stage_of(check.player)
    for warrant in game.warrants:
        anticipated = warrant.fidelity is Fidelity.RELAXATION and stage < warrant.stage
        narrowed = warrant.fidelity is Fidelity.RESTRICTION and not (warrant.as_written and exact)
        if anticipated or narrowed or warrant.fidelity is Fidelity.UNPROVED:
            return Label(Proof.LOCAL, f"{basis}, but {warrant.doubt}", warrant.doubt)
    nodes = any(warrant.fidelity is Fidelity.QUADRATURE for warrant in game.warrants)
    return Label(Proof.GLOBAL, basis + FOR_THE_NODES * nodes)
