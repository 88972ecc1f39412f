"""Reads Pyomo expressions into the graph."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as pyomo_expr
from pyomo.core.expr import numeric_expr

from .._base.errors import ModelError, UnsupportedError
from .graph import Graph, Node, descendants
from .sales import Demand

FUNCTIONS = frozenset(
    {"exp", "log", "log10", "sqrt", "abs", "sin", "cos", "tan", "asin", "acos", "atan"}
    | {"sinh", "cosh", "tanh", "asinh", "acosh", "atanh"}
)
_STEP_FUNCTIONS = frozenset({"floor", "ceil"})
_ARITHMETIC = {pyomo_expr.ProductExpression: "mul", pyomo_expr.DivisionExpression: "div"}


class Reader:
    """Free variables become graph variables; mutable Params and fixed variables, parameters."""

    def __init__(self, graph: Graph, stranger: Callable[[Any], Node | None]) -> None:
        """`stranger` may give a node for a free variable that was not declared."""
        self.graph, self._stranger = graph, stranger
        self.parameters: list[Any] = []
        # Parameters that stand for "no limit". They are read as constants.
        self.infinite: list[Any] = []
        # Entries hold their expression, so that its id cannot be reused.
        self._known: dict[int, tuple[Any, Node]] = {}
        # Inside a step the last digit counts, so operations there are read apart from the others.
        self._known_in_steps: dict[int, tuple[Any, Node]] = {}
        self._in_step = False
        self._component: Any = None
        self._met_infinity = False

    def declare(self, variable: Any, index: int) -> None:
        self._known[id(variable)] = (variable, self.graph.variable(index))

    def read(self, expression: Any, component: Any) -> Node:
        """Translate an expression; errors name `component`."""
        self._component, self._in_step = component, False
        try:
            return self._visit(expression)
        except RecursionError:
            raise UnsupportedError(
                f"{self._where} is nested too deeply. Give its inner parts variables of their own."
            ) from None
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise ModelError(f"{self._where} cannot be read: {error}") from error

    def written_as(self, node: Node) -> Any:
        """A Pyomo expression that was read as this node, or None."""
        return next((item for item, known in self._known.values() if known is node), None)

    def require_finite(self, node: Node, component: Any) -> None:
        for part in descendants([node]) if self._met_infinity else ():
            numbers = {"const": [part.data], "sum": part.data}.get(part.op, ())
            if not np.isfinite(np.hstack([0.0, *numbers])).all():
                cause = "".join(f" '{item.name}' is infinite." for item in self.infinite[:3])
                raise ModelError(
                    f"'{component.name}' holds inf where a finite number is needed.{cause}"
                )

    @property
    def _where(self) -> str:
        return f"'{self._component.name}'"

    def _visit(self, item: Any) -> Node:
        if item.__class__ in native_types:
            return self._number(item)
        apart = self._in_step and item.is_expression_type()
        seen = self._known_in_steps if apart else self._known
        known = seen.get(id(item))
        if known is None:
            node = self._operation(item) if item.is_expression_type() else self._leaf(item)
            known = seen[id(item)] = (item, node)
        return known[1]

    def _number(self, value: Any) -> Node:
        if value is None or isinstance(value, str) or math.isnan(value):
            raise ModelError(f"{self._where} holds {value!r} where a finite number is needed.")
        self._met_infinity |= math.isinf(value)
        return self.graph.constant(value)

    def _leaf(self, item: Any) -> Node:
        if item.is_variable_type() and not item.fixed:
            if (node := self._stranger(item)) is not None:
                return node
            raise ModelError(
                f"{self._where} uses the variable '{item.name}', which no player in this game "
                "owns. Declare it in a player's block, fix it, or set it with a Rule."
            )
        if item.is_variable_type() or item.is_parameter_type():
            if item(exception=False) in (math.inf, -math.inf):
                self.infinite.append(item)
                return self._number(item())
            self.parameters.append(item)
            return self.graph.parameter(len(self.parameters) - 1)
        return self._number(item())

    def _operation(self, item: Any) -> Node:
        graph = self.graph
        if item.is_named_expression_type():
            if item.expr is None:
                raise ModelError(f"{self._where} uses '{item.name}', which is still empty.")
            return self._visit(item.expr)
        if isinstance(item, pyomo_expr.ExternalFunctionExpression):
            if not item.is_fixed():
                raise self._refusal(f"the external function '{item.getname()}' of a decision")
            self.parameters.append(item)
            return graph.parameter(len(self.parameters) - 1)
        in_step = self._in_step
        self._in_step = in_step or _is_step(item)
        args = tuple(self._visit(arg) for arg in item.args)
        self._in_step = in_step
        if in_step and not any(arg.mask for arg in args):
            # Kept as written: 525 / 75 is 7, but 525 * (1 / 75) is more, and its ceiling is 8.
            for kind, op in _ARITHMETIC.items():
                if isinstance(item, kind):
                    return graph.node(op, args)
        if isinstance(item, pyomo_expr.SumExpression):
            return graph.sum((1.0, arg) for arg in args)
        if isinstance(item, pyomo_expr.ProductExpression):
            return graph.product(*args)
        if isinstance(item, pyomo_expr.DivisionExpression):
            return graph.quotient(*args)
        if isinstance(item, pyomo_expr.PowExpression):
            return graph.power(*args)
        if isinstance(item, pyomo_expr.NegationExpression):
            return graph.sum([(-1.0, args[0])])
        if isinstance(item, pyomo_expr.UnaryFunctionExpression):
            name = item.getname()
            if isinstance(demand := getattr(item, "_fcn", None), Demand):
                return graph.node("sales", args, demand)
            if name in FUNCTIONS | _STEP_FUNCTIONS:
                return graph.function(name, args[0])
            raise self._refusal(f"{name}()")
        if isinstance(item, numeric_expr.MaxExpression | numeric_expr.MinExpression):
            idle = graph.constant(math.inf if item.getname() == "min" else -math.inf)
            result, *others = [arg for arg in args if arg is not idle] or [idle]
            for arg in others:
                result = graph.node(item.getname(), (result, arg))
            return result
        return self._condition(item, args)

    def _condition(self, item: Any, args: tuple[Node, ...]) -> Node:
        graph = self.graph
        if isinstance(item, pyomo_expr.Expr_ifExpression):
            return graph.node("if", args)
        if isinstance(item, pyomo_expr.InequalityExpression):
            return graph.node("lt" if item.strict else "le", args)
        if isinstance(item, pyomo_expr.EqualityExpression):
            return graph.node("eq", args)
        if isinstance(item, pyomo_expr.RangedExpression):
            low, high = ("lt" if strict else "le" for strict in item.strict)
            return graph.node("mul", (graph.node(low, args[:2]), graph.node(high, args[1:])))
        raise self._refusal(type(item).__name__)

    def _refusal(self, what: str) -> UnsupportedError:
        return UnsupportedError(
            f"{self._where} uses {what}, which no backend can take. Write it algebraically."
        )


def _is_step(item: Any) -> bool:
    if isinstance(item, pyomo_expr.UnaryFunctionExpression):
        return item.getname() in _STEP_FUNCTIONS
    return isinstance(item, pyomo_expr.RelationalExpression)


def sides_of(relation: Any) -> tuple[Any, Any, Any]:
    """A constraint's lower side, body and upper side. A side is None where there is none."""
    if isinstance(relation.expr, pyomo_expr.RangedExpression):
        return tuple(relation.expr.args)
    return tuple(relation.to_bounded_expression())
