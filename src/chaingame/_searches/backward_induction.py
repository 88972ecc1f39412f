"""Samples the player's decisions, and solves the later stages again for each."""

from collections.abc import Iterator

from .._base.limits import MOST_BY_INDUCTION
from .._optimise.local import Optimum
from .._questions.budgets import has_cuts_ahead
from .._questions.lead import Lead
from .._questions.step import SEARCH, Finding, Signal, Step, each
from .._subgame.outcomes import by_pieces, has_few_pieces, outcome_by_induction, secured
from .._subgame.subgame import Subgame


def by_induction(lead: Lead) -> Optimum | None:
    """For a lone leader, from its best outcome so far."""
    return outcome_by_induction(
        lead.game, lead.start, lead.run, lead.effort, lead.least, sampled=True
    )


def too_large_for_induction(lead: Lead) -> str:
    fits = lead.later > 1 or lead.game.size <= MOST_BY_INDUCTION or has_few_pieces(lead.game)
    return "" if fits else f"the game has more than {MOST_BY_INDUCTION} variables"


def _search(lead: Lead) -> Iterator[Finding]:
    if lead.later == 1:
        yield by_induction(lead)
    else:
        points = Subgame(lead.game, lead.index, lead.run).search(lead.player, lead.x)
        yield from secured(lead, list(points), limits=lead.game.pessimistic)
    if lead.later > 1 or by_pieces(lead):
        yield Signal.POLISHED


def _is_due(lead: Lead) -> bool:
    """A good outcome in hand is what lets a global search close."""
    # A proof by break points has visited every piece already.
    jumps = lead.game.movers_integers.any() and not (lead.proved and lead.basis == "break points")
    return bool(lead.later > 1 or jumps or (has_cuts_ahead(lead) and not lead.proved))


BACKWARD_INDUCTION = Step(
    "backward induction",
    SEARCH,
    "Samples the player's decisions, solves the later stages for each, and refines each regime.",
    each(_search),
    too_large_for_induction,
    _is_due,
)
