"""One player's best move as a piecewise formula in all that it takes as given.

On each piece of its payoff, a best move is stationary on some face of that piece. Those points are
the candidates. Where several are available, their payoffs are compared, which finds the jumps.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ..._base.errors import NoBestMove, TooHard
from .equations import Solved, linear_solution, minors, solutions
from .logic import ABOVE, ANY, AT_LEAST, AT_MOST, BELOW, ZERO, Region, both, only
from .ratios import Ratio, whole
from .regions import Condition, Space, joined


@dataclass(frozen=True)
class Case:
    """In the region, the variables take these values.

    Those in `free` may take any value that the region allows, because their owner is indifferent.
    """

    region: Region
    values: dict[int, Ratio]
    free: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Piece:
    """A region in which the cost is smooth. The player chooses the variables in `case.free`."""

    case: Case
    cost: Ratio


class Chooser:
    """`copy` is what to add to a variable's position to get a spare symbol."""

    def __init__(self, space: Space, pieces: Sequence[Piece], copy: int, *, ties: bool) -> None:
        self.space, self.copy, self.ties = space, copy, ties
        self.pieces = [_Shape(space, part) for p in pieces for part in _without_equations(space, p)]

    def best_moves(self, name: str) -> list[Piece]:
        """Every best move, or without `ties` at least one after each history that has any."""
        found = [(shape, c) for shape in self.pieces for c in shape.candidates(ties=self.ties)]
        best = []
        for home, candidate in found:
            rivals = [
                rival
                for shape, rival in found
                if not (rival.case.free or rival is candidate or (shape is home and home.convex))
            ]
            for region in self._unbeaten(candidate, rivals):
                move = replace(candidate, case=replace(candidate.case, region=region))
                for shape in self.pieces:
                    if not (shape.attains or (shape is home and home.convex)):
                        self._require_best(move, shape.piece, name)
                best.append(move)
        return best

    def _unbeaten(self, candidate: Piece, rivals: Sequence[Piece]) -> list[Region]:
        space, regions = self.space, [candidate.case.region]
        for rival in rivals:
            there, excess = rival.case.region, candidate.cost - rival.cost
            met = [r for r in regions if joined(r, there) is not None and space.possible(r, there)]
            beaten = [r for r in met if space.possible(r, there, space.formula(excess, ABOVE))]
            if beaten:
                outside = [only(n, ANY - signs) for n, signs in sorted(there)]
                options = [*space.patterns(excess, AT_MOST), *outside]
                parts = [part for region in beaten for part in space.split(region, options)]
                regions = space.merged([r for r in regions if r not in beaten] + parts)
        return regions

    def _require_best(self, move: Piece, piece: Piece, name: str) -> None:
        """On a piece that need not have a best point, every point is compared."""
        space = self.space
        apart = {k: space.ring.symbol(k + self.copy) for k in piece.case.free & move.case.free}
        inside = [space.formula(*part) for part in space.conditions(piece.case.region, apart)]
        there = both(move.case.region, *inside)
        if space.possible(there) and space.possible(
            there, space.formula(piece.cost.at(apart) - move.cost, BELOW)
        ):
            raise NoBestMove(
                f"for some values '{name}' has no best move, because its payoff rises without end "
                "or toward a value that it never reaches"
            )


def _without_equations(space: Space, piece: Piece) -> Iterator[Piece]:
    case, logic = piece.case, space.logic
    held = [n for n, signs in sorted(case.region) if signs == ZERO and logic.symbols[n] & case.free]
    if not held:
        yield replace(piece, case=replace(case, region=space.simplified(case.region)))
        return
    equations = [whole(logic.polynomials[n]) for n in held]
    for solved in solutions(space, case.region, equations, set(case.free), Solved()):
        for part in settled(space, piece, solved):
            yield from _without_equations(space, part)


def settled(space: Space, piece: Piece, solved: Solved, *more: Condition) -> list[Piece]:
    """What is left of a piece once some of its free variables have values."""
    case, values = piece.case, solved.values
    try:
        conditions = [*space.conditions(case.region, values), *solved.needs, *more]
        regions = space.cut(frozenset(), conditions)
        later = {k: space.ring.reduced(v.at(values)) for k, v in (case.values | values).items()}
        cost = space.ring.reduced(piece.cost.at(values))
    except ZeroDivisionError:
        return []
    return [Piece(Case(region, later, case.free - values.keys()), cost) for region in regions]


