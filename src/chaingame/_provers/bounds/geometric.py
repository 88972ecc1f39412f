"""Convexity that shows once each variable is replaced by its logarithm.

A sum of positive monomials is then convex. So is the set on which such a sum stays below one
monomial, and where that monomial exceeds the sum, the logarithm of the excess is concave. A profit
with constant elasticities has that form, as in geometric programming. Logarithms do not reach
zero, and the bound carries over to there only where no binding row has zero on both sides.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._algebra.graph import Node
from ..._algebra.kernel import Array
from ..._algebra.laurent import Laurent, multiplied_out
from ..._algebra.program import Problem
from ..._base.limits import SOLVER_ACCURACY
from ..._intervals.ranges import Ranges

# Each key holds the exponents of one term.
Signomial = dict[tuple[float, ...], float]


def is_best_by_logarithms(
    cost: Node, rows: Sequence[tuple[Node, bool]], problem: Problem, x: Array
) -> bool:
    """Whether a point that meets the first-order conditions is thereby the global optimum.

    `rows` holds each row, and whether it is an equation.
    """
    if not ((problem.lower >= 0) & (x > 0)).all():
        return False
    numbers = Ranges(lambda _: (0.0, math.inf), lambda k: problem.parameters[k])
    found = multiplied_out([cost, *(node for node, _ in rows)], -1, numbers.value, positive=True)
    terms, *limits = (_signomial(each, len(x)) for each in found)
    terms = {powers: value for powers, value in terms.items() if any(powers)}
    if not terms:
        return False
    gains = sum(value < 0 for value in terms.values())
    value = sum(c * math.prod((x ** np.array(powers)).tolist()) for powers, c in terms.items())
    if gains > 1 or (gains and not value < 0):
        return False
    _, _, levels, jacobian = problem.program.slopes(x, problem.parameters)
    slack = levels < -SOLVER_ACCURACY * problem.row_sizes(x, jacobian)
    # A row that does not bind can be left out, which only widens the choice.
    binding = [
        (limit, equality)
        for limit, (_, equality), idle in zip(limits, rows, slack, strict=True)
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


def _signomial(terms: Laurent | None, size: int) -> Signomial:
    """Empty unless the expression is one."""
    if terms is None or not np.isfinite(list(terms.values())).all():
        return {}
    return {tuple(dict(term).get(k, 0.0) for k in range(size)): c for term, c in terms.items() if c}


def _has_no_face(terms: Signomial, needed: Array) -> bool:
    """Whether one side of a row stays above zero. Where both vanish, the row limits nothing."""
    return any(not ((np.array(powers) > 0) & ~needed).any() for powers in terms)


def _is_convex_set(terms: Signomial, equality: bool) -> bool:
    if equality and len(terms) != 2:
        return False
    return sum(value < 0 for value in terms.values()) == 1
