"""An active-set Newton method on many instances of one small program at once."""

from dataclasses import dataclass

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Program, finite
from .._base.limits import (
    CONVERGED,
    EVALUATION_ROUNDING,
    LARGEST,
    NEGLIGIBLE,
    POLISHED,
    SAME_POINT,
    SOLVE_ROUNDING,
    SOLVER_ACCURACY,
)
from .limits import LARGEST_SLOPE, NOISY_BENDS, QUADRATIC_STRIDE

_BATCH_STEPS = 80
_SETTLED = 1e-11
_RANK = 1e-11


@dataclass
class Settled:
    """One row for each instance. `side` is -1 or 1 at a lower or upper bound."""

    x: Array
    side: Array
    active: Array
    multipliers: Array
    converged: Array
    # Whether the active rows contradicted each other at the last step.
    conflicting: Array


def settle_many(
    program: Program,
    parameters: Array,
    starts: Array,
    bounds: tuple[Array, Array],
    equality: Array,
    typical: Array,
) -> Settled:
    """A local minimum from each start. Rows are `<= 0`, or `== 0` by `equality`."""
    return _Batch(program, parameters, starts, bounds, equality, typical).run()


def pseudo_inverse(matrices: Array) -> Array:
    if min(matrices.shape[1:]) > 1:
        return np.linalg.pinv(finite(matrices), rcond=_RANK)
    norms = (matrices**2).sum(axis=(1, 2), keepdims=True)
    return matrices.transpose(0, 2, 1) / np.where(norms > _RANK**2, norms, np.inf)


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("nij,nj->ni", matrices, vectors)


