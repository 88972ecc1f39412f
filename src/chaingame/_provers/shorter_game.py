"""Puts the last stage's formulas in, and asks the same question of a game with one stage fewer.

The two games have the same outcomes, so a bound in one is a bound in the other. A step that the
formulas bring in may be rewritten as a relaxation, and then only the moves are taken up.
"""

from collections.abc import Iterator

from .._game.warrants import Fidelity
from .._questions.bracket import Bracket
from .._questions.lead import Lead
from .._questions.question import Question
from .._questions.reply import Reply
from .._questions.step import PROVER, Bound, Finding, Signal, Step, each, unless_budgeted
from .._subgame.formulas.shortening import shortened
from .._subgame.outcomes import as_outcome


def _prove(lead: Lead) -> Iterator[Finding]:
    form = shortened(lead.game)
    assert form is not None
    game, player, x = form.game, form.players[lead.player], form.entered(lead.start[None])[0]
    asked: Question = (
        Lead(game, player, x, lead.run, lead.effort, lead.index, lead.needed)
        if lead.later > 1
        else Reply(game, player, x, lead.run, lead.effort)
    )
    lead.run.answer([asked])
    if asked.best is None or asked.best.unbounded:
        return
    inside = asked.outcome(asked.best.x)
    point = form.restored(inside[None])[0]
    yield Bracket(
        as_outcome(lead, point), approached=isinstance(asked, Lead) and asked.report.approached
    )
    relaxed = any(w.fidelity is Fidelity.RELAXATION and w.stage > lead.index for w in game.warrants)
    if not relaxed:
        # The two questions leave out different terms of the cost, which the player cannot move.
        there = game.evaluate([player.cost], inside[None])[0, 0] - asked.best.value
        here = lead.game.evaluate([lead.player.cost], point[None])[0, 0] - lead.problem.value(point)
        yield Bound(asked.bound + there - here, asked.basis)
    if lead.proved:
        yield Signal.POLISHED


def _obstacle(lead: Lead) -> str:
    if lead.later == 1 and not lead.game.movers_integers.any():
        return "the followers have no binaries, so closed forms do its work"
    unfit = "the last stage has no formulas that hold after every history"
    return unless_budgeted(lead) or ("" if shortened(lead.game) else unfit)


SHORTER_GAME = Step(
    "shorter game",
    PROVER,
    "Puts in the last stage's formulas, and asks the same question with one stage fewer.",
    each(_prove),
    _obstacle,
)
