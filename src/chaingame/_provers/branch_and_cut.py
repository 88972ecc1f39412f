"""Exact branch-and-cut for a leader above linear or convex quadratic followers.

Under linear constraints, a convex follower's KKT conditions are necessary and sufficient. An
integer follower's point is accepted only once its own problem is solved.
"""

import math
from collections.abc import Iterator
from contextlib import nullcontext, suppress

import numpy as np

from .._algebra.polynomials import degree
from .._base.limits import SOLVE_ROUNDING
from .._game.problems import joint_problem
from .._game.sizes import centre_of
from .._optimise.local import Optimum, better
from .._optimise.run import OutOfTime
from .._questions.bracket import Bracket
from .._questions.lead import Lead
from .._questions.step import PROVER, Bound, Finding, Signal, Step, each, unless_budgeted
from .._subgame.outcomes import accepted, outcome_near, runs_away
from ..backends._interface import Stop
from .bounds.bilevel_tree import UnboundedFollower, exact_route


def _exactly(lead: Lead) -> Bracket | None:
    """None if no exact route applies, or if SCIP's answer does not stand up."""
    game, best, run, effort = lead.game, lead.best, lead.run, lead.effort
    route = exact_route(game)
    assert route is not None
    centre, sign = centre_of(game), lead.player.parties[0].payoff_sign
    offset = game.evaluate([lead.player.cost], centre[None])[0, 0] - joint_problem(
        game, centre
    ).value(centre)
    run.credit("bounds", "scip")
    # Some time is kept for polishing and checking the incumbent.
    seconds = min(effort.proof_time or math.inf, 0.9 * run.remaining)
    try:
        exact = route.solve(run, seconds, lambda cost: sign * (cost + offset))
    except UnboundedFollower as error:
        return Bracket(None, math.inf, route=route.name) if error.everywhere else None
    if exact.x is not None and exact.unbounded:
        far = Optimum(exact.x, joint_problem(game, exact.x).value(exact.x), unbounded=True)
        with run.helping("search"):
            return Bracket(far, searched=True) if runs_away(game, far.x, run, effort) else None
    if exact.stop is Stop.FAILED:
        return None
    if exact.x is not None:
        joint = joint_problem(game, exact.x)
        # If time runs out here, the tree's own point stands.
        found: Optimum | None = Optimum(exact.x, joint.value(exact.x))
        with (
            run.helping("polish"),
            suppress(OutOfTime) if exact.stop is Stop.LIMIT else nullcontext(),
        ):
            curved = degree(route.problem.objective) > 1 and exact.stop is Stop.CONVERGED
            plain = None if curved else accepted(game, exact.x, run, effort, np.inf)
            clean = plain is not None and joint.admits(plain.x, SOLVE_ROUNDING)
            found = plain if clean else outcome_near(game, exact.x, run, effort, np.inf) or plain
        best = better(best, found)
    result = Bracket(
        best, exact.bound, exact.approached, route=route.name, interrupted=exact.interrupted
    )
    stands = result.empty or result.closes(game)
    return result if stands or exact.stop is Stop.LIMIT else None


def _prove(lead: Lead) -> Iterator[Finding]:
    if found := _exactly(lead):
        yield from (found.best, Bound(found.bound, found.basis))
        # The referee may have turned its outcome away.
        if better(lead.best, found.best) is lead.best:
            yield from (found, Signal.FINAL)


def _obstacle(lead: Lead) -> str:
    unfit = "the followers are not linear or convex quadratic, or the search would not be finite"
    return unless_budgeted(lead) or ("" if exact_route(lead.game) else unfit)


BRANCH_AND_CUT = Step(
    "branch-and-cut",
    PROVER,
    "Solves a game with linear or convex quadratic followers exactly, in one SCIP tree.",
    each(_prove),
    _obstacle,
)
