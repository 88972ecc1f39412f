"""The link to the user's model: its variables, and its current numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._algebra.evaluate import Evaluator
from .._algebra.from_pyomo import Reader
from .._algebra.graph import Graph, Node
from .._algebra.kernel import Array
from .._base.errors import ModelError, UnsupportedError
from .structure import Member, Seat, Structure


@dataclass(eq=False)
class Row:
    """`node <= 0`, or `node == 0`. A shared row has one multiplier for all whom it binds."""

    node: Node
    equality: bool
    name: str
    component: Any = None
    shared: bool = False


@dataclass(eq=False)
class Dial:
    """A parameter that the framework sets itself."""

    name: str
    value: float = 0.0


class Source:
    def __init__(self, structure: Structure, extra_variables: list[Any]) -> None:
        self.structure = structure
        declared = [var for member in structure.members for var in member.variables]
        declared += [rule.var for rule in structure.rules] + extra_variables
        self.variables = list({id(var): var for var in declared if not var.fixed}.values())
        self.position = {id(var): k for k, var in enumerate(self.variables)}
        self._fixed = [var for var in declared if var.fixed]
        for var in self.variables:
            if not (var.is_continuous() or var.is_integer()):
                raise UnsupportedError(
                    f"The domain of '{var.name}' is neither an interval nor a run of integers."
                )
        self.integer = np.array([var.is_integer() for var in self.variables], dtype=bool)
        self.graph = Graph()
        self.reader = Reader(self.graph, self.variables)
        # Each translated component, so that an error about an operation can name its home.
        self.translated: list[tuple[Any, Node]] = []
        self.parameters = self.lower = self.upper = np.zeros(0)

    def read(self, expression: Any, component: Any) -> Node:
        node = self.reader.read(expression, component)
        self.translated.append((component, node))
        return node

    def dial(self, name: str) -> tuple[Dial, Node]:
        self.reader.parameters.append(Dial(name))
        return self.reader.parameters[-1], self.graph.parameter(len(self.reader.parameters) - 1)

    def cost(self, seat: Seat) -> Node:
        """What the seat minimises."""
        terms = []
        for member, weight in zip(seat.members, seat.weights, strict=True):
            objective = self.read(member.objective.expr, member.objective)
            weighted = self.graph.product(self.reader.read(weight, member.block), objective)
            terms.append((member.sign, weighted))
        return self.graph.sum(terms)

    def rows(self, constraint: Any, shared: bool = False) -> list[Row]:
        lower, body, upper = constraint.to_bounded_expression()
        middle = self.read(body, constraint)
        rows = []
        for side, sign in ((upper, 1.0), (None if constraint.equality else lower, -1.0)):
            if side is not None and not (isinstance(side, float) and np.isinf(side)):
                node = self.graph.sum([(sign, middle), (-sign, self.read(side, constraint))])
                rows.append(Row(node, constraint.equality, constraint.name, constraint, shared))
        return rows

    def owned(self, members: list[Member], ruled: set[int]) -> Array:
        found = (self.position.get(id(var)) for member in members for var in member.variables)
        return np.array(
            list(dict.fromkeys(k for k in found if k is not None and k not in ruled)), int
        )

    def refresh(self) -> None:
        """Read the parameters and bounds as they are now."""
        self.parameters = np.array([_number(item) for item in self.reader.parameters], dtype=float)
        bounds = np.array([var.bounds for var in self.variables], dtype=float).reshape(-1, 2)
        lower = np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0])
        upper = np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1])
        self.lower = np.where(self.integer, np.ceil(lower - 1e-9), lower)
        self.upper = np.where(self.integer, np.floor(upper + 1e-9), upper)

    def evaluator(self, x: Array) -> Evaluator:
        """Evaluates the user's expressions at `x`, with today's parameters frozen in."""
        values = {id(var): _number(var) for var in self._fixed if var.value is not None}
        values.update(zip(map(id, self.reader.parameters), self.parameters.tolist(), strict=True))
        values.update(zip(map(id, self.variables), x.tolist(), strict=True))
        return Evaluator(values)

    def current_values(self) -> Array:
        """What the model's variables hold; NaN where they hold nothing."""
        return np.array([var.value for var in self.variables], dtype=float)


def _number(item: Any) -> float:
    try:
        value = float(item.value)
    except (TypeError, ValueError):
        raise ModelError(f"'{item.name}' has no value. Give it a number.") from None
    if not np.isfinite(value):
        raise ModelError(f"'{item.name}' is {value}. Give it a finite number.")
    return value
