"""The values of a whole model at one point, safe from later edits to the model."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from types import MappingProxyType
from typing import Any

from pyomo.core import BooleanVar, Expression, Objective, Param, Var
from pyomo.core.expr import identify_variables

from .._algebra.evaluate import Evaluator
from .._algebra.kernel import Array
from .._base.errors import ChaingameError, ModelError
from .._game.blocks import Member
from .._game.prices import PRICES, Price
from .._game.source import HiddenParam, Source
from .._game.structure import Party
from .roster import name_within


class Snapshot:
    """Once it has been pickled it knows no objects, and finds a component by its name."""

    # The payoff of each party, by the id of what the user declared. A pickle holds none.
    parties: Mapping[int, float] = MappingProxyType({})

    def __init__(self, source: Source, x: Array, drawn: Sequence[tuple[Any, float]] = ()) -> None:
        structure, evaluate = (
            source.structure,
            source.evaluator(x, {id(param): value for param, value in drawn}),
        )
        self.names = [source.names[k] for k in source.visible]
        self.visible, self.x = source.visible, x
        self.variables: list[Any] | None = [source.variables[k] for k in source.visible]
        self._values: dict[int, tuple[Any, float]] = {}
        self._named: dict[str, float | None] = {}
        items = [item for item in source.reader.parameters if not isinstance(item, HiddenParam)]
        kinds = (Var, Param, Expression, Objective)
        models = structure.models
        for model in models:
            items += model.component_data_objects(kinds)
        for item in [*self.variables, *items, *(param for param, _ in drawn)]:
            if hasattr(item, "is_component_type"):
                with suppress(ChaingameError, RecursionError, TypeError, ValueError):
                    self._values[id(item)] = (item, evaluate(item))
        self._prices = {key: (row.name, x[k]) for key, (row, k) in source.priced.items()}
        # Set by the solution: the prices of constraints that the game itself does not use.
        self.price_of: Callable[[Any], float | None] = lambda _: None
        members = structure.members
        self.payoffs = {
            m.name: self._values.get(id(m.objective), (m, math.nan))[1] for m in members
        }
        self.decisions = {member.name: self._decisions(member) for member in members}
        self._reported = {m.name: _expressions(m.block) for m in members}
        self._reported[""] = _expressions(models[0])
        if any(member.block is models[0] for member in members) and models[1:]:
            self._reported[""] = {}
        self._quantities: dict[str, dict[str, float]] = {}
        self.parties = {
            id(party.source): party.payoff_sign
            * sum(evaluate(w) * m.sign * self.payoffs[m.name] for m, w in _weighted(party))
            for party in structure.parties
        }

    def _decisions(self, member: Member) -> dict[str, float]:
        found: dict[str, float] = {}
        for var in (var for var in member.variables if id(var) in self._values):
            value = self._values[id(var)][1]
            whole = (var.ctype is BooleanVar or var.is_integer()) and value.is_integer()
            found[name_within(var, member.block)] = int(value) if whole else value
        return found

    def quantities(self, player: str) -> dict[str, float]:
        """The named Expressions of a player, or for "" of the model."""
        if player not in self._quantities:
            found = self._quantities[player] = {}
            for name, item in self._reported[player].items():
                with suppress(ChaingameError):
                    if id(item) in self._values or _is_priced(item):
                        found[name] = self.evaluate(item)
        return self._quantities[player]

    def evaluate(self, item: Any) -> float:
        return Evaluator(self._lookup)(item)

    def assignments(self) -> list[tuple[Any, float]] | None:
        """Each variable with its value, unless it has been pickled."""
        values = self.x[self.visible].tolist()
        return None if self.variables is None else list(zip(self.variables, values, strict=True))

    def has_several(self, name: str) -> bool:
        """Once it has been pickled: whether several components had this name."""
        return name in self._named and self._named[name] is None

    def _lookup(self, item: Any) -> float | None:
        if self.variables is None:
            if self.has_several(item.name):
                raise ModelError(f"Several models have a '{item.name}'. Use decisions(player).")
            return self._named.get(item.name)
        if isinstance(item, Price):
            known = self._prices.get(id(item.constraint))
            return float(known[1]) if known else self.price_of(item.constraint)
        return self._values[id(item)][1] if id(item) in self._values else None

    def __getstate__(self) -> dict[str, Any]:
        named = dict(self._named)
        for item, value in self._values.values():
            named[item.name] = None if item.name in named else value
        for price in list(PRICES.values()) if self.variables is not None else ():
            with suppress(ChaingameError):
                named[price.name] = self.evaluate(price)
        quantities = {player: self.quantities(player) for player in self._reported}
        plain = {"_named": named, "_quantities": quantities, "_reported": dict.fromkeys(quantities)}
        dropped: dict[str, Any] = {
            "variables": None,
            "price_of": None,
            "_values": {},
            "_prices": {},
            "parties": {},
        }
        return self.__dict__ | plain | dropped


def _weighted(party: Party) -> Iterable[tuple[Member, Any]]:
    return zip(party.members, party.weights, strict=True)


def _expressions(block: Any) -> dict[str, Any]:
    found = block.component_data_objects(Expression, descend_into=False)
    return {name_within(item, block): item for item in found if item.expr is not None}


def _is_priced(item: Any) -> bool:
    return item.expr is not None and any(
        isinstance(v, Price) for v in identify_variables(item.expr)
    )