class _Shape:
    """A piece, with what its form guarantees."""

    def __init__(self, space: Space, piece: Piece) -> None:
        self.space, self.piece, self.own = space, piece, set(piece.case.free)
        region, logic = piece.case.region, space.logic
        self.limits = [(n, s) for n, s in sorted(region) if logic.symbols[n] & self.own]
        self.edges = {n: whole(logic.polynomials[n]) for n, s in self.limits if s & ZERO}
        self.linear = all(edge.degree(self.own) <= 1 for edge in self.edges.values())
        plain = self.linear and len(self.edges) == len(self.limits)
        plain = plain and piece.cost.degree(self.own) <= 2
        # Whether a point that meets the first-order conditions is the best of the piece.
        self.convex = plain and (piece.cost.degree(self.own) <= 1 or self._curves_up(self.own))
        # Whether the piece has a best point, and a candidate is one.
        self.attains = plain and self._curves_up({k for k in self.own if not self._is_boxed(k)})

    def _hessian(self, cost: Ratio, among: set[int]) -> list[list[Ratio]]:
        return [[cost.slope(j).slope(k) for j in sorted(among)] for k in sorted(among)]

    def _curves_up(self, among: set[int]) -> bool:
        space, found = self.space, minors(self._hessian(self.piece.cost, among))
        return all(space.implies(self.piece.case.region, space.formula(m, ABOVE)) for m in found)

    def _is_boxed(self, k: int) -> bool:
        sides = {
            (slope > 0) == (signs == AT_LEAST)
            for n, signs in self.limits
            if self.space.logic.symbols[n] & self.own == {k}
            and (slope := self.edges[n].slope(k).number)
        }
        return len(sides) == 2

    def candidates(self, *, ties: bool) -> Iterator[Piece]:
        space, found = self.space, []
        for face, active, within in self._faces(Solved(), [], self.piece.case.region):
            rest = self.own - face.values.keys()
            try:
                cost = self.piece.cost.at(face.values)
            except ZeroDivisionError:
                continue
            for solved in solutions(
                space, within, [cost.slope(k) for k in sorted(rest)], rest, face
            ):
                try:
                    tests = [
                        *self._bending(cost, rest, solved),
                        *self._pressing(active, face, solved),
                    ]
                except ZeroDivisionError:
                    continue
                found += settled(space, self.piece, solved, *tests)
        for candidate in found:
            free = set(candidate.case.free)
            if candidate.cost.degree(free) == math.inf:
                raise TooHard("a payoff is flat along a curve that has no formula")
            # Its slope in what is still free is zero all over the region.
            level = candidate.cost.at(dict.fromkeys(free, space.ring.number(0)))
            candidate = replace(candidate, cost=level)
            if ties or not (candidate.case.free and self.attains):
                region = space.simplified(candidate.case.region)
                yield replace(candidate, case=replace(candidate.case, region=region))

    def _faces(
        self, face: Solved, active: list[int], within: Region
    ) -> Iterator[tuple[Solved, list[int], Region]]:
        yield face, active, within
        rest = self.own - face.values.keys()
        for n in (n for n in self.edges if rest and n > max(active, default=-1)):
            tighter = joined(within, only(n, ZERO))
            if tighter is not None and self.space.possible(tighter):
                for lower in solutions(self.space, tighter, [self.edges[n]], rest, face):
                    if len(lower.values) > len(face.values):
                        yield from self._faces(lower, [*active, n], tighter)

    def _bending(self, cost: Ratio, rest: set[int], solved: Solved) -> Iterator[Condition]:
        """The second-order conditions along the face."""
        matrix = [[entry.at(solved.values) for entry in row] for row in self._hessian(cost, rest)]
        for value in (*(row[k] for k, row in enumerate(matrix)), *minors(matrix)[1:]):
            yield value, AT_LEAST

    def _pressing(self, active: list[int], face: Solved, solved: Solved) -> Iterator[Condition]:
        """The signs of the multipliers. Curved edges need not have any."""
        if not self.linear or len(active) != len(face.values):
            return
        functions = [*(self.edges[n] for n in active), self.piece.cost]
        rows = [[f.slope(k).at(solved.values) for f in functions] for k in face.values]
        signs = dict(self.limits)
        yield from zip(linear_solution(rows) or (), (signs[n] for n in active), strict=False)
