"""Reads Pyomo's complementarity conditions."""

from typing import Any

from pyomo.core import Var, is_fixed
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression

from .._base.errors import ModelError
from .source import Source


def _sides(relation: Any) -> tuple[Any, Any, Any]:
    if isinstance(relation, RangedExpression):
        return tuple(relation.args)
    if isinstance(relation, EqualityExpression):
        left, right = relation.args
        return 0, left - right, 0
    if not isinstance(relation, InequalityExpression):
        return None, relation, None
    small, large = relation.args
    if is_fixed(large):
        return None, small, large
    return (small, large, None) if is_fixed(small) else (0, large - small, None)


def boxed_form(pair: Any) -> tuple[Any, Any, Any, Any]:
    """(low, body, high, excess): an excess is above 0 only at `low`, below 0 only at `high`."""
    first, second = pair._args
    if isinstance(first, EqualityExpression):
        first, second = second, first
    if isinstance(second, EqualityExpression):
        return None, _sides(first)[1], None, _sides(second)[1]
    (low, body, high), (least, other, most) = _sides(first), _sides(second)
    if sum(end is not None for end in (low, high, least, most)) != 2:
        raise ModelError(f"The condition '{pair.name}' must have exactly two finite bounds.")
    if least is None and most is None:
        return low, body, high, other
    if low is None and high is None:
        return least, other, most, body
    slack = most - other if least is None else other - least
    return low, body, high, slack if high is None else -slack


def market_of(source: Source, pair: Any) -> tuple[int, Any, Any]:
    """The variable that clears a market, and the excess that it balances."""
    low, variable, high, excess = boxed_form(pair)
    if getattr(variable, "ctype", None) is not Var or variable.fixed or variable.is_integer():
        raise ModelError(
            f"In rules=, the first side of '{pair.name}' must be one continuous variable that is "
            "not fixed, as in complements(price >= 0, supply - demand >= 0)."
        )
    source.declare(variable)
    k = source.position[id(variable)]
    if k in source.narrowed or any(rule.var is variable for rule in source.structure.rules):
        raise ModelError(f"'{variable.name}' is set by '{pair.name}' and by another rule.")
    source.narrowed[k] = (low, high)
    return k, excess, pair
