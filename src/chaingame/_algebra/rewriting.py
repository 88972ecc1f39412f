"""Substitution on the graph."""

import math
from collections.abc import Mapping, Sequence

from .._base.limits import SUM_ROUNDING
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


def with_counts_cancelled(graph: Graph, root: Node) -> Node:
    """Writes n * f(x / n), as for n orders in a cycle x, with n cancelled where it can be.

    Intervals cannot see that its two occurrences cancel.
    """
    done: dict[Node, Node] = {}
    for node in descendants([root]):
        args = tuple(done[arg] for arg in node.args)
        done[node] = node if args == node.args else rebuilt(graph, node, args)
        for count, each in (args, args[::-1]) if node.op == "mul" else ():
            below = descendants([each]) if count.op == "var" else []
            ratio = next((n for n in below if n.op == "div" and n.args[1] is count), None)
            if ratio is not None:
                rest, factor = _split(graph, each, ratio)
                parts = graph.product(count, rest), graph.product(ratio.args[0], factor)
                done[node] = graph.sum((1.0, part) for part in parts)
    return done[root]


def _split(graph: Graph, node: Node, ratio: Node) -> tuple[Node, Node]:
    """Nodes a and b, with the node equal to a + ratio * b."""
    zero = graph.constant(0.0)
    if node is ratio:
        return zero, graph.constant(1.0)
    if node.op == "sum":
        rests, factors = zip(*(_split(graph, arg, ratio) for arg in node.args), strict=True)
        constant, weights = node.data
        rest = graph.sum(zip(weights, rests, strict=True), constant)
        return rest, graph.sum(zip(weights, factors, strict=True))
    if node.op in ("mul", "div") and not node.args[1].mask:
        rest, factor = _split(graph, node.args[0], ratio)
        rest, factor = (
            zero if part is zero else rebuilt(graph, node, (part, node.args[1]))
            for part in (rest, factor)
        )
        return rest, factor
    if node.op == "mul" and not node.args[0].mask:
        rest, factor = _split(graph, node.args[1], ratio)
        return graph.product(node.args[0], rest), graph.product(node.args[0], factor)
    if node.op == "expm1":
        rest, factor = _split(graph, node.args[0], ratio)
        if rest is zero:
            return zero, graph.product(factor, graph.quotient(node, node.args[0]))
    return node, zero


def with_rows_factored_out(graph: Graph, root: Node, rows: Sequence[Node]) -> Node:
    """Writes each multiple of a row's slack as that number times the slack itself.

    A sum such as 100 * demand is stored multiplied out, which hides that a row keeps it from being
    negative.
    """
    slacks = {frozenset(row.args): graph.scaled(-1.0, row) for row in rows if row.op == "sum"}
    done: dict[Node, Node] = {}
    for node in descendants([root]) if slacks else ():
        slack = slacks.get(frozenset(node.args)) if node.op == "sum" else None
        if slack is not None and slack is not node and (ratio := _ratio(node, slack)):
            done[node] = graph.node("mul", (graph.constant(ratio), slack))
        elif slack is not node and any(arg in done for arg in node.args):
            done[node] = graph.node(
                node.op, tuple(done.get(arg, arg) for arg in node.args), node.data
            )
    return done.get(root, root)


def _ratio(first: Node, second: Node) -> float:
    """Of two sums of the same terms, or 0 if one is no multiple of the other."""
    if second.op != "sum":
        return 0.0
    weights = dict(zip(second.args, second.data[1], strict=True))
    pairs = [(w, weights[arg]) for arg, w in zip(first.args, first.data[1], strict=True)]
    ratio = pairs[0][0] / pairs[0][1]
    pairs.append((first.data[0], second.data[0]))
    return ratio if all(math.isclose(a, ratio * b, rel_tol=SUM_ROUNDING) for a, b in pairs) else 0.0
