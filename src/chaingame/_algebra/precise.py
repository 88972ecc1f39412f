"""Values that keep their digits, whatever cancels on the way.

Floats come first, with a running bound on their error. Where that bound is too wide, the value is
computed again in ball arithmetic, with each number read as the decimal that it stands for. So
0.3 - 3 * 0.1 is zero, and 1e13 + 0.1 - 1e13 is 0.1.
"""

import math
import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from .._base.fractions import simple_fraction
from .._base.limits import SUM_ROUNDING
from .graph import Graph, Node, descendants
from .kernel import Array
from .symbolic import checkpoint

_BITS = 256
# Floats hold all whole numbers up to 9e15, so sums of products of two such are exact.
_EXACT_UP_TO = 1e7
# Balls that overlap count as equal.
_ON_BALLS: dict[str, Callable[..., Any]] = {
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "abs": abs,
    "le": lambda a, b: type(a)(int(not a > b)),
    "lt": lambda a, b: type(a)(int(a < b)),
    "eq": lambda a, b: type(a)(int(a.overlaps(b))),
    "if": lambda test, a, b: b if test == 0 else a,
    "floor": lambda a: a.upper().floor(),
    "ceil": lambda a: a.lower().ceil(),
    "log10": lambda a: a.log_base(10),
}


def error_of(graph: Graph, root: Node, integers: int, ranges: Callable[[Node], Any]) -> Node:
    """How far the value in floats can be off. `integers` is the mask of the whole variables."""
    zero, errors, whole = graph.constant(0.0), dict[Node, Node](), set[Node]()

    def size(node: Node) -> Node:
        return graph.node("abs", (node,))

    def passed_on(node: Node, n: int) -> Node:
        """What the error of one argument does to the node."""
        arg, most = node.args[n], zero
        if node.op == "mul" or errors[arg] is zero:
            other = node.args[-1 - n]
            return graph.product(errors[arg], graph.sum([(1.0, size(other)), (1.0, errors[other])]))
        for way in (1.0, -1.0):
            moved = graph.node("sum", (arg, errors[arg]), (0.0, (1.0, way)))
            there = graph.node(node.op, (*node.args[:n], moved, *node.args[n + 1 :]), node.data)
            # A maximum passes over a side that has no value.
            most = graph.node("max", (most, size(graph.difference(there, node))))
        return most

    for node in descendants([root]):
        numbers = [node.data[0], *node.data[1]] if node.op == "sum" else [node.data]
        plain = node.op in ("const", "var", "sum", "mul") and not node.mask & ~integers
        plain &= whole >= set(node.args) and not any(n % 1 for n in numbers if n)
        if plain and max(map(abs, [*filter(None, numbers), *ranges(node)])) < _EXACT_UP_TO:
            whole.add(node)
        if node in whole or node.op == "var":
            errors[node] = zero
            continue
        terms = [(SUM_ROUNDING, size(node))]
        for n, arg in enumerate(node.args):
            if node.op == "sum":
                weight = abs(node.data[1][n])
                terms += [(weight, errors[arg]), (weight * SUM_ROUNDING, size(arg))]
            else:
                terms.append((1.0, passed_on(node, n)))
        errors[node] = graph.sum(terms)
    return errors[root]


def precisely(root: Node, points: Array, parameters: Array) -> Array:
    """The node's value at each point, rounded only at the end. NaN where it has none."""
    import flint

    @cache
    def ball(value: float) -> Any:
        if not math.isfinite(value):
            return flint.arb(value)
        return flint.arb(flint.fmpq(*simple_fraction(value).as_integer_ratio()))

    def value(node: Node, x: Array, *args: Any) -> Any:
        if node.op == "const":
            return ball(node.data)
        if not args:
            return ball((x if node.op == "var" else parameters)[node.data])
        if node.op == "sum":
            total = sum(map(operator.mul, map(ball, node.data[1]), args), ball(node.data[0]))
            return ball(0.0) if total.is_finite() and total.contains(0) else total
        if node.op == "sales":
            return ball(node.data(float(args[0])))
        return (_ON_BALLS.get(node.op) or getattr(flint.arb, node.op))(*args)

    nodes, found = descendants([root]), []
    used = np.array([root.mask >> k & 1 for k in range(points.shape[1])])
    distinct, places = np.unique(points * used, axis=0, return_inverse=True)
    with flint.ctx.workprec(_BITS):
        for x in distinct:
            checkpoint.get()()
            done: dict[Node, Any] = {}
            for node in nodes:
                done[node] = value(node, x, *(done[arg] for arg in node.args))
            found.append(float(done[root]) if done[root].is_finite() else math.nan)
    return np.array(found)[places.ravel()]
