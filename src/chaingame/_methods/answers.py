"""The best response of a player who anticipates nobody, on the chosen backend."""

import numpy as np

from .._algebra.kernel import Array
from .._base.limits import (
    EVALUATION_ROUNDING,
    NEARBY,
    POLISHED,
    SOLVE_ROUNDING,
    SOLVER_ACCURACY,
    TINY,
)
from .._game.compiled import Game
from .._game.players import Player
from .._game.problems import own_problem, places_of
from .._optimise.integers import solve_mixed
from .._optimise.local import Optimum, better, finish
from .._optimise.run import Run
from .._subgame.last_stage.rough_replies import best_of, candidates
from .limits import STAYING_MARGINS


class Answers:
    """Each is remembered while the player's inputs stand still."""

    def __init__(self, game: Game, run: Run, extra_starts: int) -> None:
        self.game, self.run, self.extra_starts = game, run, extra_starts
        self._known: dict[Player, tuple[Array, Array]] = {}

    def __call__(self, player: Player, x: Array) -> Optimum:
        moved = x.copy()
        moved[player.variables] = self._move(player, x)
        return Optimum(moved, 0.0)

    def _move(self, player: Player, x: Array) -> Array:
        game, run = self.game, self.run
        problem, now = own_problem(game, player, x), x[player.variables]
        known = self._known.get(player)
        if known and np.allclose(known[0], problem.parameters, rtol=EVALUATION_ROUNDING, atol=0):
            return known[1]
        start = now
        lost = not known or problem.open_integers.any() or problem.value(now) == np.inf
        if lost and run.polishing:
            shape, position = places_of(game)[player]
            moves = candidates(game, shape, np.array([position]), x[None], run, self.extra_starts)
            start = best_of(moves).x[0]
        with run.account.tracking(player.variables):
            found = solve_mixed(problem, start, run)
        if found is None:
            return now
        best = found if found.stationary else better(found, finish(problem, start, run))
        if problem.admits(now, POLISHED) and best is not None:
            best = _unless_tied(problem.integer, best, Optimum(now, problem.value(now)))
        move = now if best is None else best.x
        self._known[player] = (problem.parameters, move)
        return move


def _unless_tied(integer: Array, best: Optimum, now: Optimum) -> Optimum:
    """A player who gains nothing by a jump stays put, or ties would look like cycles."""
    jump = (best.x != now.x)[integer].any() or not np.allclose(
        best.x, now.x, rtol=NEARBY, atol=SOLVER_ACCURACY
    )
    margin = SOLVE_ROUNDING * abs(now.value)
    return (
        now
        if best.value >= now.value + (-margin if jump else STAYING_MARGINS * margin + TINY)
        else best
    )
