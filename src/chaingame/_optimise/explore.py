"""A cheap descent from many points at once, for start values and for multistart checks.

It works in logarithmic coordinates, where a step from 1 to a million is a short one, and only
penalises constraints. Its points are candidates: nothing is accepted on its word.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Program, finite
from .._base.limits import CONVERGED, NEAR_ZERO, NEARBY, NEGLIGIBLE, SOLVE_ROUNDING, TINY
from .limits import FLOOR_RATIO, ROUGH_EQUALITY, ROUGH_STEP, STIFFEST, VIOLATION_WEIGHT

# Dense Hessians for every start are too costly past this many variables.
SIZE_LIMIT = 40
# Ranks from these up mark points that break a constraint, and points with no payoff.
INFEASIBLE = 1e200
UNDEFINED = 1e205
# Coordinates stay within this, which spans about 1e-26 to 1e26.
_EDGE = 60.0
_LENGTHS = np.array([3.0, 1.0, 0.3, 0.05, 0.003])


class Coordinates:
    """A smooth map from all of space onto a box, logarithmic near bounds and far away."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper
        below, above = np.isfinite(lower), np.isfinite(upper)
        self._both, self._neither = below & above, ~below & ~above
        self._anchor = finite(np.where(below, lower, upper))
        self._reach = np.where(self._both, upper - lower, np.where(below, 1.0, -1.0))
        self._plain = not (self._both.any() or self._neither.any())

    def rows(self, which: Array) -> "Coordinates":
        return self if self.lower.ndim == 1 else Coordinates(self.lower[which], self.upper[which])

    def point(self, u: Array) -> Array:
        grown = np.exp(u)
        if self._plain:
            return self._anchor + self._reach * grown
        x = self._anchor + self._reach * np.where(self._both, grown / (1 + grown), grown)
        return np.where(self._neither, np.sinh(u), x)

    def derivatives(self, u: Array) -> tuple[Array, Array]:
        grown = np.exp(u)
        first = self._reach * np.where(self._both, grown / (1 + grown) ** 2, grown)
        second = np.where(self._both, first * (1 - grown) / (1 + grown), first)
        return (
            np.where(self._neither, np.cosh(u), first),
            np.where(self._neither, np.sinh(u), second),
        )

    def locate(self, x: Array) -> Array:
        """Coordinates of a point; one on a bound moves a little inside."""
        share = (x - self._anchor) / self._reach
        u = np.log(np.where(self._both, share / (1 - share), share))
        u = np.where(np.isfinite(u), u, np.where(self._both & (share >= 1), 5.0, -5.0))
        return np.clip(np.where(self._neither, np.arcsinh(x), u), -_EDGE, _EDGE)

    def centre(self) -> Array:
        """A plain first guess: one unit inside a bound, or near the middle of a short range."""
        share = np.minimum(
            0.45, np.maximum(np.abs(self._anchor), 1.0) / np.maximum(np.abs(self._reach), 1.0)
        )
        inside = np.where(self._both, share, np.maximum(0.1 * np.abs(self._anchor), 1.0))
        x = np.where(self._neither, 0.1, self._anchor + self._reach * finite(inside))
        return np.where((self.lower < -1) & (self.upper > 1), 0.1, x)

    def scatter(
        self,
        around: Array,
        count: int,
        random: np.random.Generator,
        spreads: Sequence[float] = (1.0, 3.0, 6.0),
    ) -> Array:
        """`count` points for each row of `around`: spread over ranges and over magnitudes."""
        shape = (count, *around.shape)
        spread = np.resize(spreads, count).reshape(-1, *[1] * around.ndim)
        origin = self.locate(around) * np.where(self._neither, random.choice([-1, 1], shape), 1)
        x = self.point(np.clip(origin + spread * random.standard_normal(shape), -_EDGE, _EDGE))
        strata = np.argsort(random.random(shape), axis=0) + random.random(shape)
        even = self._anchor + self._reach * strata / count
        return np.where(self._both & (random.random(shape) < 0.7), even, x)


