"""Says why a game gave no equilibrium, and whether that is proved."""

import math
from dataclasses import replace

import casadi as ca
import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Program
from .._base.limits import FEASIBLE, PLAYER_NODES
from .._base.status import Status
from .._game.compiled import Game
from .._game.problems import joint_problem, joint_program_of
from .._game.sizes import centre_of
from .._methods.settings import Settings
from .._optimise.explore import INFEASIBLE
from .._optimise.run import Budget, Run
from .._optimise.spatial import global_bound
from .._provers.bounds.cut_search import bracket
from .._questions.bracket import Bracket
from .._questions.reply import best_responses
from .._searches.local.pattern_search import leader_ranks
from .._searches.local.starts import first_point, nearest_feasible
from .verdicts import Verdict, impossible


def impossible_bounds(game: Game) -> Verdict | None:
    for var in (var for member in game.source.structure.members for var in member.variables):
        low, high = getattr(var, "bounds", (None, None)) if var.fixed else (None, None)
        value = var.value
        if value is not None and (
            (low is not None and value < low - FEASIBLE * abs(low))
            or (high is not None and value > high + FEASIBLE * abs(high))
        ):
            return Verdict(
                Status.INFEASIBLE,
                f"Proved: '{var.name}' is fixed at {value:g}, which is outside its bounds.",
            )
    crossed = np.flatnonzero(game.lower > game.upper)
    if not len(crossed):
        return None
    name = game.source.names[crossed[0]]
    return Verdict(Status.INFEASIBLE, f"Proved: no value of '{name}' lies within its bounds.")


def diagnose(
    game: Game,
    x: Array,
    run: Run,
    settings: Settings,
    cycle_length: int,
    feasible: bool,
    known: Bracket | None,
) -> Verdict:
    """`x` is the best point seen, and `feasible` says whether it met all the constraints."""
    effort = settings.effort
    cycled = f" Best response runs in a cycle of {cycle_length} points." if cycle_length else ""
    with run.helping("diagnosis"):
        point, empty = _feasible_point(game, x, run, effort.budget(run, PLAYER_NODES))
        if empty:
            return impossible(game, Status.INFEASIBLE, "no point meets all the constraints")
        if point is None:
            return Verdict(
                Status.INFEASIBLE,
                "A local search found no point that meets all the constraints; it is not proved.",
            )
        if game.deep:
            return Verdict(
                Status.NOT_CONVERGED,
                "No point passed the certificate. Players who anticipate others may have no "
                "equilibrium in pure strategies; that is not proved.",
            )
        if game.frontier is not None:
            return Verdict(
                Status.NOT_CONVERGED,
                "No point on these terms was found at which neither side can gain without the "
                "other losing. There may be none; that is not proved.",
            )
        tame = np.abs(point).max(initial=0.0) < 1e9
        around = point if tame else centre_of(game)
        result = (
            known
            if known and known.searched
            else bracket(game, around, None, run, effort, needed=True)
        )
        if result.best is not None:
            advice = "" if settings.method in ("auto", "global") else " Try method='global'."
            return Verdict(
                Status.NOT_CONVERGED, f"No point passed the certificate.{cycled}{advice}"
            )
        deviations = best_responses(game, game.movers, point, run, replace(effort, proof_time=0.0))
    for deviation in deviations:
        if deviation.gain == math.inf:
            return Verdict(
                Status.UNBOUNDED,
                f"The payoff of '{deviation.player.name}' keeps improving as its decisions grow "
                "without limit, so it has no best response. A local search saw this; it is not "
                "proved.",
            )
    # Rival followers may also fail to react because they have no equilibrium.
    if result.empty and not game.at_once and (game.rows or not game.movers_interact):
        claim = "no decision of the leader has a reaction that meets all the constraints"
        return impossible(game, Status.INFEASIBLE, claim)
    if (first := game.leader) and first.rows and not feasible:
        with run.helping("diagnosis"):
            reachable = leader_ranks(game, first_point(game, run)[None])[0] < INFEASIBLE
        if not reachable:
            return Verdict(
                Status.INFEASIBLE,
                "A local search found no decision of the leader whose reaction meets all the "
                "constraints; it is not proved.",
            )
    if result.empty:
        claim = "the game has no equilibrium in pure strategies"
        return impossible(game, Status.NO_EQUILIBRIUM, claim, cycled)
    far = np.flatnonzero(np.abs(x) > 1e12)
    if len(far):
        cycled += (
            f" '{game.source.names[far[0]]}' runs off without limit: the best may lie "
            "only at infinity. A bound on it would give an answer."
        )
    return Verdict(
        Status.NOT_CONVERGED,
        f"No point passed the certificate, and it is not proved that none would.{cycled}",
    )


def _feasible_point(game: Game, x: Array, run: Run, budget: Budget) -> tuple[Array | None, bool]:
    """A point that meets all the constraints, and whether it is proved that there is none."""
    for start in (x, centre_of(game)):
        found = nearest_feasible(game, start, run)
        if found is not None:
            return found, False
    program = joint_program_of(game)
    aimless = Program(program.x, program.p, ca.SX(0), program.rows)
    problem = replace(joint_problem(game, centre_of(game)), program=aimless)
    bound = global_bound(problem, centre_of(game), run, budget, 0.0, 1.0)
    return bound.x, bound.value == math.inf
