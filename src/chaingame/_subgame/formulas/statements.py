"""SymPy formulas and relations as exact quotients and regions, and back."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import sympy as sp
from flint import fmpq

from ..._base.errors import TooHard
from ..._base.fractions import simple_fraction
from .logic import (
    ABOVE,
    ANY,
    AT_LEAST,
    AT_MOST,
    BELOW,
    EVERYWHERE,
    NOT_ZERO,
    ZERO,
    Logic,
    Region,
    either,
)
from .ratios import Ratio, Ring, symbols_of, whole
from .regions import Condition, Space, interior, mirrored
from .translation import Branch, square_roots

_SIGNS = {">": ABOVE, ">=": AT_LEAST, "<": BELOW, "<=": AT_MOST, "==": ZERO, "!=": NOT_ZERO}
_OPERATORS = {signs: operator for operator, signs in _SIGNS.items()}
# Real roots are told apart by so many digits.
_DIGITS = 60


class Statements:
    """`places` gives the position in the ring of each symbol, by its name."""

    def __init__(self, space: Space, places: Mapping[str, int]) -> None:
        self.space, self.ring, self.places = space, space.ring, places

    def assuming(self, relations: Iterable[Any]) -> "Statements":
        facts = [either(*self.regions(relation)) for relation in relations]
        return Statements(self.space.given(*facts), self.places)

    def regions(
        self, statement: Any, within: Region = EVERYWHERE, *, truth: bool = True
    ) -> list[Region]:
        """Where it is true, or without `truth` false. It is neither where a formula is
        undefined."""
        space = self.space
        if statement in (sp.true, sp.false):
            return [within] if bool(statement) == truth and space.possible(within) else []
        if isinstance(statement, sp.Rel):
            signs = _SIGNS[statement.rel_op] if truth else ANY - _SIGNS[statement.rel_op]
            pairs = self._together(statement.args, within)
            return [part for r, (a, b) in pairs for part in space.cut(r, [(a - b, signs)])]
        if isinstance(statement, sp.Not):
            return self.regions(statement.args[0], within, truth=not truth)
        if not isinstance(statement, sp.And | sp.Or):
            if not isinstance(statement, sp.logic.boolalg.BooleanFunction):
                raise TooHard(f"'{statement}' is not a relation")
            return self.regions(statement.to_nnf(simplify=False), within, truth=truth)
        if isinstance(statement, sp.And) != truth:
            return [
                part for arg in statement.args for part in self.regions(arg, within, truth=truth)
            ]
        found = [within]
        for arg in statement.args:
            found = [part for region in found for part in self.regions(arg, region, truth=truth)]
        return found

    def _together(self, args: Sequence[Any], within: Region) -> list[tuple[Region, list[Ratio]]]:
        found: list[tuple[Region, list[Ratio]]] = [(within, [])]
        for arg in args:
            found = [(part, [*known, v]) for r, known in found for part, v in self.branches(arg, r)]
        return found

    def branches(self, formula: Any, within: Region = EVERYWHERE) -> Iterator[Branch]:
        ring, space = self.ring, self.space
        if formula.is_Symbol:
            yield within, ring.symbol(self.places[formula.name])
        elif formula.is_Rational or formula.is_Float:
            exact = simple_fraction(formula) if formula.is_Float else Fraction(formula.p, formula.q)
            yield within, ring.number(exact)
        elif isinstance(formula, sp.Piecewise):
            rest = [within]
            for value, condition in formula.args:
                for region in (part for r in rest for part in self.regions(condition, r)):
                    yield from self.branches(value, region)
                rest = [part for r in rest for part in self.regions(condition, r, truth=False)]
        elif formula not in (sp.nan, sp.zoo):
            for region, args in self._together(formula.args, within):
                for conditions, value in self._cases(formula, args):
                    parts = space.cut(region, conditions) if conditions else [region]
                    yield from ((part, value) for part in parts)

    def _cases(self, formula: Any, args: list[Ratio]) -> list[tuple[list[Condition], Ratio]]:
        number = self.ring.number
        if formula.is_Add or formula.is_Mul:
            return [([], reduce(Ratio.__add__ if formula.is_Add else Ratio.__mul__, args))]
        if isinstance(formula, sp.Abs):
            return [([(args[0], AT_LEAST)], args[0]), ([(args[0], BELOW)], -args[0])]
        if isinstance(formula, sp.Max | sp.Min):
            strict = ABOVE if isinstance(formula, sp.Max) else BELOW
            return [
                ([(a - b, strict | ZERO * (i < j)) for j, b in enumerate(args) if j != i], a)
                for i, a in enumerate(args)
            ]
        if isinstance(formula, sp.Heaviside):
            return [
                ([(args[0], s)], v)
                for s, v in ((BELOW, number(0)), (ZERO, args[1]), (ABOVE, number(1)))
            ]
        if (
            formula.is_Pow
            and (exponent := args[1].number) is not None
            and exponent.denominator <= 2
        ):
            roots = (
                square_roots(self.ring, args[0]) if exponent.denominator == 2 else [([], args[0])]
            )
            defined: list[Condition] = [(args[0], NOT_ZERO)] * (exponent < 0)
            return [
                (defined + needs, r**exponent.numerator) for needs, r in roots if r or exponent >= 0
            ]
        raise TooHard(f"'{formula}' is not built from polynomials, quotients and square roots")

    def polynomial(self, polynomial: Any) -> Any:
        names = {k: sp.Symbol(name) for name, k in self.places.items()}
        for k in symbols_of(polynomial) & self.ring.roots.keys():
            names[k] = sp.sqrt(self.polynomial(self.ring.roots[k]))
        return sp.Add(
            *(
                sp.Mul(
                    sp.Rational(int(c.p), int(c.q)),
                    *(names[k] ** int(n) for k, n in enumerate(powers) if n),
                )
                for powers, c in polynomial.terms()
            )
        )

    def formula(self, ratio: Ratio, within: Region = EVERYWHERE) -> Any:
        """Factored, with each factor turned so that it is positive in the region."""
        space, ratio = self.space, self.ring.reduced(ratio)
        (top, above), (bottom, below) = ratio.above.factor(), ratio.below.factor()
        number, factors = top / bottom, []
        point = space.logic.example(("and", space.facts, interior(within)))
        for factor, power in [*above, *((factor, -power) for factor, power in below)]:
            plain = point is not None and all(isinstance(value, fmpq) for value in point)
            if plain and self.ring.value(whole(factor), point or ()) < 0 and len(factor) > 1:
                factor, number = -factor, number * (-1) ** abs(power)
            factors.append(self.polynomial(factor) ** power)
        return sp.Mul(sp.Rational(int(number.p), int(number.q)), *factors)

    def piecewise(self, parts: Sequence[Branch]) -> Any:
        """One formula if it serves all the parts, as it does where they meet only at an edge."""
        space, groups = self.space, dict[str, list[Branch]]()
        for region, value in parts:
            groups.setdefault(repr(self.ring.reduced(value)), []).append((region, value))
        for (region, value), *_ in groups.values():
            if all(space.implies(r, space.formula(v - value, ZERO)) for r, v in parts):
                return self.formula(value, region)
        pieces = [
            (
                self.formula(group[0][1], group[0][0]),
                self.relation(space.merged([r for r, _ in group])),
            )
            for group in groups.values()
        ]
        return sp.Piecewise(*pieces) if pieces else sp.nan

    def relation(self, regions: Sequence[Region]) -> Any:
        """Their union. Over one symbol it is given by its thresholds."""
        logic = self.space.logic
        numbers = {n for region in regions for n, _ in region}
        used = set().union(*(logic.symbols[n] for n in numbers))
        curved = any(logic.polynomials[n].total_degree() > 1 for n in numbers)
        if curved and len(used) == 1 and not used & self.ring.roots.keys():
            return self._intervals(regions, numbers, used.pop())
        return sp.Or(*(sp.And(*(self._atom(*atom) for atom in region)) for region in regions))

    def _atom(self, n: int, signs: int) -> Any:
        """With no minus sign on either side."""
        terms = sp.Add.make_args(self.polynomial(self.space.logic.polynomials[n]))
        left = sp.Add(*(term for term in terms if not term.could_extract_minus_sign()))
        right = left - sp.Add(*terms)
        if left.is_number and not right.is_number:
            left, right, signs = right, left, mirrored(signs)
        if right.is_number and left.as_coeff_Mul()[1].is_Symbol:
            left, right = left.as_coeff_Mul()[1], right / left.as_coeff_Mul()[0]
        return sp.Rel(left, right, _OPERATORS[signs])

    def _intervals(self, regions: Sequence[Region], numbers: set[int], k: int) -> Any:
        space, symbol = self.space, self.polynomial(self.ring.context.gen(k))
        polynomials = {
            n: sp.Poly(self.polynomial(space.logic.polynomials[n]), symbol) for n in numbers
        }
        roots = sorted(
            ((root, n) for n, p in polynomials.items() for root in p.real_roots()),
            key=lambda pair: pair[0].evalf(_DIGITS),
        )
        marks = [sp.Rational(root.evalf(_DIGITS)) for root, _ in roots] or [sp.S.Zero]
        inside = [marks[0] - 1, *((a + b) / 2 for a, b in itertools.pairwise(marks)), marks[-1] + 1]
        # Open intervals and roots take turns. Each is told by the signs of all the polynomials.
        cells = []
        for place, at in enumerate(inside[: len(roots) + 1]):
            signs = {n: ABOVE if p.eval(at) > 0 else BELOW for n, p in polynomials.items()}
            cells += [signs] + [signs | {n: ZERO} for _, n in roots[place : place + 1]]
        ends = [self.ring.number(Fraction(at.p, at.q)) for at in inside]
        holds = [any(all(cell[n] & s for n, s in region) for region in regions) for cell in cells]
        variable = self.ring.symbol(k)
        matters = [
            space.possible(
                frozenset(cell.items()),
                *(
                    space.formula(variable - ends[j], AT_LEAST)
                    for j in [(place - 1) // 2]
                    if j >= 0 and place > 2
                ),
                *(
                    space.formula(variable - ends[j], AT_MOST)
                    for j in [place // 2 + 1]
                    if j < len(roots)
                ),
            )
            for place, cell in enumerate(cells)
        ]
        kept, parts = [place for place in range(len(cells)) if matters[place]], []
        for truth, group in itertools.groupby(kept, holds.__getitem__):
            first, last = (places := list(group))[0], places[-1]
            low = first == kept[0] or sp.Rel(
                symbol, roots[(first - 1) // 2][0], ">=" if first % 2 else ">"
            )
            high = last == kept[-1] or sp.Rel(
                symbol, roots[last // 2][0], "<=" if last % 2 else "<"
            )
            parts += [sp.And(low, high)] * truth
        return sp.Or(*parts)

    def numbers(self, regions: Sequence[Region]) -> dict[str, Any] | None:
        """A point of their union, in exact numbers. It lies inside if it can."""
        space = self.space
        for options in (map(interior, regions), regions):
            point = space.logic.example(("and", space.facts, either(*options)))
            if point is not None:
                return {name: _exact_number(point[k]) for name, k in self.places.items()}
        return None


def _exact_number(value: Any) -> Any:
    if isinstance(value, fmpq):
        return sp.Rational(int(value.p), int(value.q))
    polynomial = sp.Poly([sp.Rational(c.as_string()) for c in value.poly()][::-1], sp.Symbol("x"))
    near = sp.Rational(value.approx(_DIGITS).as_string())
    return min(polynomial.real_roots(), key=lambda root: abs(root.evalf(_DIGITS) - near))


def statements_over(names: Sequence[str], seconds: float) -> Statements:
    ring = Ring(len(names), set(range(len(names))))
    return Statements(
        Space(Logic(ring, seconds=seconds)), {name: k for k, name in enumerate(names)}
    )
