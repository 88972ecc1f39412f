"""Solves the later stages exactly, regime by regime, and then the player's own problem.

The regimes cover every history after which the later stages have an equilibrium, ties included, so
the least cost over them is the player's optimum. Numbers are fractions, and Z3 decides each sign.
"""

from chaingame._base.limits import SUM_ROUNDING

from .._algebra.kernel import Array
from .._exact.with_numbers import exact_game
from .._optimise.local import Optimum
from .._questions.lead import Lead
from .._questions.step import PROVER, Step, each, unless_budgeted
from .._searches.local.outcomes import accepted


def offer_outcome(lead: Lead, point: Array) -> None:
    """Above one stage, the followers' replies are checked like those of any other search."""
    if lead.later > 1:
        lead.offer(Optimum(point, lead.problem.value(point)))
        return
    with lead.run.helping("search"):
        below = lead.least - SUM_ROUNDING * abs(lead.least) if lead.best else lead.least
        lead.offer(accepted(lead.game, point, lead.run, lead.effort, below))


def _prove(lead: Lead) -> None:
    game, player, x = lead.game, lead.player, lead.start
    least, points = exact_game(game).best_moves(lead.index, player, x, lead.run.check)
    for point in points:
        offer_outcome(lead, point)
    # The question leaves out the terms of the cost that the player cannot move.
    cost, stake = game.evaluate([player.cost, game.stake(lead.index, player)], x[None])[0]
    if points:
        lead.prove(least - (cost - stake), "regimes")
        lead.polished |= lead.proved


REGIMES = Step(
    "regimes",
    PROVER,
    "Finds every regime of the later stages in exact arithmetic, and the best move in each.",
    each(_prove),
    lambda lead: unless_budgeted(lead) or exact_game(lead.game).obstacle,
)
