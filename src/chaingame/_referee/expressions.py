"""The user's Pyomo expressions, operation by operation, in floating point or in many digits."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import expr as pyomo_expr

_COMPARISONS = pyomo_expr.InequalityExpression, pyomo_expr.EqualityExpression
_ROUNDINGS = ("ceil", "floor")


@dataclass(slots=True)
class _Term:
    """An operation on earlier terms, a decision (`place` is its position), or a number."""

    item: Any
    args: tuple[int, ...] = ()
    place: int = -1
    # Bit k is set if the value depends on decision k.
    mask: int = 0


class Expressions:
    """`locate` gives the position of a decision in a point, or None for anything else."""

    def __init__(self, locate: Callable[[Any], int | None]) -> None:
        self._locate = locate
        self.terms: list[_Term] = []
        self._known: dict[int, int] = {}
        self._paths: dict[tuple[int, int], list[int]] = {}

    def add(self, item: Any) -> int:
        """Take in an expression, and give the index of its term."""
        if id(item) not in self._known:
            term = self._term(item)
            self._known[id(item)] = len(self.terms)
            self.terms.append(term)
        return self._known[id(item)]

    def _term(self, item: Any) -> _Term:
        if item.__class__ in native_types:
            return _Term(item)
        if not item.is_expression_type():
            twin = getattr(item, "get_associated_binary", lambda: None)()
            place = self._locate(leaf := item if twin is None else twin)
            return _Term(leaf) if place is None else _Term(leaf, (), place, 1 << place)
        term = _Term(item, tuple(self.add(arg) for arg in item.args))
        for arg in term.args:
            term.mask |= self.terms[arg].mask
        return term

    def values(self, x: Sequence[float]) -> list[Any]:
        """Of every term, with the parameters as they are now. NaN stands for undefined."""
        found: list[Any] = []
        for term in self.terms:
            if term.args:
                found.append(_apply(term.item, [found[arg] for arg in term.args]))
            else:
                found.append(x[term.place] if term.place >= 0 else _number(term.item))
        return found

    def path(self, root: int, mask: int) -> list[int]:
        """The terms under `root` that depend on the decisions in `mask`, arguments first."""
        if (root, mask) not in self._paths:
            seen, waiting = set(), [root]
            while waiting:
                if (n := waiting.pop()) not in seen and (mask < 0 or self.terms[n].mask & mask):
                    seen.add(n)
                    waiting += self.terms[n].args
            self._paths[root, mask] = sorted(seen)
        return self._paths[root, mask]

    def after(self, root: int, values: list[Any], changes: Mapping[int, float]) -> Any:
        """The value of one term once a few decisions have changed."""
        new: dict[int, Any] = {}
        for n in self.path(root, sum(1 << k for k in changes)):
            term = self.terms[n]
            args = [new[arg] if arg in new else values[arg] for arg in term.args]
            new[n] = _apply(term.item, args) if args else changes[term.place]
        return new.get(root, values[root])

    def precisely(self, root: int, values: list[Any]) -> Any:
        """At mpmath's working precision. Each step keeps the side that `values` has."""
        import mpmath

        exact: dict[int, Any] = {}
        for n in self.path(root, -1):
            item, args = self.terms[n].item, [exact[arg] for arg in self.terms[n].args]
            if not args or self.is_step(n) or isinstance(item, pyomo_expr.RangedExpression):
                exact[n] = mpmath.mpf(float(values[n]))
            elif isinstance(item, pyomo_expr.UnaryFunctionExpression):
                result = getattr(mpmath, item.getname(), lambda _, n=n: values[n])(*args)
                exact[n] = abs(args[0]) if item.getname() == "abs" else result
            else:
                exact[n] = _apply(item, args)
            if isinstance(exact[n], mpmath.mpc) or exact[n] != exact[n]:
                exact[n] = mpmath.mpf(float(values[n]))
        return exact[root]

    def radii(self, values: list[Any], roots: Iterable[int], steps: Sequence[float]) -> list[float]:
        """How far each root can move when each decision moves by its step."""
        reach: dict[int, float] = {}
        roots = list(roots)
        for n in (n for root in roots for n in self.path(root, -1) if n not in reach):
            term = self.terms[n]
            if not term.args or not term.mask or self.is_step(n):
                reach[n] = steps[term.place] if term.place >= 0 else 0.0
            elif isinstance(term.item, pyomo_expr.SumExpression):
                reach[n] = sum(reach[arg] for arg in term.args)
            else:
                reach[n] = _swing(term, values, values[n], reach)
        return [reach[root] for root in roots]

    def is_step(self, n: int) -> bool:
        item = self.terms[n].item
        unary = isinstance(item, pyomo_expr.UnaryFunctionExpression)
        return isinstance(item, _COMPARISONS) or (unary and item.getname() in _ROUNDINGS)

    def edges(self, root: int, values: list[Any], k: int) -> list[tuple[int, int | float]]:
        """Where a step under `root` jumps as decision `k` moves: a term meets another, or a
        number."""
        found: list[tuple[int, int | float]] = []
        for n in self.path(root, 1 << k):
            item, args = self.terms[n].item, self.terms[n].args
            if isinstance(item, (*_COMPARISONS, pyomo_expr.RangedExpression)):
                found += zip(args, args[1:], strict=False)
            elif self.is_step(n) and math.isfinite(values[n]):
                found += [(args[0], float(values[n] + shift)) for shift in (-1, 0, 1)]
        return found


def _swing(term: _Term, values: list[Any], value: Any, reach: Mapping[int, float]) -> float:
    total, args = 0.0, [values[arg] for arg in term.args]
    for place, arg in enumerate(term.args):
        moved = (args[place] + way * reach[arg] for way in (1, -1) if reach[arg])
        changes = [_apply(term.item, [*args[:place], a, *args[place + 1 :]]) - value for a in moved]
        total += max((abs(change) for change in changes if math.isfinite(change)), default=0.0)
    return total


def _number(item: Any) -> Any:
    value = item if item.__class__ in native_types else item(exception=False)
    return math.nan if value is None else value


def _apply(item: Any, args: list[Any]) -> Any:
    if item.is_named_expression_type():
        return args[0]
    if isinstance(item, pyomo_expr.BooleanExpression) and not isinstance(
        item, pyomo_expr.RelationalExpression
    ):
        # Pyomo's logical operations want whole numbers, and a point holds floats.
        args = [
            round(arg) if isinstance(arg, float) and math.isfinite(arg) else arg for arg in args
        ]
    try:
        result = item._apply_operation(args)
    except (ArithmeticError, ValueError, TypeError):
        return math.nan
    return math.nan if isinstance(result, complex) else result
