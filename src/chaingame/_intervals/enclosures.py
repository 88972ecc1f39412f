"""Encloses nodes and their slopes over a box.

A positive variable's slope is taken in its logarithm. Products and powers pass on elasticities,
which are exact for a monomial however wide the box. Slopes hold while each step stays on one side.
"""

import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import casadi as ca

from .._algebra.graph import Node, descendants
from .limits import SERIES_ERROR, SERIES_REACH
from .spans import Span

_ZERO, _ONE = Span.exactly(0.0), Span.exactly(1.0)
# More than the rounding of the formulas for expected sales, which are long.
_SALES_ERROR = 1e-11
Slopes = dict[int, Span]
_ENCLOSED = frozenset(
    {"var", "sum", "mul", "div", "pow", "sqrt", "exp", "expm1", "log", "log1p", "log10"}
    | {"abs", "max", "min", "tanh", "atan", "sales", "le", "lt"}
)


def is_enclosed(node: Node) -> bool:
    return _is_condition(node.args[0]) if node.op == "if" else node.op in _ENCLOSED


def _is_condition(node: Node) -> bool:
    both = node.op == "mul" and all(map(_is_condition, node.args))
    return both or not node.mask or node.op in ("le", "lt")


def _decided(condition: Span) -> tuple[Any, Any]:
    """Whether it holds on the whole box, and whether it fails there."""
    low, high = ca.SX(condition.low), ca.SX(condition.high)
    return ca.logic_or(low > 0, high < 0), ca.logic_and(low == 0, high == 0)


def _added(parts: Iterable[tuple[Span, Slopes]]) -> Slopes:
    total: Slopes = {}
    for factor, slopes in parts:
        for k, slope in slopes.items():
            total[k] = total.get(k, _ZERO) + factor * slope
    return total


def _is_exprel(node: Node) -> bool:
    """expm1(z) / z rises, and is enclosed as one function, since its parts nearly cancel."""
    return node.args[0].op == "expm1" and node.args[0].args[0] is node.args[1]


def _exprel_growth(z: Span) -> Span:
    """Its logarithm's slope, which rises from 0 to 1. The formula is kept away from zero."""
    ends = []
    for end, way in ((z.low, -1), (z.high, 1)):
        away = ca.if_else(ca.fabs(end) < SERIES_REACH, way * SERIES_REACH, end)
        ends.append(-1 / ca.expm1(-away) - 1 / away + way * SERIES_ERROR)
    return Span(ca.fmax(ends[0], 0), ca.fmin(ends[1], 1), 1)


def _beyond_tangent(z: Span) -> Span:
    """expm1(z) - z, which falls to zero at zero and then rises."""

    def at(end: Any) -> Span:
        return Span(end, end).rising(ca.expm1) + Span(-end, -end)

    nearest = ca.fmin(ca.fmax(z.low, 0), z.high)
    return Span(ca.fmax(at(nearest).low, 0), ca.fmax(at(z.low).high, at(z.high).high), 1)


