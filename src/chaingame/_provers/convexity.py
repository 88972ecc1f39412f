"""A stationary point of a convex problem is its optimum.

It assumes that the cost and each inequality are smooth and convex on the whole box, and that each
equation is affine. Enclosures of the Hessians establish that.
"""

from dataclasses import replace

from .._base.limits import PROOF_GAP
from .._game.curvature import is_convex_in_sales
from .._intervals.convexity import is_convex
from .._optimise.local import solve_nearby
from .._questions.deviation import Deviation
from .._questions.reply import Reply
from .._questions.step import PROVER, Step

# After so many small problems of a kind that are not seen to be convex, intervals are quicker.
_PATIENCE = 9
_SMALL = 3


def _prove(replies: list[Reply]) -> None:
    failures = 0
    for reply in replies:
        reply.run.check()
        if failures >= _PATIENCE and len(reply.now) <= _SMALL and "intervals" not in reply.tried:
            reply.tried.discard(CONVEXITY.name)
        else:
            reply.answer = _answer(reply)
            failures += reply.answer is None


def _answer(reply: Reply) -> Deviation | None:
    problem = reply.problem
    if not _is_convex(reply):
        return None
    best = solve_nearby(problem, reply.start, reply.run)
    if best is None or not (best.stationary or best.unbounded):
        return None
    if best.value > reply.value + PROOF_GAP * problem.objective_size(reply.now):
        # Only an infeasible point can beat the optimum.
        return replace(reply.deviation(None, reply.value, "convexity"), bound=0.0)
    return reply.deviation(best, best.value, "convexity")


def _is_convex(reply: Reply) -> bool:
    return is_convex_in_sales(reply.shape, reply.problem) or is_convex(reply.problem)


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
