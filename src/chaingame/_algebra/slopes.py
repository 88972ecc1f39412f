"""Derivatives of smooth nodes, as nodes."""

import math

from .._base.errors import TooHard
from .graph import Graph, Node, descendants


def slope(graph: Graph, root: Node, k: int) -> Node:
    """In variable k. Raises TooHard, with the operation's name, where there is no rule."""
    done: dict[Node, Node] = {}
    for node in (node for node in descendants([root]) if node.mask >> k & 1):
        if node.op == "var":
            done[node] = graph.constant(1.0)
        else:
            parts = zip(_partials(graph, node), node.args, strict=True)
            done[node] = graph.sum((1.0, graph.product(p, done[a])) for p, a in parts if a in done)
    return done.get(root, graph.constant(0.0))


def _partials(graph: Graph, node: Node) -> list[Node]:
    first, last, one = node.args[0], node.args[-1], graph.constant(1.0)
    match node.op:
        case "sum":
            return [graph.constant(weight) for weight in node.data[1]]
        case "mul":
            return [last, first]
        case "div":
            return [graph.quotient(one, last), graph.scaled(-1.0, graph.quotient(node, last))]
        case "pow":
            lower = graph.power(first, graph.sum([(1.0, last)], -1.0))
            return [graph.product(last, lower), graph.product(node, graph.function("log", first))]
        case "sqrt":
            return [graph.quotient(graph.constant(0.5), node)]
        case "exp" | "expm1":
            return [graph.function("exp", first)]
        case "log" | "log10":
            unit = graph.constant(1.0 if node.op == "log" else 1 / math.log(10))
            return [graph.quotient(unit, first)]
        case "log1p":
            return [graph.quotient(one, graph.sum([(1.0, first)], 1.0))]
    raise TooHard("expected_sales" if node.op == "sales" else node.op)
