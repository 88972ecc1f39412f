"""Solves the complementarity problem: a homotopy on the backend, then an active-set polish."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._algebra.kernel import Array
from ..._algebra.program import Problem
from ..._base.limits import (
    BINDS,
    CONVERGED,
    LARGE_GAME,
    NEGLIGIBLE,
    SAME_POINT,
    SAME_SOLUTION,
    SOLVE_ROUNDING,
    SOLVER_ACCURACY,
)
from ..._game.compiled import Game
from ..._game.problems import joint_problem
from ..._optimise.integers import keep_integers
from ..._optimise.local import Optimum, better, rough_solve, solve_locally
from ..._optimise.polish import polish
from ..._optimise.run import Run
from ..limits import STARTING_PRICE, USABLE
from .complementarity import Alternative, Lifted
from .semismooth import solve_semismooth

_SMOOTHING = (1e-4, 1e-6, 1e-9)


def solve_conditions(
    game: Game,
    base: Problem,
    start: Array,
    run: Run,
    treatment: str = "relaxation",
    alternatives: Sequence[Alternative] = (),
    close: bool = False,
) -> Optimum | None:
    """A point within `base` where the movers' conditions hold, locally best for the leader.

    The movers' integers stay as in `start`. With `close`, Newton's method is tried first.
    """

    def solve(node: Problem, x: Array) -> Optimum | None:
        found = _follow_path(game, node, x, run, treatment, alternatives, _SMOOTHING)
        margin = SAME_POINT * node.objective_size(x)
        if (
            not game.at_once
            and run.polishing
            and not alternatives
            and (found is None or found.value > node.value(x) + margin)
        ):
            near = None if found is None or node.open_integers.any() else newton(game, node, x)
            found = better(found, near)
            if found is None or found.value > node.value(x) + margin:
                found = better(found, creep(node, x))
        return found

    def creep(node: Problem, x: Array) -> Optimum | None:
        """Short, tight steps, for when the path has led far from a good start."""
        best = None
        for _ in range(6):
            reach = 0.3 * np.maximum(np.abs(x), node.typical)
            reach = np.where(game.leading & ~node.integer, reach, np.inf)
            near = node.within(np.maximum(node.lower, x - reach), np.minimum(node.upper, x + reach))
            found = _follow_path(game, near, x, run, treatment, alternatives, _SMOOTHING[-1:])
            if found is None or better(best, found) is not found:
                break
            best, stopped = found, (np.abs(found.x - x) < 0.99 * reach).all()
            if stopped:
                break
            x = found.x
        return best

    def nearby(node: Problem, x: Array) -> Optimum | None:
        if run.hands_over:
            return solve(node, x)
        found = newton(game, node, x, alternatives)
        if found is not None:
            return found
        with run.helping("integers"):
            return _follow_path(game, node, x, run, "relaxation", alternatives, _SMOOTHING[1:])

    def closely(node: Problem, x: Array) -> Optimum | None:
        if node.open_integers.any():
            return solve(node, x)
        if game.size > LARGE_GAME and not (alternatives or _chooses(game, node)):
            z = solve_semismooth(Lifted(game, node, x))
            if z is not None:
                run.credit("polish", "newton")
                return Optimum(z[: game.size], node.value(z[: game.size]), stationary=True)
        return newton(game, node, x, alternatives) or solve(node, x)

    base = base.fixing(game.movers_integers, start)
    return keep_integers(base, start, run, closely if close and run.polishing else solve, nearby)


def follow_once(game: Game, base: Problem, x: Array, run: Run) -> Optimum | None:
    """One rough path from `x`, for starts that will mostly lead nowhere. Integers must be held."""
    return _follow_path(game, base, x, run, "relaxation", (), _SMOOTHING[:1])


def settle(game: Game, x: Array, run: Run) -> Optimum | None:
    """The movers' conditions solved near `x`, with the leader and all integers held."""
    with run.helping("polish"):
        base = joint_problem(game, x).fixing(game.leading | game.integer, x)
        return solve_conditions(game, base, x, run, close=True)


def newton(
    game: Game, base: Problem, x: Array, alternatives: Sequence[Alternative] = ()
) -> Optimum | None:
    """A solution close to `x` by Newton's method alone, if there is a clear one."""
    lifted = Lifted(game, base, x, alternatives)
    z, active = lifted.start(nearness=SOLVER_ACCURACY)
    found = _on_piece(lifted, z, active)
    if found is None or (_chooses(game, base) and lifted.undecided(found.x).any()):
        return None
    return replace(found, x=found.x[: game.size])


