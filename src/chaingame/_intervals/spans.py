"""Interval arithmetic with outward rounding, written out as CasADi expressions.

Compiled, it runs on thousands of boxes at once. An end that comes out undefined becomes infinite.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import casadi as ca

# Eight units in the last place: more than arithmetic, or a library's exp, log and pow, can be off.
_ROUNDING = 2.0**-49
# Where a lower end overflows, this stands in for it, and leaves room for products.
_SAFE_PRODUCT = 1e150
# An input, because CasADi would simplify a comparison with the constant away.
INFINITY = ca.SX.sym("infinity")


@dataclass(frozen=True)
class Span:
    """`sign` is 1 or -1 where it is known beforehand that no value is below or above zero."""

    low: Any
    high: Any
    sign: int = 0

    @staticmethod
    def exactly(value: Any, sign: int | None = None) -> "Span":
        return Span(value, value, (1 if value >= 0 else -1) if sign is None else sign)

    @staticmethod
    def outward(low: Any, high: Any, sign: int = 0) -> "Span":
        if sign < 0:
            return -Span.outward(-high, -low, 1)
        if sign > 0:
            ends = ca.fmax(low * (1 - _ROUNDING), 0), ca.fmin(high * (1 + _ROUNDING), INFINITY)
            return Span(*ends, 1)
        low, high = low - ca.fabs(low) * _ROUNDING, high + ca.fabs(high) * _ROUNDING
        return Span(ca.fmax(low, -INFINITY), ca.fmin(high, INFINITY))

    def _is(self, number: float) -> bool:
        return self.low is self.high and isinstance(self.low, float) and self.low == number

    def __neg__(self) -> "Span":
        low = -self.high
        return Span(low, low if self.low is self.high else -self.low, -self.sign)

    def __add__(self, other: "Span") -> "Span":
        if self._is(0.0) or other._is(0.0):
            return other if self._is(0.0) else self
        sign = self.sign if self.sign == other.sign else 0
        return Span.outward(self.low + other.low, self.high + other.high, sign)

    def __mul__(self, other: "Span") -> "Span":
        for first, second in ((self, other), (other, self)):
            if first._is(0.0) or first._is(1.0):
                return second if first._is(1.0) else first
            if first.sign < 0:
                return -(-first * second)
        a, b = (self, other) if self.sign else (other, self)
        if a.sign and (b.sign or a.low is a.high):
            return Span.outward(a.low * b.low, a.high * b.high, b.sign)
        # Zero times infinity is undefined here, and the other corners cover it.
        lows, highs = [a.low * b.low, a.high * b.low], [a.low * b.high, a.high * b.high]
        if not a.sign:
            lows = highs = lows + highs
        return Span.outward(reduce(ca.fmin, lows), reduce(ca.fmax, highs))

    def inverse(self) -> "Span":
        if isinstance(self.low, float):
            return Span(ca.SX(self.low), ca.SX(self.high), self.sign).inverse()
        if self.sign < 0:
            return -(-self).inverse()
        if self.sign > 0:
            return Span.outward(1 / self.high, 1 / ca.fabs(self.low), 1)
        apart = ca.logic_or(self.low > 0, self.high < 0)
        return Span.outward(
            ca.if_else(apart, 1 / self.high, -INFINITY), ca.if_else(apart, 1 / self.low, INFINITY)
        )

    def size(self) -> "Span":
        if self.sign:
            return self if self.sign > 0 else -self
        return Span(ca.fmax(ca.fmax(self.low, -self.high), 0), ca.fmax(-self.low, self.high), 1)

    def positive_part(self) -> "Span":
        return self if self.sign > 0 else Span(ca.fmax(self.low, 0), ca.fmax(self.high, 0), 1)

    def within(self, other: "Span") -> "Span":
        """The common part. Where there is none, the nearest end of the other."""
        low, high = (ca.fmin(ca.fmax(end, other.low), other.high) for end in (self.low, self.high))
        return Span(low, high, other.sign or self.sign)

    def power(self, exponent: "Span") -> "Span":
        """For one exponent of known sign, over the part of the base that is not negative."""
        base = self.positive_part()
        ends = ca.fabs(base.low) ** exponent.low, base.high**exponent.low
        low, high = ends[:: exponent.sign]
        return Span.outward(low, high, 1)

    def whole_power(self, exponent: int) -> "Span":
        if exponent < 0:
            return self.whole_power(-exponent).inverse()
        if exponent < 2:
            return self if exponent else Span.exactly(1.0)
        base = self if exponent % 2 else self.size()
        result = Span.outward(base.low**exponent, base.high**exponent, base.sign)
        for _ in range(exponent.bit_length() // 2):
            result = Span.outward(result.low, result.high, result.sign)
        return result

    def rising(self, function: Callable[[Any], Any], sign: int = 0) -> "Span":
        return Span.outward(
            ca.fmin(ca.fmax(function(self.low), -INFINITY), _SAFE_PRODUCT),
            function(self.high),
            sign,
        )

    def either(self, other: "Span", only_this: Any, only_other: Any) -> "Span":
        """This one or the other where the condition says so, and elsewhere their hull."""
        ends = [
            ca.if_else(only_this, mine, ca.if_else(only_other, theirs, hull(mine, theirs)))
            for mine, theirs, hull in (
                (self.low, other.low, ca.fmin),
                (self.high, other.high, ca.fmax),
            )
        ]
        return Span(ends[0], ends[1], self.sign if self.sign == other.sign else 0)
