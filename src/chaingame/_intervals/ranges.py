"""Rough ranges of nodes over a box, from which signs and finite limits are read."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._algebra.graph import Node, descendants
from .._base.fractions import decimal_sum
from .._base.limits import HUGE, SUM_ROUNDING
from .limits import ALL_SOLD
from .tapes import Interval, NotSmooth

Range = tuple[float, float]
_ANYTHING: Range = (-math.inf, math.inf)
RISING: dict[str, Callable[[float], Any]] = {
    "exp": np.exp,
    "expm1": np.expm1,
    "log": lambda a: np.log(max(a, 0.0)),
    "log10": lambda a: np.log10(max(a, 0.0)),
    "log1p": lambda a: np.log1p(max(a, -1.0)),
    "sqrt": lambda a: np.sqrt(max(a, 0.0)),
    "tanh": np.tanh,
    "atan": np.arctan,
    "sinh": np.sinh,
    "asinh": np.arcsinh,
    "floor": np.floor,
    "ceil": np.ceil,
}


class Ranges:
    """Each range holds every value that its node takes where it is defined."""

    def __init__(
        self, bounds: Callable[[int], Range], parameter: Callable[[int], float | Range]
    ) -> None:
        self._bounds, self._parameter = bounds, parameter
        self._known: dict[Node, Range] = {}

    def __call__(self, root: Node) -> Range:
        with np.errstate(all="ignore"):
            for node in descendants([root], self._known):
                low, high = map(float, self._range(node, [self._known[arg] for arg in node.args]))
                self._known[node] = (low, high) if low <= high else _ANYTHING
        return self._known[root]

    def value(self, node: Node) -> float:
        """NaN unless the node has just one."""
        low, high = self(node)
        return low if low == high else math.nan

    def sign(self, node: Node) -> int:
        """1 if the node is never negative, -1 if never positive, and otherwise 0."""
        low, high = self(node)
        return 1 if low >= 0 else -1 if high <= 0 else 0

    def _sum(self, terms: list[float]) -> float:
        return sum(terms)

    def _range(self, node: Node, args: list[Range]) -> Range:
        match node.op:
            case "const":
                return node.data, node.data
            case "par":
                value = self._parameter(node.data)
                return value if isinstance(value, tuple) else (value, value)
            case "var":
                return self._bounds(node.data)
            case "sum":
                terms = [
                    product_range((w, w), arg) for w, arg in zip(node.data[1], args, strict=True)
                ]
                low, high = (self._sum([node.data[0], *ends]) for ends in zip(*terms, strict=True))
                return low, high
            case "mul":
                return (
                    power_range(args[0], 2.0)
                    if node.args[0] is node.args[1]
                    else product_range(*args)
                )
            case "div":
                return product_range(args[0], power_range(args[1], -1.0))
            case "pow" if args[1][0] == args[1][1]:
                return power_range(args[0], args[1][0])
            case "pow" if args[0][0] >= 0:
                low, high = product_range((np.log(args[0][0]), np.log(args[0][1])), args[1])
                return np.exp(low), np.exp(high)
            case "abs":
                return max(args[0][0], -args[0][1], 0.0), max(-args[0][0], args[0][1])
            case "max" | "min":
                pick = max if node.op == "max" else min
                return pick(args[0][0], args[1][0]), pick(args[0][1], args[1][1])
            case "if":
                return min(args[1][0], args[2][0]), max(args[1][1], args[2][1])
            case "le" | "lt" | "eq":
                return 0.0, 1.0
            case "sales" if args[0][0] == args[0][1]:
                return (node.data(args[0][0]),) * 2
            case "sales":
                low, high = args[0]
                return node.data(low) if low > -ALL_SOLD else low, node.data(min(high, HUGE))
            case "sin" | "cos":
                return -1.0, 1.0
            case name if name in RISING:
                return RISING[name](args[0][0]), RISING[name](args[0][1])
        return _ANYTHING


class SignRanges(Ranges):
    """For proofs of a strict sign. What is left of terms that cancel to rounding has no sign."""

    def _sum(self, terms: list[float]) -> float:
        total = decimal_sum(terms)
        return 0.0 if abs(total) < SUM_ROUNDING * max(map(abs, terms)) else total


def product_range(left: Range, right: Range) -> Range:
    corners = [a * b if a and b else 0.0 for a in left for b in right]
    return min(corners), max(corners)


def power_range(base: Range, exponent: float) -> Range:
    low, high = base
    if not float(exponent).is_integer():
        low, high = max(low, 0.0), max(high, 0.0)
    try:
        found = Interval(low, high) ** exponent
    except NotSmooth:
        return _ANYTHING if exponent % 2 else (0.0, math.inf)
    return found.low, found.high
