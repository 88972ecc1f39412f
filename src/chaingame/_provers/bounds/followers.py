"""A linear integer follower inside a branch-and-cut tree: its best reply, and the cuts from it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from ..._algebra.kernel import Array
from ..._algebra.polynomials import Polynomial, combine, degree, partly_at, value_at
from ..._base.limits import EVALUATION_ROUNDING, MARGIN, NEGLIGIBLE, WHOLE
from ..._optimise.run import Run
from ...backends._interface import Stop
from ...backends._tree import Mixed, Tree
from .polynomial import Bilevel, Level

_LARGEST_TABLE = 2_000_000


def _dense(rows: Sequence[Polynomial], size: int) -> tuple[Array, Array]:
    """Linear rows as `matrix @ x + offsets`."""
    matrix = np.zeros((len(rows), size + 1))
    for n, row in enumerate(rows):
        for term, value in row.items():
            matrix[n, term[0] if term else size] = value
    return matrix[:, :size], matrix[:, size]


def linear(coefficients: Array, offset: float) -> Polynomial:
    used = np.flatnonzero(coefficients).tolist()
    return {(k,): float(coefficients[k]) for k in used} | {(): float(offset)}


class Follower:
    def __init__(self, form: Bilevel, level: Level, run: Run) -> None:
        self.form, self.cost, self.run = form, level.cost, run
        self.own, size = level.variables, len(form.lower)
        mirrored = [{t: -value for t, value in row.items()} for row in level.equations]
        matrix, offsets = _dense([*level.rows, *level.equations, *mirrored], size)
        felt = matrix[:, self.own].any(axis=1)
        self.mine, self.offsets = matrix[felt][:, self.own], offsets[felt]
        self.theirs = matrix[felt]
        self.theirs[:, self.own] = 0.0
        pricing = {k for term in level.cost for k in term} - set(self.own)
        self.linking = sorted(pricing | set(np.flatnonzero(self.theirs.any(axis=0)).tolist()))
        self.steps = np.array([self._step(row) for row in self.theirs])
        self.blockers = None if pricing else self._interdiction()
        self._falls: dict[bytes, bool] = {}
        self._replies: dict[bytes, Array | None] = {}

    def _step(self, row: Array) -> float:
        """The least change that the others can make in a row, or 0 if they move it freely."""
        if not self.form.integer[row != 0].all():
            return 0.0
        fractions = [Fraction(value).limit_denominator(10_000) for value in row[row != 0]]
        if not np.allclose(
            [float(f) for f in fractions], row[row != 0], rtol=EVALUATION_ROUNDING, atol=0
        ):
            return 0.0
        common = math.lcm(*(f.denominator for f in fractions))
        return math.gcd(*(int(f * common) for f in fractions)) / common if common <= 10_000 else 0.0

    def _interdiction(self) -> dict[int, int] | None:
        """For each own variable the binary that bans it, if bans keep the rest feasible."""
        form = self.form
        blockers: dict[int, int] = {}
        coupled = self.theirs.any(axis=1)
        for mine, theirs, offset in zip(
            self.mine[coupled], self.theirs[coupled], self.offsets[coupled], strict=True
        ):
            (j, *more), (k, *others) = np.flatnonzero(mine), np.flatnonzero(theirs)
            binary = form.integer[k] and (form.lower[k], form.upper[k]) == (0, 1)
            bans = mine[j] > 0 and theirs[k] == -offset > 0 and form.lower[self.own[j]] == 0
            if more or others or not (binary and bans) or j in blockers:
                return None
            blockers[int(j)] = int(k)
        monotone = (self.mine[:, list(blockers)] >= 0).all()
        return blockers if blockers and monotone else None

    @property
    def falls_everywhere(self) -> bool:
        """Whether a ray has been seen along which its cost falls, whatever the others do."""
        return degree(self.cost) <= 1 and any(self._falls.values())

    def value(self, x: Array) -> float:
        return value_at(self.cost, x.tolist())

    def reply(self, x: Array) -> Array | None:
        """`x` with this follower's best move. None if it has none."""
        key = x[self.linking].tobytes()
        if key not in self._replies:
            costs = partly_at(self.cost, {k: x[k] for k in self.linking})
            slopes = np.array([costs.get((k,), 0.0) for k in self.own])
            self._replies[key] = self._solve(slopes, -self.offsets - self.theirs @ x)
        if (move := self._replies[key]) is None:
            return None
        moved = x.copy()
        moved[self.own] = move
        return moved

    def _solve(self, slopes: Array, room: Array) -> Array | None:
        if self._knapsack is not None:
            return self._pack(-slopes, room)
        objective: Polynomial = {(j,): float(slope) for j, slope in enumerate(slopes)}
        if (key := slopes.tobytes()) not in self._falls:
            self._falls[key] = replace(self._problem, objective=objective).has_falling_ray()
        if self._falls[key]:
            return None
        self._tree.restate(objective, room)
        outcome, interrupted = self._tree.solve(self.run.remaining)
        if interrupted:
            raise KeyboardInterrupt
        if outcome.stop is Stop.LIMIT:
            raise TimeoutError
        if outcome.stop is not Stop.CONVERGED:
            return None
        return np.where(self.form.integer[self.own], np.round(outcome.x), outcome.x)

    @cached_property
    def _problem(self) -> Mixed:
        form, own = self.form, self.own
        problem = Mixed(*(side[own].tolist() for side in (form.lower, form.upper, form.integer)))
        problem.rows = [linear(row, 0.0) for row in self.mine]
        return problem

    @cached_property
    def _tree(self) -> Tree:
        tree = Tree(self._problem)
        tree.lighten()
        return tree

    @cached_property
    def _knapsack(self) -> int | None:
        """The one row of a binary knapsack with whole weights, if the others only ban items."""
        form, own = self.form, self.own
        binary = form.integer[own] & (form.lower[own] == 0) & (form.upper[own] == 1)
        wide = np.flatnonzero((self.mine != 0).sum(axis=1) > 1)
        if not binary.all() or len(wide) != 1 or (self.mine < 0).any():
            return None
        weights = self.mine[wide[0]]
        small = weights.sum() * len(weights) <= _LARGEST_TABLE
        return int(wide[0]) if small and (weights % 1 == 0).all() else None

    def _pack(self, profits: Array, room: Array) -> Array | None:
        if (room < -NEGLIGIBLE).any():
            return None
        weights = self.mine[self._knapsack].astype(int)
        capacity = int(min(room[self._knapsack] + NEGLIGIBLE, weights.sum()))
        items = np.flatnonzero(
            (profits > 0) & (self.mine <= room[:, None] + NEGLIGIBLE).all(axis=0)
        )
        best, taken = np.zeros(capacity + 1), np.zeros((len(weights), capacity + 1), dtype=bool)
        for j in items:
            packed = best[: capacity + 1 - weights[j]] + profits[j]
            taken[j, weights[j] :] = packed > best[weights[j] :]
            np.maximum(best[weights[j] :], packed, out=best[weights[j] :])
        move = np.zeros(len(weights))
        for j in items[::-1]:
            if taken[j, capacity]:
                move[j], capacity = 1.0, capacity - weights[j]
        return move

    @cached_property
    def _slopes(self) -> Array:
        return np.array([self.cost.get((k,), 0.0) for k in self.own])

    def interdiction_cut(self, move: Array) -> Polynomial:
        """The follower gets at least what is left of `move` after the bans (Fischetti et al. 2019).

        The move is first filled up with whatever else fits, which makes the cut deeper.
        """
        assert self.blockers is not None
        move, slopes, form = move.copy(), self._slopes, self.form
        for j in sorted(self.blockers, key=lambda j: slopes[j]):
            fits = (self.mine @ move + self.mine[:, j] + self.offsets <= NEGLIGIBLE).all()
            if slopes[j] < 0 and fits and move[j] + 1 <= form.upper[self.own[j]]:
                move[j] += 1
        cut = np.zeros(len(form.lower))
        cut[self.own] = slopes
        for j, k in self.blockers.items():
            cut[k] += slopes[j] * move[j]
        return linear(cut, float(-slopes @ move))

    def fractional_cut(self, x: Array) -> Polynomial | None:
        """The deepest interdiction cut at a fractional point, where a table finds it quickly."""
        if self.blockers is None or self._knapsack is None:
            return None
        profits = -self._slopes
        for j, k in self.blockers.items():
            profits[j] *= 1 - x[k]
        move = self._pack(profits, -self.offsets)
        return None if move is None else self.interdiction_cut(move)

    def branches(
        self, moved: Array, cost: Polynomial, lower: Array, upper: Array
    ) -> list[list[Polynomial]]:
        """Either the others make this move infeasible, or the follower does as well as with it.

        The cases are disjoint, as in Xu & Wang (2014).
        """
        room, theirs = -self.offsets - self.mine @ moved[self.own], self.theirs
        highest = np.where(theirs > 0, theirs * upper, theirs * lower)
        highest = np.where(theirs == 0, 0.0, highest).sum(axis=1)
        stepped = self.steps > 0
        steps = np.where(stepped, self.steps, 1.0)
        kept = np.where(stepped, np.floor(room / steps + WHOLE) * steps, room)
        broken = kept + np.where(stepped, steps, self.margins(moved))
        # Where the others move freely, the cases meet at the margin, so that no point is lost.
        kept = np.where(stepped, kept, broken)
        children: list[list[Polynomial]] = []
        holding: list[Polynomial] = []
        for r in np.flatnonzero(theirs.any(axis=1) & (highest >= broken - NEGLIGIBLE)):
            children.append([*holding, linear(-theirs[r], broken[r])])
            holding.append(linear(theirs[r], -kept[r]))
        rival = partly_at(self.cost, {k: moved[k] for k in self.own})
        return [*children, [*holding, combine([(1.0, cost), (-1.0, rival)])]]

    def margins(self, moved: Array) -> Array:
        sizes = np.abs(self.mine) @ np.abs(moved[self.own]) + np.abs(self.offsets)
        return MARGIN * np.maximum(sizes, np.abs(self.theirs).sum(axis=1))

    def barely_excludes(self, moved: Array, x: Array) -> bool:
        """Whether at `x` the move is infeasible by no more than the margin."""
        excess = self.mine @ moved[self.own] + self.theirs @ x + self.offsets
        return bool(excess.max(initial=0.0) > 0 and (excess < 3 * self.margins(moved)).all())
