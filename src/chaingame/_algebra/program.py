"""A compiled optimisation problem, and the numbers that make one instance of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import casadi as ca
import numpy as np

from .._base.limits import NEGLIGIBLE, SMALL_DECISION, SOLVE_ROUNDING, STEEPEST, TINY
from .kernel import Array, Kernel
from .symbolic import curved_rows, curved_variables, sparse_jacobian, weighted_hessian
from .tape import Tape

# A constraint holds if it is broken by no more than this share of its terms' size.
FEASIBILITY = 1e-9


# An integer's coefficient is a big M past so many times the rest of its row.
_ORDINARY_RATIO = 100.0
# At the tightest tolerance for rows, this share of a big M is its floating-point rounding.
_EXACT = 1e-5


class Program:
    """Minimise `objective(x, p)` subject to bounds on `x` and on `rows(x, p)`.

    Derivatives are built on first use. Of each pair in `exclusive`, one variable must be zero.
    """

    def __init__(
        self, x: Any, p: Any, objective: Any, rows: Any, exclusive: Sequence[tuple[int, int]] = ()
    ) -> None:
        self.x, self.p = x, p
        self.objective = ca.densify(ca.SX(objective))
        self.rows = ca.densify(rows)
        self.exclusive = tuple(exclusive)
        self.size: int = x.numel()
        self.row_count: int = rows.numel()
        # Backends keep their solver objects here.
        self.cache: dict[Any, Any] = {}

    @cached_property
    def linear_variables(self) -> Array:
        """Which variables enter no curved term."""
        functions = ca.vertcat(self.objective, self.rows)
        return ~np.array(curved_variables(functions, self.x), dtype=bool)

    @cached_property
    def linear_rows(self) -> Array:
        return ~np.array(curved_rows(self.rows, self.x), dtype=bool)

    @cached_property
    def simple_rows(self) -> Array:
        """Which rows are linear, and in one variable."""
        single = np.bincount(self.jacobian_at[0], minlength=self.row_count) == 1
        return single & self.linear_rows

    @cached_property
    def is_quadratic(self) -> bool:
        """Whether the rows are linear and the objective quadratic."""
        slopes = ca.vertcat(self.gradient, self.rows)
        return not any(curved_rows(slopes, self.x))

    @cached_property
    def values(self) -> Kernel:
        return Kernel([self.x, self.p], [self.objective, self.rows])

    @cached_property
    def tape(self) -> Tape:
        return Tape(self.values.function)

    @cached_property
    def gradient(self) -> Any:
        return ca.densify(ca.gradient(self.objective, self.x))

    @cached_property
    def jacobian(self) -> Any:
        return sparse_jacobian(self.rows, self.x)

    def dense(self, entries: Array) -> Array:
        """The Jacobian with these entries, and zero for those that have no value."""
        matrix = np.zeros((self.row_count, self.size))
        matrix[self.jacobian_at] = finite(entries)
        return matrix

    @cached_property
    def slopes(self) -> Kernel:
        """(x, p) to the objective, its gradient, the rows and their Jacobian."""
        return Kernel([self.x, self.p], [self.objective, self.gradient, self.rows, self.jacobian])

    @cached_property
    def curvature(self) -> Kernel:
        """(x, p, objective weight, row weights) to the Hessian of the weighted sum."""
        weight, weights = ca.SX.sym("weight"), ca.SX.sym("weights", self.row_count)
        functions = ca.vertcat(self.objective, self.rows)
        hessian = weighted_hessian(functions, ca.vertcat(weight, weights), self.x)
        return Kernel([self.x, self.p, weight, weights], [hessian])

    @cached_property
    def jacobian_at(self) -> tuple[Array, Array]:
        return _positions(self.jacobian.sparsity())

    @cached_property
    def hessian_at(self) -> tuple[Array, Array]:
        return _positions(self.curvature.function.sparsity_out(0))


def _positions(sparsity: Any) -> tuple[Array, Array]:
    return np.array(sparsity.row(), dtype=int), np.array(sparsity.get_col(), dtype=int)


@dataclass(frozen=True)
class Problem:
    """A program with numbers. `typical` stands in for the size of a variable that is zero."""

    program: Program
    parameters: Array
    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array
    integer: Array
    typical: Array
    # Variables such as multipliers, whose small values say nothing of their scale.
    coarse: Array | bool = False
    # Variables that a solver gets in logarithms.
    positive: Array | bool = False
    # The size of each variable that the game's own numbers suggest.
    natural: Array | None = None

    def within(self, lower: Array, upper: Array) -> "Problem":
        return replace(self, lower=lower, upper=upper)

    def fixing(self, which: Array, x: Array) -> "Problem":
        return self.within(np.where(which, x, self.lower), np.where(which, x, self.upper))

    def with_rows_as_bounds(self, x: Array) -> "Problem":
        """The same problem, with bounds for its simple rows. `x` is any point of the domain.

        A row and a bound that bind together have no single multipliers, which stalls solvers.
        """
        rows_at, columns_at = self.program.jacobian_at
        _, _, levels, slopes = self.program.slopes(x, self.parameters)
        usable = np.isfinite(slopes * levels[rows_at]) & (slopes != 0) & ~self.integer[columns_at]
        simple = self.program.simple_rows[rows_at] & usable if len(levels) else usable
        rows, columns, slopes = rows_at[simple], columns_at[simple], slopes[simple]
        ends = x[columns] + (np.array([self.row_lower, self.row_upper]) - levels)[:, rows] / slopes
        lower, upper = self.lower.copy(), self.upper.copy()
        np.maximum.at(lower, columns, ends.min(axis=0))
        np.minimum.at(upper, columns, ends.max(axis=0))
        if (lower - upper > FEASIBILITY * np.maximum(np.abs(x), self.typical)).any():
            return self
        lower = np.minimum(lower, self.upper)
        row_lower, row_upper = self.row_lower.copy(), self.row_upper.copy()
        row_lower[rows], row_upper[rows] = -np.inf, np.inf
        bounded = self.within(lower, np.maximum(upper, lower))
        return replace(bounded, row_lower=row_lower, row_upper=row_upper)

    @property
    def open_integers(self) -> Array:
        return self.integer & (self.lower < self.upper)

    def value(self, x: Array) -> float:
        """The objective; infinite where it is undefined."""
        value = float(self.program.values(x, self.parameters)[0][0])
        return value if np.isfinite(value) else np.inf

    def row_sizes(self, x: Array, jacobian: Array, floor: float = SMALL_DECISION) -> Array:
        """How large each row's terms are, which is what its violation is measured against."""
        rows, columns = self.program.jacobian_at
        sizes = np.maximum(np.abs(x), floor * self.typical)
        slopes = finite(np.abs(jacobian))
        tiny = (x != 0) & (np.abs(x) < SMALL_DECISION * sizes)
        if tiny.any():
            # A root is so steep near zero that its slope there would excuse any violation.
            away = np.where(tiny, np.sign(x) * sizes, x)
            slopes = np.fmin(slopes, np.abs(self.program.slopes(away, self.parameters)[3]))
        whole, count = self.integer[columns], self.program.row_count
        sizes = np.where(self.integer, np.maximum(np.abs(x), _EXACT * floor), sizes)
        return with_exact_integers(slopes * sizes[columns], rows, whole, slopes, count)

    def violation(self, x: Array) -> float:
        """The worst relative violation of a row."""
        if not self.program.row_count:
            return 0.0
        _, _, rows, jacobian = self.program.slopes(x, self.parameters)
        used = np.isfinite(self.row_lower) | np.isfinite(self.row_upper)
        excess = np.maximum(np.maximum(self.row_lower - rows, rows - self.row_upper), 0.0)
        shares = (excess / np.maximum(self.row_sizes(x, jacobian), TINY))[used]
        return np.inf if np.isnan(shares).any() else float(shares.max(initial=0.0))

    def admits(self, x: Array, tolerance: float = FEASIBILITY) -> bool:
        return self.violation(x) <= tolerance and self.value(x) < np.inf

    def rounding(self, x: Array, share: float) -> float:
        """How much the objective owes to the last digits of `x`, taken as this share of each."""
        inside = (x > self.lower) & (x < self.upper) & ~self.integer
        shaken = x * (1 + share * inside * _probe_directions(len(x)))
        ends = np.where(np.abs(x - self.lower) < np.abs(x - self.upper), self.lower, self.upper)
        reach = share * np.maximum(np.abs(x), self.typical)
        snapped = np.where(np.abs(x - ends) < reach, ends, np.where(np.abs(x) < reach, 0.0, x))
        points = np.clip(np.vstack([x, shaken, snapped]), self.lower, self.upper)
        values = self.program.values.batch(points, self.parameters)[0][:, 0]
        return 2 * float(np.abs(finite(values[1:] - values[0])).max())

    def objective_size(self, x: Array) -> float:
        """What differences of the objective are measured against, in the objective's own unit.

        It is the larger of the value and of its change when the variables move by a tenth.
        """
        step = 0.1 * np.maximum(np.abs(x), self.typical) * _probe_directions(len(x))
        probes = np.clip(x + step, self.lower, self.upper)
        values = self.program.values.batch(np.vstack([x, probes]), self.parameters)[0][:, 0]
        changes = np.abs(values[1:] - values[0])
        changes = np.sort(changes[np.isfinite(changes) & (changes > 0)])
        change = changes[len(changes) // 2] if len(changes) else 0.0
        return float(max(abs(finite(values[0])), change))

    def proof_size(self, x: Array) -> float:
        """What a proof's gap is measured against.

        On a cliff the objective's size is so huge that any bound would do. So it counts for no
        more than a multiple of the value, or else than the size at an ordinary point.
        """
        size, most = self.objective_size(x), STEEPEST * abs(float(finite(self.value(x))))
        if size <= most or self.natural is None:
            return size
        ordinary = np.clip(np.where(self.upper > 0, 1, -1) * self.natural, self.lower, self.upper)
        return min(size, max(most, self.objective_size(ordinary), SOLVE_ROUNDING * size))


def uneven(size: int) -> Array:
    """Factors from 0.5 to 1.5 with no pattern, which keep a probe off a game's symmetries."""
    return 0.5 + np.arange(size) * 0.618 % 1


def with_exact_integers(
    terms: Array, rows: Array, whole: Array, slopes: Array, count: int
) -> Array:
    """Each row's size from its terms. An integer is exact, so a big M on it sets no tolerance.

    Such a term counts as no more than the rest of its row, apart from its own rounding.
    """
    if whole.any():
        least = np.full(count, np.inf)
        np.minimum.at(least, rows[whole], np.where(slopes > 0, slopes, np.inf)[whole])
        rest = np.bincount(rows, terms * ~whole, count)
        mixed = np.bincount(rows, ~whole, count) > 0
        cap = _ORDINARY_RATIO * np.where(mixed, rest, least)[rows]
        terms = np.where(whole, np.maximum(np.minimum(terms, cap), _EXACT * terms), terms)
    return np.bincount(rows, terms, minlength=count)


@cache
def _probe_directions(size: int) -> Array:
    position = np.arange(size)
    uneven = 0.5 + 0.5 * (position * 0.618 % 1)
    alternating = np.where(position % 2, -uneven, uneven)
    return np.array([uneven, -uneven, alternating, -alternating])


def finite(values: Any) -> Array:
    """The values, with zero for NaN and the infinities."""
    return np.where(np.isfinite(values), values, 0.0)


def typical_sizes(lower: Array, upper: Array, x: Array | None = None) -> Array:
    """A size for each variable in case it is zero: 1, unless its range or its peers are smaller."""
    width = np.where(upper > lower, upper - lower, np.inf)
    largest = float(np.abs(finite(x)).max(initial=0.0)) if x is not None else 0.0
    peers = min(1.0, largest) if largest > NEGLIGIBLE else 1.0
    return np.where(np.isfinite(width), np.minimum(width, 1.0), peers)
