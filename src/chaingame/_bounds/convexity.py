"""Shows a problem convex over its whole box, from interval enclosures of its Hessians."""

import casadi as ca
import numpy as np

from .._algebra.intervals import Interval, ranges
from .._algebra.kernel import Array
from .._algebra.program import Problem, Program
from .._algebra.tape import Tape

_SIZE_LIMIT = 300


def is_convex(problem: Problem) -> bool:
    """True only if shown. Integers are taken as continuous; rows are `<= 0` or `== 0`."""
    if problem.program.size > _SIZE_LIMIT:
        return False
    tape, layouts = _hessians(problem.program)
    enclosures = ranges(
        tape, problem.lower.tolist(), problem.upper.tolist(), problem.parameters.tolist()
    )
    if enclosures is None:
        return False
    free = problem.lower < problem.upper
    for (row, left, right), entries in zip(layouts, enclosures[1:], strict=True):
        used = np.flatnonzero(free[left] & free[right])
        chosen = [entries[k] for k in used]
        if row >= 0 and np.isfinite(problem.row_lower[row]):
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
