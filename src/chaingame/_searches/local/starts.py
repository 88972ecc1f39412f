"""Start values, found by rough searches over many magnitudes."""

from dataclasses import replace

import casadi as ca
import numpy as np

from ..._algebra.kernel import Array
from ..._algebra.program import FEASIBILITY, Program
from ..._game.compiled import Game
from ..._game.points import completed, payoffs_defined
from ..._game.problems import joint_problem, joint_program_of, shapes_of
from ..._game.sizes import centre_of, ordinary_points, priced_out
from ..._optimise.explore import Coordinates
from ..._optimise.integers import solve_mixed
from ..._optimise.run import Run
from ..._subgame.subgame import Subgame
from .pattern_search import climb, find_profit

_SCATTERED_STARTS = 32


def first_point(game: Game, run: Run, attempt: int = 0, hint: Array | None = None) -> Array:
    """A start for the methods. Later attempts work harder, and from elsewhere."""
    if not run.polishing:
        return completed(game, centre_of(game)[None], np.ones(game.size, dtype=bool))[0]
    run.credit("start", "screening")
    x = hint if hint is not None else centre_of(game) if attempt % 2 else sized_centre(game)
    if attempt > 1 or (attempt and game.aim.mask):
        scattered = Coordinates(game.lower, game.upper).scatter(x, 1, run.random)[0]
        x = np.where(game.integer, np.round(scattered), scattered)
    x = completed(game, x[None], np.ones(game.size, dtype=bool))[0]
    if game.deep:
        return _with_payoffs(game, x, run)
    if game.at_once and len(game.movers) > 1:
        # Players who start outside a constraint that they share may each be unable to mend it.
        with run.helping("start"):
            inside = nearest_feasible(game, x, run)
        x = x if inside is None else inside
    starts = 4 if len(game.movers) > 1 and not attempt else 12
    rounds = 12 if attempt else 4 if len(shapes_of(game)) > 1 else 2
    x = Subgame.last(game, run).estimate(x[None], rounds, starts, gentle=rounds - 1)[0]
    if game.at_once:
        if not payoffs_defined(game, x[None])[0]:
            # The last to move has left another's payoff undefined.
            x = Subgame.last(game, run).estimate(x[None], rounds=12)[0]
        return x
    paying = find_profit(game, x, run)
    return climb(game, x if paying is None else paying, run)[0]


def _with_payoffs(game: Game, x: Array, run: Run) -> Array:
    """Where equal decisions leave a payoff undefined, as equal qualities do, a point apart."""
    points = np.vstack(
        [x, Coordinates(game.lower, game.upper).scatter(x, _SCATTERED_STARTS, run.random, (0.5,))]
    )
    points = completed(
        game, np.where(game.integer, np.round(points), points), np.ones(game.size, dtype=bool)
    )
    defined = np.asarray(np.isfinite(game.evaluate(game.expressions, points)).all(axis=1))
    if defined[0]:
        return x
    broken = (game.evaluate([row.node for row in game.rows], points) > 0).sum(axis=1)
    return points[np.where(defined, broken, np.inf).argmin()]


def sized_centre(game: Game) -> Array:
    """The plain first guess, unless the expressions suggest that it is far off in size."""
    x, sized = ordinary_points(game)
    far_off = (np.abs(np.log10(np.abs(sized / x))) > 3).any()
    return np.asarray(sized if far_off or priced_out(game, x).any() else x)


def nearest_feasible(game: Game, x: Array, run: Run) -> Array | None:
    """A point near `x` that meets everybody's constraints, if a local search finds one."""
    joint = joint_problem(game, x)
    if joint.violation(x) <= FEASIBILITY:
        return x

    def build() -> Program:
        program, origin = joint_program_of(game), ca.SX.sym("origin", game.size)
        distance = ca.sumsqr((program.x - origin) / ca.sqrt(1 + origin**2))
        return Program(program.x, ca.vertcat(program.p, origin), distance, program.rows)

    parameters = np.concatenate([joint.parameters, x])
    problem = replace(joint, program=game.part("nearest", build), parameters=parameters)
    found = solve_mixed(problem, x, run)
    return None if found is None else found.x
