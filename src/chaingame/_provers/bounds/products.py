"""Products of a binary and a variable, as linear rows."""

import math

from ..._algebra.polynomials import Polynomial, combine
from ...backends._tree import Mixed


def _is_binary(problem: Mixed, k: int) -> bool:
    return problem.integer[k] and (problem.lower[k], problem.upper[k]) == (0, 1)


def is_linear_or_switched(problem: Mixed, term: tuple[int, ...]) -> bool:
    return len(term) < 2 or (len(term) == 2 and any(_is_binary(problem, k) for k in term))


def linearised(problem: Mixed, row: Polynomial) -> Polynomial:
    """Each product of a binary and a variable becomes a variable, without a guessed big-M."""
    parts = []
    for term, value in row.items():
        if len(term) == 2 and is_linear_or_switched(problem, term):
            if term not in problem.products:
                problem.products[term] = _product(
                    problem, *term[:: 1 if _is_binary(problem, term[0]) else -1]
                )
            term = (problem.products[term],)
        parts.append((value, {term: 1.0}))
    return combine(parts)


def _product(problem: Mixed, on: int, other: int) -> int:
    if on == other:
        return on
    low, high = problem.lower[other], problem.upper[other]
    product = problem.variable(min(low, 0.0), max(high, 0.0))
    for sign, near, far in ((1.0, high, low), (-1.0, low, high)):
        alone: Polynomial = {(product,): sign}
        both = alone | {(other,): -sign}
        if math.isfinite(near):
            problem.rows.append(alone | {(on,): -sign * near})
        else:
            problem.conditional.append((on, False, alone))
        if math.isfinite(far):
            problem.rows.append(both | {(on,): -sign * far, (): sign * far})
        else:
            problem.conditional.append((on, True, both))
    return product
