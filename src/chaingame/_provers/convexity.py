"""A stationary point of a convex problem is its optimum.

It assumes that the cost and each inequality are smooth and convex on the whole box, and that each
equation is affine. Enclosures of the Hessians establish that.
"""

from collections.abc import Iterator

from .._base.limits import PROOF_GAP
from .._game.curvature import is_convex_in_sales
from .._intervals.convexity import is_convex
from .._optimise.local import solve_nearby
from .._questions.reply import Reply
from .._questions.step import PROVER, Bound, Finding, Signal, Step

# After so many small problems of a kind that are not seen to be convex, intervals are quicker.
_MOST_FAILURES = 9
_SMALL = 3


def _prove(replies: list[Reply]) -> Iterator[tuple[Reply, Finding]]:
    failures = 0
    for reply in replies:
        reply.run.check()
        problem = reply.problem
        if (
            failures >= _MOST_FAILURES
            and len(reply.now) <= _SMALL
            and CONVEXITY not in reply.postponed
        ):
            yield reply, Signal.POSTPONED
            continue
        best = solve_nearby(problem, reply.start, reply.run) if _is_convex(reply) else None
        if best is None or not (best.stationary or best.unbounded):
            failures += 1
            continue
        # Only an infeasible point can beat the optimum.
        beaten = best.value > reply.value + PROOF_GAP * problem.objective_size(reply.now)
        yield reply, None if beaten else best
        yield reply, Bound(reply.value if beaten else best.value, "convexity")
        yield reply, Signal.FINAL


def _is_convex(reply: Reply) -> bool:
    return is_convex(reply.problem) or is_convex_in_sales(reply.game, reply.player, reply.x)


def has_integers(reply: Reply) -> str:
    return "the player has integer variables" if reply.problem.open_integers.any() else ""


CONVEXITY = Step(
    "convexity",
    PROVER,
    "Encloses the Hessians over the whole box. If the problem is convex, a stationary point is "
    "best.",
    _prove,
    has_integers,
)
