"""Shows a problem convex over its whole box, from interval enclosures of its Hessians."""

from typing import Any

import casadi as ca
import numpy as np

from .._algebra.intervals import Interval, ranges
from .._algebra.kernel import Array
from .._algebra.program import Problem, Program
from .._algebra.symbolic import entries
from .._algebra.tape import Tape
from .._game.compiled import Game
from .._game.players import Player, Shape


def is_convex(problem: Problem) -> bool:
    """True only if shown. Integers are taken as continuous; rows are `<= 0` or `== 0`."""
    bounds, equality = (problem.lower, problem.upper), np.isfinite(problem.row_lower)
    return _is_convex(problem.program, *bounds, problem.parameters.tolist(), equality)


def _is_convex(
    program: Program, lower: Array, upper: Array, parameters: list[Any], equality: Array
) -> bool:
    tape, layouts = _hessians(program)
    enclosures = ranges(tape, lower.tolist(), upper.tolist(), parameters)
    if enclosures is None:
        return False
    free = lower < upper
    for (row, left, right), ranged in zip(layouts, enclosures[1:], strict=True):
        used = np.flatnonzero(free[left] & free[right])
        chosen = [ranged[k] for k in used]
        if row >= 0 and equality[row]:
            if any(entry.low or entry.high for entry in chosen):
                return False
        elif not _semidefinite(left[used], right[used], chosen):
            return False
    return True


def _hessians(program: Program) -> tuple[Tape, list[tuple[int, Array, Array]]]:
    """A tape of the functions and their nonzero Hessians, and for each its row and pattern."""
    if "hessians" not in program.cache:
        functions = ca.vertcat(program.objective, program.rows)
        curved = np.flatnonzero(ca.which_depends(functions, program.x, 2, True))
        hessians = [ca.hessian(functions[int(k)], program.x)[0] for k in curved]
        layouts = [
            (int(k) - 1, *(np.array(part, dtype=int) for part in hessian.sparsity().get_triplet()))
            for k, hessian in zip(curved, hessians, strict=True)
        ]
        # The functions ride along, because their kinks and poles do not show in a Hessian.
        tape = Tape(ca.Function("hessians", [program.x, program.p], [functions, *hessians]))
        program.cache["hessians"] = (tape, layouts)
    return program.cache["hessians"]


def _semidefinite(left: Array, right: Array, entries: list[Interval]) -> bool:
    """Whether every matrix in the enclosure is positive semidefinite."""
    if (left == right).all():
        return all(entry.low >= 0 for entry in entries)
    size = max(left.max(), right.max()) + 1
    low, high = np.zeros((2, size, size))
    low[left, right] = [entry.low for entry in entries]
    high[left, right] = [entry.high for entry in entries]
    diagonal = low.diagonal().copy()
    np.fill_diagonal(high, diagonal)
    if (diagonal < 0).any() or not (np.isfinite(low).all() and np.isfinite(high).all()):
        return False
    if (np.abs(low) + np.abs(high))[diagonal == 0].any():
        return False
    scale = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
    middle, radius = (m * np.outer(scale, scale) / 2 for m in (high + low, high - low))
    return bool(np.linalg.eigvalsh(middle)[0] >= np.linalg.eigvalsh(radius)[-1] - 1e-13)


def is_convex_everywhere(game: Game) -> bool:
    """Whether each mover is convex in its continuous variables, whatever the others do."""
    symbols, varying = game.symbols, ~game.integer & (game.lower < game.upper)
    for player in game.movers:
        own = player.variables[varying[player.variables]]

        def build(player: Player = player, own: Array = own) -> Program:
            others = ca.vertcat(entries(symbols.x, np.setdiff1d(range(game.size), own)), symbols.p)
            rows = symbols([row.node for row in player.own_rows])
            return Program(entries(symbols.x, own), others, symbols([player.cost]), rows)

        program = game.part(("alone", player, own.tobytes()), build)
        others = np.setdiff1d(range(game.size), own)
        given = [Interval(game.lower[k], game.upper[k]) for k in others] + game.parameters.tolist()
        equality = np.array([row.equality for row in player.own_rows], dtype=bool)
        if len(own) and not _is_convex(program, game.lower[own], game.upper[own], given, equality):
            return False
    return True


def is_convex_in_sales(shape: Shape, problem: Problem) -> bool:
    """For a cost that falls with expected sales of stocks that are linear in the decisions.

    Sales are concave, so it suffices that the problem is convex with each as a free variable.
    """
    if shape.with_free_sales is None:
        return False
    program, stocks = shape.with_free_sales
    count = program.size - problem.program.size
    lower, upper = (
        np.append(problem.lower, [-np.inf] * count),
        np.append(problem.upper, [np.inf] * count),
    )
    parameters = problem.parameters.tolist()
    slopes = ranges(stocks, lower.tolist(), upper.tolist(), parameters)
    falling = slopes is not None and all(slope.high <= 0 for slope in slopes[0])
    return falling and _is_convex(program, lower, upper, parameters, np.isfinite(problem.row_lower))
