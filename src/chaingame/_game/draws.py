"""The joint distribution of a game's draws, each of which may depend on earlier ones.

An outcome of a draw is a value that it can take: one of probability zero is none, and two that are
equal are one, since nobody can tell them apart. Both depend on the present values of the Params.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pyomo.core.expr import identify_mutable_parameters, identify_variables, replace_expressions

from .._algebra.from_pyomo import Reader
from .._algebra.graph import Graph, descendants
from .._base.errors import ModelError, OptionError, UnsupportedError, require_count
from .._base.fractions import simple_fraction
from .._base.limits import MOST_OUTCOMES
from .declarations import Chance
from .distributions import Distribution
from .lotteries import Pairs, number_of, numbers_of, read_outcomes

MOST_NODES = 100
# A discrete distribution with no more values than this is taken as it is.
_MOST_IN_FRACTIONS = 200

# Which outcome each of some draws has, by the draw's position.
Outcomes = Mapping[int, int]


@dataclass(eq=False)
class Lottery:
    """One draw. `pairs` are its values and probabilities as they were declared."""

    param: Any
    name: str
    pairs: Pairs
    distribution: Distribution | None = None
    # Whether the pairs are Gauss nodes that stand for the distribution.
    approximate: bool = False
    # Set by `Draws`: its outcomes, as floats or as expressions in Params that are not drawn.
    values: list[Any] = field(default_factory=list)

    def number(self, item: Any) -> float:
        return number_of(item, f"'{self.name}'")


def require_param(param: Any) -> None:
    mutable = getattr(param, "is_parameter_type", bool)() and param.parent_component().mutable
    if not mutable or param.is_indexed():
        raise ModelError(
            "Chance sets one entry of a Param that is declared with mutable=True, and "
            f"'{getattr(param, 'name', param)}' is not one."
        )


def lottery_of(chance: Chance, name: str) -> Lottery:
    read = read_outcomes(chance.outcomes, f"'{name}'")
    if not isinstance(read, Distribution):
        return Lottery(chance.param, name, read)
    require_count("nodes", chance.nodes)
    if chance.nodes > MOST_NODES:
        raise OptionError(f"nodes may be {MOST_NODES} at most. For more, pass a list of quantiles.")
    if read.discrete and len(read.points) <= _MOST_IN_FRACTIONS:
        return Lottery(chance.param, name, read.pairs, read)
    return Lottery(chance.param, name, read.gauss(chance.nodes), read, approximate=True)


def leaves_of(item: Any) -> list[Any]:
    """The variables and the mutable Params in an expression."""
    if not hasattr(item, "is_expression_type"):
        return []
    params = list(identify_mutable_parameters(item))
    for param in (p for p in params if hasattr(p(exception=False), "is_expression_type")):
        raise ModelError(
            f"The Param '{param.name}' holds an expression, and not a number. Declare it as an "
            "Expression."
        )
    return [*identify_variables(item), *params]


class Draws:
    """A Bayesian network, in which a draw's parents are the drawn Params in its pairs."""

    def __init__(self, lotteries: Sequence[Lottery]) -> None:
        self.lotteries = [replace(lottery, values=[]) for lottery in lotteries]
        self.position: dict[int, int] = {}
        for n, lottery in enumerate(lotteries):
            if self.position.setdefault(id(lottery.param), n) != n:
                raise ModelError(
                    f"'{lottery.name}' is drawn twice. Give each draw a Param of its own."
                )
        self.parents: list[list[int]] = []
        # For each draw: itself and all that it descends from, and all that it tells something of.
        self._lines: list[set[int]] = []
        self._kin: list[set[int]] = []
        # For each draw and each outcome of its parents: the probability of each of its outcomes.
        self._tables: list[dict[tuple[int, ...], dict[int, Any]]] = []
        # Which outcome each declared pair became, and the equations by which some merged or went.
        self._pattern: list[int | None] = []
        self._coincidences: list[tuple[Lottery, Any, Any]] = []
        # For each draw: how each of its outcomes is printed.
        self.texts: list[list[str]] = []
        for n in range(len(lotteries)):
            self._link(n)
            self._tabulate(n)
        self.joint = self.chances(range(len(lotteries)))

    def _link(self, n: int) -> None:
        lottery = self.lotteries[n]
        leaves = (id(leaf) for pair in lottery.pairs for item in pair for leaf in leaves_of(item))
        parents = sorted({self.position[key] for key in leaves if key in self.position})
        if parents and parents[-1] >= n:
            raise ModelError(
                f"The outcomes of '{lottery.name}' depend on '{self.lotteries[parents[-1]].name}', "
                "which has not been drawn by then. Write them with Params that are drawn earlier, "
                "or not at all."
            )
        self.parents.append(parents)
        self._lines.append({n}.union(*(self._lines[k] for k in parents)))
        kin = {n}.union(*(self._kin[k] for k in parents))
        self._kin = [kin if k in kin else self._kin[k] for k in range(n + 1)]

    def _tabulate(self, n: int) -> None:
        lottery, places = self.lotteries[n], dict[Any, int]()
        self._tables.append({})
        for before, _ in self.chances(self.parents[n]):
            drawn = {id(self.lotteries[p].param): self.value(p, before) for p in before}
            pairs = [(_with(value, drawn), _with(odds, drawn)) for value, odds in lottery.pairs]
            what = f"'{lottery.name}'" + f" given {self.label(before)}" * bool(before)
            row = self._tables[n][tuple(before.values())] = {}
            for (value, weight), (number, odds) in zip(pairs, numbers_of(pairs, what), strict=True):
                if number is None:
                    self._pattern.append(None)
                    self._coincidences.append((lottery, weight, 0.0))
                    continue
                _require_in_domain(lottery, number)
                k = places.setdefault(simple_fraction(number), len(places))
                if k == len(lottery.values):
                    lottery.values.append(value if leaves_of(value) else number)
                else:
                    self._coincidences.append((lottery, value, lottery.values[k]))
                self._pattern.append(k)
                row[k] = row.get(k, 0) + (weight if leaves_of(weight) else odds)
        texts = [f"{v:.10g}" if isinstance(v, float) else str(v) for v in lottery.values]
        counts = Counter(texts)
        self.texts.append(
            [
                text if counts[text] == 1 else repr(lottery.number(value))
                for text, value in zip(texts, lottery.values, strict=True)
            ]
        )

    def value(self, n: int, outcomes: Outcomes) -> Any:
        return self.lotteries[n].values[outcomes[n]]

    def numbers(self, outcomes: Outcomes) -> list[float]:
        """The present value of each draw, in a joint outcome."""
        return [x.number(self.value(n, outcomes)) for n, x in enumerate(self.lotteries)]

    def label(self, outcomes: Outcomes) -> str:
        pairs = sorted(outcomes.items())
        return ", ".join(f"{self.lotteries[n].name}={self.texts[n][k]}" for n, k in pairs)

    def chances(
        self, draws: Iterable[int], given: Mapping[int, int] = {}
    ) -> list[tuple[dict[int, int], Any]]:
        """Each way in which these draws can come out beside those that are given, with its
        probability by Bayes' rule."""
        wanted = sorted(set(draws) - given.keys())
        telling = [n for n in given if any(n in self._kin[k] for k in wanted)]
        # A given draw is evidence only of those parents that are not given themselves.
        evidence = {n for n in telling if not given.keys() >= set(self.parents[n])}
        unknown = set[int]().union(*(self._lines[n] for n in (*wanted, *evidence))) - given.keys()
        paths: list[tuple[dict[int, int], Any]] = [(dict(given), 1)]
        for n in sorted(unknown | evidence):
            longer = []
            for path, weight in paths:
                row = self._tables[n].get(tuple(path[p] for p in self.parents[n]), {})
                ends = row.keys() & {given[n]} if n in given else row
                longer += [(path | {n: k}, weight * row[k]) for k in ends]
                if len(longer) > MOST_OUTCOMES:
                    raise UnsupportedError(
                        f"The draws have too many joint outcomes: the limit is {MOST_OUTCOMES:,} "
                        "copies of a decision. Use fewer outcomes or nodes."
                    )
            paths = longer
        found: dict[tuple[int, ...], Any] = {}
        for path, weight in paths:
            key = tuple(path[n] for n in wanted)
            found[key] = found.get(key, 0) + weight
        total = sum(found.values()) if evidence else None
        return [
            (
                {**given, **dict(zip(wanted, key, strict=True))},
                weight if total is None else weight / total if len(found) > 1 else 1,
            )
            for key, weight in found.items()
        ]

    def have_changed(self) -> bool:
        """Whether the Params now allow other outcomes, or make other ones equal."""
        items = (item for lottery in self.lotteries for pair in lottery.pairs for item in pair)
        if all(isinstance(item, float) for item in items):
            return False
        return Draws(self.lotteries)._pattern != self._pattern

    def require_steady(self, varied: Callable[[Any], bool]) -> None:
        """Derivatives and formulas need the same outcomes at nearby values of the varied Params."""
        reader = Reader(Graph(), lambda _: None)
        for lottery, one, other in self._coincidences:
            gap = reader.graph.difference(reader.read(one, lottery), reader.read(other, lottery))
            used = [reader.parameters[n.data] for n in descendants([gap]) if n.op == "par"]
            if moving := list(filter(varied, used)):
                raise UnsupportedError(
                    f"At the present value of '{moving[0].name}', an outcome of '{lottery.name}' "
                    "cannot happen or equals another, so the game changes its form there and has "
                    f"no derivative or formula in it. Give '{moving[0].name}' another value."
                )


def _with(item: Any, drawn: dict[int, Any]) -> Any:
    return replace_expressions(item, drawn) if drawn and leaves_of(item) else item


def _require_in_domain(lottery: Lottery, value: float) -> None:
    domain = lottery.param.parent_component().domain
    if (int(value) if value.is_integer() else value) not in domain:
        raise ModelError(
            f"The outcome {value:g} is outside the domain of '{lottery.name}', which is {domain}."
        )
