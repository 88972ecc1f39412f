"""What formulas for the later replies leave out is a question of its own.

Every outcome follows the formulas or lies on a face that they leave out, so the least of the bounds
on those holds for all. A face is bounded by the range of the player's cost there, whatever the
later players do. Failing that, the player is asked for its best move with those decisions at zero.
Holding the followers' decisions there is a relaxation, whose best point is only a candidate.
"""

from collections.abc import Iterator

import numpy as np

from .._algebra.graph import indices_of
from .._questions.bracket import Bracket
from .._questions.lead import Lead
from .._questions.step import Bound, Finding
from .._subgame.formulas.reduced import Reduced, least_on_face
from .._subgame.outcomes import as_outcome


def unless_covered(lead: Lead, reduced: Reduced) -> str:
    unfit = "a later player may have ties where a middle player's decision is zero"
    return unfit if reduced.faces(lead.game, lead.start) is None else ""


def prove_with_faces(lead: Lead, reduced: Reduced, bound: float, basis: str) -> Iterator[Finding]:
    """Takes up a bound that holds wherever the formulas do."""
    game = lead.game
    faces = reduced.faces(game, lead.start)
    assert faces is not None
    for face in faces:
        least = least_on_face(game, lead.index, lead.player, lead.start, face)
        # An outcome stays one if the last movers are held to those of its decisions that are zero.
        held = face if lead.later == 1 and not game.pessimistic else face & lead.player.mask
        if least < min(bound, lead.least) and held:
            own = held & lead.player.mask
            asked = _ask(lead, list(indices_of(own or held)))
            if own or asked.best is None:
                yield asked.best
            elif asked.best.value < lead.least and not asked.best.unbounded:
                yield as_outcome(lead, asked.best.x) or Bracket(None, relaxed=asked.best.x)
            if asked.approached and lead.best is asked.best:
                yield Bracket(asked.best, approached=True)
            least = max(least, asked.bound)
            # SCIP's bounds are the least certain, so the basis shows that one was used.
            basis = "bound" if asked.basis == "bound" and asked.bound > -np.inf else basis
        bound = min(bound, least)
    yield Bound(bound, basis)


def _ask(lead: Lead, zeros: list[int]) -> Bracket:
    game, at_zero = lead.game, lead.game.among(zeros)
    held = game.with_numbers(game.parameters, game.lower, np.where(at_zero, 0.0, game.upper))
    start = np.where(at_zero, 0.0, lead.start)
    return Lead(held, lead.player, start, lead.run, lead.effort, lead.index, lead.needed).answered()
