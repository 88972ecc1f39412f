"""Subgame perfection: each deviation is answered by solving the later stages again."""

import math
from collections.abc import Iterator
from dataclasses import replace

import casadi as ca
import numpy as np

from .._algebra.graph import mask_of
from .._algebra.kernel import Array
from .._algebra.program import Problem, Program
from .._game.compiled import Game
from .._game.players import Player
from .._optimise.run import Run
from .._search.induction import Induction
from .._search.responses import Deviation, Effort, allowance
from .distance import runs_off


def earlier_deviations(game: Game, x: Array, run: Run, effort: Effort) -> Iterator[Deviation]:
    """The best deviation of each player before the last stage, latest stage first."""
    induction, inside = Induction(game, run), np.clip(x, game.lower, game.upper)
    for index in reversed(range(len(game.stages) - 1)):
        for player in game.stages[index].players:
            problem = _own_problem(game, index, player, x)
            value, move = problem.value(x), x
            found = induction.best_move(index, player, inside[None], thorough=True)
            if found.found[0] and problem.value(found.z[0, : game.size]) < value:
                move = found.z[0, : game.size]
                # Rounding in the later stages' answer is theirs, and no gain of this player's.
                answered = induction.play(index + 1, inside[None])
                if answered.found[0] and induction.same(answered.z, x[None], 1e-4)[0]:
                    value = min(value, problem.value(answered.z[0, : game.size]))
            gain = max(value - problem.value(move), 0.0) if value < math.inf else math.nan
            if gain > 0 and runs_off(game, move).any() and gain > abs(value):
                gain = math.inf
            tolerance = allowance(problem, x, move, effort.tolerance)
            yield Deviation(player, gain, tolerance, move)


def _own_problem(game: Game, index: int, player: Player, x: Array) -> Problem:
    """The player's cost over all variables, with those that its move cannot change held."""
    moved = np.zeros(game.size, dtype=bool)
    moved[game.moved_by(index, player)] = True

    def build() -> Program:
        cost = game.source.graph.own_part(player.cost, mask_of(np.flatnonzero(moved)))
        return Program(game.symbols.x, game.symbols.p, game.symbols([cost]), ca.SX(0, 1))

    program, none = game.part(("own cost", player), build), np.zeros(0)
    return replace(game.joint(x), program=program, row_lower=none, row_upper=none).fixing(~moved, x)
