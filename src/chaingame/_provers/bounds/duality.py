"""Continuous followers as their KKT conditions with SOS1, and as strong duality.

Under linear constraints the conditions are necessary, and for a convex cost they suffice. Times the
follower's variables they sum to an identity, which can cancel the leader's price-times-flow terms.
"""

import math

import numpy as np

from ..._algebra.polynomials import (
    Polynomial,
    combine,
    degree,
    gradient,
    is_convex_quadratic,
    multiply,
)
from ..._base.limits import EVALUATION_ROUNDING, FEW_DIGITS
from ..._subgame.conditions import lagrangian
from ...backends._tree import Mixed
from .polynomial import Bilevel, Level
from .products import is_linear_or_switched, linearised

# By the id of a row: its multiplier, the unit of that, and the row, which keeps the id in use.
_Prices = dict[int, tuple[int, float, Polynomial]]


def single_level(form: Bilevel) -> Mixed | None:
    """One program whose optimum is the leader's. None if branching on it might never end."""
    problem = form.relaxation()
    prices: _Prices = {}
    identities = [_add_conditions(problem, follower, prices) for follower in form.followers]
    problem.objective = _without_products(problem.objective, identities, set(form.leader.variables))
    for rows in (problem.rows, problem.equations):
        rows[:] = [linearised(problem, row) for row in rows]
    problem.objective = linearised(problem, problem.objective)
    for identity in identities:
        if all(is_linear_or_switched(problem, term) for term in identity):
            problem.equations.append(linearised(problem, identity))
        elif form.has_linear_followers and _is_bounded(problem, identity):
            problem.equations.append(identity)
    if not is_finite_search(problem):
        return None
    if is_convex_quadratic(problem.objective):
        problem.objective = _as_squares(problem, problem.objective)
    return problem


def _as_squares(problem: Mixed, cost: Polynomial) -> Polynomial:
    """A convex quadratic on its own axes, where tangents close in on it far sooner."""
    coupled = sorted({k for term in cost if len(set(term)) == 2 for k in term})
    place, matrix = {k: n for n, k in enumerate(coupled)}, np.zeros((len(coupled),) * 2)
    rest = {}
    for term, value in cost.items():
        if len(term) == 2 and term[0] in place:
            matrix[place[term[0]], place[term[1]]] = value
        else:
            rest[term] = value
    weights, axes = np.linalg.eigh((matrix + matrix.T) / 2)
    for weight, axis in zip(weights.tolist(), axes.T.tolist(), strict=True):
        if weight > EVALUATION_ROUNDING * weights[-1]:
            along = problem.variable(-math.inf, math.inf)
            row: Polynomial = {
                (k,): a for k, a in zip(coupled, axis, strict=True) if abs(a) > FEW_DIGITS
            }
            problem.equations.append(row | {(along,): -1.0})
            rest[along, along] = weight
    return rest


def is_finite_search(problem: Mixed) -> bool:
    """Whether each term is convex, or has variables whose ranges can be split."""
    curved = [row for row in [problem.objective, *problem.rows] if not is_convex_quadratic(row)]
    return all(_is_bounded(problem, row) for row in curved + problem.equations)


def _is_bounded(problem: Mixed, row: Polynomial) -> bool:
    curved = {k for term in row if len(term) > 1 for k in term}
    return all(math.isfinite(problem.upper[k] - problem.lower[k]) for k in curved)


def _add_conditions(problem: Mixed, follower: Level, prices: _Prices) -> Polynomial:
    """Returns the follower's identity, which is zero at every best reply."""
    own = set(follower.variables)
    identity = [(1.0, multiply({(k,): 1.0}, s)) for k, s in gradient(follower.cost, own).items()]
    priced = []
    limits = [
        {(k,): side, (): -side * bounds[k]}
        for side, bounds in ((-1.0, problem.lower), (1.0, problem.upper))
        for k in follower.variables
        if math.isfinite(bounds[k])
    ]
    signed = [(row, True) for row in follower.rows + limits]
    for row, is_signed in signed + [(row, False) for row in follower.equations]:
        if not degree(row, own):
            continue
        if id(row) not in prices:
            prices[id(row)] = (_multiplier(problem, row, is_signed), follower.unit, row)
        multiplier, unit, _ = prices[id(row)]
        price: Polynomial = {(multiplier,): unit / follower.unit}
        priced.append((price, row))
        rest = {term: value for term, value in row.items() if own.isdisjoint(term)}
        identity.append((-1.0, multiply(price, rest)))
    problem.equations += gradient(
        lagrangian(follower.cost, priced, multiply, combine), own
    ).values()
    return combine(identity)


def _multiplier(problem: Mixed, row: Polynomial, signed: bool) -> int:
    multiplier = problem.variable(0.0 if signed else -math.inf, math.inf)
    if signed:
        slack = problem.variable(0.0, math.inf)
        problem.equations.append(row | {(slack,): 1.0})
        problem.exclusive.append((multiplier, slack))
    return multiplier


def _without_products(
    cost: Polynomial, identities: list[Polynomial], leading: set[int]
) -> Polynomial:
    """The cost plus multiples of the identities, if that leaves it convex."""
    if is_convex_quadratic(cost):
        return cost
    terms = list(
        {
            t
            for p in [cost, *identities]
            for t in p
            if len(t) == 2 and (t[0] in leading) != (t[1] in leading)
        }
    )
    if not terms:
        return cost
    terms.sort()
    matrix = np.array([[identity.get(term, 0.0) for identity in identities] for term in terms])
    weights = np.linalg.lstsq(matrix, [-cost.get(term, 0.0) for term in terms], rcond=None)[0]
    rewritten = combine([(1.0, cost), *zip(weights.tolist(), identities, strict=True)])
    return rewritten if is_convex_quadratic(rewritten) else cost
