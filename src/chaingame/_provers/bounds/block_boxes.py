"""The least of a sum of blocks f_b(z, y_b), by branching on the linking variables z.

A *region* is a box of z. It carries, for each block, boxes of y_b that hold a best y_b for each of
its points. On one such box the mean-value form is concave in z and lies below f_b. So does the
least over a block's boxes, and the sum over blocks, which a corner of the region therefore bounds.
The blocks' slopes cancel in that sum, so the work grows in proportion to their number.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ..._algebra.kernel import Array
from ..._base.limits import EVALUATION_ROUNDING, HUGE, LARGEST, NEGLIGIBLE, SOLVE_ROUNDING
from ..._intervals.slope_bounds import SlopeBounds, Sloped
from ..._optimise.run import Budget, Run
from ..limits import BLOCK_SCORE
from .boxes import SMALLEST

# Regions are examined together while they hold no more boxes than this.
_BATCH = 30_000


@dataclass
class Sum:
    """Row b of each array is for block b: the linking variables, its own, and zeros to fill up."""

    linking: int
    lower: Array
    upper: Array
    integer: Array
    # Each function with the number of its variables. For each block, its function and instance.
    functions: list[tuple[Sloped, int]]
    function: Array
    instance: Array

    @property
    def positive(self) -> Array:
        return np.asarray((self.lower >= 0) & (self.upper > 0))

    def enclose(self, block: Array, low: Array, high: Array, *, slopes: bool) -> SlopeBounds:
        """A block without a function is zero."""
        count = len(block)
        (least, most), rates = np.zeros((2, count)), np.zeros((2, *low.shape))
        found = SlopeBounds(least, most, np.ones(count, bool), rates[0], rates[1])
        for n, (function, size) in enumerate(self.functions):
            rows = np.flatnonzero(self.function[block] == n)
            given = low[rows, :size], high[rows, :size], self.instance[block[rows]]
            parts = function.enclose(*given, slopes=slopes)
            found.low[rows], found.high[rows], found.regular[rows] = parts[:3]
            if slopes:
                found.least_slope[rows, :size], found.most_slope[rows, :size] = parts[3:]
        return found


@dataclass
class _Boxes:
    """Sorted by region, and then by block. `bound` is the region's."""

    region: Array
    block: Array
    low: Array
    high: Array
    bound: Array

    def __getitem__(self, rows: Array | slice) -> "_Boxes":
        return _Boxes(*(array[rows] for array in vars(self).values()))


class _Groups:
    """The runs of boxes that belong to one block of one region. Regions are numbered from 0."""

    def __init__(self, boxes: _Boxes, blocks: int) -> None:
        self.starts = np.flatnonzero(np.diff(boxes.region * blocks + boxes.block, prepend=-1))
        lengths = np.diff(self.starts, append=len(boxes.block))
        self.group = np.repeat(np.arange(len(self.starts)), lengths)
        self.region, self.shape = self.group // blocks, (len(self.starts) // blocks, blocks)

    def cheapest(self, values: Array) -> Array:
        """The place of each group's least value."""
        values, count = np.where(np.isnan(values), np.inf, values), len(values)
        least = values == np.minimum.reduceat(values, self.starts)[self.group]
        return np.minimum.reduceat(np.where(least, np.arange(count), count), self.starts)

    def summed(self, values: Array) -> Array:
        """Over each region's blocks, from a row for each group."""
        return np.asarray(values.reshape(*self.shape, *values.shape[1:]).sum(axis=1))

    def bound(self, below: Array) -> Array:
        """The least, over the columns, of the sum of the groups' least entries."""
        least = np.minimum.reduceat(below, self.starts)
        sums = self.summed(least) - EVALUATION_ROUNDING * self.summed(np.abs(least))
        return np.asarray(np.where(np.isnan(sums), -np.inf, sums).min(axis=1))


