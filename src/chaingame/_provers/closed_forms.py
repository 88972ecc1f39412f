"""With the later stages' replies in closed form, what is left is small enough for intervals.

Where each formula is the only best reply, the player's cost after the replies is an ordinary
function of its own move. Its bound holds there, and `faces` adds the rest of the box.
"""

from collections.abc import Iterator

from .._algebra.kernel import Array
from .._algebra.program import Problem
from .._base.limits import LEADER_BOXES, LEADER_GAP
from .._intervals.convexity import is_convex
from .._optimise.many import polish_all
from .._optimise.run import Run
from .._questions.deviation import Effort
from .._questions.lead import Lead
from .._questions.step import PROVER, Finding, Signal, Step, each, unless_budgeted
from .._subgame.formulas.reduced import Reduced, reduced_problem
from .._subgame.outcomes import as_outcome
from .._subgame.subgame import Subgame
from .bounds.interval_proofs import Proved, prove_by_intervals
from .faces import prove_with_faces, unless_covered


def prove_reduced(
    reduced: Reduced, problems: list[Problem], starts: list[Array], run: Run, effort: Effort
) -> list[Proved]:
    """The best move near each start or wherever intervals find one, and a bound on all moves."""
    found = [Proved(best) for best in polish_all(problems, starts, run)]
    open_cases: list[tuple[Problem, Proved]] = []
    for problem, case in zip(problems, found, strict=True):
        # Once one of a kind is not seen to be convex, intervals take the rest as well.
        plain = reduced.smooth and not open_cases and not problem.open_integers.any()
        convex = plain and is_convex(problem)
        if convex and case.best is not None and case.best.stationary:
            case.bound, case.basis = case.best.value, "convexity"
        else:
            open_cases.append((problem, case))
    budget = effort.budget(run, LEADER_BOXES)
    prove_by_intervals(reduced.boxes, open_cases, 0.9 * LEADER_GAP, budget, run)
    return found


def _obstacle(lead: Lead) -> str:
    if lead.effort.proof_time == 0:
        return unless_budgeted(lead)
    if reduced := reduced_problem(lead.game, lead.index, lead.player):
        return unless_covered(lead, reduced)
    if Subgame(lead.game, lead.index + 1, lead.run).cases() is None:
        return "no closed form was found for the later players' replies"
    return "the player has too many variables"


def _prove(lead: Lead) -> Iterator[Finding]:
    game, run, effort, x = lead.game, lead.run, lead.effort, lead.start
    reduced = reduced_problem(game, lead.index, lead.player)
    assert reduced is not None
    (proof,) = prove_reduced(reduced, [reduced.problem(game, x)], [x[reduced.own]], run, effort)
    yield from findings_of_reduced(lead, reduced, x, proof)


def findings_of_reduced(lead: Lead, reduced: Reduced, x: Array, proof: Proved) -> Iterator[Finding]:
    """The best move of the problem that was reduced at `x`, as a whole outcome, and its bound."""
    if proof.best is None or proof.best.unbounded:
        return
    yield as_outcome(lead, reduced.outcome(lead.game, x, proof.best.x))
    yield from prove_with_faces(lead, reduced, proof.bound, proof.basis)
    if proof.best.stationary or lead.later > 1:
        yield Signal.POLISHED


CLOSED_FORMS = Step(
    "closed forms",
    PROVER,
    "Puts formulas for the later replies into the payoff, and proves it by convexity or intervals.",
    each(_prove),
    _obstacle,
    lambda lead: lead.best is not None or lead.later > 1,
)