@dataclass
class Descent:
    """One row for each start. `violation` is relative, and `value` is infinite if undefined."""

    x: Array
    value: Array
    violation: Array

    def rank(self, slack: float = NEGLIGIBLE) -> Array:
        """Lower is better, and points that are feasible within `slack` come before the rest."""
        rank = np.where(self.violation <= slack, self.value, INFEASIBLE * (1 + self.violation))
        undefined = np.where(
            self.violation > 0, UNDEFINED * (1 + VIOLATION_WEIGHT * self.violation), np.inf
        )
        return np.where(np.isfinite(self.value), rank, undefined)


def descend(
    program: Program,
    parameters: Array,
    lower: Array,
    upper: Array,
    equality: Array,
    starts: Array,
    steps: int = 40,
) -> Descent:
    """Damped Newton descent from each start. Rows are `<= 0`, or `== 0` by `equality`."""
    box = Coordinates(lower, upper)
    u = box.locate(starts)
    live = np.arange(len(starts))
    for count in range(steps if program.size <= SIZE_LIMIT else 0):
        if not len(live):
            break
        stiffness = min(100.0 * 2.0**count, STIFFEST)
        u[live], moving = _step(
            program, parameters[live], box.rows(live), equality, u[live], stiffness
        )
        live = live[moving]
    return _snap(program, parameters, equality, lower, upper, box.point(u))


def _excess(rows: Array, equality: Array) -> Array:
    return np.where(equality, rows, np.maximum(rows, 0.0))


def _step(
    program: Program, p: Array, box: Coordinates, equality: Array, u: Array, stiffness: float
) -> tuple[Array, Array]:
    count, size = u.shape
    x = box.point(u)
    first, second = box.derivatives(u)
    value, gradient, rows, entries = program.slopes.batch(x, p)
    # Where the objective is undefined, the constraints alone show the way.
    defined = np.isfinite(value)
    gradient, excess = finite(gradient) * defined, rows
    hessian = np.zeros((count, size, size))
    left, right = program.hessian_at
    hessian[:, left, right] = finite(program.curvature.batch(x, p, 1.0, 0.0)[0]) * defined
    diagonal = np.arange(size)
    pull = (np.abs(gradient * first) + np.abs(hessian[:, diagonal, diagonal]) * first**2).sum(1)
    weights = np.zeros_like(rows)
    if program.row_count:
        jacobian = np.zeros((count, program.row_count, size))
        jacobian[:, *program.jacobian_at] = finite(entries)
        norms = ((jacobian * first[:, None, :]) ** 2).sum(axis=2)
        # The penalty starts a little inside, or a payoff that soars outside would draw points out.
        margins = np.where(equality, 0.0, 2 / stiffness * np.sqrt(norms))
        excess = _excess(rows + margins, equality)
        weights = finite(stiffness * np.where(pull > 0, pull, 1.0)[:, None] / (norms + excess**2))
        if excess.any():
            force = finite(weights * excess)
            hessian[:, left, right] += finite(program.curvature.batch(x, p, 0.0, force)[0])
            gradient = gradient + np.einsum("nr,nrk->nk", force, jacobian)
            pressed = jacobian * (weights * ((excess != 0) | equality))[:, :, None]
            hessian += pressed.transpose(0, 2, 1) @ jacobian
    hessian *= first[:, :, None] * first[:, None, :]
    hessian[:, diagonal, diagonal] += gradient * second
    direction = _newton_direction(finite(hessian), finite(gradient * first))

    trials = np.clip(u + _LENGTHS[:, None, None] * direction, -_EDGE, _EDGE)
    points = box.point(trials).reshape(-1, size)
    values, trial_rows = program.values.batch(points, np.tile(p, (len(_LENGTHS), 1)))
    merits = values.reshape(-1, count)
    merits = np.where(defined[:, 0], merits, np.where(np.isfinite(merits), -stiffness, 0.0))
    before = finite(value[:, 0])
    if program.row_count:
        trial_excess = _excess(trial_rows.reshape(-1, *rows.shape) + margins, equality)
        merits = merits + 0.5 * (weights * trial_excess**2).sum(axis=2)
        before = before + 0.5 * (weights * excess**2).sum(axis=1)
    merits = np.where(np.isfinite(merits), merits, np.inf)
    best = merits.argmin(axis=0), np.arange(count)
    gain = np.where(np.isfinite(before), before, np.inf) - merits[best]
    moving = (gain > CONVERGED * pull) & (np.abs(direction).max(axis=1) > ROUGH_STEP)
    if stiffness < STIFFEST:
        moving |= (np.abs(excess) > 0).any(axis=1)
    return np.where((gain > 0)[:, None], trials[best], u), moving


