"""Evaluates the user's own Pyomo expressions at a point, without touching the model."""

import math
from collections.abc import Mapping
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.expr import Expr_ifExpression

from .._base.errors import ModelError


class Evaluator:
    """`values` maps the id of a variable or parameter to its value. Undefined results are NaN."""

    def __init__(self, values: Mapping[int, float]) -> None:
        self._values = values
        self._known: dict[int, tuple[Any, float]] = {}

    def __call__(self, item: Any) -> float:
        if item.__class__ in native_types:
            return float(item)
        key = id(item)
        if key in self._values:
            return self._values[key]
        if key not in self._known:
            value = self._operation(item) if item.is_expression_type() else self._leaf(item)
            self._known[key] = (item, value)
        return self._known[key][1]

    def _leaf(self, item: Any) -> float:
        if item.is_variable_type() and not item.fixed:
            raise ModelError(f"The variable '{item.name}' is not part of the game that was solved.")
        return float(item())

    def _operation(self, item: Any) -> float:
        if item.is_named_expression_type():
            return self(item.expr)
        if isinstance(item, Expr_ifExpression):
            return self(item.args[1] if self(item.args[0]) else item.args[2])
        args = [self(arg) for arg in item.args]
        try:
            result = item._apply_operation(args)
        except (ArithmeticError, ValueError):
            return math.nan
        return math.nan if isinstance(result, complex) else float(result)
