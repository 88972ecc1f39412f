"""Many items that meet only through a common cycle T, and through constraints that get a price.

Each item's cost is a / T + b T + c, where a, b and c depend on the item's one decision. The least
total is then a concave function of the pair (1 / T, T). An interval of T lies in a triangle of such
pairs, so the least of the three corners bounds it. At a corner each item is minimised by itself.
"""

import heapq
import math
from collections import Counter
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from .._algebra.kernel import Array
from .._algebra.laurent import Laurent, added, multiplied_out
from .._algebra.program import finite
from .._base.limits import LARGEST, PROOF_GAP, SUM_ROUNDING
from .._game.problems import places_of
from .._game.source import Row
from .._intervals.ranges import Ranges
from .._optimise.local import Optimum, solve_nearby
from .._optimise.polish import polish
from .._questions.reply import Reply
from .._questions.step import PROVER, Bound, Finding, Step, each, unless_budgeted

_FEWEST_ITEMS = 3
_MOST_INTERVALS = 5_000
# An endless interval is split at this multiple of its end.
_GROWTH = 4.0


@dataclass
class _Items:
    """`terms[i, j]` holds each item's coefficient of T ** (i - 1) * y ** (j - 1). `cycle` may be
    -1."""

    cycle: int
    terms: Array
    lower: Array
    upper: Array
    integer: Array
    # What rounding can have added to the latest total.
    rounding: float = 0.0

    def least(self, weights: tuple[float, float, float]) -> tuple[float, Array]:
        """With these numbers in place of 1 / T, 1 and T: a bound on the total, and its
        decisions."""
        inverse, constant, linear, square = np.tensordot(weights, self.terms, 1)
        inner = np.where(inverse != 0, np.sqrt(inverse / linear), -linear / (2 * square))
        inner = np.where(np.isfinite(inner), inner, np.clip(1.0, self.lower, self.upper))
        whole = (np.where(self.integer, side(inner), inner) for side in (np.floor, np.ceil))
        y = np.clip([self.lower, self.upper, *whole], self.lower, self.upper)
        # Far out the highest power decides, and a coefficient of zero adds nothing.
        parts = np.array(
            [np.where(c != 0, c * y**n, 0.0) for c, n in ((inverse, -1), (linear, 1), (square, 2))]
        )
        parts[1] = np.where(np.isinf(parts[2]), 0.0, parts[1])
        values = np.nan_to_num(
            parts.sum(axis=0) + constant, nan=-np.inf, posinf=np.inf, neginf=-np.inf
        )
        best = values.argmin(axis=0), np.arange(y.shape[1])
        self.rounding = SUM_ROUNDING * float(
            np.abs(parts[:, best[0], best[1]]).sum() + np.abs(constant).sum()
        )
        return float(values[best].sum()), y[best]

    def bound(self, low: float, high: float) -> float:
        if low == 0 or high == math.inf:
            # Along the endless side the total must not fall.
            end, way = (high, (1.0, 0.0, 0.0)) if low == 0 else (low, (0.0, 0.0, 1.0))
            if self.least(way)[0] < -self.rounding:
                return -math.inf
            corners = [(1 / end, end), (way[0] / end, way[2] * end)]
        else:
            corners = [
                (1 / low, low),
                (1 / high, high),
                (2 / (low + high), 2 * low * high / (low + high)),
            ]
        return min(self.least((u, 1.0, v))[0] - self.rounding for u, v in corners)


def _expansions(reply: Reply) -> list[Laurent | None]:
    game, player, x = reply.game, reply.player, reply.x
    ranges = Ranges(lambda k: (x[k], x[k]), lambda k: game.parameters[k])
    cost = game.source.graph.own_part(player.cost, player.mask)
    coupling = [row.node for row in _coupling_rows(reply).values()]
    return multiplied_out([cost, *coupling], player.mask, ranges.value)


def _coupling_rows(reply: Reply) -> dict[int, Row]:
    """By their place in the player's problem. The other rows are only bounds."""
    shape, position = places_of(reply.game)[reply.player]
    return {
        n: row for n, row in enumerate(shape.limits[position]) if not shape.program.simple_rows[n]
    }


