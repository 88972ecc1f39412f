"""Subgame perfection: each deviation is answered by solving the later stages again."""

import math
from collections.abc import Iterator
from dataclasses import replace

import casadi as ca
import numpy as np

from .._algebra.graph import mask_of
from .._algebra.kernel import Array
from .._algebra.program import Problem, Program
from .._base.limits import LEADER_GAP
from .._game.compiled import Game
from .._game.players import Player
from .._optimise.run import Run
from .._search.induction import Induction
from .._search.intervals import Proved
from .._search.reduced import prove_reduced, reduced_problem
from .._search.responses import Deviation, Effort, allowance
from .distance import runs_off


def earlier_deviations(game: Game, x: Array, run: Run, effort: Effort) -> Iterator[Deviation]:
    """The best deviation of each player before the last stage, latest stage first."""
    induction, inside = Induction(game, run), np.clip(x, game.lower, game.upper)
    for index in reversed(range(len(game.stages) - 1)):
        for player in game.stages[index].players:
            problem = _own_problem(game, index, player, x)
            value, move = problem.value(x), x
            point, proof = _by_formulas(game, index, player, inside, run, effort)
            size = problem.objective_size(x if point is None else point)
            if point is None or not abs(problem.value(point) - proof.bound) <= LEADER_GAP * size:
                found = induction.best_move(index, player, inside[None], thorough=True)
                points = [*found.z[found.found, : game.size], *([] if point is None else [point])]
                point = min(points, key=problem.value) if points else None
            if point is not None and problem.value(point) < value:
                move = point
            if value - problem.value(move) > allowance(problem, x, move, effort.tolerance):
                # Rounding in the later stages' answer is theirs, and no gain of this player's.
                answered = induction.play(index + 1, inside[None])
                if answered.found[0] and induction.same(answered.z, x[None], 1e-4)[0]:
                    value = min(value, problem.value(answered.z[0, : game.size]))
            gain = max(value - problem.value(move), 0.0) if value < math.inf else math.nan
            if gain > 0 and runs_off(game, move).any() and gain > abs(value):
                gain = math.inf
            tolerance = allowance(problem, x, move, effort.tolerance)
            proved = abs(problem.value(move) - proof.bound) <= LEADER_GAP * size
            bound, basis = max(value - proof.bound, gain), proof.basis if proved else "multistart"
            yield Deviation(player, gain, tolerance, move, proved, bound, basis)


def _by_formulas(
    game: Game, index: int, player: Player, x: Array, run: Run, effort: Effort
) -> tuple[Array | None, Proved]:
    """The best outcome and a bound, where the later stages have closed forms."""
    if not len(player.variables):
        return x, Proved(None, _own_problem(game, index, player, x).value(x), "no decisions")
    reduced = None if effort.proof_time == 0 else reduced_problem(game, index, player)
    if reduced is None:
        return None, Proved(None)
    (proof,) = prove_reduced(reduced, [reduced.problem(game, x)], [x[reduced.own]], run, effort)
    if proof.best is None or proof.best.unbounded:
        return None, Proved(None)
    return reduced.outcome(game, x, proof.best.x), proof


def _own_problem(game: Game, index: int, player: Player, x: Array) -> Problem:
    """The player's cost over all variables, with those that its move cannot change held."""
    moved = np.zeros(game.size, dtype=bool)
    moved[game.moved_by(index, player)] = True

    def build() -> Program:
        cost = game.source.graph.own_part(player.cost, mask_of(np.flatnonzero(moved)))
        return Program(game.symbols.x, game.symbols.p, game.symbols([cost]), ca.SX(0, 1))

    program, none = game.part(("own cost", player), build), np.zeros(0)
    return replace(game.joint(x), program=program, row_lower=none, row_upper=none).fixing(~moved, x)
