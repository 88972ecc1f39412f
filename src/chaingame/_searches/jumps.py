"""Closes in on a point at which a reply jumps, or has no multipliers."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._base.limits import SAME_POINT, SAME_SOLUTION
from .._game.compiled import Game
from .._game.points import completed
from .._game.problems import joint_problem
from .._optimise.local import Optimum
from .._optimise.run import Run
from .._questions.deviation import Effort
from .._questions.lead import Lead
from .._questions.step import SEARCH, Finding, Step, each
from .._subgame.outcomes import accepted, by_pieces
from .._subgame.subgame import Subgame
from .backward_induction import by_induction, too_large_for_induction
from .local.improvement import is_local_optimum

_MOST_STRIDES = 30
_COMPASS_AXES = 4


def _step_along_axes(game: Game, best: Optimum, run: Run, effort: Effort) -> Optimum:
    """Steps of the leader with exact replies, which need no conditions."""
    free = np.flatnonzero(game.leading & ~game.integer & (game.lower < game.upper))
    joint = joint_problem(game, best.x)
    if best.unbounded or not 0 < len(free) <= _COMPASS_AXES:
        return best
    stride, started = 0.03, False
    for _ in range(_MOST_STRIDES):
        before = best
        for k, sign in itertools.product(free, (1, -1)):
            x = best.x.copy()
            x[k] += sign * stride * max(abs(x[k]), joint.typical[k])
            x = completed(game, np.clip(x, game.lower, game.upper)[None], game.leading)[0]
            x = Subgame.last(game, run).confirmed(x, replace(effort, proof_time=0.0))
            below = best.value - effort.tolerance * joint.objective_size(best.x)
            if found := accepted(game, x, run, effort, below):
                best, started = found, True
                break
        stride *= 2.0 if best is not before else 0.25 if started else 0.1
        if stride < (SAME_POINT if started else SAME_SOLUTION):
            break
    return best


def _search(lead: Lead) -> Iterator[Finding]:
    assert lead.best is not None
    pieces = by_pieces(lead)
    if not pieces and is_local_optimum(lead.game, lead.best):
        return
    if not too_large_for_induction(lead):
        yield by_induction(lead)
    if not pieces:
        yield _step_along_axes(lead.game, lead.best, lead.run, lead.effort)


JUMPS = Step(
    "jumps",
    SEARCH,
    "Steps the leader's decisions with exact replies, where KKT conditions cannot show the way.",
    each(_search),
    due=lambda lead: lead.best is not None,
)
