"""Nodes multiplied out in exact fractions. Each part that is no polynomial counts as one symbol."""

from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import reduce

from .._base.fractions import simple_fraction
from .graph import Graph, Node, descendants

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


def as_node(graph: Graph, polynomial: Exact) -> Node:
    one = graph.constant(1.0)
    return graph.sum((float(c), reduce(graph.product, term, one)) for term, c in polynomial.items())
