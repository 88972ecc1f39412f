"""A first true outcome: the followers' exact reply to the leader's start."""

from collections.abc import Iterator

import numpy as np

from .._questions.lead import Lead
from .._questions.step import SEARCH, Finding, Step, each
from .._subgame.outcomes import accepted, has_few_pieces
from .._subgame.subgame import Subgame


def _search(lead: Lead) -> Iterator[Finding]:
    game, run, effort = lead.game, lead.run, lead.effort
    yield accepted(game, Subgame.last(game, run).confirmed(lead.x, effort), run, effort, np.inf)


FIRST_REPLY = Step(
    "first reply",
    SEARCH,
    "Has the followers answer the leader's start, which gives a first outcome.",
    each(_search),
    due=lambda lead: lead.best is None and not has_few_pieces(lead.game),
)
