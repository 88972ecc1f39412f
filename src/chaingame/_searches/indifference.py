"""Makes a true outcome of a relaxation's point, by moving the leader until the followers accept it.

A follower who is indifferent, as after leaving the market, has a range of replies. Its conditions
are degenerate there, so a solver does not find the edge of that range.
"""

import itertools
from dataclasses import replace

import numpy as np

from chaingame._base.limits import NEGLIGIBLE, SAME_OPTIMUM, SAME_SOLUTION
from chaingame._searches.limits import STRICTEST

from .._algebra.kernel import Array
from .._algebra.program import finite
from .._game.compiled import Game
from .._optimise.local import Optimum
from .._optimise.run import Run
from .._questions.deviation import Effort
from .._questions.lead import Lead
from .._questions.reply import best_responses
from .._questions.step import SEARCH, Step, each
from .backward_induction import by_pieces
from .local.outcomes import accepted

_STRIDES = (0.01, 0.1, 1.0)
_HALVINGS = 24
_CHECKED_EVERY = 4
_MOST_AXES = 4


def _search(lead: Lead) -> None:
    game, x = lead.game, lead.relaxed
    assert x is not None
    for edge in (game.lower, game.upper):
        x = np.where(np.abs(x - edge) < SAME_OPTIMUM * game.typical(x), edge, x)
    axes = [k for k in np.flatnonzero(game.leading & ~game.integer) if k not in game.definitions]
    for k, stride, sign in itertools.product(axes[:_MOST_AXES], _STRIDES, (1, -1)):
        moved = x.copy()
        moved[k] += sign * stride * max(abs(x[k]), game.typical(x)[k])
        if found := _outcome(lead, np.clip(moved, game.lower, game.upper), 0.0):
            # Searches find the edge, and provers then check the last outcome that they uphold.
            for outcome in _bisect(lead, found.x, x)[::-1][::_CHECKED_EVERY]:
                if found := _outcome(lead, outcome, lead.effort.proof_time):
                    lead.offer(found)
                    return
            return


def _bisect(lead: Lead, inside: Array, outside: Array) -> list[Array]:
    """Outcomes ever nearer to the point outside."""
    found = [inside]
    for _ in range(_HALVINGS):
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
    x = lead.game.completed(x[None], lead.game.leading)[0]
    below = lead.least - NEGLIGIBLE * abs(float(finite(lead.least)))
    return accepted(lead.game, x, lead.run, strict, below)


def back_at_a_tie(game: Game, x: Array, run: Run, effort: Effort) -> Array | None:
    """A search may carry the followers' moves a hair past the tie at which they were best.

    This is the same outcome with one decision of the leader a hair back, if the followers stay.
    """
    axes = [k for k in np.flatnonzero(game.leading & ~game.integer) if k not in game.definitions]
    sizes = np.maximum(np.abs(x), game.typical(x))
    for k, sign in itertools.product(axes[:_MOST_AXES], (1, -1)):
        moved = x.copy()
        moved[k] += sign * SAME_SOLUTION * sizes[k]
        moved = game.completed(np.clip(moved, game.lower, game.upper)[None], game.leading)[0]
        if moved[k] != x[k] and game.joint(moved).admits(moved):
            with run.helping("search"):
                replies = best_responses(game, game.movers, moved, run, effort)
            if not any(reply.matters for reply in replies):
                return moved
    return None


INDIFFERENCE = Step(
    "indifference",
    SEARCH,
    "Holds the followers' moves from the last relaxation, and finds where they become best "
    "replies.",
    each(_search),
    due=lambda lead: lead.relaxed is not None and not by_pieces(lead),
)
