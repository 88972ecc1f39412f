"""Players' own problems. Players of the same shape share one compiled program."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import casadi as ca
import numpy as np

from .._algebra.graph import LONG_SUM, Graph, Node, descendants, mask_of
from .._algebra.kernel import Array, Kernel
from .._algebra.program import Program
from .._algebra.rewriting import with_rows_factored_out
from .._algebra.symbolic import Symbols, entries
from .source import Row
from .structure import Party

_FEW_ENDS = 4
_RATIONAL = {"const", "var", "par", "sum", "mul", "div", "abs", "max", "min"}


@dataclass(eq=False)
class Player:
    """Chooses `variables` to minimise `cost` subject to `rows`."""

    name: str
    parties: list[Party]
    variables: Array
    cost: Node
    rows: list[Row]
    # SOS, logical and either-or constraints, until a reduction has made rows of them.
    choices: list[Any] = field(default_factory=list)
    # Where a rising function was taken off its payoff, the slope of that function.
    utility_slope: Node | None = None
    # And that function's argument, with the sign that makes it a cost.
    inside_utility: tuple[float, Node] | None = None
    # For each party of a bargain, its cost at disagreement and its share of the weights.
    bargaining: list[tuple[Node, Node]] = field(default_factory=list)
    # The mask of the variables of rival games, which it takes as given although they come later.
    unseen: int = 0
    # Its problem before its kinks were rewritten. An altered copy of the player has none.
    written: "Player | None" = field(default=None, init=False)

    @property
    def as_written(self) -> "Player":
        return self.written or self

    def extend(self, variables: Sequence[int] = (), rows: Sequence[Row] = ()) -> None:
        """For reductions, before the game is first used."""
        self.variables = np.append(self.variables, variables).astype(int)
        self.rows = [*self.rows, *rows]
        for name in ("mask", "own_rows", "reads"):
            self.__dict__.pop(name, None)

    @cached_property
    def mask(self) -> int:
        return mask_of(self.variables)

    @cached_property
    def own_rows(self) -> list[Row]:
        """The rows that this player's choice can break."""
        return [row for row in self.rows if row.node.mask & self.mask]

    @cached_property
    def reads(self) -> int:
        """The mask of the other variables on which its problem depends."""
        mask = self.cost.mask
        for row in self.own_rows:
            mask |= row.node.mask
        return mask & ~self.mask


def is_rational(nodes: list[Node], mask: int = -1) -> bool:
    """Whether the variables in `mask` enter only through sums, products and whole powers."""
    return all(
        node.op in _RATIONAL
        or not node.mask & mask
        or (node.op == "pow" and node.args[1].op == "const" and node.args[1].data.is_integer())
        for node in descendants(nodes)
    )


def _condensed(graph: Graph, player: Player) -> list[Row]:
    """The player's rows. Where many are only ends for one variable, the tightest stands for all."""
    ends: dict[tuple[Node, float], list[tuple[Row, float]]] = {}
    for row in (row for row in player.own_rows if row.node.op == "sum" and not row.equality):
        terms = zip(row.node.data[1], row.node.args, strict=True)
        (weight, term), *more = ((w, t) for w, t in terms if t.mask & player.mask)
        if not more and term.op == "var":
            ends.setdefault((term, math.copysign(1.0, weight)), []).append((row, abs(weight)))
    merged, dropped = [], set()
    for (variable, side), group in ends.items():
        if len(group) > _FEW_ENDS:
            rests = [graph.scaled(1 / w, graph.rest(row.node, player.mask)) for row, w in group]
            worst = reduce(lambda first, second: graph.node("max", (first, second)), rests)
            merged.append(replace(group[0][0], node=graph.sum([(side, variable), (1.0, worst)])))
            dropped |= {row for row, _ in group}
    return [row for row in player.own_rows if row not in dropped] + merged


