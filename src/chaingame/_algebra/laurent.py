"""Nodes multiplied out as sums of powers, negative ones too, of some of the variables.

Fractional powers are multiplied out only where the variables are `positive`, since the root of
x ** 2 is not x elsewhere.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce

import numpy as np

from .graph import Node, descendants

# Each key holds the variables of one term with their powers, in order.
Term = tuple[tuple[int, float], ...]
Laurent = dict[Term, float]
_MOST_PRODUCTS = 2_000
_HIGHEST_POWER = 4


def added(parts: Iterable[tuple[float, Laurent]]) -> Laurent:
    total: Laurent = {}
    for weight, part in parts:
        for term, number in part.items():
            total[term] = total.get(term, 0.0) + weight * number
    return total


def _product(left: Laurent, right: Laurent) -> Laurent:
    total: Laurent = {}
    for first, a in left.items():
        for second, b in right.items():
            powers = dict(first)
            for k, power in second:
                powers[k] = round(powers.get(k, 0) + power, 14)
            term = tuple(sorted(item for item in powers.items() if item[1]))
            total[term] = total.get(term, 0.0) + a * b
    return total


def _power(base: Laurent, exponent: float, positive: bool) -> Laurent | None:
    terms = [item for item in base.items() if item[1]]
    if len(terms) == 1 and (exponent % 1 == 0 or (positive and terms[0][1] > 0)):
        ((term, number),) = terms
        powers = tuple((k, power * exponent) for k, power in term if exponent)
        return {powers: float(np.power(number, exponent))}
    if exponent not in range(_HIGHEST_POWER + 1) or len(base) ** exponent > _MOST_PRODUCTS:
        return None
    one: Laurent = {(): 1.0}
    return reduce(_product, [base] * int(exponent), one)


def multiplied_out(
    roots: Sequence[Node], mask: int, value: Callable[[Node], float], *, positive: bool = False
) -> list[Laurent | None]:
    """In the variables of `mask`, with `value` giving the number of each part that holds none."""
    done: dict[Node, Laurent | None] = {}
    for node in descendants(roots):
        if node.mask & mask:
            args: list[Laurent | None] = [
                done[arg] if arg in done else {(): value(arg)} for arg in node.args
            ]
            known = [arg for arg in args if arg is not None]
            done[node] = _expanded(node, known, positive) if len(known) == len(args) else None
    return [done[root] if root in done else {(): value(root)} for root in roots]


def _expanded(node: Node, args: list[Laurent], positive: bool) -> Laurent | None:
    if node.op == "var":
        return {((node.data, 1),): 1.0}
    if node.op == "sum":
        return added([(node.data[0], {(): 1.0}), *zip(node.data[1], args, strict=True)])
    if node.op == "sqrt" or (node.op == "pow" and list(args[1]) == [()]):
        return _power(args[0], 0.5 if node.op == "sqrt" else args[1][()], positive)
    if node.op not in ("mul", "div"):
        return None
    right = args[1] if node.op == "mul" else _power(args[1], -1, positive)
    small = right is not None and (
        min(len(args[0]), len(right)) == 1 or len(args[0]) * len(right) <= _MOST_PRODUCTS
    )
    return _product(args[0], right) if right is not None and small else None