def _newton_direction(hessian: Array, gradient: Array) -> Array:
    diagonal = np.abs(np.diagonal(hessian, axis1=1, axis2=2)) + 0.5 * np.abs(gradient)
    if gradient.shape[1] == 1:
        return finite(-gradient / np.maximum(np.abs(hessian[:, 0]), 0.7 * np.abs(gradient)))
    scale = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
    curvatures, axes = np.linalg.eigh(finite(hessian * scale[:, :, None] * scale[:, None, :]))
    along = np.einsum("nij,ni->nj", axes, gradient * scale)
    # No axis moves the point by more than one and a half units.
    longest = np.abs(axes * scale[:, :, None]).max(axis=1)
    floor = np.maximum(np.abs(curvatures), np.abs(along) * longest / 1.5)
    return -scale * np.einsum("nij,nj->ni", axes, finite(along / floor))


def assess(
    program: Program,
    parameters: Array,
    equality: Array,
    x: Array,
    equality_slack: float = ROUGH_EQUALITY,
) -> Descent:
    """The objective and the relative violation of each row of `x`."""
    if not program.row_count:
        value, violation = program.values.batch(x, parameters)[0], np.zeros(len(x))
    else:
        value, _, rows, entries = program.slopes.batch(x, parameters)
        rows_at, columns_at = program.jacobian_at
        floor = NEAR_ZERO * np.minimum(np.abs(x).max(axis=1, keepdims=True), 1.0) + SOLVE_ROUNDING
        slopes = np.abs(finite(entries))
        floored = np.minimum(floor, FLOOR_RATIO * np.where(x == 0, np.inf, np.abs(x)))
        terms = slopes * np.maximum(np.abs(x), floored)[:, columns_at]
        sizes = np.abs(rows)
        np.add.at(sizes.T, rows_at, terms.T)
        shares = np.abs(_excess(rows, equality)) / np.maximum(sizes, TINY)
        shares = np.where(equality & (shares < equality_slack), 0.0, shares)
        violation = np.where(np.isnan(shares), 2.0, shares).max(axis=1)
    return Descent(x, np.where(np.isfinite(value[:, 0]), value[:, 0], np.inf), violation)


def _snap(
    program: Program, p: Array, equality: Array, lower: Array, upper: Array, x: Array
) -> Descent:
    """Put variables that only approach a bound, or zero, right on it."""
    result = assess(program, p, equality, x)
    if program.size > SIZE_LIMIT:
        return result
    reach = NEARBY * np.minimum(upper - lower, np.maximum(np.abs(x), 1.0))
    target = np.where(np.abs(x) < NEARBY * reach, np.clip(0.0, lower, upper), x)
    target = np.where(x - lower < reach, lower, np.where(upper - x < reach, upper, target))
    for k in np.flatnonzero((target != x).any(axis=0)):
        moved = result.x.copy()
        moved[:, k] = target[:, k]
        trial = assess(program, p, equality, moved)
        better = trial.value <= result.value + SOLVE_ROUNDING * np.abs(result.value)
        better &= np.isfinite(trial.value) & (trial.violation <= result.violation + SOLVE_ROUNDING)
        for name in ("x", "value", "violation"):
            getattr(result, name)[better] = getattr(trial, name)[better]
    return result
