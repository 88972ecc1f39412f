"""The problems of which SCIP would overlook a part, so that its bound on them is no bound.

SCIP keeps a divisor and the argument of a logarithm 1e-9 away from zero, takes a smaller number for
zero, and cuts off a node where a term passes 1e20. That costs a sliver of a decision's range if the
term is affine or of low degree. An exponential, a high power or a sum of curves can stay there
throughout a region. Interval arithmetic over the whole box decides whether one may.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._algebra.program import Problem
from .._base.errors import UnsupportedError
from .._base.limits import CLEARLY_ZERO, LEADER_GAP, NEGLIGIBLE
from .._intervals.ranges import RISING, Range, power_range, product_range
from ..backends import Task
from ..backends._limits import SCIP_FEASIBLE, SCIP_LARGE

# The share of a decision's size that may be lost beside a pole, or far out its inverse.
_SLIVER = 1e-4


@dataclass(frozen=True)
class _Term:
    span: Range
    # Its magnitude when each decision is of the size of its scale.
    size: float
    affine: bool = False
    monomial: bool = False
    # What it may be off by, if a tiny exponential in it is taken for zero.
    error: float = 0.0
    # Whether it holds an exponential that may pass SCIP's largest number.
    vast: bool = False
    # Whether it is a product of powers of single decisions.
    bare: bool = False
    # How fast it can grow or vanish, as a power of the decisions.
    degree: float = 0.0

    @property
    def most(self) -> float:
        return max(map(abs, self.span))

    @property
    def least(self) -> float:
        return max(self.span[0], -self.span[1], 0.0)

    @property
    def is_vast(self) -> bool:
        steep = self.size > SCIP_LARGE * _SLIVER ** max(self.degree - 1, 0)
        return self.vast or (steep and self.most > SCIP_LARGE)

    def __add__(self, other: Any) -> "_Term":
        return _add(self, other)

    def __mul__(self, other: Any) -> "_Term":
        return _multiply(self, other)

    def __pow__(self, exponent: float) -> "_Term":
        return _power(self, exponent)

    def __neg__(self) -> "_Term":
        return self * -1.0

    def __sub__(self, other: Any) -> "_Term":
        return self + -other

    def __rsub__(self, other: Any) -> "_Term":
        return -self + other

    def __truediv__(self, other: Any) -> "_Term":
        return self * other**-1.0

    def __rtruediv__(self, other: Any) -> "_Term":
        return self**-1.0 * other

    __radd__ = __add__
    __rmul__ = __mul__


class _Overlooked(Exception):
    pass


def has_blind_spot(problem: Problem, task: Task) -> bool:
    ends = zip(problem.lower.tolist(), problem.upper.tolist(), task._scale.tolist(), strict=True)
    x = [low if low == high else _leaf(low, high, size) for low, high, size in ends]
    try:
        cost, rows = problem.program.tape.replay([x, problem.parameters.tolist()], _FUNCTIONS)
    except (_Overlooked, UnsupportedError):
        return True
    errors = np.array([_term(value).error for value in cost + rows])
    return not (errors <= LEADER_GAP * np.append(100 * task.objective_scale, task._row_scale)).all()


def _leaf(low: float, high: float, size: float) -> _Term:
    return _Term((low, high), size, affine=True, monomial=True, bare=True, degree=low < high)


def _term(value: Any) -> _Term:
    return value if isinstance(value, _Term) else _leaf(value, value, abs(value))


def _add(left: Any, right: Any) -> _Term:
    a, b = _term(left), _term(right)
    for small, other in ((a, b), (b, a)):
        # A coefficient that is taken for zero, on a term that can grow.
        faint = not small.affine and small.size < CLEARLY_ZERO * other.size
        if faint and small.most > LEADER_GAP * other.size:
            raise _Overlooked
    affine, span = a.affine and b.affine, (a.span[0] + b.span[0], a.span[1] + b.span[1])
    span = span if span[0] <= span[1] else (-math.inf, math.inf)
    error, vast, degree = a.error + b.error, a.vast or b.vast, max(a.degree, b.degree)
    return _Term(span, a.size + b.size, affine, affine, error, vast, degree=degree)


def _multiply(left: Any, right: Any) -> _Term:
    a, b = _term(left), _term(right)
    if (a.is_vast and _may_vanish(b)) or (b.is_vast and _may_vanish(a)):
        raise _Overlooked
    scaled = not (isinstance(left, _Term) and isinstance(right, _Term))
    error = (a.error and a.error * b.most) + (b.error and b.error * a.most)
    affine, monomial = a.affine and b.affine and scaled, a.monomial and b.monomial
    span, vast, bare = product_range(a.span, b.span), a.vast or b.vast, a.bare and b.bare
    return _Term(span, a.size * b.size, affine, monomial, error, vast, bare, a.degree + b.degree)


def _may_vanish(term: _Term) -> bool:
    """Whether it can bring a vast factor back to an ordinary size, and not just in a sliver."""
    sliver = term.monomial and term.size * _SLIVER**term.degree >= NEGLIGIBLE
    return term.least < SCIP_FEASIBLE and not sliver


def _keep_from_zero(term: _Term) -> None:
    if term.is_vast or _may_vanish(term) or term.error > LEADER_GAP * term.least:
        raise _Overlooked


def _power(base: _Term, exponent: float) -> _Term:
    # SCIP takes constant factors out of such a power, so their size does not matter.
    if exponent < 0 and not base.bare:
        _keep_from_zero(base)
    if base.is_vast and not base.bare and exponent < 1:
        raise _Overlooked
    error = base.error and max(exponent, 0.0) * base.error * np.float64(base.most) ** (exponent - 1)
    span, size = power_range(base.span, exponent), float(np.float64(base.size) ** exponent)
    degree = base.degree * abs(exponent)
    return replace(base, span=span, size=size, affine=False, error=error, degree=degree)


def _exp(term: _Term) -> _Term:
    low, high = (float(RISING["exp"](end)) for end in term.span)
    error = NEGLIGIBLE * (low < SCIP_FEASIBLE) + (term.error and term.error * high)
    return _Term((low, high), 1.0, error=error, vast=high > SCIP_LARGE)


def _log(term: _Term) -> _Term:
    _keep_from_zero(term)
    return _Term((float(RISING["log"](term.span[0])), float(RISING["log"](term.span[1]))), 1.0)


def _wave(term: _Term) -> _Term:
    return _Term((-1.0, 1.0), 1.0, error=term.error)


def _pick(choose: Callable[[float, float], float]) -> Callable[[Any, Any], _Term]:
    def apply(left: Any, right: Any) -> _Term:
        low, high = map(choose, _term(left).span, _term(right).span)
        return replace(_add(left, right), span=(low, high), affine=False, monomial=False)

    return apply


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": _exp,
    "log": _log,
    "sin": _wave,
    "cos": _wave,
    "tan": lambda a: _Term((-math.inf, math.inf), 1.0),
    "abs": lambda a: replace(a, span=(a.least, a.most), affine=False, bare=False),
    "max": _pick(max),
    "min": _pick(min),
}
