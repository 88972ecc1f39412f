"""Solves all later stages by backward induction, and then the player's own problem.

Each engine covers every history, ties included, so the least cost that it finds is the optimum.
"""

from collections.abc import Callable, Iterator
from functools import partial

from .._questions.bracket import Bracket
from .._questions.lead import Lead
from .._questions.step import PROVER, Bound, Finding, Signal, Step, each, unless_budgeted
from .._subgame.engine import Engine
from .._subgame.formulas.with_numbers import exact_game
from .._subgame.outcomes import secured
from .._subgame.subgame import recursion_for


def _prove(engine_for: Callable[[Lead], Engine | None], lead: Lead) -> Iterator[Finding]:
    game, player, x, engine = lead.game, lead.player, lead.start, engine_for(lead)
    assert engine is not None
    found = engine.best_moves(lead.index, player, x)
    yield from secured(lead, found.points, limits=found.approached and game.pessimistic)
    if found.approached and not game.pessimistic:
        yield Bracket(None, approached=True)
    # The question leaves out the terms of the cost that the player cannot move.
    cost, stake = game.evaluate([player.cost, game.stake(lead.index, player)], x[None])[0]
    yield Bound(found.least - (cost - stake), engine.basis)
    if lead.proved:
        yield Signal.POLISHED


def _recursion(lead: Lead) -> Engine | None:
    return recursion_for(lead.game, lead.index + 1)


_NO_RECURSION = (
    "the moves are not few, and the later stages are not linear-quadratic with no inequality or "
    "with a state of one number"
)

RECURSION = Step(
    "recursion",
    PROVER,
    "Works back through a table of few moves, or through quadratic value functions.",
    each(partial(_prove, _recursion)),
    lambda lead: "" if _recursion(lead) else _NO_RECURSION,
)

REGIMES = Step(
    "regimes",
    PROVER,
    "Finds every regime of the later stages in exact arithmetic, and the best move in each.",
    each(partial(_prove, lambda lead: exact_game(lead.game))),
    lambda lead: unless_budgeted(lead) or exact_game(lead.game).obstacle,
)