def prices_at(game: Game, x: Array) -> Array | None:
    """The multiplier of each of the game's rows at a solution, if common ones exist."""
    lifted = Lifted(game, joint_problem(game, x).fixing(game.leading | game.integer, x), x)
    z = solve_semismooth(lifted)
    if z is None and (found := _on_piece(lifted, *lifted.start(nearness=BINDS))):
        z = found.x
    if z is None or not np.allclose(z[: game.size], x, rtol=SAME_SOLUTION, atol=NEGLIGIBLE):
        return None
    prices, row_of = np.zeros(len(game.rows)), lifted.conditions.row_of
    prices[row_of[row_of >= 0]] = z[game.size :][row_of >= 0]
    return prices


def _chooses(game: Game, base: Problem) -> bool:
    """Whether the leader has anything left to choose."""
    return bool((base.lower < base.upper)[game.leading].any())


def _on_piece(lifted: Lifted, z: Array, active: Array) -> Optimum | None:
    """Newton's method on one piece, and on the next whenever a pair stands in the way."""
    seen: set[bytes] = set()
    while active.tobytes() not in seen and len(seen) < 6:
        seen.add(active.tobytes())
        piece = lifted.piece(active)
        polished = polish(piece, z, steps=15, nearness=SOLVE_ROUNDING)
        if polished.minimum:
            return Optimum(polished.x, piece.value(polished.x), stationary=True)
        z = polished.x.copy()
        flipped = lifted.undecided(z)
        active = active ^ flipped
        z[lifted.game.size :][flipped & active] = (
            STARTING_PRICE * lifted.price_sizes[flipped & active]
        )
    return None


def _follow_path(
    game: Game,
    base: Problem,
    start: Array,
    run: Run,
    treatment: str,
    alternatives: Sequence[Alternative],
    schedule: Sequence[float],
) -> Optimum | None:
    lifted = Lifted(game, base, start, alternatives)
    z = lifted.fitted_start() if run.hands_over else lifted.start()[0]
    best = None
    exact = treatment == "sos1" or not lifted.conditions.signed.any()
    for smoothing in schedule[: 1 if exact else None]:
        problem = lifted.problem(treatment, smoothing)
        rough = rough_solve(problem, lifted.with_copies(z) if treatment == "sos1" else z, run)
        if rough is None and run.polishing and run.solver.capabilities.global_bounds:
            # A global solver may find no point of a system of equations in its time.
            seed = _incumbent(lifted, run, alternatives)
            if seed is not None:
                seed = lifted.with_copies(seed) if treatment == "sos1" else seed
                rough = rough_solve(problem, seed, run)
        if rough is None:
            break
        x = rough[0][: game.size]
        if rough[1]:
            return Optimum(x, base.value(x), unbounded=True)
        run.record(z[: game.size], x, base.typical)
        z, usable = rough[0][: len(z)], problem.admits(rough[0], USABLE)
        lifted = Lifted(game, base, x, alternatives)
        if not run.polishing:
            best = Optimum(x, base.value(x)) if usable else best
            continue
        found = _finish(Lifted(game, base.fixing(base.integer, x), x, alternatives), z, run, usable)
        if found is None:
            if not usable:
                break
            continue
        decided = game.at_once or not lifted.undecided(found.x).any()
        found = replace(found, x=found.x[: game.size])
        run.record(x, found.x, base.typical)
        repeated = best is not None and np.isclose(best.value, found.value, rtol=CONVERGED, atol=0)
        best = better(best, found)
        if found.unbounded or repeated or (decided and found.stationary):
            break
    return best


def _incumbent(lifted: Lifted, run: Run, alternatives: Sequence[Alternative]) -> Array | None:
    game, held = lifted.game, lifted.base.fixing(lifted.base.integer, lifted.x)
    with run.helping("incumbent"):
        found = _follow_path(game, held, lifted.x, run, "relaxation", alternatives, _SMOOTHING)
    if found is None:
        return None
    there = Lifted(game, held, found.x, alternatives)
    exact = _on_piece(there, *there.start(nearness=BINDS))
    return None if exact is None else exact.x


def _finish(lifted: Lifted, z: Array, run: Run, usable: bool) -> Optimum | None:
    """Decide each pair from a relaxed solution, and solve that piece exactly."""
    prices, slacks = lifted.shares(z)
    active = (prices > slacks) | (slacks < NEGLIGIBLE)
    found = _on_piece(lifted, z, active)
    if found is not None:
        run.credit("polish", "newton")
        relaxed = lifted.base.value(lifted.x)
        if not usable or found.value <= relaxed + 0.05 * lifted.base.objective_size(lifted.x):
            return found
    if not usable and run.solver.name == "ipopt":
        return found
    with run.helping("polish"):
        return better(found, solve_locally(lifted.piece(active), z, run))
