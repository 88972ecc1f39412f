"""A game in the form that the methods work on. It is compiled once and solved many times."""

import copy
import re
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, wraps
from itertools import compress
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from .._algebra.graph import Graph, Node, indices_of, mask_of
from .._algebra.kernel import Array, Kernel
from .._algebra.magnitudes import balanced_sizes, turnover
from .._algebra.program import FEASIBILITY, Problem, Program, finite, typical_sizes
from .._algebra.symbolic import Symbols
from .._base.limits import LARGEST, LAST_DIGIT, NEGLIGIBLE
from .._intervals.ranges import Ranges
from .._optimise.explore import Coordinates
from .players import Player, Shape, group_by_shape
from .source import Dial, Row, Source
from .structure import Seat
from .warrants import Fidelity, Warrant

_SIZED_LIMIT = 60
_TINY = 1e-3
# A safety factor on a first-order estimate of rounding.
_DOUBT = 10.0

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
    # For each bargain that falls back on a game or a Solution, a dial for each side's payoff.
    fallbacks: list[tuple[Seat, list[Dial]]] = field(default_factory=list)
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

    def with_stage(self, index: int, players: Iterable[Player]) -> "Game":
        """An optimistic variant with other players in one stage, and the present numbers."""
        stages = list(self.stages)
        stages[index] = replace(stages[index], players=tuple(players), groups=())
        variant = replace(self, stages=tuple(stages), pessimistic=False)
        variant.symbols = self.symbols
        return variant.with_numbers(self.parameters, self.lower, self.upper)

    def led_by(self, player: Player, x: Array) -> "Game":
        """What a player of the last stage but one faces: it leads, and the rest stays as in `x`."""
        if player is self.leader:
            return self

        def build() -> Game:
            last = self.stages[-1]
            if player.unseen:
                movers = tuple(p for p in last.players if not p.mask & player.unseen)
                kept = [not player.unseen >> k & 1 for k, _ in last.rules]
                last = Stage(
                    movers, tuple(compress(last.rules, kept)), tuple(compress(last.rule_rows, kept))
                )
            view = replace(self, stages=(Stage((player,)), last))
            view.symbols = self.symbols
            return view

        held = self.leading | self.among(indices_of(player.unseen))
        held[player.variables] = False
        bounds = (np.where(held, x, side) for side in (self.lower, self.upper))
        return self.part(("led by", player), build).with_numbers(self.parameters, *bounds)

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

    def doubt(self, index: int, player: Player, points: Array) -> Array:
        """For each outcome, how much of the player's cost may be owed to rounding or a broken
        row."""
        graph = self.source.graph

        def build() -> list[Node]:
            rows = [row.node for row in self.rows]
            return [*rows, *(turnover(graph, node) for node in (*rows, self.stake(index, player)))]

        values, count = self.evaluate(self.part(("doubt", player), build), points), len(self.rows)
        excess = np.where(self.equality, 0.0, finite(values[:, :count] / values[:, count:-1]))
        excess = np.minimum(excess.max(axis=1, initial=0.0), FEASIBILITY)
        return np.asarray((LAST_DIGIT + excess) * _DOUBT * finite(values[:, -1]))

    def payoffs_defined(self, points: Array) -> Array:
        """For each point, whether every mover's payoff has a value there."""
        costs = self.evaluate([mover.cost for mover in self.movers], points)
        return np.asarray(np.isfinite(costs).all(axis=1))

    def too_large(self, points: Array) -> Array:
        """Which unbounded decisions lie beyond the reach of the searches."""
        return (np.abs(points) > LARGEST) & np.isinf(self.upper - self.lower)

    @cached_property
    def shared(self) -> Array:
        return np.array([row.shared for row in self.rows], dtype=bool)

    @cached_property
    def equality(self) -> Array:
        return np.array([row.equality for row in self.rows], dtype=bool)

    @cached_property
    def shapes(self) -> list[Shape]:
        return self._shapes_of(self.movers)

    def _shapes_of(self, players: list[Player]) -> list[Shape]:
        graph = self.source.graph
        return self.part(
            ("shapes", *players), lambda: group_by_shape(players, graph, self.symbols, self.integer)
        )

    @cached_property
    def places(self) -> dict[Player, tuple[Shape, int]]:
        shapes = self.shapes + (self._shapes_of(self.frontier.sides) if self.frontier else [])
        return {p: (shape, k) for shape in shapes for k, p in enumerate(shape.players)}

    @cached_property
    def joint_program(self) -> Program:
        """The leader's cost, if there is one, subject to everybody's constraints."""
        graph, symbols = self.source.graph, self.symbols
        cost = self.stake(0, self.leader) if self.leader else graph.constant(0.0)
        rows = [row.node for row in self.rows]
        return self.part(
            "joint", lambda: Program(symbols.x, symbols.p, symbols([cost]), symbols(rows))
        )

    def natural_sizes(self) -> Array:
        """The size of each variable that the game's own numbers suggest."""
        numbers, known = self.numbers, self.part("natural", dict[bytes, Array])
        if numbers not in known:
            if len(known) * self.size > 100_000:
                known.clear()
            names = self.source.names if self.size <= _SIZED_LIMIT else self._kinds()
            sizes = np.ones(self.size)
            if 0 < len(set(names)) <= _SIZED_LIMIT:
                families, x = np.unique(names, return_inverse=True)[1], self.centre()[None]
                sizes = balanced_sizes(self.expressions, families, lambda n: self.evaluate(n, x)[0])
            known[numbers] = sizes
        return known[numbers]

    def _kinds(self) -> list[str]:
        return [re.sub(r"\[.*?\]", "", name) for name in self.source.names]

    def typical(self, x: Array | None = None) -> Array:
        """A rate in [0, 1] that the expressions put near a millionth is of that size."""
        sizes, natural = typical_sizes(self.lower, self.upper, x), self.natural_sizes()
        return np.where((natural < _TINY * sizes) & ~self.integer, natural, sizes)

    def centre(self) -> Array:
        """A plain first guess."""
        x = Coordinates(self.lower, self.upper).centre()
        return np.clip(np.where(self.integer, np.floor(x), x), self.lower, self.upper)

    def ordinary(self) -> Array:
        """Two points of no special kind: the plain guess, and the one of natural sizes."""
        sized = np.where(self.upper > 0, 1, -1) * self.natural_sizes()
        inside = ~self.integer & (sized > self.lower) & (sized < self.upper)
        plain = self.centre()
        return np.array([plain, np.where(inside, sized, plain)])

    def faded(self, x: Array) -> Array:
        """The variables of the movers whose business has all but vanished at `x`.

        An exponential demand does that at a high price, and leaves no slope to follow back.
        """
        graph, found = self.source.graph, np.zeros(self.size, dtype=bool)
        terms = self.part(
            "movers' terms",
            lambda: [turnover(graph, graph.own_part(p.cost, p.mask)) for p in self.movers],
        )
        here, usual = self.evaluate(terms, np.array([x, self.ordinary()[1]]))
        for n in np.flatnonzero(here < NEGLIGIBLE * usual):
            found[self.movers[n].variables] = True
        return found

    def joint(self, x: Array) -> Problem:
        limits = np.where(self.equality, 0.0, -np.inf), np.zeros(len(self.rows))
        bounds = self.lower, self.upper
        return Problem(
            self.joint_program,
            self.parameters,
            *bounds,
            *limits,
            self.integer,
            self.typical(x),
            natural=self.natural_sizes(),
        )

    def place_of(self, player: Player) -> tuple[Shape, int]:
        """Also for a mover as it was written."""
        if player in self.places:
            return self.places[player]
        shapes = self._shapes_of([mover.written for mover in self.movers if mover.written])
        return next((s, s.players.index(player)) for s in shapes if player in s.players)

    def problem(self, player: Player, x: Array) -> Problem:
        """The player's own problem while everything else stays as in `x`."""
        shape, position = self.place_of(player)
        own = player.variables
        return Problem(
            shape.program,
            shape.numbers(x[None], self.parameters)[0, position],
            self.lower[own],
            self.upper[own],
            np.where(shape.equality, 0.0, -np.inf),
            np.zeros(len(shape.equality)),
            self.integer[own],
            self.typical(x)[own],
            natural=self.natural_sizes()[own],
        )

    def evaluate(self, nodes: list[Node], points: Array) -> Array:
        symbols = self.symbols
        kernel = self.part(tuple(nodes), lambda: Kernel([symbols.x, symbols.p], [symbols(nodes)]))
        return kernel.batch(points, self.parameters)[0]

    def apply_rules(self, points: Array) -> Array:
        """The points, with each ruled variable set from its rule where that is defined."""
        points = points.copy()
        ruled = [k for k, _ in self.rules]
        for _ in range(min(len(ruled), 5)):
            values = self.evaluate([node for _, node in self.rules], points)
            values = np.clip(values, self.lower[ruled], self.upper[ruled])
            points[:, ruled] = np.where(np.isfinite(values), values, points[:, ruled])
        return self.completed(points, self.leading)

    def completed(self, points: Array, which: Array) -> Array:
        """The points, with the added variables among `which` set from their definitions."""
        added = [k for k in self.definitions if which[k]]
        if not added:
            return points
        values = self.evaluate([self.definitions[k] for k in added], points)
        values = np.clip(values, self.lower[added], self.upper[added])
        points = points.copy()
        points[:, added] = np.where(np.isfinite(values), values, points[:, added])
        return points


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
