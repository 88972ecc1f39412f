"""How much work a global search for a leader gets."""

import numpy as np

from .._algebra.program import Problem
from .._base.limits import LEADER_NODES, LEADER_NODES_UNBOUNDED, MOST_WITH_CUTS
from .._game.compiled import Game
from .._game.players import is_rational
from .lead import Lead


def default_nodes(game: Game, region: Problem | None = None, *, needed: bool) -> int:
    """The budget of a global search. It is larger when the answer rests on it."""
    if game.size > MOST_WITH_CUTS or game.deep:
        return 0
    box = region or game
    if np.isfinite(box.upper - box.lower).all():
        return LEADER_NODES if game.size <= 12 or needed else LEADER_NODES_UNBOUNDED
    rational = game.part("rational", lambda: is_rational(game.expressions))
    return LEADER_NODES_UNBOUNDED if rational or needed else 0


def has_cuts_ahead(lead: Lead) -> bool:
    """Whether value-function cuts will have a budget."""
    nodes = default_nodes(lead.game, needed=lead.needed)
    return not lead.resumed and bool(lead.effort.budget(lead.run, nodes))