class _Estimates:
    """For each box and each corner of its region: below all of its y, and above its middle y."""

    def __init__(self, total: Sum, boxes: _Boxes) -> None:
        low, high, links = boxes.low, boxes.high, total.linking
        positive = total.positive[boxes.block]
        self.middle = middle = _middles(low, high, positive, total.integer[boxes.block])
        # Zero has no logarithm, so a range that reaches it stays whole in the centre.
        whole = positive & (low == 0)
        centre = (np.where(whole, end, middle) for end in (low, high))
        at = total.enclose(boxes.block, *centre, slopes=False)
        self.over = over = total.enclose(boxes.block, low, high, slopes=True)
        self.value = np.where(at.regular, at.high, np.inf)

        ends = np.array([low, high])
        steps = np.where(whole, 0.0, np.where(positive, np.log(ends / middle), ends - middle))
        moves = [np.where(steps != 0, s * steps, 0.0) for s in (over.least_slope, over.most_slope)]
        down, up = np.minimum(*moves), np.maximum(*moves)
        noise = SOLVE_ROUNDING * (np.maximum(up, -down).sum(axis=(0, 2)) + np.abs(at.low))
        corners = np.array(list(itertools.product((0, 1), repeat=links)), dtype=int)
        down_to, up_to = (move[corners, :, np.arange(links)].sum(axis=1).T for move in (down, up))
        below = (at.low + down[:, :, links:].min(axis=0).sum(axis=1) - noise)[:, None] + down_to
        above = (at.high + noise)[:, None] + up_to
        # Each box takes the better of two forms whole, since their maximum would not be concave.
        sloped = over.regular & (below.mean(axis=1) > over.low)
        self.below = np.where(sloped[:, None], below, over.low[:, None])
        sloped = over.regular & (above.mean(axis=1) < over.high)
        plain = np.where(over.regular, over.high, np.inf)
        self.above = np.where(sloped[:, None], above, plain[:, None])

        widths = _stretched(high, positive) - _stretched(low, positive)
        widths[widths <= EVALUATION_ROUNDING] = 0.0
        steepest = np.fmax(over.most_slope, -over.least_slope)
        spread = np.where(whole, steepest, over.most_slope - over.least_slope)
        scores = np.where(widths > 0, spread * np.where(positive, widths, high - low), 0.0)
        lost = ~(over.regular & (scores.max(axis=1) < HUGE))
        # How much of the estimates' weakness is owed to each variable.
        self.scores = np.where(lost[:, None], HUGE / LARGEST * widths, scores)