class _Template:
    """A player's problem with all that it does not choose pulled out into numbered slots."""

    def __init__(self, player: Player, graph: Graph, shapes: Graph) -> None:
        self._graph, self._shapes, self._mask = graph, shapes, player.mask
        self.shapes = shapes
        self.slots: list[Node | float] = []
        self._done = {
            graph.variable(int(k)): shapes.variable(position)
            for position, k in enumerate(player.variables)
        }
        slacks = [row.node for row in player.own_rows if not row.equality]
        cost = graph.own_part(player.cost, player.mask)
        self.objective = self._convert(with_rows_factored_out(graph, cost, slacks))
        self.limits = _condensed(graph, player)
        self.rows = tuple(self._convert(row.node) for row in self.limits)
        opposites = (graph.scaled(-1.0, row.node) for row in self.limits)
        self.kept_positive = tuple(self._done[node] for node in opposites if node in self._done)

    def _slot(self, content: Node | float) -> Node:
        constant = isinstance(content, Node) and content.op == "const"
        self.slots.append(content.data if constant and isinstance(content, Node) else content)
        return self._shapes.parameter(len(self.slots) - 1)

    def _convert(self, node: Node) -> Node:
        if node in self._done:
            return self._done[node]
        if not node.mask & self._mask:
            return self._slot(node)
        if node.op == "sum":
            result = self._sum(node)
        elif node.op == "pow" and node.args[1].op == "const" and node.args[1].data.is_integer():
            exponent = self._shapes.constant(node.args[1].data)
            result = self._shapes.node("pow", (self._convert(node.args[0]), exponent))
        else:
            result = self._shapes.node(
                node.op, tuple(self._convert(arg) for arg in node.args), node.data
            )
        self._done[node] = result
        return result

    def _sum(self, node: Node) -> Node:
        mask, (constant, weights) = self._mask, node.data
        terms = list(zip(weights, node.args, strict=True))
        own = [(weight, term) for weight, term in terms if term.mask & mask]
        if len(terms) - len(own) > LONG_SUM and all(term.op == "var" for _, term in own):
            # The total less one's own part, so that many players can share the total.
            args = (node, *(term for _, term in own))
            rest = self._graph.node("sum", args, (0.0, (1.0, *(-weight for weight, _ in own))))
        else:
            rest = self._graph.sum(((w, t) for w, t in terms if not t.mask & mask), constant)
        parts = [self._slot(rest)]
        parts += [self._shapes.node("mul", (self._slot(w), self._convert(t))) for w, t in own]
        return self._shapes.node("sum", tuple(parts), (0.0, (1.0,) * len(parts)))


class Shape:
    """Players whose problems differ only in their numbers."""

    def __init__(
        self, players: list[Player], templates: list[_Template], symbols: Symbols, integer: Array
    ) -> None:
        self.players, self._integer = players, integer[players[0].variables]
        self.variables = np.array([player.variables for player in players], dtype=int)
        self.equality = np.array([row.equality for row in templates[0].limits], dtype=bool)
        # For each player, the rows of the game that the program's rows stand for.
        self.limits = [template.limits for template in templates]
        first = templates[0]
        self.graph, self.cost, self.rows = first.shapes, first.objective, first.rows
        self.kept_positive = first.kept_positive
        own = Symbols(self.variables.shape[1], len(first.slots))
        self.program = Program(own.x, own.p, own([first.objective]), own(first.rows))
        self.rational = is_rational([first.objective, *first.rows])
        kinked = any(
            node.mask
            and node.op in ("abs", "max", "min", "sales", "if", "le", "lt", "eq", "ceil", "floor")
            for node in descendants([first.objective, *first.rows])
        )
        self.linear = not kinked and bool(self.program.linear_variables.all())
        slots = [slot for template in templates for slot in template.slots]
        self._constants = np.array([0.0 if isinstance(slot, Node) else slot for slot in slots])
        self._moving = np.flatnonzero([isinstance(slot, Node) for slot in slots])
        nodes = [slot for slot in slots if isinstance(slot, Node)]
        self._kernel = Kernel([symbols.x, symbols.p], [symbols(nodes)])
        self._last: tuple[bytes, Array] = (b"", np.zeros(0))

    @cached_property
    def quadratic(self) -> bool:
        """Whether the cost is quadratic in the continuous variables, for any given integers."""
        program = self.program
        continuous = entries(program.x, np.flatnonzero(~self._integer))
        return not ca.depends_on(ca.hessian(program.objective, continuous)[0], continuous)

    def numbers(self, points: Array, parameters: Array) -> Array:
        """The program's parameters, indexed by point, player and slot."""
        key = points.tobytes() + parameters.tobytes() + b"."
        if key != self._last[0]:
            numbers = np.tile(self._constants, (len(points), 1))
            numbers[:, self._moving] = self._kernel.batch(points, parameters)[0]
            self._last = (key, numbers.reshape(len(points), len(self.players), -1))
        return self._last[1]


def group_by_shape(
    players: list[Player], graph: Graph, symbols: Symbols, integer: Array
) -> list[Shape]:
    shapes = Graph()
    groups: dict[tuple[object, ...], tuple[list[Player], list[_Template]]] = {}
    for player in players:
        if not len(player.variables):
            continue
        template = _Template(player, graph, shapes)
        equalities = tuple(row.equality for row in template.limits)
        parts = template.objective, template.rows, template.kept_positive
        key = (*parts, equalities, integer[player.variables].tobytes())
        members, templates = groups.setdefault(key, ([], []))
        members.append(player)
        templates.append(template)
    return [Shape(members, templates, symbols, integer) for members, templates in groups.values()]