def _items(reply: Reply, total: Laurent) -> _Items | None:
    problem = reply.problem.with_rows_as_bounds(reply.now)
    place = {k: n for n, k in enumerate(reply.player.variables.tolist())}
    mixed = Counter(
        k for term, number in total.items() if len(term) > 1 and number for k, _ in term
    )
    cycle = max(mixed, key=lambda k: (mixed[k], not problem.integer[place[k]]), default=-1)
    terms = np.zeros((3, 4, len(place)))
    for term, number in (item for item in total.items() if item[1]):
        powers = dict(term)
        outer = powers.pop(cycle, 0)
        (k, inner), *more = powers.items() or [(next(iter(place)), 0)]
        if more or abs(outer) > 1 or not -1 <= inner <= 2 or not math.isfinite(number):
            return None
        terms[int(outer) + 1, int(inner) + 1, place[k]] += number
    poles, squares = terms[:, 0].any(axis=0), terms[:, 3].any(axis=0)
    n = place.get(cycle, -1)
    if (poles & (squares | (problem.lower < 0))).any() or (
        n >= 0 and (problem.lower[n] < 0 or problem.integer[n])
    ):
        return None
    return _Items(n, terms, problem.lower, problem.upper, problem.integer)


def _obstacle(reply: Reply) -> str:
    if len(reply.now) <= _FEWEST_ITEMS:
        return f"the player has no more than {_FEWEST_ITEMS} variables"
    cost = _expansions(reply)[0]
    fits = cost is not None and _items(reply, cost) is not None
    return unless_budgeted(
        reply
    ) or "the payoff is not a sum of lot-size or quadratic terms that meet in one cycle" * (
        not fits
    )


def _prove(reply: Reply) -> Iterator[Finding]:
    problem, run, (cost, *rows) = reply.problem, reply.run, _expansions(reply)
    assert cost is not None
    priced = [(1.0, cost)]
    if rows and reply.best is not None:
        prices = finite(
            polish(problem.fixing(problem.integer, reply.best.x), reply.best.x).multipliers
        )
        for (n, row), terms in zip(_coupling_rows(reply).items(), rows, strict=True):
            priced += [(prices[n] if row.equality else max(prices[n], 0.0), terms)] if terms else []
    items = _items(reply, added(priced)) or _items(reply, cost)
    assert items is not None
    gap, n = 0.5 * PROOF_GAP * problem.proof_size(reply.start), items.cycle

    def try_cycle(cycle: float) -> Generator[Finding, None, float]:
        value, move = items.least((1 / cycle, 1.0, cycle))
        move[n] = cycle if n >= 0 else move[n]
        cost = problem.value(move) if np.isfinite(move).all() else math.inf
        if cost < reply.least - SUM_ROUNDING * abs(value):
            yield Optimum(move, cost) if problem.admits(move, SUM_ROUNDING) else None
            yield solve_nearby(problem, move, run)
        return value - items.rounding

    if n < 0:
        yield Bound(min((yield from try_cycle(1.0)), reply.least), "decomposition")
        return
    first = float(np.clip(reply.start[n] or 1.0, items.lower[n], items.upper[n]))
    ends = [(items.lower[n], first), (first, items.upper[n])]
    waiting = sorted((items.bound(low, high), low, high) for low, high in ends)
    for _ in range(_MOST_INTERVALS):
        run.check()
        bound, low, high = waiting[0]
        if bound >= reply.least - gap or not (high > 1 / LARGEST and low < min(high, LARGEST)):
            break
        middle = (
            high / _GROWTH
            if low == 0
            else low * _GROWTH
            if high == math.inf
            else math.sqrt(low * high)
        )
        if (yield from try_cycle(middle)) < reply.least - gap:
            # The prices do not close the gap, and no split will.
            break
        heapq.heapreplace(waiting, (items.bound(low, middle), low, middle))
        heapq.heappush(waiting, (items.bound(middle, high), middle, high))
    yield Bound(min(waiting[0][0], reply.least), "decomposition")


DECOMPOSITION = Step(
    "decomposition",
    PROVER,
    "Branches on a common cycle, prices the shared capacities, and minimises each item by itself.",
    each(_prove),
    _obstacle,
)
