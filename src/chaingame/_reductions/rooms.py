"""How far beyond the edge of a step a player can go, by Fourier-Motzkin elimination.

A binary that stands for `past > 0` can only require `past >= 0`. That closure keeps the player's
best value if each feasible point on the edge is a limit of feasible points beyond it. With the
integers and the others' decisions held, rows that are linear in the player's continuous decisions
leave a convex set. It then suffices that one point lies beyond, which is so exactly where each room
is above zero. Under any other rows, the rooms are still necessary.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from .._algebra.exact import Exact, added, as_node, multiplied_out, number, times, with_numbers
from .._algebra.graph import Graph, Node
from .._game.source import Row
from .._intervals.ranges import Range, Ranges

# Elimination can square the number of rows at each step. Past these limits rows are left out.
_MOST_ROWS = 200
_MOST_ELIMINATED = 60
_MOST_CONDITIONAL = 12
_ONE: Exact = {(): Fraction(1)}
# A product of the player's continuous decisions, or of functions of them.
_Unknown = tuple[Node, ...]


@dataclass(frozen=True)
class Room:
    """Where each of `when` is 1, `scale * past` is at most `size`. The scale is never negative."""

    size: Node
    scale: Node
    when: frozenset[Node]


@dataclass(frozen=True)
class _Inequality:
    """`scale * past + sum(slopes[u] * u) + rest <= 0`, where each of `when` is 1."""

    slopes: dict[_Unknown, Exact]
    rest: Exact
    scale: Exact
    when: frozenset[Node]


class Rooms:
    """`mask` holds the variables to eliminate. `exact` stays true while the rooms also suffice."""

    def __init__(self, graph: Graph, ranges: Ranges, mask: int) -> None:
        self._graph, self._ranges, self._mask = graph, ranges, mask
        self.exact = True
        # The variables that the rows tie to the step.
        self.reached = 0

    def beyond(self, past: Node, rows: Sequence[Row]) -> list[Room]:
        """Those that may be zero."""
        system = [self._read(self._graph.scaled(-1.0, past), _ONE, None)]
        system += self._connected(past, rows)
        unknowns = list(dict.fromkeys(u for row in system for u in row.slopes))
        self.exact &= all(len(u) == 1 and u[0].op == "var" for u in unknowns)
        system += [end for unknown in unknowns for end in self._bounds(unknown)]
        while unknowns:
            unknowns.sort(key=lambda u: -sum(u in row.slopes for row in system))
            system = self._without(unknowns.pop(), system)
        found = []
        for row in (row for row in system if row.scale):
            size = added([(-1, row.rest)])
            low, high = self._range(size)
            if low <= 0 <= high:
                node = as_node(self._graph, size if low < high else {})
                found.append(Room(node, as_node(self._graph, row.scale), row.when))
        return list(dict.fromkeys(found))

    def _connected(self, past: Node, rows: Sequence[Row]) -> list[_Inequality]:
        waiting = [r for r in rows if r.equality or not self._ranges(r.plain or r.node)[1] < 0]
        chosen: list[Row] = []
        self.reached = past.mask & self._mask
        while near := [row for row in waiting if row.node.mask & self.reached]:
            waiting = [row for row in waiting if not row.node.mask & self.reached]
            for row in near:
                wider = self.reached | row.node.mask & self._mask
                if wider.bit_count() > _MOST_ELIMINATED:
                    self.exact = False
                else:
                    self.reached, chosen = wider, [*chosen, row]
        if self.reached.bit_count() > _MOST_CONDITIONAL:
            mine = [row for row in chosen if row.when is None or row.node.mask & past.mask]
            self.exact, chosen = self.exact and len(mine) == len(chosen), mine
        return [
            self._read(self._graph.scaled(sign, row.plain or row.node), {}, row.when)
            for row in chosen
            for sign in ((1.0, -1.0) if row.equality else (1.0,))
        ]

    def _read(self, node: Node, scale: Exact, when: Node | None) -> _Inequality:
        parts: dict[_Unknown, Exact] = {(): {}}
        for term, weight in multiplied_out(self._graph, node, self._mask).items():
            own = tuple(symbol for symbol in term if symbol.mask & self._mask)
            parts.setdefault(own, {})[tuple(s for s in term if s not in own)] = weight
        rest = parts.pop(())
        slopes = {u: slope for u, slope in parts.items() if any(self._range(slope))}
        return _Inequality(slopes, rest, scale, frozenset([when] if when else []))

    def _bounds(self, unknown: _Unknown) -> Iterator[_Inequality]:
        for side, end in zip((-1, 1), self._range({unknown: Fraction(1)}), strict=True):
            if math.isfinite(end):
                yield _Inequality({unknown: number(side)}, number(-side * end), {}, frozenset())

    def _range(self, polynomial: Exact) -> Range:
        def value(symbol: Node) -> float | None:
            low, high = self._ranges(symbol)
            return low if low == high and math.isfinite(low) else None

        return self._ranges(as_node(self._graph, with_numbers(polynomial, value)))

    def _without(self, unknown: _Unknown, system: list[_Inequality]) -> list[_Inequality]:
        kept = [row for row in system if unknown not in row.slopes]
        sides: dict[int, list[tuple[_Inequality, bool]]] = {1: [], -1: []}
        for row in (row for row in system if unknown in row.slopes):
            low, high = self._range(row.slopes[unknown])
            if low < 0 < high:
                self.exact = False
            else:
                sides[1 if high > 0 else -1].append((row, low > 0 or high < 0))
        for side, rows in sides.items():
            # Where its slope is zero, a row lives on only in its sum with a row whose slope is not.
            carried = any(strict and not row.when for row, strict in sides[-side])
            self.exact &= carried or all(strict or self._is_idle(row) for row, strict in rows)
        for upper, _ in sides[1]:
            for lower, _ in sides[-1]:
                when = upper.when | lower.when
                if not any(self._graph.complement(on) in when for on in when):
                    kept.append(self._sum(unknown, upper, lower))
        distinct = {_key(row): row for row in kept if row.slopes or row.scale}
        self.exact &= len(distinct) <= _MOST_ROWS
        fewest = sorted(distinct.values(), key=lambda row: len(row.when))
        return fewest[:_MOST_ROWS]

    def _is_idle(self, row: _Inequality) -> bool:
        """Whether it limits nothing once its one slope is zero."""
        low, high = self._range(row.rest)
        return len(row.slopes) == 1 and not (row.scale and low <= 0 <= high)

    def _sum(self, unknown: _Unknown, upper: _Inequality, lower: _Inequality) -> _Inequality:
        def combined(first: Exact, second: Exact) -> Exact:
            a, b = lower.slopes[unknown], upper.slopes[unknown]
            return added([(-1, times(a, first)), (1, times(b, second))])

        slopes = {
            u: combined(upper.slopes.get(u, {}), lower.slopes.get(u, {}))
            for u in upper.slopes | lower.slopes
        }
        return _Inequality(
            {u: slope for u, slope in slopes.items() if slope and any(self._range(slope))},
            combined(upper.rest, lower.rest),
            combined(upper.scale, lower.scale),
            upper.when | lower.when,
        )


def _key(row: _Inequality) -> object:
    parts = {"rest": row.rest, "scale": row.scale} | row.slopes
    return row.when, frozenset((name, frozenset(part.items())) for name, part in parts.items())