class BlockSearch:
    """No point lies below `floor`. `rival` has a row for each block, and costs `best`."""

    def __init__(self, total: Sum, value: float, gap: float) -> None:
        self.total, self.gap = total, gap
        lower, upper = np.maximum(total.lower, -LARGEST), np.minimum(total.upper, LARGEST)
        self.lower = np.where(total.integer, np.ceil(lower), lower)
        self.upper = np.maximum(np.where(total.integer, np.floor(upper), upper), self.lower)
        self.best = self.floor = value
        self.rival: Array | None = None

    def run(self, budget: Budget, run: Run, hopeless: float) -> None:
        """It also ends once it finds a sum below `hopeless`."""
        count, deadline, spent = len(self.lower), run.elapsed + budget.seconds, 0
        first = np.zeros(count, int), np.arange(count), self.lower, self.upper
        waiting = [_Boxes(*first, np.full(count, -np.inf))]
        while waiting:
            run.check()
            boxes = waiting.pop()
            if self.best < hopeless or spent >= budget.work or run.elapsed > deadline:
                self.floor = min(self.floor, float(boxes.bound.min()))
            elif len(boxes.block) > _BATCH and boxes.region[0] < boxes.region[-1]:
                half = np.searchsorted(boxes.region, (boxes.region[0] + boxes.region[-1] + 1) // 2)
                waiting += [boxes[:half], boxes[half:]]
            else:
                spent += len(boxes.block)
                children = self._examine(boxes)
                waiting += [children] if len(children.block) else []
        self.floor = min(self.floor, self.best)

    def _examine(self, boxes: _Boxes) -> _Boxes:
        found, groups = _Estimates(self.total, boxes), _Groups(boxes, len(self.lower))
        bound = np.fmax(groups.bound(found.below), groups.bound(found.over.low[:, None]))
        bound = np.fmax(bound, boxes.bound[groups.starts[:: len(self.lower)]])
        cheapest = groups.cheapest(found.value)
        totals = groups.summed(found.value[cheapest])
        if totals.min() < self.best:
            self.best = float(totals.min())
            self.gap = max(self.gap, NEGLIGIBLE * abs(self.best))
            self.rival = found.middle[cheapest.reshape(groups.shape)[totals.argmin()]]

        keep, low, high = self._narrowed(boxes, found, groups)
        # Each block may use its share of what the region's centre has to spare.
        spare = (totals - self.best + self.gap) / (2 * len(self.lower))
        enough = found.value[cheapest][groups.group] - spare[groups.region]
        halved, parted, axis = self._splits(found, groups, keep, enough)
        moved = keep & (halved | ((low != boxes.low) | (high != boxes.high)).any(axis=1))
        # A region also ends where nothing is left to split, or where a block has no best move.
        alive = (parted | (np.bincount(groups.region, moved) > 0)) & (bound < self.best - self.gap)
        alive &= groups.summed(np.bincount(groups.group, keep) == 0) == 0
        self.floor = min(self.floor, float(bound[~alive].min(initial=np.inf)))
        keep &= alive[groups.region]

        links = self.total.linking
        boxes = _Boxes(2 * groups.region, boxes.block, low, high, bound[groups.region])[keep]
        boxes = self._halved(boxes, halved[keep], links + found.scores[keep, links:].argmax(axis=1))
        parents = boxes.region // 2
        boxes = self._halved(boxes, parted[parents], axis[parents])
        return boxes[np.argsort(boxes.region * len(self.lower) + boxes.block, kind="stable")]

    def _narrowed(self, boxes: _Boxes, found: _Estimates, groups: _Groups) -> tuple[Array, ...]:
        """A box goes if another is cheaper at every z, or if the cost only falls out of it."""
        low, high, over = boxes.low, boxes.high, found.over
        ceiling = found.above[groups.cheapest(found.above.mean(axis=1))]
        keep = np.asarray(~(found.below > ceiling[groups.group]).all(axis=1))
        own = over.regular[:, None] & (np.arange(low.shape[1]) >= self.total.linking) & (low < high)
        rising, falling = own & (over.least_slope > 0), own & (over.most_slope < 0)
        leaves = rising & (low > self.lower[boxes.block])
        leaves |= falling & (high < self.upper[boxes.block])
        keep &= ~(leaves & ~self.total.integer[boxes.block]).any(axis=1)
        return keep, np.where(falling, high, low), np.where(rising, low, high)

    def _splits(
        self, found: _Estimates, groups: _Groups, keep: Array, enough: Array
    ) -> tuple[Array, ...]:
        """Which boxes to halve in their own variables, which regions to halve, and in which."""
        links, below = self.total.linking, found.below.mean(axis=1)
        linked = np.where(np.arange(found.scores.shape[1]) < links, found.scores, 0.0)
        own = found.scores[:, links:].max(axis=1)
        worst = groups.cheapest(np.where(keep, below, np.inf))
        of_regions = groups.summed(linked[worst])
        parted = of_regions.max(axis=1) > BLOCK_SCORE * groups.summed(own[worst])
        halved = ~(below >= enough) & (own > BLOCK_SCORE * linked.max(axis=1))
        halved[worst] = (
            own[worst] > BLOCK_SCORE * (linked.max(axis=1) * parted[groups.region])[worst]
        )
        return halved, parted, of_regions.argmax(axis=1)

    def _halved(self, boxes: _Boxes, chosen: Array, axis: Array) -> _Boxes:
        """The upper half in a linking variable goes to the next region."""
        at = np.arange(len(axis)), axis
        rows = np.flatnonzero(chosen & (boxes.low[at] < boxes.high[at]))
        k, upper = axis[rows], boxes[rows]
        positive, integer = self.total.positive[upper.block, k], self.total.integer[upper.block, k]
        middle = _middles(boxes.low[rows, k], boxes.high[rows, k], positive, integer)
        boxes.high[rows, k], upper.low[np.arange(len(rows)), k] = middle, middle + integer
        upper.region += k < self.total.linking
        pairs = zip(vars(boxes).values(), vars(upper).values(), strict=True)
        return _Boxes(*map(np.concatenate, pairs))


def _stretched(x: Array, positive: Array) -> Array:
    return np.where(positive, np.log(np.maximum(x, SMALLEST)), np.arcsinh(x))


def _middles(low: Array, high: Array, positive: Array, integer: Array) -> Array:
    middle = (_stretched(low, positive) + _stretched(high, positive)) / 2
    middle = np.clip(np.where(positive, np.exp(middle), np.sinh(middle)), low, high)
    return np.where(integer, np.minimum(np.floor(middle), np.maximum(high - 1, low)), middle)
