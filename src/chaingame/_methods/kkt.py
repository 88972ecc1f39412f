"""The `kkt` method: the last stage's conditions, as the constraints of whoever leads it."""

from dataclasses import replace

import numpy as np

from .._algebra.kernel import Array
from .._base.limits import LARGE_GAME
from .._game.compiled import Game
from .._game.players import Player
from .._game.problems import joint_problem, own_problem
from .._game.sizes import typical_at
from .._optimise.integers import solve_mixed
from .._optimise.local import Optimum
from .._optimise.run import Run
from .._reductions.single_level import single_level
from .._subgame.last_stage.homotopy import solve_conditions
from .._subgame.last_stage.rough_replies import integer_moves
from .settings import Settings

_INTEGER_ROUNDS = 30


def treatment_for(settings: Settings, run: Run) -> str:
    if settings.complementarity != "auto" and run.role is None:
        return settings.complementarity
    return "sos1" if run.solver.capabilities.sos1 else "relaxation"


def solve_kkt(
    game: Game, start: Array, run: Run, settings: Settings, move_integers: bool = True
) -> Optimum | None:
    """A chosen backend gets the whole problem, and so does any under a leader with integer
    followers."""
    if game.at_once and len(game.movers) == 1 and not game.rules and game.size:
        return _optimise(game, game.movers[0], start, run)
    treatment = treatment_for(settings, run)
    whole = game.movers_integers.any()
    if run.hands_over or (whole and not game.at_once):
        found = _in_one_problem(game, start, run, treatment)
        if found is not None or (not game.at_once and whole) or not (whole or run.assisted):
            return found
    return _integers_in_turn(game, start, run, treatment, move_integers=move_integers)


def _in_one_problem(game: Game, start: Array, run: Run, treatment: str) -> Optimum | None:
    form = single_level(game, run.memory.replies)
    wider, x = form.numbered(game), start[form.originals]
    with run.account.tracking(np.arange(game.size)):
        found = solve_conditions(wider, joint_problem(wider, x), x, run, treatment)
    run.history[:] = [(change, point[: game.size]) for change, point in run.history]
    return found and replace(found, x=found.x[: game.size])


def _integers_in_turn(
    game: Game, start: Array, run: Run, treatment: str, *, move_integers: bool
) -> Optimum | None:
    """Fix the movers' integers, solve, let the movers change them, and repeat until they rest.

    It takes time in proportion to the number of players, which no tree over all integers does.
    """
    direct = run.backend_is_free and game.at_once and game.size > LARGE_GAME
    with run.account.tracking(np.arange(game.size)):
        found = solve_conditions(
            game, joint_problem(game, start), start, run, treatment, close=direct
        )
    whole = game.movers_integers
    seen: set[bytes] = set()
    while found is not None and whole.any() and move_integers and len(seen) < _INTEGER_ROUNDS:
        seen.add(found.x[whole].tobytes())
        x = integer_moves(game, found.x, run) if run.polishing else _answered(game, found.x, run)
        if x[whole].tobytes() in seen:
            break
        run.record(found.x, x, typical_at(game, x))
        with run.account.tracking(np.arange(game.size)):
            again = solve_conditions(
                game, joint_problem(game, x), x, run, treatment, close=not run.hands_over
            )
        if again is None:
            break
        run.record(x, again.x, typical_at(game, x))
        found = again
    return found


def _answered(game: Game, x: Array, run: Run) -> Array:
    """`x`, after each mover with integers has had its problem solved by the backend."""
    for player in (p for p in game.movers if game.movers_integers[p.variables].any()):
        found = _optimise(game, player, x, run)
        x = x if found is None else found.x
    return x


def _optimise(game: Game, player: Player, start: Array, run: Run) -> Optimum | None:
    """One decision maker's conditions are those that any solver works on."""
    with run.account.tracking(player.variables):
        found = solve_mixed(own_problem(game, player, start), start[player.variables], run)
    if found is None:
        return None
    x = start.copy()
    x[player.variables] = found.x
    run.record(start, x, typical_at(game, x))
    return Optimum(x, found.value, found.stationary)
