"""Tries every move of a player who has only a few.

The least of finitely many costs is the optimum. A move that claims the open side of a step while it
stands on the edge is no move as written, and is left out.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from .._algebra.kernel import Array
from .._base.limits import ENUMERATION_LIMIT, POLISHED
from .._optimise.explore import assess
from .._optimise.local import Optimum
from .._questions.reply import Reply
from .._questions.step import PROVER, Bound, Finding, Signal, Step, each


def _obstacle(reply: Reply) -> str:
    problem = reply.problem
    counts = problem.upper - problem.lower + 1
    if (~problem.integer & (counts > 1)).any():
        return "the player has continuous variables"
    many = not np.prod(counts) <= ENUMERATION_LIMIT
    return f"the player has more than {ENUMERATION_LIMIT:,} moves" if many else ""


def _stuck_on_an_edge(reply: Reply, moves: Array) -> Array:
    """Which moves claim the open side of a step, although they only stand on its edge."""
    game, own = reply.game, reply.player.variables
    stuck = np.zeros(len(moves), dtype=bool)
    for switch in (s for s in game.switches if s.may_stick and s.variable in own):
        points = np.array([reply.outcome(move) for move in moves])
        is_open = (points[:, switch.variable] > 0.5) == switch.strict
        stuck |= is_open & (game.evaluate([switch.guard], points)[:, 0] == 0)
    return stuck


def _prove(reply: Reply) -> Iterator[Finding]:
    problem = reply.problem
    steps = itertools.product(*(range(int(count)) for count in problem.upper - problem.lower + 1))
    moves = problem.lower + np.array(list(steps), dtype=float)
    found = assess(problem.program, problem.parameters, np.isfinite(problem.row_lower), moves, 0.0)
    values = np.where(found.violation <= POLISHED, found.value, np.inf)
    values[_stuck_on_an_edge(reply, moves)] = np.inf
    k = int(values.argmin())
    yield Optimum(moves[k], float(values[k])) if values[k] < np.inf else None
    yield Bound(min(float(values[k]), reply.value), "enumeration")
    yield Signal.FINAL


ENUMERATION = Step("enumeration", PROVER, "Evaluates every move.", each(_prove), _obstacle)
