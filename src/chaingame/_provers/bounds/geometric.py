"""Convexity that shows once each variable is replaced by its logarithm.

A sum of positive monomials is then convex. So is the set on which such a sum stays below one
monomial, and where that monomial exceeds the sum, the logarithm of the excess is concave. A profit
with constant elasticities has that form, as in geometric programming. Logarithms do not reach
zero, and the bound carries over to there only where no binding row has zero on both sides.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..._algebra.graph import Node, descendants
from ..._algebra.kernel import Array
from ..._algebra.program import Problem
from ..._base.limits import SOLVER_ACCURACY
from ..._intervals.ranges import Ranges

# Each key holds the exponents of one term.
Signomial = dict[tuple[float, ...], float]
_MOST_TERMS = 400


def is_best_by_logarithms(
    cost: Node, rows: Sequence[tuple[Node, bool]], problem: Problem, x: Array
) -> bool:
    """Whether a point that meets the first-order conditions is thereby the global optimum.

    `rows` holds each row, and whether it is an equation.
    """
    if not ((problem.lower >= 0) & (x > 0)).all():
        return False
    done: dict[Node, Signomial | None] = {}
    numbers = Ranges(lambda _: (0.0, math.inf), lambda k: problem.parameters[k])
    for node in descendants([cost, *(node for node, _ in rows)]):
        done[node] = _expanded(node, done, numbers, len(x))
    terms = done[cost]
    if terms is None:
        return False
    terms = {powers: value for powers, value in terms.items() if any(powers)}
    gains = sum(value < 0 for value in terms.values())
    value = sum(c * math.prod((x ** np.array(powers)).tolist()) for powers, c in terms.items())
    if gains > 1 or (gains and not value < 0):
        return False
    _, _, levels, jacobian = problem.program.slopes(x, problem.parameters)
    slack = levels < -SOLVER_ACCURACY * problem.row_sizes(x, jacobian)
    # A row that does not bind can be left out, which only widens the choice.
    binding = [
        (done[node] or {}, equality)
        for (node, equality), idle in zip(rows, slack, strict=True)
        if equality or not idle
    ]
    # The variables whose zero is no move, or gives up the only gain.
    needed = problem.lower > 0
    for function in (terms, *(row for row, _ in binding)):
        needed |= (np.array([*function, 0 * x]) < 0).any(axis=0)
    needed |= (np.array([*(p for p, c in terms.items() if c < 0), 0 * x]) > 0).any(axis=0)
    return all(
        _is_convex_set(row, equality) and _has_no_face(row, needed) for row, equality in binding
    )


def _has_no_face(terms: Signomial, needed: Array) -> bool:
    """Whether one side of a row stays above zero. Where both vanish, the row limits nothing."""
    return any(not ((np.array(powers) > 0) & ~needed).any() for powers in terms)


def _is_convex_set(terms: Signomial, equality: bool) -> bool:
    if equality and len(terms) != 2:
        return False
    return sum(value < 0 for value in terms.values()) == 1


def _expanded(
    node: Node, done: Mapping[Node, Signomial | None], numbers: Ranges, size: int
) -> Signomial | None:
    none = (0.0,) * size
    if not node.mask:
        low, high = numbers(node)
        return ({none: low} if low else {}) if low == high else None
    if node.op == "var":
        return {tuple(float(k == node.data) for k in range(size)): 1.0}
    args = [part for arg in node.args if (part := done[arg]) is not None]
    if len(args) < len(node.args):
        return None
    if node.op == "sum":
        parts = [{none: node.data[0]}, *args]
        weighted = zip((1.0, *node.data[1]), parts, strict=True)
        return _sum((powers, w * c) for w, part in weighted for powers, c in part.items())
    if node.op == "mul":
        return _product(args[0], args[1])
    if node.op == "div":
        return _product(args[0], _power(args[1], -1.0))
    if node.op == "sqrt" or (node.op == "pow" and not node.args[1].mask):
        return _power(args[0], 0.5 if node.op == "sqrt" else args[1].get(none, 0.0))
    return None


def _sum(terms: Iterable[tuple[tuple[float, ...], float]]) -> Signomial | None:
    total: Signomial = {}
    for powers, value in terms:
        total[powers] = total.get(powers, 0.0) + value
    return {p: value for p, value in total.items() if value} if len(total) <= _MOST_TERMS else None


def _product(left: Signomial | None, right: Signomial | None) -> Signomial | None:
    if left is None or right is None:
        return None
    return _sum(
        (tuple(round(i + j, 14) for i, j in zip(first, second, strict=True)), a * b)
        for first, a in left.items()
        for second, b in right.items()
    )


def _power(base: Signomial, exponent: float) -> Signomial | None:
    if len(base) == 1:
        ((powers, value),) = base.items()
        if value > 0 or float(exponent).is_integer():
            return {tuple(power * exponent for power in powers): value**exponent}
    if exponent in (2, 3, 4):
        return _product(base, _power(base, exponent - 1) if exponent > 2 else base)
    return None
