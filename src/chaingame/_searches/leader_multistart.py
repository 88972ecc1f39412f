"""Local solves of the leader's problem from the best regions that a rough survey finds."""

from collections.abc import Iterator

from .._algebra.kernel import Array
from .._base.limits import SAME_POINT
from .._game.compiled import Game
from .._optimise.local import Optimum
from .._optimise.run import Run
from .._questions.deviation import Effort
from .._questions.lead import Lead
from .._questions.step import SEARCH, Finding, Signal, Step, each
from .._subgame.outcomes import by_pieces
from .local.improvement import Multistart, distinct_starts
from .local.pattern_search import climb, leader_ranks, survey
from .local.starts import first_point


def _from_survey(
    game: Game, x: Array, best: Optimum | None, run: Run, effort: Effort
) -> Optimum | None:
    search = Multistart(game, best, run, effort)
    search.attempt(x, close=True)
    if game.leading.any():
        best = search.best
        x = x if best is None or best.unbounded else best.x
        points = survey(game, x, run, 48, (0.5, 2.0, 5.0))
        top = leader_ranks(game, points[:1])[0]
        if best is None or top < best.value - 0.1 * abs(best.value):
            points = climb(game, points[0], run)
        if best is not None and top < best.value - SAME_POINT * abs(best.value):
            search.attempt(points[0], close=True)
        for start in distinct_starts(game, points, [x], limit=2):
            search.attempt(start)
        if search.best is None or search.best.value >= 0:
            search.attempt(first_point(game, run))
    return search.best


def _search(lead: Lead) -> Iterator[Finding]:
    yield _from_survey(lead.game, lead.start, lead.best, lead.run, lead.effort)
    yield Signal.POLISHED


LEADER_MULTISTART = Step(
    "leader multistart",
    SEARCH,
    "Surveys the leader's range with rough replies, and solves from the best distinct regions.",
    each(_search),
    due=lambda lead: not by_pieces(lead),
)
