"""Active-set Newton steps that take a solver's rough point to machine precision."""

from dataclasses import dataclass

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Problem, finite
from .._algebra.sparse import DENSE_LIMIT, negative_eigenvalues, solve_triplets
from .._base.limits import (
    BINDS,
    FEW_DIGITS,
    NEGLIGIBLE,
    POLISHED,
    SAME_POINT,
    SOLVE_ROUNDING,
    SUM_ROUNDING,
    TINY,
)
from .limits import DUAL_REGULARISATION, POLISH_FLOOR

_REGULARISATION = 1e-10


@dataclass(frozen=True)
class Polished:
    x: Array
    multipliers: Array
    stationary: bool = False  # the first-order conditions hold, as measured here
    minimum: bool = False  # and no direction of negative curvature was seen


def polish(problem: Problem, start: Array, steps: int = 40, nearness: float = BINDS) -> Polished:
    """Solve the first-order conditions near `start`. Integers stay where they are."""
    problem = problem.fixing(problem.integer, start)
    program, lower, upper = problem.program, problem.lower, problem.upper
    x = np.clip(start, lower, upper)
    reach = nearness * np.maximum(np.abs(x), problem.typical)
    side = np.where(x - lower <= reach, -1, np.where(upper - x <= reach, 1, 0))
    snapped = np.where(side < 0, lower, np.where(side > 0, upper, x))
    if problem.value(snapped) < np.inf:
        x = snapped
    else:
        side = np.where(lower == upper, -1, 0)

    _, _, rows, jacobian = program.slopes(x, problem.parameters)
    equality = problem.row_lower == problem.row_upper
    reach = nearness * problem.row_sizes(x, jacobian, floor=1.0)
    row_side = np.where(rows >= problem.row_upper - reach, 1, 0)
    row_side[(rows <= problem.row_lower + reach) & (row_side == 0)] = -1
    row_side[equality] = 1
    multipliers = np.zeros(program.row_count)
    settled, noisy, last_stride = False, False, np.inf
    for count in range(steps):
        system = _System(problem, x, multipliers, side == 0, row_side)
        if not system.defined:
            break
        if settled or system.solved():
            wrong_bounds = (side * system.residual > NEGLIGIBLE * system.sizes) & (lower < upper)
            wrong_rows = (row_side * multipliers < 0) & ~equality & system.matters(multipliers)
            if not (wrong_bounds.any() or wrong_rows.any()):
                sound = problem.admits(x, NEGLIGIBLE if noisy else POLISHED) and system.balanced(
                    problem, x
                )
                return Polished(x, multipliers, sound, sound and system.curves_upward())
            side[wrong_bounds], row_side[wrong_rows], multipliers[wrong_rows] = 0, 0, 0.0
            # Just off the bound, where derivatives such as that of a root exist.
            inward = np.where(x == lower, NEGLIGIBLE, -NEGLIGIBLE) * problem.typical
            x = np.clip(np.where(wrong_bounds, x + inward, x), lower, upper)
            settled = False
            continue
        newton = system.step()
        if newton is None:
            break
        step, change = newton
        multipliers = multipliers + change
        if count == 0 and system.needs_multipliers:
            continue
        length = _longest_step(problem, x, step, system, side, row_side)
        moved = np.clip(x + length * step, lower, upper)
        moved = np.where(side < 0, lower, np.where(side > 0, upper, moved))
        for _ in range(8):
            values = program.values(moved, problem.parameters)
            if np.isfinite(values[0][0]) and np.isfinite(values[1][row_side != 0]).all():
                break
            moved = (x + moved) / 2
            side[(moved > lower) & (moved < upper)] = 0
        else:
            break
        stride = (
            float((np.abs(step) / system.magnitudes).max(initial=0.0)) if length == 1 else np.inf
        )
        # Tiny steps that have stopped shrinking are the rounding of the model's own formulas.
        noisy = (
            SOLVE_ROUNDING < stride < SAME_POINT
            and last_stride < SAME_POINT
            and stride > 0.9 * last_stride
        )
        settled, last_stride = noisy or stride <= SOLVE_ROUNDING, stride
        x = np.where(
            np.abs(moved) < FEW_DIGITS * problem.typical, np.clip(0.0, lower, upper), moved
        )
    return Polished(x, multipliers)


