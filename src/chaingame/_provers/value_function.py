"""Bounds a leader by a relaxation, which value-function cuts tighten (Mitsos et al. 2008).

In every outcome a follower does no worse than by any other move that is open to it. That assumes
the move has a payoff all over the box. Once that is not shown for a cut, the bound is dropped.
"""

from .._base.limits import MOST_WITH_CUTS
from .._questions.lead import Lead
from .._questions.step import PROVER, Step, each, unless_budgeted
from .bounds.cut_search import bracket, bracket_by_pieces, few_replies, region_of


def _prove(lead: Lead) -> None:
    game, run, effort, needed = lead.game, lead.run, lead.effort, lead.needed
    if lead.region is None or lead.best is None:
        found = bracket(game, lead.start, lead.best, run, effort, needed=needed)
        if (
            (best := found.best)
            and few_replies(game)
            and not (best.unbounded or found.closes(game))
        ):
            lead.take_up(found)
            region = region_of(game, best.x, best)
            found = bracket_by_pieces(game, best, run, effort, region, needed=needed)
    else:
        found = bracket_by_pieces(game, lead.best, run, effort, lead.region, needed=needed)
        found.bound = min(found.bound, lead.outside)
    lead.take_up(found)
    lead.relaxed = found.relaxed
    lead.polished |= found.searched


def _obstacle(lead: Lead) -> str:
    large = lead.game.size > MOST_WITH_CUTS and lead.effort.proof_time is None
    return unless_budgeted(lead) or f"the game has more than {MOST_WITH_CUTS} variables" * large


VALUE_FUNCTION = Step(
    "value-function cuts",
    PROVER,
    "Has SCIP bound the leader over the followers' conditions, and cuts off each false reply.",
    each(_prove),
    _obstacle,
)
