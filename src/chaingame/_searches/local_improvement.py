"""The best outcome next to a known one."""

from collections.abc import Iterator

from .._questions.budgets import has_cuts_ahead
from .._questions.lead import Lead
from .._questions.step import SEARCH, Finding, Signal, Step, each
from .._subgame.outcomes import by_pieces
from .local.improvement import improve


def _search(lead: Lead) -> Iterator[Finding]:
    assert lead.best is not None
    yield improve(lead.game, lead.best, lead.run, lead.effort)
    yield Signal.POLISHED


LOCAL_IMPROVEMENT = Step(
    "local improvement",
    SEARCH,
    "Solves the leader's problem over the followers' KKT conditions, from the best outcome.",
    each(_search),
    due=lambda lead: (
        lead.best is not None and not by_pieces(lead) and (lead.proved or has_cuts_ahead(lead))
    ),
)
