"""A game in the form that the methods work on. It is compiled once and solved many times."""

import copy
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from .._algebra.graph import Graph, Node, mask_of
from .._algebra.kernel import Array, Kernel
from .._algebra.symbolic import Symbols
from .._intervals.ranges import Ranges
from .players import Player
from .source import HiddenParam, Row, Source
from .structure import Party
from .warrants import Fidelity, Warrant

Built = TypeVar("Built")
Rest = ParamSpec("Rest")


@dataclass(eq=False)
class Frontier:
    """What a Pareto point needs beside its one joint decision maker."""

    # Each side, free to move everything so long as the other does not lose.
    sides: list[Player]
    costs: list[Node]
    # The parameters that hold the costs which must not rise.
    levels: list[int]
    weight_variable: int | None = None
    floor: tuple[int, Row] | None = None


@dataclass(frozen=True, eq=False)
class Stage:
    """Players who move at once, and the variables that rules set meanwhile."""

    players: tuple[Player, ...]
    rules: tuple[tuple[int, Node], ...] = ()
    rule_rows: tuple[Row, ...] = ()
    # Nested groups of players, innermost first.
    groups: tuple[list[Player], ...] = ()

    @property
    def alone(self) -> Player | None:
        """The player, if nothing but its move happens here."""
        return self.players[0] if len(self.players) == 1 and not self.rules else None

    @property
    def variables(self) -> Array:
        ruled = np.array([k for k, _ in self.rules], dtype=int)
        return np.concatenate([*(player.variables for player in self.players), ruled]).astype(int)


@dataclass(frozen=True)
class Switch:
    """A binary that is 1 where `guard` is below zero, or unless `strict` also at zero."""

    variable: int
    guard: Node
    strict: bool
    # Whether its owner's integers meet another's continuous decision there, as in n * T >= M.
    # The owner may then stand on the edge and be unable to cross it.
    may_stick: bool

    def past(self, graph: Graph) -> Node:
        """What is above zero on the open side, which the binary claims where it equals `strict`."""
        return graph.scaled(-1.0, self.guard) if self.strict else self.guard


