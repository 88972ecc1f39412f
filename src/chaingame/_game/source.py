"""The link to the user's model: its variables, and its current numbers."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import BooleanVar

from .._algebra.evaluate import Evaluator
from .._algebra.from_pyomo import Reader, sides_of
from .._algebra.graph import Graph, Node
from .._algebra.kernel import Array
from .._base.errors import ModelError
from .._base.limits import NEGLIGIBLE
from .prices import Price
from .structure import Party, Structure


@dataclass(eq=False)
class Row:
    """`node <= 0`, or `node == 0`. A shared row has one multiplier for all whom it binds."""

    node: Node
    equality: bool
    name: str
    component: Any = None
    shared: bool = False
    # 1 for the component's upper side or equation, and -1 for its lower side.
    side: float = 1.0
    # For a row that a reduction added: it says that `plain <= 0` where the binary `when` is 1.
    when: Node | None = None
    plain: Node | None = None


@dataclass(eq=False)
class HiddenParam:
    """A parameter that the framework sets itself."""

    name: str
    value: float = 0.0


@dataclass(eq=False)
class Hidden:
    """A variable that the framework adds itself."""

    name: str
    bounds: tuple[float, float] = (-math.inf, math.inf)
    value: float | None = None


class Source:
    def __init__(self, structure: Structure, expansion: Any = None) -> None:
        """With draws of nature, `structure` is that of the `expansion` which has none."""
        self.structure, self.expansion = structure, expansion
        self.declared: Structure = expansion.structure if expansion else structure
        self.graph = Graph()
        self.reader = Reader(self.graph, self._price)
        self.variables: list[Any] = []
        self.names: list[str] = []
        self.position: dict[int, int] = {}
        self._whole: list[bool] = []
        # Bounds that hold beside a variable's own.
        self.narrowed: dict[int, tuple[Any, Any]] = {}
        # The priced constraints that the game's expressions use, each with its variable.
        self.priced: dict[int, tuple[Any, int]] = {}
        # Each translated component, so that an error about an operation can name its home.
        self.translated: list[tuple[Any, Node]] = []
        # Set by a rewriting that holds only for the present parameters and bounds.
        self.rests_on_numbers = False
        several = len(structure.models) > 1
        for member in structure.members:
            prefix = f"{member.name}." if several else ""
            for var in member.variables:
                apart = not var.name.startswith(prefix)
                self.declare(var, prefix * apart)
        for rule in structure.rules:
            self.declare(rule.var)

    def declare(self, var: Any, prefix: str = "") -> None:
        """Take in one of the user's variables, unless it is fixed or known."""
        if not var.fixed and id(var) not in self.position:
            whole = var.ctype is BooleanVar or var.is_integer()
            name = self.expansion.names[id(var)] if self.expansion else prefix + var.name
            self.reader.declare(var, self._add(var, name, whole))

    def detached(self) -> "Source":
        """A copy to which variables can be added without changing this one."""
        source = copy.copy(self)
        for name in ("variables", "names", "position", "_whole"):
            setattr(source, name, copy.copy(getattr(source, name)))
        return source

    def hidden(self, name: str, low: float, high: float, whole: bool = False) -> int:
        return self._add(Hidden(name, (low, high)), name, whole)

    def _add(self, var: Any, name: str, whole: bool) -> int:
        self.position[id(var)] = len(self.variables)
        self.variables.append(var)
        self.names.append(name)
        self._whole.append(whole)
        return len(self.variables) - 1

    def _price(self, item: Any) -> Node | None:
        if not isinstance(item, Price):
            return None
        key = id(item.constraint)
        if key not in self.priced:
            self.priced[key] = (item.constraint, self.hidden(item.name, -math.inf, math.inf))
        return self.graph.variable(self.priced[key][1])

    @property
    def integer(self) -> Array:
        return np.array(self._whole, dtype=bool)

    @property
    def visible(self) -> list[int]:
        """The variables that the user knows."""
        return [k for k, var in enumerate(self.variables) if not isinstance(var, Hidden)]

    @property
    def families(self) -> list[str]:
        """For each variable, a name that the entries of one indexed variable share."""
        return [
            var.name if isinstance(var, Hidden) else var.parent_component().local_name
            for var in self.variables
        ]

    def read(self, expression: Any, component: Any) -> Node:
        node = self.reader.read(expression, component)
        self.reader.require_finite(node, component)
        self.translated.append((component, node))
        return node

    def hidden_param(self, name: str) -> tuple[HiddenParam, Node]:
        self.reader.parameters.append(HiddenParam(name))
        return self.reader.parameters[-1], self.graph.parameter(len(self.reader.parameters) - 1)

    def cost(self, party: Party) -> Node:
        """What the party minimises."""
        terms = []
        for member, weight in zip(party.members, party.weights, strict=True):
            objective = self.read(member.objective.expr, member.objective)
            weighted = self.graph.product(self.reader.read(weight, member.block), objective)
            terms.append((member.sign, weighted))
        return self.graph.sum(terms)

    def rows(self, constraint: Any, shared: bool = False) -> list[Row]:
        """A row for each side that is finite."""
        if constraint.expr is None:
            return []
        lower, body, upper = sides_of(constraint)
        graph, rows = self.graph, []
        for side, sign in ((upper, 1.0), (None if constraint.equality else lower, -1.0)):
            if side is None:
                continue
            middle, limit = (self.reader.read(part, constraint) for part in (body, side))
            node = graph.sum([(sign, middle), (-sign, limit)])
            offset = node.data[0] if node.op == "sum" else node.data if node.op == "const" else 0
            if offset == -math.inf and not constraint.equality:
                continue
            self.reader.require_finite(node, constraint)
            self.translated.append((constraint, node))
            rows.append(Row(node, constraint.equality, constraint.name, constraint, shared, sign))
        return rows

    def parameter(self, index: int) -> float:
        return _number(self.reader.parameters[index])

    def parameters(self) -> Array:
        return np.array([_number(item) for item in self.reader.parameters], dtype=float)

    def bounds(self, index: int) -> tuple[float, float]:
        """A variable's bounds as they are now."""
        var = self.variables[index]
        try:
            pairs = [getattr(var, "bounds", (0, 1))]
            if index in self.narrowed:
                pairs.append([end() if callable(end) else end for end in self.narrowed[index]])
        except (TypeError, ValueError) as error:
            raise ModelError(f"The bounds of '{var.name}' have no value: {error}") from error
        low = max((float(a) for a, _ in pairs if a is not None), default=-math.inf)
        high = min((float(b) for _, b in pairs if b is not None), default=math.inf)
        if math.isnan(low) or math.isnan(high):
            raise ModelError(f"A bound of '{var.name}' is nan.")
        if self._whole[index]:
            return float(np.ceil(low - NEGLIGIBLE)), float(np.floor(high + NEGLIGIBLE))
        return low, high

    def locate(self, item: Any) -> int | None:
        """The position of a variable or a price in a point."""
        if isinstance(item, Price) and id(item.constraint) in self.priced:
            return self.priced[id(item.constraint)][1]
        return self.position.get(id(item))

    def evaluator(self, x: Array, drawn: Mapping[int, float] = {}) -> Evaluator:
        """Evaluates the user's expressions at `x`. `drawn` has values for Params, by their ids."""
        values = x.tolist()
        return Evaluator(
            lambda item: drawn.get(id(item)) if (k := self.locate(item)) is None else values[k]
        )

    def current_values(self) -> Array:
        """What the model's variables hold; NaN where they hold nothing."""
        return np.array([var.value for var in self.variables], dtype=float)


def _number(item: Any) -> float:
    try:
        value = float(item.value if isinstance(item, HiddenParam) else item(exception=False))
    except (TypeError, ValueError):
        raise ModelError(f"'{item.name}' has no value. Give it a number.") from None
    if not np.isfinite(value):
        raise ModelError(f"'{item.name}' is {value}. Give it a finite number.")
    return value


def written_bounds(var: Any) -> dict[int, Any]:
    """A variable's finite bounds that are written with Params: -1 for the lower, 1 the upper."""
    ends = {-1: getattr(var, "lower", None), 1: getattr(var, "upper", None)}
    return {side: end for side, end in ends.items() if callable(end) and math.isfinite(end())}
