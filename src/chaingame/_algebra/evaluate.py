"""Evaluates the user's own Pyomo expressions at a point, without touching the model."""

import math
from collections.abc import Callable
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.expr import Expr_ifExpression

from .._base.errors import ModelError


class Evaluator:
    """`lookup` gives the value of a component, or None. Undefined results are NaN."""

    def __init__(self, lookup: Callable[[Any], float | None]) -> None:
        self._lookup = lookup
        self._known: dict[int, tuple[Any, float]] = {}

    def __call__(self, item: Any) -> float:
        if item.__class__ in native_types:
            return math.nan if item is None else float(item)
        key = id(item)
        if key not in self._known:
            value = self._lookup(item) if item.is_component_type() else None
            if value is None:
                value = self._operation(item) if item.is_expression_type() else self._leaf(item)
            self._known[key] = (item, value)
        return self._known[key][1]

    def _leaf(self, item: Any) -> float:
        if item.is_variable_type() and not item.fixed:
            raise ModelError(f"The variable '{item.name}' is not part of the game that was solved.")
        value = item(exception=False)
        if value is None:
            raise ModelError(f"'{item.name}' has no value.")
        return float(value)

    def _operation(self, item: Any) -> float:
        if item.is_named_expression_type():
            if item.expr is None:
                raise ModelError(f"'{item.name}' is empty.")
            return self(item.expr)
        if isinstance(item, Expr_ifExpression):
            return self(item.args[1] if self(item.args[0]) else item.args[2])
        args = [self(arg) for arg in item.args]
        try:
            result = item._apply_operation(args)
        except (ArithmeticError, ValueError):
            return math.nan
        return math.nan if isinstance(result, complex) else float(result)
