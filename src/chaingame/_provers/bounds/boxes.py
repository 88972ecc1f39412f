"""Interval branch-and-bound, on many instances of one problem at once.

It goes depth first in batches, so the boxes that wait are at most a batch for each level.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._algebra.kernel import Array, Kernel, alike
from ..._algebra.wide import WIDTH
from ..._base.limits import EVALUATION_ROUNDING, HUGE, LARGEST, NEGLIGIBLE, SOLVER_ACCURACY, TINY
from ..._intervals.box_bounds import BoxBounds, BoxProblem, bound_boxes
from ..._optimise.run import Budget, Run
from ..limits import IDLE_SCORE, TINY_BOX

SMALLEST = 1 / LARGEST
COVERED = "intervals"
# While there are fewer boxes than this, each is split several times between evaluations.
_SMALL_BATCH = 128
_MOST_WAITING = 4_000_000


@dataclass
class Instances:
    """A row for each. Boxes that cannot beat `value` by more than `gap` are dropped."""

    parameters: Array
    lower: Array
    upper: Array
    x: Array
    value: Array
    gap: Array
    # The rows' multipliers at `x`, and how much of a violation is rounding.
    prices: Array
    slack: Array

    def __getitem__(self, rows: Array) -> "Instances":
        return Instances(*(array[rows] for array in vars(self).values()))


@dataclass
class Bounded:
    """No point lies below `bound`. `rivals` are far points that are better, or may just be."""

    bound: Array
    rivals: list[list[Array]]


def branch_and_bound_boxes(
    problem: BoxProblem, integer: Array, cases: Instances, budget: Budget, run: Run
) -> Bounded:
    """`budget.work` boxes for each instance."""
    result = Bounded(np.full(len(cases.value), -np.inf), [[] for _ in cases.value])
    numbers = problem.numbers(cases.parameters)
    positive = in_logarithms(cases.lower, cases.upper, integer | problem.stepped)
    usable = np.flatnonzero(np.isfinite(numbers).all(axis=1) & np.isfinite(cases.value))
    kinds = np.hstack([positive, problem.kinds(numbers)])[usable]
    for _, group in alike(kinds) if len(usable) else ():
        rows = usable[group]
        search = BoxSearch(problem, numbers[rows], cases[rows], integer, positive[rows[0]])
        result.bound[rows] = search.run(budget, run)
        for row, rivals in zip(rows, search.rivals(), strict=True):
            result.rivals[row] = rivals
    return result


def in_logarithms(lower: Array, upper: Array, jumps: Array) -> Array:
    """Beside a jump, as with a set-up cost, the smallest size does not stand in for zero."""
    return np.asarray((lower >= 0) & (upper > 0) & ~(jumps & (lower == 0)))


def down_to_zero(
    kernel: Kernel, low: Array, high: Array, zeros: Array, *numbers: Array
) -> tuple[Array, BoxBounds] | None:
    """The boxes that end at the smallest size in one of `zeros`, bounded again from zero itself.

    A cost is as good as equal at the two, but a row or a tie may hold at zero alone.
    """
    bottom = zeros & (low <= SMALLEST)
    rows = np.flatnonzero(bottom.any(axis=1))
    if not len(rows):
        return None
    arrays = np.where(bottom, 0.0, low), high, *numbers
    return rows, bound_boxes(kernel, *(array[rows] for array in arrays))


class BoxSearch:
    def __init__(
        self, problem: BoxProblem, numbers: Array, cases: Instances, integer: Array, positive: Array
    ) -> None:
        self.kernel, self.conditions = problem.kernel(numbers, positive), problem.conditions
        self.numbers, self.cases, self.stepped = numbers, cases, bool(problem.steps)
        self.integer, self.positive = integer, positive
        self.lower = np.maximum(cases.lower, np.where(positive, SMALLEST, -LARGEST))
        self.upper = np.maximum(np.minimum(cases.upper, LARGEST), self.lower)
        self.zeros = positive & (cases.lower == 0)
        if self.conditions:
            self.zeros &= ~problem.undefined_at_zero(numbers)
        self.steep = self.zeros & problem.steep_at_zero(numbers)
        self.best, self.best_x = cases.value.copy(), cases.x.copy()
        self.floor = cases.value.copy()
        self.spent = np.zeros(len(cases.value))
        self._near_misses: list[tuple[Array, Array, Array]] = []

    def run(self, budget: Budget, run: Run) -> Array:
        count, deadline = len(self.best), run.elapsed + budget.seconds
        waiting: list[tuple[Array, ...]] = [
            (self.lower, self.upper, np.arange(count), np.full(count, -np.inf))
        ]
        while waiting:
            run.check()
            low, high, owner, inherited = _take(waiting)
            self.spent += np.bincount(owner, minlength=count)
            full = sum(len(part[2]) for part in waiting) > _MOST_WAITING
            over = (self.spent[owner] >= budget.work) | full | (run.elapsed > deadline)
            np.minimum.at(self.floor, owner[over], inherited[over])
            if not over.all():
                children = self.examine(*(array[~over] for array in (low, high, owner, inherited)))
                waiting += [children] if len(children[2]) else []
        return np.minimum(self.floor, self.best)

    def examine(self, low: Array, high: Array, owner: Array, inherited: Array) -> tuple[Array, ...]:
        cases = self.cases
        found = self._bounds(low, high, owner)
        whole = (found.centre == np.round(found.centre))[:, self.integer].all(axis=1)
        values = np.where(whole, found.value, np.inf)
        np.minimum.at(self.best, owner, values)
        record = np.flatnonzero(values == self.best[owner])
        self.best_x[owner[record]] = found.centre[record]

        # Where the cost only rises, the best lies on a face, which the next box holds too.
        inner = (found.rising & (low > self.lower[owner])) | (
            found.falling & (high < self.upper[owner])
        )
        alive = ~found.infeasible & ~(inner & ~self.integer & (low < high)).any(axis=1)
        bound = np.fmax(found.bound, inherited)
        best = self.best[owner]
        close = alive & (bound >= best - np.maximum(cases.gap[owner], NEGLIGIBLE * np.abs(best)))
        np.minimum.at(self.floor, owner[close], bound[close])
        self._note(owner, found.centre, values, close & (bound < best))

        keep = alive & ~close
        low, high, owner, bound = low[keep], high[keep], owner[keep], bound[keep]
        before = high > low
        low, high = (
            np.where(found.falling[keep], high, low),
            np.where(found.rising[keep], low, high),
        )
        shrunk = (before & (high == low)).any(axis=1)
        widths = self._widths(low, high)
        stuck = (widths.max(axis=1) < EVALUATION_ROUNDING) & ~shrunk
        np.minimum.at(self.floor, owner[stuck], bound[stuck])
        if self.stepped and stuck.any():
            # The best may lie on an edge alone, which no centre meets.
            self._near_misses.append((owner[stuck], bound[stuck], low[stuck]))
        if self.conditions:
            self._give_up(found.centre[keep], widths, owner, bound)
        scores = self._scores(found, keep, widths)
        boxes = [array[~stuck] for array in (low, high, scores, owner, bound)]
        for _ in range(4):
            boxes = self._split(*boxes)
            if len(boxes[0]) > _SMALL_BATCH:
                break
        return boxes[0], boxes[1], boxes[3], boxes[4]

    def _bounds(self, low: Array, high: Array, owner: Array) -> BoxBounds:
        prices, count = self.cases.prices[owner], self.conditions
        if count:
            # On a bound, a condition holds on one side only, and so may its price.
            last = prices[:, -count:]
            last[(low <= self.lower[owner])[:, -count:] & (last > 0)] = 0.0
            last[(high >= self.upper[owner])[:, -count:] & (last < 0)] = 0.0
        given = self.numbers[owner], prices, self.cases.slack[owner]
        found = bound_boxes(self.kernel, low, high, *given)
        zeros = self.zeros[owner] & (found.infeasible | found.signs.any(axis=1))[:, None]
        if wider := down_to_zero(self.kernel, low, high, zeros, *given):
            rows, again = wider
            found.infeasible[rows] &= again.infeasible
            found.signs[rows] *= again.signs == found.signs[rows]
        if self.steep.any():
            self._with_zero(found, low, high, owner, given)
        if count:
            # A condition that has one sign sends its variable to a bound, as a slope does.
            found.rising[:, -count:], found.falling[:, -count:] = found.signs > 0, found.signs < 0
        return found

    def _with_zero(
        self, found: BoxBounds, low: Array, high: Array, owner: Array, given: tuple[Array, ...]
    ) -> None:
        """A box that ends at the smallest size also holds its faces at zero."""
        bottom = self.steep[owner] & (low <= SMALLEST)
        steep = np.flatnonzero(bottom.any(axis=0))
        for chosen in (c for n in range(len(steep)) for c in itertools.combinations(steep, n + 1)):
            face = np.isin(np.arange(low.shape[1]), chosen) & bottom[:, chosen].all(axis=1)[:, None]
            rows = np.flatnonzero(face.any(axis=1))
            ends = (np.where(face, 0.0, end)[rows] for end in (low, high))
            there = bound_boxes(self.kernel, *ends, *(array[rows] for array in given))
            # Where the cost has no value at zero, zero is no move.
            usable = np.isfinite(there.bound) & ~there.infeasible
            rows, cheaper = rows[usable], (there.value < found.value[rows])[usable]
            found.bound[rows] = np.minimum(found.bound[rows], there.bound[usable])
            found.falling[rows] &= ~face[rows]
            found.centre[rows[cheaper]] = there.centre[usable][cheaper]
            found.value[rows[cheaper]] = there.value[usable][cheaper]

    def _scores(self, found: BoxBounds, keep: Array, widths: Array) -> Array:
        """How much each variable of each box needs a split."""
        count, scores = self.conditions, found.scores[keep]
        doubts = shares(found.doubts[keep].reshape(len(widths), count, widths.shape[1]))
        if count:
            # Where the cost has no slopes to go by, the replies are narrowed first.
            lost = ~np.isfinite(scores).all(axis=1, keepdims=True)
            scores = np.where(lost, widths * np.where(doubts.any(axis=1), 30, 1), scores)
        # A variable that never scores may still be what makes the others' slopes so wide.
        scores = shares(scores) + IDLE_SCORE * np.minimum(widths, 100)
        if count:
            own = doubts[:, np.arange(count), np.arange(-count, 0)]
            scores[:, -count:] += 0.5 * (own > 0.99) * (found.signs[keep] == 0)
        return np.where(scores > 0.999, scores + widths * IDLE_SCORE, scores) * (
            widths > EVALUATION_ROUNDING
        )

    def _give_up(self, centre: Array, widths: Array, owner: Array, bound: Array) -> None:
        """A tiny box that may meet the conditions, far below the best, ends its instance."""
        hopeless = (widths.max(axis=1) < TINY_BOX) & (
            bound < (self.best - 10 * self.cases.gap)[owner]
        )
        if hopeless.any():
            self.spent[owner[hopeless]] = np.inf
            self._near_misses.append((owner[hopeless], bound[hopeless], centre[hopeless]))

    def _stretch(self, x: Array) -> Array:
        return np.where(self.positive, np.log(np.abs(x)), np.arcsinh(x))

    def _widths(self, low: Array, high: Array) -> Array:
        return self._stretch(high) - self._stretch(low)

    def _split(self, low: Array, high: Array, scores: Array, *carried: Array) -> list[Array]:
        """Halve each box where its branching score is highest. A single point stays as it is."""
        at = np.arange(len(low)), np.where(high > low, scores, -1.0).argmax(axis=1)
        a, b, integer = low[at], high[at], self.integer[at[1]]
        wide = np.sinh((np.arcsinh(a) + np.arcsinh(b)) / 2)
        middle = np.clip(np.where(self.positive[at[1]], np.sqrt(a * b), wide), a, b)
        middle = np.where(integer, np.minimum(np.floor(middle), np.maximum(b - 1, a)), middle)
        left_high, right_low, scores = high.copy(), low.copy(), scores.copy()
        left_high[at], right_low[at] = middle, np.minimum(middle + integer, b)
        scores[at] /= 3
        pairs = [
            (low, right_low),
            (left_high, high),
            *((array, array) for array in (scores, *carried)),
        ]
        return [np.concatenate([left, right[b > a]]) for left, right in pairs]

    def _note(self, owner: Array, centre: Array, values: Array, chosen: Array) -> None:
        """Keep far boxes that were dropped within the gap: a hair's gain there is still a gain."""
        x, centre = self.cases.x[owner[chosen]], centre[chosen]
        centre = np.where(self.integer, np.round(centre), centre)
        reach = np.where(self.integer, 0.0, 0.1 * np.maximum(np.abs(x), SOLVER_ACCURACY))
        far = (np.abs(centre - x) > reach).any(axis=1)
        if far.any() and len(self._near_misses) < 2000:
            owners, costs = owner[chosen][far], values[chosen][far]
            order = np.lexsort((costs, owners))
            firsts = order[np.unique(owners[order], return_index=True)[1]]
            self._near_misses.append((owners[firsts], costs[firsts], centre[far][firsts]))

    def rivals(self) -> list[list[Array]]:
        found = [
            [x] if better else []
            for x, better in zip(self.best_x, self.best < self.cases.value, strict=True)
        ]
        if self._near_misses:
            owners, costs, points = map(np.concatenate, zip(*self._near_misses, strict=True))
            for n in np.argsort(costs):
                known = found[owners[n]]
                if len(known) < 3 and not any(np.allclose(points[n], x, rtol=0.05) for x in known):
                    known.append(points[n])
        return found


def shares(scores: Array) -> Array:
    """Each entry as a share of the largest along the last axis."""
    scores = np.nan_to_num(scores, nan=HUGE, posinf=HUGE)
    return np.asarray(scores / (scores.max(axis=-1, keepdims=True) + TINY))


def _take(waiting: list[Any]) -> list[Array]:
    """The newest boxes, up to a batch."""
    parts = [waiting.pop()]
    while waiting and sum(len(part[2]) for part in parts) < WIDTH // 2:
        parts.append(waiting.pop())
    arrays = [np.concatenate(column) for column in zip(*parts[::-1], strict=True)]
    if len(arrays[2]) > WIDTH:
        waiting.append(tuple(array[:-WIDTH] for array in arrays))
    return [array[-WIDTH:] for array in arrays]
