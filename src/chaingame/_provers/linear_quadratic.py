"""With no inequality in later stages, their replies are affine and the payoff stays quadratic.

It assumes that each later problem is strictly convex and each stage's equations are regular, so
that the replies are unique. The player's stationary point is then its best move, if it is feasible.
"""

from .._exact.feedback import feedback_of
from .._optimise.local import Optimum
from .._questions.lead import Lead
from .._questions.step import PROVER, Step, each


def _obstacle(lead: Lead) -> str:
    feedback = feedback_of(lead.game)
    if feedback is None:
        return "the payoffs are not all quadratic, or the constraints are not all linear"
    return (
        ""
        if feedback.is_unconstrained(lead.index + 1)
        else "a later move has a bound or an inequality"
    )


def _prove(lead: Lead) -> None:
    feedback = feedback_of(lead.game)
    assert feedback is not None
    point = feedback.best_move(lead.index, lead.player, lead.x)
    if point is not None:
        lead.offer(Optimum(point, value := lead.problem.value(point)))
        lead.prove(value, "linear-quadratic recursion")
        lead.polished = True


LINEAR_QUADRATIC = Step(
    "linear-quadratic",
    PROVER,
    "Solves any number of later stages by a Riccati recursion, if no inequality limits them.",
    each(_prove),
    _obstacle,
)