def _longest_step(
    problem: Problem, x: Array, step: Array, system: "_System", side: Array, row_side: Array
) -> float:
    """The ratio test. It activates the bounds and rows that stop the step."""
    rows_at, columns_at = problem.program.jacobian_at
    drift = np.bincount(rows_at, finite(system.jacobian) * step[columns_at], len(row_side))
    row_room = np.where(drift > 0, problem.row_upper, problem.row_lower) - system.rows
    room = np.where(step > 0, problem.upper, problem.lower) - x
    row_limits = np.where((row_side == 0) & (drift != 0), np.fmax(row_room / drift, 0), np.inf)
    limits = np.where(step != 0, room / step, np.inf)
    length = min(1.0, limits.min(initial=1.0), row_limits.min(initial=1.0))
    stops, row_stops = (
        limits <= length * (1 + SOLVE_ROUNDING),
        row_limits <= length * (1 + SOLVE_ROUNDING),
    )
    side[stops], row_side[row_stops] = np.sign(step[stops]), np.sign(drift[row_stops])
    return float(length)


class _System:
    """The first-order conditions at a point, for one choice of active bounds and rows."""

    def __init__(
        self, problem: Problem, x: Array, multipliers: Array, free: Array, row_side: Array
    ) -> None:
        program, size = problem.program, len(x)
        self.program, self.free, self.active = program, free, row_side != 0
        self.movable = problem.lower < problem.upper
        value, gradient, self.rows, self.jacobian = program.slopes(x, problem.parameters)
        rows_at, columns_at = program.jacobian_at
        self.magnitudes = np.maximum(np.abs(x), POLISH_FLOOR * problem.typical)
        self.aimless = not gradient.any() and not multipliers.any()
        self.needs_multipliers = not self.aimless and bool(self.active.any())
        self.hessian = program.curvature(x, problem.parameters, 1.0, multipliers)[0]
        weighted = np.where(multipliers[rows_at] != 0, self.jacobian * multipliers[rows_at], 0.0)
        self.residual = gradient + np.bincount(columns_at, weighted, size)
        left, right = program.hessian_at
        self.sizes = (
            np.abs(finite(gradient))
            + np.bincount(columns_at, np.abs(finite(weighted)), size)
            + np.bincount(left, np.abs(finite(self.hessian)) * self.magnitudes[right], size)
        )
        target = np.where(row_side > 0, problem.row_upper, problem.row_lower)
        self.gaps = np.where(self.active, self.rows - target, 0.0)
        self.row_sizes = problem.row_sizes(x, self.jacobian, floor=POLISH_FLOOR)
        self.defined = bool(
            np.isfinite(value[0])
            and np.isfinite(self.residual[free]).all()
            and np.isfinite(self.gaps).all()
        )

    def solved(self) -> bool:
        """Each equation is judged against its own terms, so that units do not matter."""
        return bool(
            (np.abs(self.residual) <= SOLVE_ROUNDING * self.sizes)[self.free].all()
            and (np.abs(self.gaps) <= SUM_ROUNDING * self.row_sizes).all()
        )

    def balanced(self, problem: Problem, x: Array) -> bool:
        """The conditions once more, from the point itself and not from the steps that led to it."""
        held = np.where(self.residual > 0, x <= problem.lower, x >= problem.upper)
        return bool(
            (held | ~self.movable | (np.abs(self.residual) <= SAME_POINT * self.sizes)).all()
        )

    def matters(self, multipliers: Array) -> Array:
        rows_at, columns_at = self.program.jacobian_at
        felt = np.abs(self.jacobian * multipliers[rows_at]) > NEGLIGIBLE * self.sizes[columns_at]
        return np.bincount(rows_at, felt & self.movable[columns_at], len(multipliers)) > 0

    def _matrix(self) -> tuple[Array, Array, Array, Array]:
        """The equilibrated, regularised Newton matrix as triplets, and its scaling."""
        count = int(self.free.sum())
        total = count + int(self.active.sum())
        column_of, row_of = np.cumsum(self.free) - 1, count + np.cumsum(self.active) - 1
        left, right = self.program.hessian_at
        rows_at, columns_at = self.program.jacobian_at
        curved = self.free[left] & self.free[right]
        sloped = self.active[rows_at] & self.free[columns_at]
        rows, columns = row_of[rows_at[sloped]], column_of[columns_at[sloped]]
        i = np.concatenate([column_of[left[curved]], rows, columns])
        j = np.concatenate([column_of[right[curved]], columns, rows])
        entries = finite(np.concatenate([self.hessian[curved], *[self.jacobian[sloped]] * 2]))
        root = np.sqrt((self.sizes * self.magnitudes)[self.free].max(initial=0.0) or 1.0)
        row_scale = root / np.where(self.row_sizes > 0, self.row_sizes, 1.0)
        scale = np.concatenate([self.magnitudes[self.free] / root, row_scale[self.active]])
        for _ in range(4):
            largest = np.zeros(total)
            np.maximum.at(largest, i, np.abs(entries) * scale[i] * scale[j])
            scale = scale / np.sqrt(np.where(largest > 0, largest, 1.0))
        diagonal = np.arange(total)
        shift = np.where(diagonal < count, _REGULARISATION, -DUAL_REGULARISATION * _REGULARISATION)
        entries = np.concatenate([entries * scale[i] * scale[j], shift])
        return np.concatenate([i, diagonal]), np.concatenate([j, diagonal]), entries, scale

    def step(self) -> tuple[Array, Array] | None:
        """The changes of the variables and of the multipliers."""
        i, j, entries, scale = self._matrix()
        count = int(self.free.sum())
        target = -scale * np.concatenate([self.residual[self.free], self.gaps[self.active]])
        answer = solve_triplets(i, j, entries, target)
        if answer is None:
            return None
        answer = answer * scale
        step, change = np.zeros(len(self.free)), np.zeros(len(self.active))
        step[self.free] = answer[:count]
        if not self.aimless:
            change[self.active] = answer[count:]
        return (step, change) if np.isfinite(answer).all() else None

    def curves_upward(self) -> bool:
        if not self.hessian.any() or not self.free.any():
            return True
        i, j, entries, scale = self._matrix()
        if not np.isfinite(entries).all():
            return False
        return negative_eigenvalues(i, j, entries, len(scale)) <= int(self.active.sum())


