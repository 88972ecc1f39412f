"""The regime that holds at a given equilibrium, with its multipliers."""

from dataclasses import dataclass

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import finite
from .._base.limits import NEAR_ZERO, SOLVER_ACCURACY, SUM_ROUNDING, TINY
from .._game.compiled import Game
from .._game.players import Player
from .._game.sizes import typical_at
from .._game.source import Row
from .regimes import (
    ActiveSet,
    Anticipation,
    Regime,
    Regimes,
    System,
    numbers_of,
    regimes_of,
    widened,
)

_ACTIVE = 1e-8


@dataclass
class RegimeAt:
    """`regime` is None if some stage has no multipliers here, as at a jump in a later reply."""

    regime: Regime | None
    z: Array
    multipliers: dict[Row, tuple[Player, float]]


def regime_at(game: Game, x: Array) -> RegimeAt:
    regimes, numbers = regimes_of(game), numbers_of(game)
    regime, z = regimes.end, x
    prices: dict[Row, tuple[Player, float]] = {}
    for stage in game.stages[::-1]:
        problems = [regimes.problem(player, regime) for player in stage.players]
        fitted = [_fit(game, problem, z, numbers) for problem in problems]
        whole = len(fitted) > 1 and any(
            row.shared and active
            for active_set, _, _ in fitted
            for row, active in zip(
                active_set.problem.rows,
                active_set.active[active_set.problem.first_row :],
                strict=False,
            )
        )
        regime, positions = regimes.stage(tuple(active_set for active_set, _, _ in fitted), stage)
        z = widened(z[None], regime.width)[0]
        for (active_set, multipliers, _), places in zip(fitted, positions, strict=True):
            z[places] = multipliers[np.array(active_set.active, dtype=bool)]
        balanced = all(fits for _, _, fits in fitted)
        if whole:
            # One price for all, where each player alone might have leant on a bound instead.
            _refit(regimes, regime, z, numbers, sorted({k for at in positions for k in at}))
        for (active_set, _, fits), places in zip(fitted, positions, strict=True):
            problem = active_set.problem
            values = dict(zip(np.flatnonzero(active_set.active).tolist(), z[places], strict=True))
            for r, row in enumerate(problem.rows, problem.first_row) if fits else ():
                prices[row] = (problem.player, float(values.get(r, 0.0)))
        if not balanced:
            return RegimeAt(None, z, prices)
    return RegimeAt(regime, z, prices)


def _fit(
    game: Game, problem: Anticipation, z: Array, numbers: Array
) -> tuple[ActiveSet, Array, bool]:
    """What binds the player, the multipliers that fit best, and whether they balance its slopes."""
    from scipy.optimize import lsq_linear

    program, own, y = problem.program, problem.own, z[problem.free]
    if not problem.free:
        idle = np.zeros(program.row_count)
        return ActiveSet(problem, (), (False,) * program.row_count), idle, True
    parameters = problem.parameters(z[None], numbers)[0]
    _, gradient, rows, entries = program.slopes(y, parameters)
    typical = np.append(typical_at(game, z[: game.size]), np.ones(len(z) - game.size))[problem.free]
    scale = np.maximum(np.abs(y), NEAR_ZERO * typical)
    jacobian = program.dense(entries)
    norms = np.abs(jacobian * scale).sum(axis=1)
    active = (problem.equality | (rows >= -_ACTIVE * norms)) & (norms > 0)
    active[: problem.first_row] = True
    reach, sides = _ACTIVE * scale[: len(own)], np.zeros(program.size, dtype=int)
    sides[: len(own)] = (game.upper[own] - z[own] <= reach) * 1 - (
        z[own] - game.lower[own] <= reach
    )
    columns = np.hstack([jacobian[active].T, np.diag(sides)[:, sides != 0]]) * scale[:, None]
    target = -np.nan_to_num(gradient, posinf=0.0, neginf=0.0) * scale
    units = np.abs(columns).max(axis=0, initial=0.0) + TINY
    left, right = program.hessian_at
    bends = (
        np.abs(finite(program.curvature(y, parameters, 1.0, 0.0)[0])) * scale[left] * scale[right]
    )
    force = max(np.abs(target).max(), bends.max(initial=0.0), TINY)
    weights = np.zeros(columns.shape[1])
    if len(weights):
        signed = np.append(~problem.equality[active], np.ones(np.count_nonzero(sides), dtype=bool))
        bounds = np.where(signed, 0.0, -np.inf), np.inf
        weights = lsq_linear(columns / units, target / force, bounds, "bvls", tol=SUM_ROUNDING).x
        weights *= force / units
    multipliers = np.zeros(program.row_count)
    multipliers[active] = weights[: active.sum()]
    fits = bool(np.abs(columns @ weights - target).max() <= SOLVER_ACCURACY * force)
    return (
        ActiveSet(problem, tuple(sides[: len(own)].tolist()), tuple(active.tolist())),
        multipliers,
        fits,
    )


def _refit(regimes: Regimes, regime: Regime, z: Array, numbers: Array, places: list[int]) -> None:
    program = (system := System(regimes, regime.width, places, 0, regime.equations)).program
    _, _, rows, entries = program.slopes(z[places], system.parameters(z[None], numbers)[0])
    jacobian = program.dense(entries)
    z[places] -= np.linalg.lstsq(jacobian, finite(rows), rcond=None)[0]