class Enclosures:
    """`leaves` holds each variable, and each largest part that holds no variable."""

    def __init__(
        self,
        leaves: Mapping[Node, Span],
        whole: Mapping[Node, int],
        caps: Mapping[Node, Span] | None = None,
    ) -> None:
        """`whole` gives the exponents that are whole numbers.

        Values hold only where each node of `caps` is within its range.
        """
        self._caps = caps or {}
        self._values, self._whole = dict(leaves), whole
        self._slopes: dict[Node, Slopes] = {}
        self._elasticities: dict[Node, Slopes] = {}

    def value(self, root: Node) -> Span:
        for node in descendants([root], self._values):
            value = self._value(node, [self._values[arg] for arg in node.args])
            self._values[node] = value.within(self._caps[node]) if node in self._caps else value
        return self._values[root]

    def _value(self, node: Node, args: list[Span]) -> Span:
        first = args[0]
        match node.op:
            case "sum":
                return self._sum(node)
            case "mul":
                return first.whole_power(2) if node.args[0] is node.args[1] else first * args[1]
            case "div" if _is_exprel(node):
                return args[1].rising(lambda z: ca.if_else(z, ca.expm1(z) / z, 1), 1)
            case "div":
                return first * args[1].inverse()
            case "pow" if node.args[1].mask:
                return (first.positive_part().rising(ca.log) * args[1]).rising(ca.exp, 1)
            case "pow" if node.args[1] in self._whole:
                return first.whole_power(self._whole[node.args[1]])
            case "pow":
                return first.power(args[1])
            case "sqrt":
                return first.positive_part().rising(ca.sqrt, 1)
            case "exp":
                return first.rising(ca.exp, 1)
            case "log" | "log10":
                return first.positive_part().rising(getattr(ca, node.op))
            case "sales":
                # Near zero the formulas lose their digits, but sales never pass the stock.
                low, high = map(node.data.sales, (first.low, first.high))
                room = [
                    _SALES_ERROR * ca.fmin(ca.fabs(end) + 1, 100 * node.data.shape + 100)
                    for end in (first.low, first.high)
                ]
                return Span.outward(low - room[0], ca.fmin(high + room[1], first.high))
            case "abs":
                return first.size()
            case "le" | "lt":
                holds = getattr(ca, node.op)
                return Span(holds(first.high, args[1].low), holds(first.low, args[1].high), 1)
            case "if":
                return args[1].either(args[2], *_decided(first))
            case "max" | "min":
                pick, way = (ca.fmax, 1) if node.op == "max" else (ca.fmin, -1)
                signs = first.sign, args[1].sign
                sign = way if way in signs else -way if signs == (-way, -way) else 0
                return Span(pick(first.low, args[1].low), pick(first.high, args[1].high), sign)
        return first.rising(getattr(ca, node.op), first.sign)

    def _sum(self, node: Node) -> Span:
        """Stock under decay holds expm1(z) - z, which is enclosed as one function too."""
        constant = Span.exactly(node.data[0])
        total = reduce(operator.add, self._terms(node), constant)
        weights = {arg: Span.exactly(w) for arg, w in zip(node.args, node.data[1], strict=True)}
        bends = []
        for term in (term for term in node.args if term.op == "expm1" and term.mask):
            z = term.args[0]
            plain = z.op != "sum" or z in weights
            parts = [(1.0, z)] if plain else list(zip(z.data[1], z.args, strict=True))
            if (plain or not z.data[0]) and all(part in weights for _, part in parts):
                weight = weights.pop(term)
                bends.append(weight * _beyond_tangent(self.value(z)))
                for rate, part in parts:
                    weights[part] = weights[part] + weight * Span.exactly(rate)
        if not bends:
            return total
        terms = [weight * self.value(arg) for arg, weight in weights.items()]
        return reduce(operator.add, terms + bends, constant).within(total)

    def _terms(self, node: Node) -> list[Span]:
        return [
            Span.exactly(w) * self.value(a) for w, a in zip(node.data[1], node.args, strict=True)
        ]

    def _is_multiplicative(self, node: Node) -> bool:
        if not node.mask:
            return True
        if node.op == "div" and _is_exprel(node):
            return False
        if node.op in ("mul", "div", "sqrt") or (node.op == "pow" and not node.args[1].mask):
            return all(self.value(arg).sign and self._is_multiplicative(arg) for arg in node.args)
        if node.op == "sum":
            return bool(self.value(node).sign) and all(map(self._is_multiplicative, node.args))
        return node.op == "exp" or (node.op == "var" and self.value(node).sign > 0)

    def _elasticity(self, node: Node) -> Slopes:
        if not node.mask:
            return {}
        if node not in self._elasticities:
            if node.op == "var":
                found = {node.data: _ONE}
            elif node.op == "exp":
                found = self.slopes(node.args[0])
            elif node.op == "sum":
                found = self._averaged(node)
            else:
                factors = {"mul": (_ONE, _ONE), "div": (_ONE, -_ONE), "sqrt": (Span.exactly(0.5),)}
                weights = factors.get(node.op) or (self.value(node.args[1]),)
                found = _added(zip(weights, map(self._elasticity, node.args), strict=False))
            self._elasticities[node] = found
        return self._elasticities[node]

    def _averaged(self, node: Node) -> Slopes:
        """The elasticities of terms of one sign, each weighted by its share of their sum."""
        terms, rest = [term.size() for term in self._terms(node)], Span.exactly(abs(node.data[0]))
        if len(terms) == 1 and not node.data[0]:
            return self._elasticity(node.args[0])
        parts = []
        for n, arg in enumerate(node.args):
            if arg.mask:
                others = reduce(operator.add, terms[:n] + terms[n + 1 :], rest)
                parts.append(
                    ((_ONE + others * terms[n].inverse()).inverse(), self._elasticity(arg))
                )
        return _added(parts)

    def slopes(self, node: Node) -> Slopes:
        if not node.mask:
            return {}
        if node not in self._slopes:
            if node.op != "sum" and self._is_multiplicative(node):
                self._slopes[node] = _added([(self.value(node), self._elasticity(node))])
            else:
                self._slopes[node] = self._by_chain_rule(node)
        return self._slopes[node]

    def _by_chain_rule(self, node: Node) -> Slopes:
        if node.op == "var":
            return {node.data: _ONE}
        value, args = self.value(node), [self.value(arg) for arg in node.args]
        inner, first = [self.slopes(arg) for arg in node.args], args[0]
        factors: Sequence[Span]
        match node.op:
            case "sum":
                factors = [Span.exactly(weight) for weight in node.data[1]]
            case "mul":
                for k in (0, 1):
                    # The multiplicative factor is taken out once, so that its width counts once.
                    if args[k].sign and self._is_multiplicative(node.args[k]):
                        own = self._elasticity(node.args[k])
                        return _added(
                            [(args[k], _added([(_ONE, inner[1 - k]), (args[1 - k], own)]))]
                        )
                factors = args[::-1]
            case "div" if _is_exprel(node):
                return _added([(value * _exprel_growth(args[1]), self.slopes(node.args[1]))])
            case "div":
                factors = [args[1].inverse(), -(value * args[1].inverse())]
            case "pow" if node.args[1] in self._whole:
                factors = [args[1] * first.whole_power(self._whole[node.args[1]] - 1)]
            case "pow":
                base = first.positive_part()
                factors = [args[1] * value * base.inverse(), value * base.rising(ca.log)]
            case "sqrt":
                factors = [Span.exactly(0.5) * value.inverse()]
            case "expm1":
                factors = [first.rising(ca.exp, 1)]
            case "log" if self._is_multiplicative(node.args[0]):
                return self._elasticity(node.args[0])
            case "log" | "log1p" | "log10":
                base = (first + _ONE if node.op == "log1p" else first).positive_part()
                unit = 1 / math.log(10)
                factors = [
                    base.inverse() * (Span.outward(unit, unit, 1) if node.op == "log10" else _ONE)
                ]
            case "sales":
                low, high = (node.data.chance_of_more(end) for end in (first.high, first.low))
                factors = [Span(ca.fmax(low - _SALES_ERROR, 0), ca.fmin(high + _SALES_ERROR, 1), 1)]
            case "tanh":
                factors = [_ONE + -value.whole_power(2)]
            case "atan":
                factors = [(_ONE + first.whole_power(2)).inverse()]
            case "abs":
                factors = [_ONE.either(-_ONE, first.low > 0, first.high < 0)]
            case "le" | "lt":
                return {}
            case "if":
                return {
                    k: inner[1].get(k, _ZERO).either(inner[2].get(k, _ZERO), *_decided(first))
                    for k in {**inner[1], **inner[2]}
                }
            case _:
                above, below = first.low > args[1].high, first.high < args[1].low
                which = (above, below) if node.op == "max" else (below, above)
                return {
                    k: inner[0].get(k, _ZERO).either(inner[1].get(k, _ZERO), *which)
                    for k in {**inner[0], **inner[1]}
                }
        return _added(zip(factors, inner, strict=False))