def repair(problem: Problem, start: Array) -> Array:
    """Move a nearly feasible point onto its constraints, so that no gain comes from slack."""
    problem = problem.fixing(problem.integer, start)
    x = np.clip(start, problem.lower, problem.upper)
    program = problem.program
    if not program.row_count or program.size > DENSE_LIMIT:
        return x
    held = np.zeros(program.row_count, dtype=bool)
    free = problem.lower < problem.upper
    for _ in range(80):
        _, _, rows, jacobian = program.slopes(x, problem.parameters)
        excess = finite(rows - np.clip(rows, problem.row_lower, problem.row_upper))
        sizes = problem.row_sizes(x, jacobian, floor=SOLVE_ROUNDING)
        broken = np.abs(excess) > SUM_ROUNDING * sizes
        if not broken.any():
            break
        held |= broken
        matrix = program.dense(jacobian)
        scale = np.maximum(np.abs(x), problem.typical) * free
        matrix = finite(matrix[held] * scale)
        norms = np.maximum(np.abs(matrix).max(axis=1), TINY)
        step = np.linalg.lstsq(
            matrix / norms[:, None], finite(-excess[held] / norms), SOLVE_ROUNDING
        )[0]
        moved = np.clip(x + scale * step, problem.lower, problem.upper)
        if not np.isfinite(moved).all():
            break
        clipped = moved != x + scale * step
        if np.array_equal(moved, x) and not clipped.any():
            break
        x, free = moved, free & ~clipped
    return x
