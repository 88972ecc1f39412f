"""Quotients of polynomials with exact coefficients. A symbol is known by its position."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from flint import fmpq, fmpq_mpoly_ctx

from ..._base.errors import TooHard

# The most square roots that one derivation may name, and the most terms in one polynomial.
_MOST_ROOTS = 10
_LONGEST_RATIO = 3_000
# Roots are taken to so many binary places, so that a difference of two keeps its digits.
_ROOT_BITS = 200


class Ratio:
    """In lowest terms, so that equal quotients have equal parts."""

    __slots__ = ("above", "below")

    def __init__(self, above: Any, below: Any) -> None:
        if below.is_zero():
            raise ZeroDivisionError
        if len(above) + len(below) > _LONGEST_RATIO:
            raise TooHard("the formulas grow too long")
        if not below.is_constant():
            common = above.gcd(below)
            above, below = above / common, below / common
        lead = below.leading_coefficient()
        self.above, self.below = above / lead, below / lead

    def __add__(self, other: "Ratio") -> "Ratio":
        return Ratio(self.above * other.below + other.above * self.below, self.below * other.below)

    def __neg__(self) -> "Ratio":
        return Ratio(-self.above, self.below)

    def __sub__(self, other: "Ratio") -> "Ratio":
        return self + -other

    def __mul__(self, other: "Ratio") -> "Ratio":
        return Ratio(self.above * other.above, self.below * other.below)

    def __truediv__(self, other: "Ratio") -> "Ratio":
        return Ratio(self.above * other.below, self.below * other.above)

    def __pow__(self, power: int) -> "Ratio":
        above, below = (self.above, self.below) if power >= 0 else (self.below, self.above)
        return Ratio(above ** abs(power), below ** abs(power))

    def __eq__(self, other: Any) -> bool:
        return bool(self.above == other.above and self.below == other.below)

    def __bool__(self) -> bool:
        return not self.above.is_zero()

    def __repr__(self) -> str:
        return f"({self.above})/({self.below})"

    @property
    def symbols(self) -> set[int]:
        return symbols_of(self.above) | symbols_of(self.below)

    @property
    def number(self) -> Fraction | None:
        """Its value, if it holds no symbol."""
        if not (self.above.is_constant() and self.below.is_constant()):
            return None
        value = self.above.leading_coefficient() if self else fmpq(0)
        return Fraction(int(value.p), int(value.q))

    def degree(self, among: set[int]) -> float:
        """In those symbols together. It is infinite if one of them is in the denominator."""
        if symbols_of(self.below) & among:
            return float("inf")
        return max((sum(int(term[k]) for k in among) for term in self.above.monoms()), default=0)

    def slope(self, k: int) -> "Ratio":
        above, below = self.above, self.below
        return Ratio(above.derivative(k) * below - above * below.derivative(k), below * below)

    def at(self, values: Mapping[int, "Ratio"]) -> "Ratio":
        """No value may hold a symbol that is itself replaced."""
        result = self
        for k in self.symbols & values.keys():
            result = _replaced(result.above, k, values[k]) / _replaced(result.below, k, values[k])
        return result


def symbols_of(polynomial: Any) -> set[int]:
    return {k for k, degree in enumerate(polynomial.degrees()) if degree > 0}


def coefficients(polynomial: Any, k: int) -> list[Any]:
    """Of the powers 0, 1, 2 and so on of one symbol."""
    found, symbol = [], polynomial.context().gen(k)
    while not polynomial.is_zero():
        found.append(polynomial.subs({k: 0}))
        polynomial = (polynomial - found[-1]) / symbol
    return found or [polynomial]


def whole(polynomial: Any) -> Ratio:
    return Ratio(polynomial, polynomial.context().constant(1))


def _replaced(polynomial: Any, k: int, value: Ratio) -> Ratio:
    *lower, total = coefficients(polynomial, k)
    scale = polynomial.context().constant(1)
    for coefficient in lower[::-1]:
        scale = scale * value.below
        total = total * value.above + coefficient * scale
    return Ratio(total, scale)


class Ring:
    """The first `size` symbols are the caller's, and the rest name square roots.

    Roots may be taken of expressions in the `constants` alone.
    """

    def __init__(self, size: int, constants: set[int]) -> None:
        self.size, self.width, self.constants = size, size + _MOST_ROOTS, set(constants)
        self.context = fmpq_mpoly_ctx.get(("s", self.width), "degrevlex")
        self.roots: dict[int, Any] = {}

    def symbol(self, k: int) -> Ratio:
        return whole(self.context.gen(k))

    def number(self, value: Fraction | int) -> Ratio:
        return whole(self.context.constant(fmpq(value.numerator, value.denominator)))

    def root(self, square: Ratio) -> Ratio:
        """One of the two square roots. Which one depends on the signs of its square factors."""
        if not square:
            return square
        number, factors = (square.above * square.below).factor()
        outside, inside = self.context.constant(fmpq(1, number.q)), self.context.constant(1)
        factors += [(p, n) for p, n in abs(number.p * number.q).factor_smooth(16)]
        for factor, power in factors:
            outside, inside = outside * factor ** (power // 2), inside * factor ** (power % 2)
        inside = inside if number > 0 else -inside
        return Ratio(outside * self._named(inside), square.below)

    def _named(self, square: Any) -> Any:
        if square.is_one():
            return square
        if not symbols_of(square) <= self.constants:
            raise TooHard("a reply is a square root of earlier decisions")
        k = next((k for k, known in self.roots.items() if known == square), None)
        if k is None:
            if (k := self.size + len(self.roots)) == self.width:
                raise TooHard("the formulas need too many square roots")
            self.roots[k] = square
            self.constants.add(k)
        return self.context.gen(k)

    def value(self, ratio: Ratio, point: Sequence[Any] = ()) -> float:
        """In floating point, where the caller's symbols have these values. NaN if it has none."""
        numbers = [*point[: self.size], *[fmpq(0)] * (self.width - min(len(point), self.size))]
        for k, square in self.roots.items():
            inside = max(square(*numbers), fmpq(0))
            numbers[k] = fmpq(
                math.isqrt(int(inside.p * inside.q) << 2 * _ROOT_BITS), inside.q << _ROOT_BITS
            )
        below = ratio.below(*numbers)
        return float(ratio.above(*numbers) / below) if below else math.nan

    def reduced(self, ratio: Ratio) -> Ratio:
        """With the square of each root written out."""
        for k in sorted(ratio.symbols & self.roots.keys(), reverse=True) if self.roots else ():
            symbol, square = self.context.gen(k), self.roots[k]
            above, below = (
                sum(c * square ** (n // 2) * symbol ** (n % 2) for n, c in enumerate(terms))
                for terms in (coefficients(ratio.above, k), coefficients(ratio.below, k))
            )
            ratio = Ratio(above, below)
        return ratio
