"""Makes a true outcome of a relaxation's point, by moving the leader until the followers accept it.

A follower who is indifferent, as after leaving the market, has a range of replies. Its conditions
are degenerate there, so a solver does not find the edge of that range.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import finite
from .._base.limits import NEGLIGIBLE, SAME_OPTIMUM
from .._game.points import completed
from .._game.sizes import typical_at
from .._optimise.local import Optimum
from .._questions.lead import Lead
from .._questions.step import SEARCH, Finding, Signal, Step, each
from .._subgame.outcomes import accepted, by_pieces
from .limits import STRICTEST

_STRIDES = (0.01, 0.1, 1.0)
_BISECTIONS = 24
_CHECKED_EVERY = 4
_MOST_AXES = 4


def _search(lead: Lead) -> Iterator[Finding]:
    game, x = lead.game, lead.report.relaxed
    assert x is not None
    if not lead.report.searched:
        # A global search may yet give another point.
        yield Signal.POSTPONED
    for edge in (game.lower, game.upper):
        x = np.where(np.abs(x - edge) < SAME_OPTIMUM * typical_at(game, x), edge, x)
    axes = [k for k in np.flatnonzero(game.leading & ~game.integer) if k not in game.definitions]
    for k, stride, sign in itertools.product(axes[:_MOST_AXES], _STRIDES, (1, -1)):
        moved = x.copy()
        moved[k] += sign * stride * max(abs(x[k]), typical_at(game, x)[k])
        if found := _outcome(lead, np.clip(moved, game.lower, game.upper), 0.0):
            # Searches find the edge, and provers then check the last outcome that they uphold.
            for outcome in _bisect(lead, found.x, x)[::-1][::_CHECKED_EVERY]:
                if found := _outcome(lead, outcome, lead.effort.proof_time):
                    yield found
                    return
            return


def _bisect(lead: Lead, inside: Array, outside: Array) -> list[Array]:
    """Outcomes ever nearer to the point outside."""
    found = [inside]
    for _ in range(_BISECTIONS):
        middle = (found[-1] + outside) / 2
        if _outcome(lead, middle, 0.0):
            found.append(middle)
        else:
            outside = middle
    return found


def _outcome(lead: Lead, x: Array, proof_time: float | None) -> Optimum | None:
    # A leader profits from the square root of any slack that its followers are given.
    strict = replace(
        lead.effort, tolerance=STRICTEST * lead.effort.tolerance, proof_time=proof_time
    )
    x = completed(lead.game, x[None], lead.game.leading)[0]
    below = lead.least - NEGLIGIBLE * abs(float(finite(lead.least)))
    return accepted(lead.game, x, lead.run, strict, below)


INDIFFERENCE = Step(
    "indifference",
    SEARCH,
    "Holds the followers' moves from the last relaxation, and finds where they become best "
    "replies.",
    each(_search),
    due=lambda lead: lead.report.relaxed is not None and not by_pieces(lead),
)
