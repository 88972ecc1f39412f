"""Nodes multiplied out in exact fractions. Each part that is no polynomial counts as one symbol."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import reduce

import numpy as np

from .._base.fractions import LARGEST_DENOMINATOR, simple_fraction
from .graph import Graph, Node, descendants
from .kernel import Array

# Each key lists the symbols of one term, in order and with repeats.
Exact = dict[tuple[Node, ...], Fraction]
_MOST_PRODUCTS = 2_000
_HIGHEST_POWER = 4


def added(parts: Iterable[tuple[Fraction | int, Exact]]) -> Exact:
    total: Exact = {}
    for weight, part in parts:
        for term, number in part.items():
            total[term] = total.get(term, 0) + weight * number
    return {term: number for term, number in total.items() if number}


def times(left: Exact, right: Exact) -> Exact:
    return added(
        (a * b, {tuple(sorted(first + second, key=lambda node: node.index)): Fraction(1)})
        for first, a in left.items()
        for second, b in right.items()
    )


def number(value: float) -> Exact:
    return {(): simple_fraction(value)} if value else {}


def multiplied_out(graph: Graph, root: Node, visible: int = -1) -> Exact:
    """A divisor that holds none of the variables in the mask `visible` becomes a factor."""
    done: dict[Node, Exact] = {}
    for node in descendants([root]):
        args, found = [done[arg] for arg in node.args], None
        if node.op == "const":
            found = number(node.data)
        elif node.op == "sum":
            weights = map(simple_fraction, node.data[1])
            found = added([(1, number(node.data[0])), *zip(weights, args, strict=True)])
        elif node.op == "mul" and len(args[0]) * len(args[1]) <= _MOST_PRODUCTS:
            found = times(*args)
        elif node.op == "div" and not node.args[1].mask & visible:
            inverse = graph.node("div", (graph.constant(1.0), node.args[1]))
            found = times(args[0], {(inverse,): Fraction(1)})
        elif node.op == "pow" and (power := args[1].get((), 0)) in range(2, _HIGHEST_POWER + 1):
            small = len(args[1]) == 1 and len(args[0]) ** int(power) <= _MOST_PRODUCTS
            found = reduce(times, [args[0]] * int(power)) if small else None
        done[node] = {(node,): Fraction(1)} if found is None else found
    return done[root]


def with_numbers(polynomial: Exact, value: Callable[[Node], float | None]) -> Exact:
    """With each symbol that has a value replaced by it."""
    parts = []
    for term, weight in polynomial.items():
        values = {symbol: found for symbol in term if (found := value(symbol)) is not None}
        for symbol in (symbol for symbol in term if symbol in values):
            weight *= simple_fraction(values[symbol])
        parts.append((weight, {tuple(s for s in term if s not in values): Fraction(1)}))
    return added(parts)


def values_of(
    graph: Graph, root: Node, evaluate: Callable[[list[Node]], Array]
) -> tuple[Array, Array]:
    """At many points, and the sizes of the terms that are not exact there.

    `evaluate` gives the symbols' values, with a row for each point.
    """
    terms = multiplied_out(graph, root)
    symbols = list({symbol for term in terms for symbol in term})
    rows, places = np.unique(evaluate([graph.constant(1.0), *symbols]), axis=0, return_inverse=True)
    found = []
    for row in np.nan_to_num(rows[:, 1:]):
        values = dict(zip(symbols, map(simple_fraction, row), strict=True))
        parts = {term: c * math.prod(values[s] for s in term) for term, c in terms.items()}
        rounded = {s for s in symbols if values[s].denominator > LARGEST_DENOMINATOR}
        found.append((sum(parts.values()), sum(abs(parts[t]) for t in terms if rounded & set(t))))
    return tuple(np.array(found, dtype=float)[places.ravel()].T)


def as_node(graph: Graph, polynomial: Exact) -> Node:
    one = graph.constant(1.0)
    return graph.sum((float(c), reduce(graph.product, term, one)) for term, c in polynomial.items())
