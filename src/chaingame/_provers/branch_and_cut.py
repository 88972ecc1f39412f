"""Exact branch-and-cut for a leader above linear or convex quadratic followers.

Under linear constraints, a convex follower's KKT conditions are necessary and sufficient. An
integer follower's point is accepted only once its own problem is solved.
"""

import math
from contextlib import nullcontext, suppress

import numpy as np

from chaingame._base.limits import SOLVE_ROUNDING

from .._algebra.polynomials import degree
from .._game.compiled import Game
from .._optimise.local import Optimum, better
from .._optimise.run import OutOfTime, Run
from .._questions.deviation import Effort
from .._questions.lead import Bracket, Lead
from .._questions.step import PROVER, Step, each, unless_budgeted
from .._searches.local.outcomes import accepted, outcome_near, runs_away
from ..backends._interface import Stop
from .bounds.bilevel_tree import UnboundedFollower, exact_route


def _exactly(game: Game, best: Optimum | None, run: Run, effort: Effort) -> Bracket | None:
    """None if no exact route applies, or if SCIP's answer does not stand up."""
    route = exact_route(game)
    if route is None:
        return None
    assert game.leader is not None
    centre, sign = game.centre(), game.leader.seats[0].payoff_sign
    offset = game.evaluate([game.leader.cost], centre[None])[0, 0] - game.joint(centre).value(
        centre
    )
    run.credit("bounds", "scip")
    # Some time is kept for polishing and checking the incumbent.
    seconds = min(effort.proof_time or math.inf, 0.9 * run.remaining)
    try:
        exact = route.solve(run, seconds, lambda cost: sign * (cost + offset))
    except UnboundedFollower as error:
        return Bracket(None, math.inf, route=route.name) if error.everywhere else None
    if exact.x is not None and exact.unbounded:
        far = Optimum(exact.x, game.joint(exact.x).value(exact.x), unbounded=True)
        with run.helping("search"):
            return Bracket(far, searched=True) if runs_away(game, far.x, run, effort) else None
    if exact.stop is Stop.FAILED:
        return None
    if exact.x is not None:
        joint = game.joint(exact.x)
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


def _prove(lead: Lead) -> None:
    found = _exactly(lead.game, lead.best, lead.run, lead.effort)
    if found is not None:
        lead.best, lead.bound, lead.approached = found.best, found.bound, found.approached
        lead.route, lead.interrupted, lead.final = found.route, found.interrupted, True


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
