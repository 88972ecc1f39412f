"""Every solution of polynomial equations that yield to factoring and the quadratic formula."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from ..._base.errors import TooHard
from .logic import ABOVE, AT_LEAST, BELOW, NOT_ZERO, ZERO, Region, only
from .ratios import Ratio, coefficients, whole
from .regions import Condition, Space, joined


@dataclass(frozen=True)
class Solved:
    """The values solve the equations wherever the `needs` hold. Other unknowns stay free."""

    values: dict[int, Ratio] = field(default_factory=dict)
    needs: tuple[Condition, ...] = ()

    def with_value(self, k: int, value: Ratio, *needs: Condition) -> "Solved":
        change = {k: value}
        return Solved(
            {j: known.at(change) for j, known in self.values.items()} | change,
            tuple((ratio.at(change), signs) for ratio, signs in (*self.needs, *needs)),
        )

    def needing(self, *needs: Condition) -> "Solved":
        return Solved(self.values, (*self.needs, *needs))


def solutions(
    space: Space, within: Region, equations: Sequence[Ratio], unknowns: set[int], known: Solved
) -> Iterator[Solved]:
    """Those that extend `known`. Branches that cannot lie `within` the region may be left out."""
    try:
        waiting = [e for given in equations if (e := space.ring.reduced(given.at(known.values)))]
    except ZeroDivisionError:
        return
    if not waiting:
        yield known
        return
    options = [[n for n, power in space.factors(e)[1] if power > 0] for e in waiting]
    options = [[n for n in factors if space.signs_of(n) & ZERO] for factors in options]
    ranks = [max((_rank(space, n, unknowns) for n in ns), default=(-2,)) for ns in options]
    place = min(range(len(waiting)), key=lambda k: (ranks[k][0], len(options[k]), ranks[k]))
    rest = waiting[:place] + waiting[place + 1 :]
    for n in options[place]:
        here = joined(within, only(n, ZERO))
        if here is not None and (len(options[place]) == 1 or space.possible(here)):
            for solved, more, region in _roots(space, here, n, unknowns, known):
                yield from solutions(space, region, [*rest, *more], unknowns, solved)


def _rank(space: Space, n: int, unknowns: set[int]) -> tuple[int, ...]:
    """How hard a polynomial is to solve, and last the unknown to solve it for."""
    polynomial, ranks = space.logic.polynomials[n], []
    for k in space.logic.symbols[n] & unknowns:
        terms = coefficients(polynomial, k)
        lead = whole(terms[-1]).symbols
        others = len(space.logic.symbols[n] & unknowns) * (len(terms) > 2)
        ranks.append((2 * len(terms) + bool(lead & unknowns), others, len(lead), -k))
    return min(ranks, default=(-1,))


def _roots(
    space: Space, within: Region, n: int, unknowns: set[int], known: Solved
) -> Iterator[tuple[Solved, list[Ratio], Region]]:
    """Each way for the polynomial to be zero, with the equations that this leaves."""
    polynomial, ring = space.logic.polynomials[n], space.ring
    if not space.logic.symbols[n] & unknowns:
        if space.possible(within):
            yield known.needing((whole(polynomial), ZERO)), [], within
        return
    k = -_rank(space, n, unknowns)[-1]
    *lower, lead = map(whole, coefficients(polynomial, k))
    for region in space.cut(within, [(lead, NOT_ZERO)]) if lead.symbols else [within]:
        needs = [(lead, NOT_ZERO)]
        if len(lower) == 1:
            values = [-lower[0] / lead]
        elif len(lower) == 2:
            square = lower[1] ** 2 - ring.number(4) * lead * lower[0]
            twice, real = ring.number(2) * lead, space.formula(square, ABOVE)
            root = ring.root(square) if space.possible(region, real) else None
            under = [whole(ring.roots[j]) for j in root.symbols & ring.roots.keys()] if root else []
            # A sum of squares is zero at a point, where its discriminant has no root but zero.
            for also in [[(part, BELOW)] for part in under] if root else [[]]:
                double = [space.formula(*need) for need in (*also, (square, ZERO))]
                if space.possible(region, *double):
                    with suppress(ZeroDivisionError):
                        yield (
                            known.with_value(k, -lower[1] / twice, *needs, *also),
                            [square],
                            region,
                        )
            values = [(side - lower[1]) / twice for side in (root, -root)] if root else []
            needs += [(part, AT_LEAST) for part in (square, *under)]
        elif space.possible(region):
            raise TooHard("a first-order condition is of degree three or more")
        else:
            continue
        for value in values:
            try:
                solved = known.with_value(k, value, *needs)
            except ZeroDivisionError:
                continue
            yield solved, [], region
    for region in space.cut(within, [(lead, ZERO)]) if lead.symbols else ():
        yield known, [lead, whole(polynomial) - lead * ring.symbol(k) ** len(lower)], region


def linear_solution(rows: list[list[Ratio]]) -> list[Ratio] | None:
    """Each row ends with its right-hand side. None if the matrix is singular."""
    for k in range(len(rows)):
        place = next((n for n in range(k, len(rows)) if rows[n][k]), None)
        if place is None:
            return None
        rows[k], rows[place] = rows[place], rows[k]
        top = [entry / rows[k][k] for entry in rows[k]]
        rows = [[v - row[k] * t for v, t in zip(row, top, strict=True)] for row in rows]
        rows[k] = top
    return [row[-1] for row in rows]


def minors(matrix: list[list[Ratio]]) -> list[Ratio]:
    """The leading principal minors, up to the first that is zero."""
    found: list[Ratio] = []
    while matrix and (not found or found[-1]):
        (pivot, *top), *rest = matrix
        found.append(found[-1] * pivot if found else pivot)
        if pivot:
            matrix = [[v - r[0] * t / pivot for v, t in zip(r[1:], top, strict=True)] for r in rest]
    return found
