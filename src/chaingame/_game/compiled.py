"""A game in the form that the methods work on. It is compiled once and solved many times."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._algebra.graph import Node, mask_of
from .._algebra.kernel import Array, Kernel
from .._algebra.program import Problem, Program, typical_sizes
from .._algebra.symbolic import Symbols
from .._optimise.explore import LARGEST, Coordinates
from .players import Player, Shape, group_by_shape
from .source import Dial, Row, Source


@dataclass(eq=False)
class Cooperation:
    """What a cooperative game needs beside its one joint decision maker."""

    # Disagreement payoffs for bargaining; for a Pareto point, the costs that must not rise.
    dials: list[Dial]
    # For a Pareto point: each side, free to move everything so long as the other does not lose.
    sides: list[Player] = field(default_factory=list)
    costs: list[Node] = field(default_factory=list)
    weight_variable: int | None = None
    floor: tuple[int, Row] | None = None


@dataclass(eq=False)
class Game:
    source: Source
    symbols: Symbols
    movers: list[Player]
    leader: Player | None
    rules: list[tuple[int, Node]]
    rule_rows: list[Row]
    pessimistic: bool = False
    cooperation: Cooperation | None = None
    # Nested groups of movers, innermost first.
    groups: list[list[Player]] = field(default_factory=list)

    def __post_init__(self) -> None:
        # Results that hold until the numbers change, and compiled parts that always hold.
        self.memo: dict[Any, Any] = {}
        self._parts: dict[Any, Any] = {}
        self.lower, self.upper = self.source.lower, self.source.upper

    def refresh(self) -> None:
        """Take up the model's current parameters and bounds."""
        self.source.refresh()
        self.lower, self.upper = self.source.lower, self.source.upper
        self.memo.clear()

    def part(self, key: Any, build: Callable[[], Any]) -> Any:
        """Something compiled from this game, built on first use."""
        if key not in self._parts:
            self._parts[key] = build()
        return self._parts[key]

    @property
    def parameters(self) -> Array:
        return self.source.parameters

    @property
    def integer(self) -> Array:
        return self.source.integer

    @property
    def size(self) -> int:
        return len(self.integer)

    @cached_property
    def leading(self) -> Array:
        """Which variables the leader chooses."""
        chosen = np.zeros(self.size, dtype=bool)
        if self.leader is not None:
            chosen[self.leader.variables] = True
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
        return [*self.movers, *filter(None, [self.leader])]

    @cached_property
    def rows(self) -> list[Row]:
        return list(dict.fromkeys([row for p in self.players for row in p.rows] + self.rule_rows))

    @property
    def expressions(self) -> list[Node]:
        """Every cost and every row."""
        return [player.cost for player in self.players] + [row.node for row in self.rows]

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
        return group_by_shape(self.movers, self.source.graph, self.symbols, self.integer)

    @cached_property
    def places(self) -> dict[Player, tuple[Shape, int]]:
        shapes = list(self.shapes)
        if self.cooperation is not None:
            sides = self.cooperation.sides
            shapes += group_by_shape(sides, self.source.graph, self.symbols, self.integer)
        return {p: (shape, k) for shape in shapes for k, p in enumerate(shape.players)}

    @cached_property
    def joint_program(self) -> Program:
        """The leader's cost, if there is one, subject to everybody's constraints."""
        graph, symbols = self.source.graph, self.symbols
        cost = graph.own_part(self.leader.cost, -1) if self.leader else graph.constant(0.0)
        return Program(symbols.x, symbols.p, symbols([cost]), symbols([r.node for r in self.rows]))

    def typical(self, x: Array | None = None) -> Array:
        return typical_sizes(self.lower, self.upper, x)

    def centre(self) -> Array:
        """A plain first guess."""
        x = Coordinates(self.lower, self.upper).centre()
        return np.clip(np.where(self.integer, np.floor(x), x), self.lower, self.upper)

    def joint(self, x: Array) -> Problem:
        limits = np.where(self.equality, 0.0, -np.inf), np.zeros(len(self.rows))
        bounds = self.lower, self.upper
        return Problem(
            self.joint_program, self.parameters, *bounds, *limits, self.integer, self.typical(x)
        )

    def problem(self, player: Player, x: Array) -> Problem:
        """The player's own problem while everything else stays as in `x`."""
        shape, position = self.places[player]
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
        return points
