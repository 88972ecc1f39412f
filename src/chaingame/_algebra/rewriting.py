"""Substitution on the graph."""

from collections.abc import Mapping, Sequence

from .graph import Graph, Node, descendants


def rebuilt(graph: Graph, node: Node, args: Sequence[Node]) -> Node:
    """The node's operation on other arguments."""
    if node.op == "sum":
        return graph.sum(zip(node.data[1], args, strict=True), node.data[0])
    build = {"mul": graph.product, "div": graph.quotient, "pow": graph.power}.get(node.op)
    return build(*args) if build else graph.node(node.op, tuple(args), node.data)


def substitute(graph: Graph, roots: Sequence[Node], changes: Mapping[Node, Node]) -> list[Node]:
    done = dict(changes)
    for node in descendants(roots, changes):
        args = tuple(done[arg] for arg in node.args)
        done[node] = node if args == node.args else rebuilt(graph, node, args)
    return [done[root] for root in roots]


def needs_positive(node: Node) -> Node | None:
    """The argument of a root, logarithm or quotient, which leaves its domain at zero."""
    if node.op == "div":
        return node.args[1]
    if node.op == "pow":
        exponent = node.args[1]
        natural = exponent.op == "const" and exponent.data.is_integer() and exponent.data >= 0
        return None if natural else node.args[0]
    return node.args[0] if node.op in ("log", "log10", "sqrt") else None
