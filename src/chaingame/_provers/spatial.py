"""SCIP's spatial branch-and-bound on one player's problem.

Convex relaxations bound each node. That assumes that SCIP's tolerances hide no region, which
`global_bound` establishes by intervals, and otherwise it gives no bound.
"""

from collections.abc import Iterator

import numpy as np

from .._algebra.program import Problem
from .._base.limits import PLAYER_NODES, PLAYER_NODES_UNBOUNDED, PROOF_GAP
from .._game.players import Shape
from .._optimise.implied import cutoff_above, within_implied_bounds
from .._optimise.local import finish, solve_nearby
from .._optimise.spatial import global_bound
from .._questions.reply import Reply, same_move, too_large
from .._questions.step import PROVER, Bound, Finding, Step, each, unless_budgeted

# When so many of a kind in a row defeat SCIP, the rest would too.
_PATIENCE = 3


def _prove_all(replies: list[Reply]) -> Iterator[tuple[Reply, Finding]]:
    failures = 0
    for reply in replies:
        if failures < _PATIENCE or reply.effort.proof_time is not None:
            yield from each(_prove)([reply])
        failures = 0 if reply.settled else failures + 1


def _prove(reply: Reply) -> Iterator[Finding]:
    problem, run, best = reply.problem, reply.run, reply.best
    boxed, nodes = problem, 0
    if not too_large(reply):
        boxed = within_implied_bounds(problem, cutoff_above(problem, best))
        nodes = _default_nodes(reply.shape, boxed)
    around = best.x if best else reply.start
    size = problem.proof_size(around)
    budget = reply.effort.budget(run, nodes)
    bound = global_bound(boxed, around, run, budget, 0.8 * PROOF_GAP * size, size)
    if bound.x is not None and not (
        best and best.stationary and same_move(problem, bound.x, best.x)
    ):
        yield finish(problem, bound.x, run)
        yield solve_nearby(problem, bound.x, run)
    yield Bound(bound.value, "bound")


def _default_nodes(shape: Shape, problem: Problem) -> int:
    """Over an endless domain, fractional powers and exponentials rarely let a gap close."""
    if np.isfinite(problem.upper - problem.lower).all():
        return PLAYER_NODES
    return PLAYER_NODES_UNBOUNDED if shape.rational else 0


SPATIAL = Step(
    "spatial branch-and-bound",
    PROVER,
    "Has SCIP bound the player's problem, within the bounds that its constraints imply.",
    _prove_all,
    lambda reply: unless_budgeted(reply) or ("" if reply.effort.proof_time else too_large(reply)),
)
