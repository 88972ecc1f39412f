"""Bounds a leader by a relaxation, which value-function cuts tighten (Mitsos et al. 2008).

In every outcome a follower does no worse than by any other move that is open to it. That assumes
the move has a payoff all over the box. Once that is not shown for a cut, the bound is dropped.
"""

from collections.abc import Iterator

from .._base.limits import MOST_WITH_CUTS
from .._questions.lead import Lead
from .._questions.step import PROVER, Finding, Signal, Step, each, unless_budgeted
from .bounds.cut_search import bracket, bracket_by_pieces, few_replies, region_of


def _prove(lead: Lead) -> Iterator[Finding]:
    game, run, effort, needed = lead.game, lead.run, lead.effort, lead.needed
    if lead.narrowed.outside is None or lead.best is None:
        found = bracket(game, lead.start, lead.best, run, effort, needed=needed)
        if (
            (best := found.best)
            and few_replies(game)
            and not (best.unbounded or found.closes(game))
        ):
            yield found
            region = region_of(game, best.x, best)
            found = bracket_by_pieces(game, best, run, effort, region, needed=needed)
    else:
        found = bracket_by_pieces(
            game, lead.best, run, effort, lead.narrowed.outside, needed=needed
        )
        found.bound = min(found.bound, lead.narrowed.value)
    yield found
    if found.searched:
        yield Signal.POLISHED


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