@dataclass(eq=False)
class Game:
    source: Source
    stages: tuple[Stage, ...]
    pessimistic: bool = False
    frontier: Frontier | None = None
    # For each bargain that falls back on a game or a Solution, the sides' payoffs there.
    fallbacks: list[tuple[Party, list[HiddenParam]]] = field(default_factory=list)
    # How each variable that a reduction added follows from the others.
    definitions: dict[int, Node] = field(default_factory=dict)
    switches: list[Switch] = field(default_factory=list)
    # For each count from ceil or floor, what must be at most zero, to the last digit.
    count_edges: list[Node] = field(default_factory=list)
    # Each variable that clears a market, with the excess that it must balance and its name.
    markets: list[tuple[int, Node, str]] = field(default_factory=list)
    warrants: list[Warrant] = field(default_factory=list)
    # The players of stages that were dropped, because nothing can be chosen in them.
    idle: list[Player] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._parts: dict[Any, Any] = {}
        # Decisions that a solver gets in logarithms, and whose bound of zero has no multiplier.
        self.positive: Array = np.zeros(len(self.source.variables), dtype=bool)
        self.refresh()

    def refresh(self) -> None:
        """Take up the model's current parameters and bounds."""
        source = self.source
        self.parameters, self.integer = source.parameters(), source.integer
        bounds = [source.bounds(k) for k in range(len(self.integer))]
        self.lower, self.upper = np.array(bounds, dtype=float).reshape(-1, 2).T.copy()

    @property
    def numbers(self) -> bytes:
        """The parameters and bounds, as a key."""
        return np.concatenate([self.parameters, self.lower, self.upper]).tobytes()

    @cached_property
    def symbols(self) -> Symbols:
        return self.part("symbols", lambda: Symbols(self.size, len(self.parameters)))

    def ranges(self) -> Ranges:
        return Ranges(lambda k: (self.lower[k], self.upper[k]), lambda k: self.parameters[k])

    @property
    def movers(self) -> list[Player]:
        """The last stage, whose players anticipate nobody."""
        return list(self.stages[-1].players)

    @property
    def leader(self) -> Player | None:
        """The first mover, if the game is one player above one stage."""
        return self.stages[0].alone if len(self.stages) == 2 else None

    @property
    def at_once(self) -> bool:
        """Whether nobody anticipates anybody."""
        return len(self.stages) == 1

    @property
    def aim(self) -> Node:
        """What is minimised over the last stage's equilibria: a leader's cost, or else nothing."""
        return self.stake(0, first) if (first := self.leader) else self.source.graph.constant(0.0)

    @property
    def deep(self) -> bool:
        """Whether the earlier stages are more than one leader."""
        return len(self.stages) > 1 and self.leader is None

    @cached_property
    def rules(self) -> list[tuple[int, Node]]:
        return [rule for stage in self.stages for rule in stage.rules]

    @property
    def rule_rows(self) -> list[Row]:
        return [row for stage in self.stages for row in stage.rule_rows]

    @property
    def reductions(self) -> list[str]:
        """The names of the rewritings that were applied."""
        applied = (w.rewriting for w in self.warrants if w.fidelity is not Fidelity.UNPROVED)
        return list(dict.fromkeys(applied))

    @property
    def is_altered(self) -> bool:
        """Whether some players' problems have been changed since their kinks were rewritten."""
        return len({player.written is None for player in self.players}) > 1

    def stage_of(self, player: Player) -> int:
        """The side of a Pareto point counts as a last mover."""
        last = len(self.stages) - 1
        return next(
            (n for n, stage in enumerate(self.stages[:last]) if player in stage.players), last
        )

    def among(self, variables: Iterable[int]) -> Array:
        """For each variable, whether it is one of these."""
        return np.isin(np.arange(self.size), list(variables))

    def moved_by(self, index: int, player: Player) -> list[int]:
        """The variables that a deviation of a player of stage `index` can change."""
        later = [k for stage in self.stages[index + 1 :] for k in stage.variables.tolist()]
        return player.variables.tolist() + later

    def stake(self, index: int, player: Player) -> Node:
        """The terms of its cost that such a deviation can change."""
        return self.source.graph.own_part(player.cost, mask_of(self.moved_by(index, player)))

    def with_numbers(self, parameters: Array, lower: Array, upper: Array) -> "Game":
        """A view that shares what is compiled, and keeps these numbers."""
        view = copy.copy(self)
        view.parameters, view.lower, view.upper = parameters, lower, upper
        return view

    def part(self, key: Hashable, build: Callable[[], Built]) -> Built:
        """Something compiled from this game, built on first use."""
        if key not in self._parts:
            self._parts[key] = build()
        built: Built = self._parts[key]
        return built

    @property
    def size(self) -> int:
        return len(self.integer)

    @cached_property
    def leading(self) -> Array:
        """Which variables are settled before the last stage."""
        chosen = np.ones(self.size, dtype=bool)
        chosen[self.stages[-1].variables] = False
        return chosen

    @property
    def movers_integers(self) -> Array:
        return self.integer & ~self.leading & (self.lower < self.upper)

    @cached_property
    def movers_interact(self) -> bool:
        others = mask_of(np.flatnonzero(~self.leading))
        return any(player.reads & others for player in self.movers)

    @property
    def players(self) -> list[Player]:
        """Everybody, from the last stage to the first."""
        return [player for stage in self.stages[::-1] for player in stage.players]

    @cached_property
    def rows(self) -> list[Row]:
        return list(dict.fromkeys([row for p in self.players for row in p.rows] + self.rule_rows))

    @property
    def expressions(self) -> list[Node]:
        """Every cost and every row."""
        return [player.cost for player in self.players] + [row.node for row in self.rows]

    @cached_property
    def shared(self) -> Array:
        return np.array([row.shared for row in self.rows], dtype=bool)

    @cached_property
    def equality(self) -> Array:
        return np.array([row.equality for row in self.rows], dtype=bool)

    def evaluate(self, nodes: list[Node], points: Array) -> Array:
        symbols = self.symbols
        kernel = self.part(tuple(nodes), lambda: Kernel([symbols.x, symbols.p], [symbols(nodes)]))
        return kernel.batch(points, self.parameters)[0]


def per_game(
    build: Callable[Concatenate[Game, Rest], Built],
) -> Callable[Concatenate[Game, Rest], Built]:
    """Keeps a function's results with the game, for what does not rest on its numbers."""

    @wraps(build)
    def kept(game: Game, /, *args: Rest.args, **named: Rest.kwargs) -> Built:
        return game.part((build, *args), partial(build, game, *args, **named))

    return kept


def per_numbers(build: Callable[[Game], Built]) -> Callable[[Game], Built]:
    """Keeps a function's result for the game's latest parameters and bounds."""

    @wraps(build)
    def kept(game: Game) -> Built:
        known: dict[bytes, Built] = game.part(build, dict)
        if (numbers := game.numbers) not in known:
            known.clear()
            known[numbers] = build(game.with_numbers(game.parameters, game.lower, game.upper))
        return known[numbers]

    return kept
