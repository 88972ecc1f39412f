"""Semismooth Newton's method on the movers' conditions, where nothing is left to optimise.

It may change every pair at one step and needs no Hessian, which is what large games call for.
"""

import numpy as np

from ..._algebra.kernel import Array
from ..._algebra.program import finite
from ..._algebra.sparse import solve_triplets
from ..._algebra.symbolic import checkpoint
from ..._base.limits import POLISHED, SOLVER_ACCURACY, TINY
from ..limits import SUFFICIENT_DECREASE
from .complementarity import Lifted

_SEMISMOOTH_STEPS = 40
_SOLVED = 1e-13
# Below this, a residual that no step reduces is the rounding of the model's own formulas.
_RESIDUAL_FLOOR = 1e-10
# Keeps the matrix regular where two constraints that bind say the same.
_DIAGONAL_SHIFT = 1e-12


class _Equations:
    """One for each variable and multiplier, at its place. A pair's is Fischer and Burmeister's."""

    def __init__(self, lifted: Lifted) -> None:
        self.lifted, self.problem = lifted, lifted.problem("relaxation", 0.0)
        game, conditions, problem = lifted.game, lifted.conditions, self.problem
        self.pairs, unsigned = np.flatnonzero(conditions.signed), np.flatnonzero(~conditions.signed)
        # The rules' rows end the game's, and stationarity comes next.
        settled = np.array([k for k, _ in game.rules] + conditions.variables.tolist(), dtype=int)
        first = len(game.rows) - len(game.rules)
        self.rows = np.concatenate([first + np.arange(len(settled)), conditions.row_of[unsigned]])
        self.places = np.concatenate([settled, game.size + unsigned])
        self.free = problem.lower < problem.upper
        self.start = lifted.start(nearness=SOLVER_ACCURACY)[0]
        self.scale = np.maximum(np.abs(self.start), problem.typical)
        jacobian = problem.program.slopes(self.start, problem.parameters)[3]
        sizes = problem.row_sizes(self.start, jacobian, floor=1.0)[self.rows]
        self.sizes = np.where(sizes > 0, sizes, 1.0)

    @property
    def square(self) -> bool:
        count = len(self.places) + len(self.pairs)
        return bool(self.free[self.places].all() and count == self.free.sum())

    def residual(self, z: Array) -> Array:
        rows = self.problem.program.values(z, self.problem.parameters)[1]
        prices, slacks = (shares[self.pairs] for shares in self.lifted.shares(z))
        residual = np.zeros(len(z))
        residual[self.places] = rows[self.rows] / self.sizes
        residual[self.lifted.game.size + self.pairs] = prices + slacks - np.hypot(prices, slacks)
        return residual

    def step(self, z: Array, residual: Array) -> Array | None:
        lifted, program, pairs = self.lifted, self.problem.program, self.pairs
        conditions, (rows_at, columns_at) = lifted.conditions, program.jacobian_at
        prices, slacks = (shares[pairs] for shares in lifted.shares(z))
        radius = np.maximum(np.hypot(prices, slacks), TINY)
        by_price = (1 - prices / radius + _DIAGONAL_SHIFT) / lifted.price_sizes[pairs]
        by_slack = (1 - slacks / radius) / lifted.slack_sizes[pairs]
        by_slack *= np.where(conditions.side[pairs] < 0, 1.0, -1.0)

        # A slack is the distance of a row, or else of a variable, from its limit.
        places, of_row = lifted.game.size + pairs, conditions.row_of[pairs] >= 0
        used = np.concatenate([self.rows, conditions.row_of[pairs][of_row]])
        equation, weight = np.zeros(program.row_count, dtype=int), np.zeros(program.row_count)
        equation[used] = np.concatenate([self.places, places[of_row]])
        weight[used] = np.concatenate([1 / self.sizes, by_slack[of_row]])
        jacobian = finite(program.slopes(z, self.problem.parameters)[3])
        parts = [
            (equation[rows_at], columns_at, weight[rows_at] * jacobian),
            (places[~of_row], conditions.variable_of[pairs][~of_row], by_slack[~of_row]),
            (places, places, by_price),
        ]
        rows, columns, entries = map(np.concatenate, zip(*parts, strict=True))
        kept, rank = self.free[columns] & (entries != 0), np.cumsum(self.free) - 1
        matrix = rank[rows[kept]], rank[columns[kept]], (entries * self.scale[columns])[kept]
        step, answer = np.zeros(len(z)), solve_triplets(*matrix, -residual[self.free])
        if answer is None:
            return None
        step[self.free] = answer
        return step * self.scale


def solve_semismooth(lifted: Lifted) -> Array | None:
    """The variables and multipliers that solve the conditions, if Newton's method gets there."""
    equations, base, size = _Equations(lifted), lifted.base, lifted.game.size
    if not equations.square:
        return None
    z = equations.start
    residual = equations.residual(z)
    for _ in range(_SEMISMOOTH_STEPS):
        checkpoint.get()()
        if not np.abs(residual).max() > _SOLVED:
            break
        step = equations.step(z, residual)
        if step is None:
            return None
        for length in 0.5 ** np.arange(12):
            trial = z + length * step
            trial[:size] = np.clip(trial[:size], base.lower, base.upper)
            after = equations.residual(trial)
            if np.linalg.norm(after) < (1 - SUFFICIENT_DECREASE * length) * np.linalg.norm(
                residual
            ):
                z, residual = trial, after
                break
        else:
            break
    x = z[:size]
    for bound in (base.lower, base.upper):
        x = np.where(np.abs(x - bound) <= _RESIDUAL_FLOOR * equations.scale[:size], bound, x)
    if not (np.abs(residual).max() <= _RESIDUAL_FLOOR and base.admits(x, POLISHED)):
        return None
    return np.concatenate([x, z[size:]])
