"""One attempt of a method, chosen by how many stages the first movers anticipate."""

import numpy as np

from .._algebra.kernel import Array
from .._game.compiled import Game
from .._optimise.local import Optimum
from .._optimise.run import Run
from .._search.leading import best_outcome
from .._search.refine import accepted
from .iteration import cycle_in, resting, solve_by_iteration
from .kkt import solve_kkt
from .leader_search import LeaderSearch
from .settings import Settings
from .stages import solve_stages

_MOST_TURNS = 100


def propose(
    game: Game, start: Array, run: Run, settings: Settings, method: str, move_integers: bool
) -> tuple[Optimum | None, list[Array]]:
    """A point, and the cycle that the method fell into, if it did."""
    if game.deep and method != "global" and run.assisted:
        return solve_stages(game, start, run, method), []
    if len(game.stages) > 1:
        return _in_turn(game, start, run, settings, method)
    if method == "kkt":
        return solve_kkt(game, start, run, settings, move_integers), []
    iterated = solve_by_iteration(game, start, run, settings)
    return Optimum(iterated.x, 0.0, stationary=iterated.converged), iterated.cycle


def _in_turn(
    game: Game, start: Array, run: Run, settings: Settings, method: str
) -> tuple[Optimum | None, list[Array]]:
    """Each leader solves the game that it leads, until nobody moves. A lone one is done at once."""
    visited = [start]
    for _ in range(min(settings.max_iterations, _MOST_TURNS)):
        x = visited[-1]
        for player in game.stages[0].players:
            found = _lead(game.led_by(player, x), x, run, settings, method)
            if found is None or found.unbounded or not game.deep:
                return found, []
            x = found.x
        x = np.where(game.leading, game.apply_rules(x[None])[0], x)
        change = run.record(visited[-1], x, game.typical(x))
        cycle = cycle_in(visited, x, change, game.typical(x))
        if cycle or change <= resting(run):
            return Optimum(x, 0.0, stationary=not cycle), cycle
        visited.append(x)
    return Optimum(visited[-1], 0.0, stationary=True), []


def _lead(game: Game, x: Array, run: Run, settings: Settings, method: str) -> Optimum | None:
    if method == "kkt":
        return solve_kkt(game, x, run, settings)
    if method == "best-response":
        return LeaderSearch(game, run, settings).run_from(x)
    with run.helping("search"):
        # A leader who gains nothing stays put, or ties would look like cycles.
        here = accepted(game, x, run, settings.effort, np.inf)
    return best_outcome(game, x, here, run, settings.effort, needed=True).best