class _Batch:
    def __init__(
        self,
        program: Program,
        parameters: Array,
        starts: Array,
        bounds: tuple[Array, Array],
        equality: Array,
        typical: Array,
    ) -> None:
        self.program, self.parameters, self.equality = program, parameters, equality
        self.lower, self.upper = (np.broadcast_to(side, starts.shape) for side in bounds)
        self.typical = typical
        x, count = np.clip(starts, *bounds), len(starts)
        side = np.where(x <= self.lower, -1, np.where(x >= self.upper, 1, 0))
        active = np.tile(equality, (count, 1))
        self.state = Settled(x, side, active, np.zeros(active.shape), *np.zeros((2, count), bool))
        # A quadratic model of a quadratic program is exact, however long the step.
        self.widest = QUADRATIC_STRIDE if program.is_quadratic else 8.0
        self.radius = np.full(count, self.widest if program.is_quadratic else 0.7)
        self.last_step = np.zeros(x.shape)
        inward = np.where(side < 0, 1.0, -1.0) * np.minimum(typical, self.upper - self.lower)
        self.last_point = x + 0.1 * inward * (side != 0)

    def run(self) -> Settled:
        live = np.arange(len(self.state.x))
        for _ in range(_BATCH_STEPS):
            if not len(live):
                break
            live = self._iterate(live)
        return self.state

    def _iterate(self, live: Array) -> Array:
        state, program = self.state, self.program
        value, gradient, rows, entries = program.slopes.batch(state.x[live], self.parameters[live])
        defined = np.isfinite(value[:, 0]) & np.isfinite(rows).all(axis=1)
        defined &= (np.isfinite(gradient) | (state.side[live] != 0)).all(axis=1)
        lost = live[~defined]
        stuck = (state.x[lost] == self.last_point[lost]).all(axis=1)
        state.x[lost] = (state.x[lost] + self.last_point[lost]) / 2
        state.side[lost] *= (state.x[lost] <= self.lower[lost]) | (
            state.x[lost] >= self.upper[lost]
        )
        if not defined.all():
            live, gradient, rows, entries = (a[defined] for a in (live, gradient, rows, entries))
        going = self._step(live, gradient, rows, entries) if len(live) else np.zeros(0, dtype=bool)
        return np.concatenate([live[going], lost[~stuck]])

    def _step(self, live: Array, gradient: Array, rows: Array, entries: Array) -> Array:
        """Moves the instances, and says which of them go on."""
        state, program = self.state, self.program
        x, side, active = state.x[live], state.side[live], state.active[live]
        count, size = x.shape
        scale, free = np.maximum(np.abs(x), self.typical), side == 0
        slopes = np.nan_to_num(gradient, posinf=LARGEST_SLOPE, neginf=-LARGEST_SLOPE) * scale
        jacobian = np.zeros((count, program.row_count, size))
        jacobian[:, *program.jacobian_at] = finite(entries)
        jacobian *= scale[:, None, :]
        norms = np.abs(jacobian).max(axis=2, initial=0.0)
        movable = norms > 0
        norms = np.where(movable, norms, 1.0)
        jacobian, rows = jacobian / norms[:, :, None], rows / norms
        broken = np.where(active | ~movable, 0.0, rows)
        if program.row_count:
            active[np.arange(count), broken.argmax(axis=1)] |= broken.max(axis=1) > CONVERGED
        held = jacobian * active[:, :, None] * free[:, None, :]
        inverse = np.zeros((count, size, program.row_count))
        used = np.flatnonzero(active.any(axis=0))
        if len(used):
            inverse[:, :, used] = pseudo_inverse(held[:, used])
        across = inverse.transpose(0, 2, 1)

        hessian = np.zeros((count, size, size))
        estimate = -_times(across, slopes * free) / norms
        curvature = program.curvature.batch(x, self.parameters[live], 1.0, estimate)[0]
        hessian[:, *program.hessian_at] = finite(curvature)
        hessian *= scale[:, :, None] * scale[:, None, :]
        normal = -_times(inverse, rows * active)
        misfit = rows * active + _times(held, normal)
        normal /= np.maximum(np.abs(normal).max(axis=1, keepdims=True) / self.widest, 1.0)
        projector = np.eye(size) * free[:, None, :] - inverse @ held
        forces = np.abs(slopes * free).max(axis=1) + np.abs(hessian).max(axis=(1, 2))
        pull = _times(projector, slopes * free + _times(hessian, normal))
        # Across the rows it curves steeply, or a flat direction would mix with those.
        curvature = projector @ hessian @ projector
        curvature += forces[:, None, None] * (np.eye(size) - projector)
        step = (normal + self._along(curvature, pull, forces, live)) * free

        push = slopes + _times(hessian, step)
        multipliers = -_times(across, push * free)
        state.multipliers[live] = multipliers / norms
        # Where the active rows contradict each other, their misfit says which one to let go.
        conflict = np.abs(misfit).max(axis=1, initial=0.0) > NEGLIGIBLE
        weights = np.where(conflict[:, None], misfit, multipliers)
        balance = push * ~conflict[:, None] + _times(jacobian.transpose(0, 2, 1), weights)
        pressed = side * balance * (self.lower[live] < self.upper[live])
        wrong = np.hstack([pressed, -weights * (active & ~self.equality)])
        stride = np.abs(step).max(axis=1)
        release = (stride < SAME_POINT) & (
            wrong.max(axis=1) > POLISHED * np.where(conflict, 1.0, forces)
        )
        which = wrong.argmax(axis=1)
        side[release & (which < size), which[release & (which < size)]] = 0
        active[release & (which >= size), which[release & (which >= size)] - size] = False

        length = self._advance(live, x, step, scale, (rows, jacobian), (side, active))
        # Newton's method cannot leave a bound with an infinite slope, so it starts just inside.
        steep = (side == 0) & np.isinf(gradient)
        state.x[live] -= np.where(steep, SOLVER_ACCURACY * np.sign(gradient) * scale, 0.0)
        state.side[live], state.active[live] = side, active
        self._adapt_radius(live, step * length[:, None])
        resting = (stride < _SETTLED) & ~release & (broken.max(axis=1, initial=0.0) <= CONVERGED)
        state.converged[live], state.conflicting[live] = resting & ~conflict, conflict
        return ~resting & (np.abs(x).max(axis=1) < LARGEST)

    def _along(self, curvature: Array, pull: Array, forces: Array, live: Array) -> Array:
        """The step along the active rows: Newton's where the cost curves upward, else downhill."""
        single = pull.shape[1] == 1
        bends, axes = (curvature[:, 0], None) if single else np.linalg.eigh(finite(curvature))
        slopes = pull if axes is None else _times(axes.transpose(0, 2, 1), pull)
        noise = EVALUATION_ROUNDING * forces[:, None]
        slopes = np.where((np.abs(slopes) <= noise) & (bends <= NOISY_BENDS * noise), 0.0, slopes)
        steps = finite(-slopes / np.maximum(bends, np.abs(slopes) / self.radius[live, None]))
        return steps if axes is None else _times(axes, steps)

    def _advance(
        self,
        live: Array,
        x: Array,
        step: Array,
        scale: Array,
        linearised: tuple[Array, Array],
        held: tuple[Array, Array],
    ) -> Array:
        """The ratio test. It activates the bound or row that stops each step."""
        (rows, jacobian), (side, active) = linearised, held
        lower, upper = self.lower[live], self.upper[live]
        drift = _times(jacobian, step)
        room = (np.where(step > 0, upper, lower) - x) / scale
        nearing = ~active & (
            drift > NEGLIGIBLE * np.abs(step).max(axis=1, keepdims=True) + SOLVE_ROUNDING
        )
        limits = np.hstack(
            [
                np.where(np.abs(step) > SOLVE_ROUNDING, room / step, np.inf),
                np.where(nearing & (rows < CONVERGED), np.maximum(-rows, 0.0) / drift, np.inf),
            ]
        )
        length, which = np.minimum(limits.min(axis=1), 1.0), limits.argmin(axis=1)
        stops = (np.arange(limits.shape[1]) == which[:, None]) & (length < 1)[:, None]
        side += np.sign(step).astype(int) * stops[:, : x.shape[1]]
        active |= stops[:, x.shape[1] :]
        moved = np.clip(x + length[:, None] * step * scale, lower, upper)
        self.last_point[live] = x
        self.state.x[live] = np.where(side < 0, lower, np.where(side > 0, upper, moved))
        return length

    def _adapt_radius(self, live: Array, step: Array) -> None:
        """Shorter after a step that undoes the last one, and longer after one that follows it."""
        if not self.program.is_quadratic:
            last, stride = self.last_step[live], np.abs(step).max(axis=1)
            back = ((step * last).sum(axis=1) < 0) & (stride > 0.5 * np.abs(last).max(axis=1))
            grown = np.minimum(self.radius[live] * 1.5, self.widest)
            self.radius[live] = np.where(back & (stride > SOLVER_ACCURACY), 0.4 * stride, grown)
            self.last_step[live] = step
