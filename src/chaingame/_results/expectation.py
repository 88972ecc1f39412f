"""The values of a game with draws of nature, as expectations over its outcomes."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._algebra.kernel import Array
from .._base.errors import OptionError
from .._base.limits import TOLERANCE
from .._game.draws import Draws, Outcomes
from .._game.lotteries import number_of
from .._game.source import Source
from .snapshot import Snapshot

# An outcome, known by the id of each drawn Param and by how its value is written.
_Key = frozenset[tuple[int, str]]
# For each model: what `load` left in each variable, by its name, and its value after each outcome.
LOADED: WeakKeyDictionary[Any, dict[str, tuple[float, dict[_Key, float]]]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Scenario:
    """One joint outcome: for each draw its place among the outcomes, and its value."""

    places: dict[int, int]
    values: dict[str, float]
    probability: float
    label: str
    key: _Key
    point: Snapshot


@dataclass(frozen=True)
class Expectation:
    """Has what a `Snapshot` has. `names`, `visible` and `x` are those of the copies."""

    names: list[str]
    visible: list[int]
    x: Array
    scenarios: Sequence[Scenario]
    given: Mapping[int, int]
    everything: Sequence[Scenario]
    # The drawn Params, unless it has been pickled.
    params: Sequence[Any] | None
    # The probability of what is given.
    mass: float = 1.0

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"params": None}

    def probability(self, scenario: Scenario) -> float:
        return scenario.probability / self.mass

    def _mean(self, of: Callable[[Snapshot], Any]) -> Any:
        weights = [self.probability(scenario) for scenario in self.scenarios]
        return _mean([of(scenario.point) for scenario in self.scenarios], weights)

    def evaluate(self, item: Any) -> float:
        return self._mean(lambda point: point.evaluate(item))

    def quantities(self, player: str) -> dict[str, float]:
        return self._mean(lambda point: point.quantities(player))

    @property
    def payoffs(self) -> dict[str, float]:
        return self._mean(lambda point: point.payoffs)

    @property
    def decisions(self) -> dict[str, dict[str, float]]:
        return self._mean(lambda point: point.decisions)

    @property
    def parties(self) -> dict[int, float]:
        return self._mean(lambda point: point.parties)

    def _draw(self, param: Any) -> int:
        name, drawn = getattr(param, "name", param), list(self.scenarios[0].values)
        if isinstance(param, str):
            found = [n for n, other in enumerate(drawn) if other == name]
        elif self.params is not None:
            found = [n for n, other in enumerate(self.params) if other is param]
        elif self.scenarios[0].point.has_several(name):
            raise OptionError(
                f"Several models have a '{name}', and a pickled Solution cannot tell which this "
                f"is. Give the name of the draw instead: {', '.join(drawn)}."
            )
        else:
            return self._draw(str(name))
        if not found:
            raise OptionError(
                f"'{name}' is not drawn by Chance in this game. The draws are: {', '.join(drawn)}."
                + " The one of that name belongs to another model." * (name in drawn)
            )
        return found[0]

    def after(self, param: Any, value: Any) -> "Expectation":
        n = self._draw(param)
        name = list(self.scenarios[0].values)[n]
        number = value() if callable(value) else value
        nearest = min(self.scenarios, key=lambda scenario: abs(scenario.values[name] - number))
        if not math.isclose(nearest.values[name], number, rel_tol=TOLERANCE):
            known = [f"{v:.10g}" for v in dict.fromkeys(s.values[name] for s in self.scenarios)]
            listed = ", ".join(known[:12]) + ", ..." * (len(known) > 12)
            raise OptionError(
                f"{number:g} is not an outcome of '{name}'. Its outcomes are: {listed}."
            )
        kept = [scenario for scenario in self.scenarios if scenario.places[n] == nearest.places[n]]
        mass = math.fsum(scenario.probability for scenario in kept)
        return replace(self, scenarios=kept, given={**self.given, n: nearest.places[n]}, mass=mass)

    def only(self, scenario: Scenario) -> "Expectation":
        return replace(self, scenarios=[scenario], given=scenario.places, mass=scenario.probability)

    def assignments(self) -> list[tuple[Any, float]] | None:
        """Each variable with its expectation. Its whole plan is kept for `verify`."""
        variables = self.scenarios[0].point.variables
        if variables is None:
            return None
        found = [(variable, self.evaluate(variable)) for variable in variables]
        for variable, value in found:
            plan = {s.key: s.point.evaluate(variable) for s in self.everything}
            LOADED.setdefault(variable.model(), {})[variable.name] = value, plan
        return found


def _mean(values: list[Any], weights: list[float]) -> Any:
    if isinstance(values[0], dict):
        return {key: _mean([entry[key] for entry in values], weights) for key in values[0]}
    if all(value == values[0] for value in values):
        return values[0]
    return math.fsum(weight * value for weight, value in zip(weights, values, strict=True))


def _as_declared(source: Source) -> Source:
    """The user's own variables, with those that clear markets."""
    plain = Source(source.declared)
    for price in source.expansion.prices:
        plain.declare(price)
    return plain


def _key(draws: Draws, places: Outcomes) -> _Key:
    return frozenset((id(draws.lotteries[n].param), draws.texts[n][k]) for n, k in places.items())


def expectation_of(source: Source, x: Array) -> Expectation:
    expansion, plain = source.expansion, _as_declared(source)
    draws, scenarios = expansion.draws, []
    params = [lottery.param for lottery in draws.lotteries]
    for places, weight in draws.joint:
        values = draws.numbers(places)
        at = np.array(
            [x[source.position[id(expansion.copy_of(v, places))]] for v in plain.variables]
        )
        point = Snapshot(plain, at, list(zip(params, values, strict=True)))
        named = {lot.name: value for lot, value in zip(draws.lotteries, values, strict=True)}
        probability, label = number_of(weight, "the draws"), draws.label(places)
        scenarios.append(Scenario(places, named, probability, label, _key(draws, places), point))
    names = [source.names[k] for k in source.visible]
    return Expectation(names, source.visible, x, scenarios, {}, scenarios, params)


def planned_values(source: Source, plans: Sequence[tuple[Any, Any]] = ()) -> Array:
    """The values of the copies: from `plans`, from the last `load`, or else the same after every
    outcome.

    A plan is an expression in Params and other decisions, or a mapping from the labels of outcomes.
    """
    expansion, plain = source.expansion, _as_declared(source)
    x = np.full(len(source.variables), np.nan)
    for variable, _ in plans:
        if id(variable) not in plain.position:
            raise OptionError(
                f"A plan is for one of the game's decisions, and '{variable}' is none."
            )
    draws = expansion.draws
    for places, _ in draws.joint:
        drawn = dict(zip(draws.position, draws.numbers(places), strict=True))
        label, key, at = draws.label(places), _key(draws, places), plain.current_values()
        for k, variable in enumerate(plain.variables):
            loaded, plan = LOADED.get(variable.model(), {}).get(variable.name, (None, {}))
            at[k] = plan.get(key, at[k]) if loaded == variable.value else at[k]
        for variable, plan in plans:
            value = (
                plan.get(label, math.nan)
                if isinstance(plan, dict)
                else plain.evaluator(at, drawn)(plan)
            )
            at[plain.position[id(variable)]] = value
        for variable, name, value in zip(plain.variables, plain.names, at, strict=True):
            k = source.position[id(expansion.copy_of(variable, places))]
            if abs(x[k] - value) > TOLERANCE * abs(value):
                raise OptionError(
                    f"The plan for '{name}' responds to a draw that its player does not see."
                )
            x[k] = value
    return x
