"""Shows a problem convex over its whole box, from interval enclosures of its Hessians."""

from typing import Any

import casadi as ca
import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Problem, Program
from .._algebra.symbolic import curved_rows
from .._algebra.tape import Tape
from .._base.limits import EVALUATION_ROUNDING
from .tapes import Interval, ranges


def is_convex(problem: Problem) -> bool:
    """True only if shown. Integers are taken as continuous; rows are `<= 0` or `== 0`."""
    bounds, equality = (problem.lower, problem.upper), np.isfinite(problem.row_lower)
    return is_convex_on(problem.program, *bounds, problem.parameters.tolist(), equality)


def is_convex_on(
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
        curved = np.flatnonzero(curved_rows(functions, program.x))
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
    return bool(
        np.linalg.eigvalsh(middle)[0] >= np.linalg.eigvalsh(radius)[-1] - EVALUATION_ROUNDING
    )
