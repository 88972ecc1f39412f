"""An expression graph in which equal subexpressions are one node."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

from .._base.fractions import decimal_sum

# Longer sums stay nodes of their own, so that players who share one also share its work.
LONG_SUM = 16


class Node:
    """One operation. Bit i of `mask` is set if the value depends on variable i."""

    __slots__ = ("args", "data", "index", "mask", "op")

    def __init__(self, op: str, args: tuple["Node", ...], data: Any, index: int) -> None:
        self.op = op
        self.args = args
        self.data = data
        self.index = index
        self.mask: int = 1 << data if op == "var" else 0
        for arg in args:
            self.mask |= arg.mask


class Graph:
    """Builds nodes. A "sum" node holds (constant, coefficients) as its data."""

    def __init__(self) -> None:
        self._nodes: dict[Hashable, Node] = {}

    def node(self, op: str, args: tuple[Node, ...] = (), data: Any = None) -> Node:
        key = (op, args, data)
        found = self._nodes.get(key)
        if found is None:
            found = self._nodes[key] = Node(op, args, data, len(self._nodes))
        return found

    def constant(self, value: float) -> Node:
        return self.node("const", data=float(value))

    def variable(self, index: int) -> Node:
        return self.node("var", data=index)

    def parameter(self, index: int) -> Node:
        return self.node("par", data=index)

    def sum(self, terms: Iterable[tuple[float, Node]], constant: float = 0.0) -> Node:
        parts: dict[Node, list[float]] = {}
        constants = [constant]
        for weight, term in terms:
            if term.op == "const":
                constants.append(weight * term.data)
            elif term.op == "sum" and len(term.args) < LONG_SUM:
                constants.append(weight * term.data[0])
                for inner_weight, inner in zip(term.data[1], term.args, strict=True):
                    parts.setdefault(inner, []).append(weight * inner_weight)
            else:
                parts.setdefault(term, []).append(weight)
        weights = {t: float(decimal_sum(w) if len(w) > 1 else w[0]) for t, w in parts.items()}
        constant = decimal_sum(constants)
        if constant:
            # exp(x) - 1 loses its digits for small x, as with slow decay, and expm1 does not.
            for term in [
                t for t, weight in weights.items() if t.op == "exp" and weight == -constant
            ][:1]:
                fused = self.node("expm1", term.args)
                weights[fused], constant = weights.get(fused, 0.0) + weights.pop(term), 0.0
        args = tuple(term for term, weight in weights.items() if weight != 0.0)
        if not args:
            return self.constant(constant)
        if len(args) == 1 and constant == 0.0 and weights[args[0]] == 1.0:
            return args[0]
        return self.node("sum", args, (float(constant), tuple(weights[a] for a in args)))

    def scaled(self, weight: float, node: Node) -> Node:
        return self.sum([(weight, node)])

    def complement(self, node: Node) -> Node:
        """One less the node."""
        return self.sum([(-1.0, node)], 1.0)

    def difference(self, left: Node, right: Node) -> Node:
        return self.sum([(1.0, left), (-1.0, right)])

    def product(self, left: Node, right: Node) -> Node:
        if left.op == "const":
            return self.sum([(left.data, right)])
        if right.op == "const":
            return self.sum([(right.data, left)])
        return self.node("mul", (left, right))

    def quotient(self, left: Node, right: Node) -> Node:
        if right.op == "const" and right.data != 0.0:
            return self.sum([(1.0 / right.data, left)])
        return self.node("div", (left, right))

    def power(self, base: Node, exponent: Node) -> Node:
        if exponent.op == "const" and exponent.data in (0.0, 1.0):
            return base if exponent.data else self.constant(1.0)
        return self.node("pow", (base, exponent))

    def function(self, name: str, argument: Node) -> Node:
        if name == "log" and argument.op == "sum" and argument.data[0] == 1.0:
            rest = self.sum(zip(argument.data[1], argument.args, strict=True))
            return self.node("log1p", (rest,))
        return self.node(name, (argument,))

    def own_part(self, node: Node, mask: int) -> Node:
        """The node without the added terms that the variables in `mask` cannot move."""
        if not node.mask & mask:
            return self.constant(0.0)
        if (inner := _scaled_sum(node)) is not None:
            return self._rescaled(node, inner, self.own_part(inner, mask))
        if node.op != "sum":
            return node
        terms = zip(node.data[1], node.args, strict=True)
        return self.sum((w, self.own_part(term, mask)) for w, term in terms if term.mask & mask)

    def rest(self, node: Node, mask: int) -> Node:
        """The added terms that `own_part` leaves out."""
        if not node.mask & mask:
            return node
        if (inner := _scaled_sum(node)) is not None:
            return self._rescaled(node, inner, self.rest(inner, mask))
        if node.op != "sum":
            return self.constant(0.0)
        terms = zip(node.data[1], node.args, strict=True)
        return self.sum(((w, self.rest(term, mask)) for w, term in terms), node.data[0])

    def _rescaled(self, node: Node, inner: Node, part: Node) -> Node:
        args = [part if arg is inner else arg for arg in node.args]
        if part is inner or (part.op == "const" and not part.data):
            return node if part is inner else part
        return self.product(*args) if node.op == "mul" else self.quotient(*args)


def _scaled_sum(node: Node) -> Node | None:
    """The sum that a node only multiplies or divides by a parameter, as with a unit of money."""
    if node.op in ("mul", "div") and node.args[0].op == "sum" and node.args[1].op == "par":
        return node.args[0]
    scaled = node.op == "mul" and node.args[1].op == "sum" and node.args[0].op == "par"
    return node.args[1] if scaled else None


def mask_of(indices: Iterable[int]) -> int:
    mask = 0
    for index in indices:
        mask |= 1 << int(index)
    return mask


def indices_of(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def descendants(roots: Sequence[Node], known: Any = ()) -> list[Node]:
    """The roots and all below them, arguments first, leaving out what is `known`."""
    seen = {root for root in roots if root not in known}
    stack = list(seen)
    while stack:
        for arg in stack.pop().args:
            if arg not in seen and arg not in known:
                seen.add(arg)
                stack.append(arg)
    return sorted(seen, key=lambda node: node.index)
