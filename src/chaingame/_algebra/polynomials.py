"""Nodes multiplied out as polynomials in the variables, with the parameters as numbers."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import reduce

import numpy as np

from .._base.limits import SOLVE_ROUNDING, SUM_ROUNDING
from .graph import Graph, Node, descendants
from .kernel import Array
from .symbolic import checkpoint

# Each key lists the variables of one term, in order and with repeats.
Polynomial = dict[tuple[int, ...], float]
_LONGEST_POLYNOMIAL = 200_000
_MOST_COLLECTED = 200


def combine(parts: Iterable[tuple[float, Polynomial]]) -> Polynomial:
    total: Polynomial = {}
    sizes: Polynomial = {}
    for weight, part in parts:
        for term, coefficient in part.items():
            total[term] = total.get(term, 0.0) + weight * coefficient
            sizes[term] = sizes.get(term, 0.0) + abs(weight * coefficient)
    # What is left of terms that cancel is rounding.
    return {term: value for term, value in total.items() if abs(value) > SUM_ROUNDING * sizes[term]}


def multiply(left: Polynomial, right: Polynomial) -> Polynomial:
    return combine(
        (a, {tuple(sorted(first + second)): b for second, b in right.items()})
        for first, a in left.items()
    )


def degree(polynomial: Polynomial, among: Collection[int] | None = None) -> int:
    """The degree in some of the variables, or in all."""
    return max((sum(among is None or k in among for k in term) for term in polynomial), default=0)


def gradient(polynomial: Polynomial, among: Collection[int]) -> dict[int, Polynomial]:
    slopes: dict[int, Polynomial] = {}
    for term, coefficient in polynomial.items():
        for place, k in enumerate(term):
            if k in among:
                slope, rest = slopes.setdefault(k, {}), term[:place] + term[place + 1 :]
                slope[rest] = slope.get(rest, 0.0) + coefficient
    return slopes


def partly_at(polynomial: Polynomial, values: Mapping[int, float]) -> Polynomial:
    """The polynomial in the variables that `values` leaves open."""
    result: Polynomial = {}
    for term, coefficient in polynomial.items():
        rest = tuple(k for k in term if k not in values)
        factor = math.prod(values[k] for k in term if k in values)
        result[rest] = result.get(rest, 0.0) + coefficient * factor
    return result


def value_at(polynomial: Polynomial, x: Sequence[float] | Array) -> float:
    return sum(c * math.prod(x[k] for k in term) for term, c in polynomial.items())


def is_convex_quadratic(polynomial: Polynomial) -> bool:
    if degree(polynomial) > 2:
        return False
    curved = {term: value for term, value in polynomial.items() if len(term) == 2}
    place = {k: n for n, k in enumerate({k for term in curved for k in term})}
    matrix = np.zeros((len(place), len(place)))
    for (i, j), value in curved.items():
        matrix[place[i], place[j]] += value
        matrix[place[j], place[i]] += value
    if not (matrix.diagonal() > 0).all():
        return False
    scale = matrix.diagonal() ** -0.5
    return not curved or bool(
        np.linalg.eigvalsh(matrix * np.outer(scale, scale))[0] > -SOLVE_ROUNDING
    )


def expand(
    roots: Sequence[Node], ranges: Callable[[Node], tuple[float, float]], most: int
) -> list[Polynomial] | None:
    """The roots as polynomials of degree `most` or less, or None if one of them is not."""
    done: dict[Node, Polynomial] = {}
    for node in descendants(roots):
        checkpoint.get()()
        found = _expanded(node, done, ranges, most)
        if found is None or degree(found) > most:
            if node.mask:
                return None
            continue
        done[node] = found
    return [done[root] for root in roots] if all(root in done for root in roots) else None


def collected(graph: Graph, root: Node, ranges: Callable[[Node], tuple[float, float]]) -> Node:
    """Multiplied out over its other parts, so that like terms cancel however they were written."""
    atoms: list[Node] = []
    done: dict[Node, Polynomial] = {}
    for node in descendants([root]):
        found = None if node.op == "var" else _expanded(node, done, ranges, 2)
        if found is None or len(found) > _MOST_COLLECTED:
            found = {(len(atoms),): 1.0}
            atoms.append(node)
        done[node] = found
    one = graph.constant(1.0)
    terms = done[root].items()
    return graph.sum((c, reduce(graph.product, (atoms[k] for k in t), one)) for t, c in terms)


def _expanded(
    node: Node,
    done: Mapping[Node, Polynomial],
    ranges: Callable[[Node], tuple[float, float]],
    most: int,
) -> Polynomial | None:
    if not node.mask or node.op == "var":
        low, high = ranges(node)
        if low == high:
            return {(): low} if math.isfinite(low) else None
        return {(node.data,): 1.0} if node.mask else None
    if not all(arg in done for arg in node.args):
        return None
    args = [done[arg] for arg in node.args]
    if node.op == "sum":
        return combine([(node.data[0], {(): 1.0}), *zip(node.data[1], args, strict=True)])
    if node.op == "mul":
        return multiply(*args) if len(args[0]) * len(args[1]) <= _LONGEST_POLYNOMIAL else None
    number = args[-1].get((), 0.0) if degree(args[-1]) == 0 else math.nan
    if node.op == "div" and abs(number) > 0:
        return combine([(1 / number, args[0])])
    if (
        node.op == "pow"
        and number in range(most + 1)
        and len(args[0]) ** number <= _LONGEST_POLYNOMIAL
    ):
        one: Polynomial = {(): 1.0}
        return reduce(multiply, [args[0]] * int(number), one)
    return None
