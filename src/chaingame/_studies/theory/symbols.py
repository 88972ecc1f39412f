"""The names that formulas give to a game's variables and parameters."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import sympy as sp
from pyomo.core import Expression, Objective, Param, Var

from ..._algebra.graph import Node
from ..._algebra.to_sympy import Printer
from ..._base.fractions import simple_fraction
from ..._game.compiled import Game
from ..._game.source import HiddenParam, written_bounds
from ..._results.naming import distinct_names, unused
from ..._results.roster import name_within
from ..._results.splits import Split

# For each model: the symbols that its Params were given because their own names clashed.
ALIASES: WeakKeyDictionary[Any, dict[str, list[str]]] = WeakKeyDictionary()


@dataclass
class Found:
    """One regime, as plain SymPy data by the position of a variable or the name of a player."""

    variables: dict[int, Any] = field(default_factory=dict)
    payoffs: dict[str, Any] = field(default_factory=dict)
    where: Any = sp.true
    # Each of these is zero, and settles the decisions that have no formula.
    remaining: list[Any] = field(default_factory=list)
    # The arbitrary splits that were found at points of the regime.
    splits: tuple[Split, ...] = ()


class Names:
    """The parameters in `symbolic`, or by default all, are symbols. The others keep their
    values."""

    def __init__(
        self, game: Game, renamed: Mapping[str, str], symbolic: Collection[str] | None = None
    ) -> None:
        source = game.source
        self.bounds = {
            (k, side): source.reader.read(end, var)
            for k, var in enumerate(source.variables)
            for side, end in written_bounds(var).items()
        }
        self.game = game.with_numbers(source.parameters(), game.lower, game.upper)
        self.symbolic = symbolic
        self.printer = Printer(source.graph, self.symbol, exact=symbolic is not None)
        numbers = [
            item
            for model in source.declared.models
            for item in model.component_data_objects((Param, Var))
            if hasattr(item, "is_expression_type") and item.is_fixed() and not item.is_constant()
        ]
        numbers += source.reader.parameters
        self._names = distinct_names(
            numbers, source.declared.members, lambda item: renamed.get(item.name, item.name)
        )
        # Every number that the user can change, by its name, whether the game uses it or not.
        self.params: dict[str, Any] = {self._names[id(item)]: item for item in numbers}
        for name, item in self.params.items():
            if name != item.name and hasattr(item, "model") and item.model() is not None:
                known = ALIASES.setdefault(item.model(), {}).setdefault(item.name, [])
                known[:] = dict.fromkeys([name, *known])
        self._variables: list[str] = []
        self._taken = set(self.params)
        for name in source.names:
            self._variables.append(unused(name, self._taken))
            self._taken.add(self._variables[-1])
        self.values = {
            name: item(exception=False) if callable(item) else item.value
            for name, item in self.params.items()
        }
        self._strangers: list[Any] = []

    def name(self, param: Any) -> str:
        """A Param that is no part of the game gets a name that none of the game's has."""
        if id(param) not in self._names:
            self._strangers.append(param)
            self._names[id(param)] = unused(param.name, self._taken)
            self._taken.add(self._names[id(param)])
        return self._names[id(param)]

    def meant_by(self, param: Any) -> str:
        """In an assumption, a Param of another model stands for this game's of the same name."""
        return self._names.get(id(param), param.name)

    def variable(self, k: int) -> Any:
        names = self._variables
        extra = unused(f"mu{k - len(names) + 1}", self._taken)
        return sp.Symbol(names[k] if k < len(names) else extra)

    def symbol(self, node: Node) -> Any:
        if node.op == "var":
            return self.variable(node.data)
        item = self.game.source.reader.parameters[node.data]
        if self.symbolic is None or self.name(item) in self.symbolic:
            return sp.Symbol(self.name(item))
        return sp.Rational(
            simple_fraction(
                self.values[self.name(item)] if self.name(item) in self.values else item()
            )
        )

    def node(self, item: Any) -> Node:
        return self.game.source.reader.read(item, HiddenParam("the expression"))

    def items(self) -> dict[str, Any]:
        """The decisions, payoffs and named expressions that a claim may mention."""
        structure = self.game.source.declared
        kinds = (Var, Expression, Objective)
        items = [item for model in structure.models for item in model.component_data_objects(kinds)]
        names = distinct_names(items, structure.members)
        found = {names[id(item)]: item for item in items}
        for member in structure.members:
            found[f"{member.name}.payoff"] = member.objective
            found |= {f"{member.name}.{name_within(v, member.block)}": v for v in member.variables}
        return {name.replace("'", ""): item for name, item in found.items()}
