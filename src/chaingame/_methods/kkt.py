"""The `kkt` method: a complementarity problem for Nash, an MPEC for Stackelberg."""

from .._algebra.kernel import Array
from .._game.compiled import Game
from .._optimise.integers import solve_mixed
from .._optimise.local import Optimum
from .._optimise.run import Run
from .._search.homotopy import solve_conditions
from .._search.screening import integer_moves
from .settings import Settings

_INTEGER_ROUNDS = 30


def treatment_for(settings: Settings, run: Run) -> str:
    if settings.complementarity != "auto" and run.role is None:
        return settings.complementarity
    return "sos1" if run.solver.capabilities.sos1 else "relaxation"


def solve_kkt(
    game: Game, start: Array, run: Run, settings: Settings, move_integers: bool = True
) -> Optimum | None:
    """Fix the movers' integers, solve, let the movers change them, and repeat until they rest."""
    if game.leader is None and len(game.movers) == 1 and not game.rules and game.size:
        return _optimise(game, start, run)
    treatment = treatment_for(settings, run)
    found = solve_conditions(game, game.joint(start), start, run, treatment)
    whole = game.movers_integers
    seen: set[bytes] = set()
    while found is not None and whole.any() and move_integers and len(seen) < _INTEGER_ROUNDS:
        seen.add(found.x[whole].tobytes())
        x = integer_moves(game, found.x, run)
        if x[whole].tobytes() in seen:
            break
        run.record(found.x, x, game.typical(x))
        again = solve_conditions(game, game.joint(x), x, run, treatment, close=True)
        if again is None:
            break
        run.record(x, again.x, game.typical(x))
        found = again
    return found


def _optimise(game: Game, start: Array, run: Run) -> Optimum | None:
    """One decision maker's conditions are those that any solver works on."""
    player = game.movers[0]
    found = solve_mixed(game.problem(player, start), start[player.variables], run)
    if found is None:
        return None
    x = start.copy()
    x[player.variables] = found.x
    run.record(start, x, game.typical(x))
    return Optimum(x, found.value, found.stationary)
