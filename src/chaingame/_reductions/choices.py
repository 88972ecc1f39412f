"""Turns SOS, logical and either-or constraints, and sets of values, into binaries and rows.

Each is a union of closed sets, so a binary for each set is exact, with no condition.
"""

from collections.abc import Iterable
from functools import reduce
from typing import Any

from pyomo.core import BooleanVar, Constraint, SOSConstraint

from .._algebra.graph import Node
from .._base.errors import UnsupportedError
from .._game.blocks import contents, is_restriction, kind_of
from .._game.compiled import Game
from .._game.pairs import boxed_form
from .._game.players import Player
from .._game.warrants import Warrant
from .lifting import Lifter

_MOST_IN_A_SET = 10_000


def reduce_choices(game: Game) -> list[Warrant]:
    lifter, found = Lifter(game), False
    for player in game.players:
        writer = _Writer(lifter, player)
        for k in player.variables.tolist():
            var = game.source.variables[k]
            if not (var.ctype is BooleanVar or var.is_continuous() or var.is_integer()):
                writer.values(k, var)
                found = True
        for choice in player.choices:
            writer.write(choice, lifter.graph.constant(1.0))
            found = True
    return [Warrant("choices as binaries")] * found


class _Writer:
    """Each method makes its component hold wherever the binary `on` is 1."""

    def __init__(self, lifter: Lifter, player: Player) -> None:
        self.lifter, self.player = lifter, player
        self.source, self.graph = lifter.source, lifter.graph

    def write(self, item: Any, on: Node) -> None:
        if item.ctype is Constraint:
            for row in self.source.rows(item):
                self._implies(item, on, row.node, row.equality)
        elif item.ctype is SOSConstraint:
            self._sos(item, on)
        elif kind_of(item) == "Disjunction":
            self._disjunction(item, on)
        elif kind_of(item) == "Complementarity":
            self._pair(item, on)
        else:
            self._implies(item, on, self.graph.complement(self._truth(item.expr, item)))

    def _implies(self, item: Any, on: Node, node: Node, equality: bool = False) -> None:
        if on.op != "const":
            self.lifter.implies(self.player, item.name, on, node, equality)
        elif on.data:
            self.lifter.require(self.player, item.name, node, equality)

    def _total(self, nodes: Iterable[Node]) -> Node:
        return self.graph.sum((1.0, node) for node in nodes)

    def _one_of(self, item: Any, on: Node, misfits: list[Node]) -> list[Node]:
        """A binary for each alternative. At a given point, the one that fits best is 1."""
        graph = self.graph
        picks: list[Node] = []
        least = reduce(lambda a, b: graph.node("min", (a, b)), misfits)
        open_still = on
        for misfit in misfits:
            first = graph.product(open_still, graph.node("le", (misfit, least)))
            picks.append(self.lifter.binary(self.player, f"{item.name}.pick", first))
            open_still = graph.difference(open_still, first)
        self.lifter.require(
            self.player, item.name, graph.difference(self._total(picks), on), equality=True
        )
        return picks

    def _size(self, node: Node) -> Node:
        return self.graph.node("abs", (node,))

    def values(self, k: int, var: Any) -> None:
        graph, x = self.graph, self.graph.variable(k)
        low, high = self.source.bounds(k)
        start, _, step = var.domain.get_interval()
        if step and start is not None:
            steps = graph.sum([(1 / step, x)], -start / step)
            bounds = (low - start) / step, (high - start) / step
            nearest = graph.node("floor", (graph.sum([(1.0, steps)], 0.5),))
            count = self.lifter.variable(
                self.player, f"{var.name}.steps", nearest, bounds, whole=True
            )
            chosen = graph.sum([(step, count)], start)
        elif var.domain.isfinite() and 0 < len(var.domain) <= _MOST_IN_A_SET:
            values = [float(value) for value in var.domain]
            misfits = [self._size(graph.sum([(1.0, x)], -value)) for value in values]
            picks = self._one_of(var, graph.constant(1.0), misfits)
            chosen = graph.sum(zip(values, picks, strict=True))
        else:
            raise UnsupportedError(
                f"The domain of '{var.name}' is neither an interval, nor a run of equal steps, nor "
                f"a set of at most {_MOST_IN_A_SET:,} numbers. Use a Disjunction."
            )
        name = f"the domain of {var.name}"
        self.lifter.require(self.player, name, graph.difference(x, chosen), equality=True)

    def _sos(self, item: Any, on: Node) -> None:
        ordered = sorted(item.get_items(), key=lambda entry: entry[1])
        members, width = [self.source.read(var, item) for var, _ in ordered], item.level
        if len(members) <= width:
            return
        sizes = [self._size(member) for member in members]
        inside = [self._total(sizes[k : k + width]) for k in range(len(members) - width + 1)]
        windows = self._one_of(item, on, [self.graph.scaled(-1.0, size) for size in inside])
        for k, member in enumerate(members):
            covering = self._total(windows[max(k - width + 1, 0) : k + 1])
            self._implies(item, self.graph.difference(on, covering), member, equality=True)

    def _pair(self, item: Any, on: Node) -> None:
        graph = self.graph
        low, body, high, excess = (
            None if part is None else self.source.read(part, item) for part in boxed_form(item)
        )
        assert body is not None and excess is not None
        # Each alternative is an equation, and an inequality beside it.
        options: list[tuple[Node, Node]] = [(excess, graph.constant(0.0))]
        for end, sign in ((low, -1.0), (high, 1.0)):
            if end is not None:
                beyond = graph.sum([(sign, body), (-sign, end)])
                self._implies(item, on, beyond)
                options.append((beyond, graph.scaled(sign, excess)))
        if len(options) == 2:
            self._implies(item, on, options[1][1])
        picks = self._one_of(item, on, [self._size(equation) for equation, _ in options])
        for pick, (equation, inequality) in zip(picks, options, strict=True):
            self._implies(item, pick, equation, equality=True)
            if len(options) == 3:
                self._implies(item, pick, inequality)

    def _disjunction(self, item: Any, on: Node) -> None:
        graph = self.graph
        picks = [self.source.read(d.binary_indicator_var, item) for d in item.disjuncts]
        self._implies(item, on, graph.complement(self._total(picks)), item.xor)
        for disjunct, pick in zip(item.disjuncts, picks, strict=True):
            if on.op != "const":
                # As in Pyomo, an inner indicator is free, and has no effect, while the outer is
                # off.
                pick = self._not_negative(graph.sum([(1.0, pick), (1.0, on)], -2.0), item)
            for part in filter(is_restriction, contents(disjunct)) if disjunct.active else ():
                self.write(part, pick)

    def _truth(self, statement: Any, item: Any) -> Node:
        """A linear expression in binaries that is 1 where the statement is true, and else 0."""
        graph = self.graph
        if isinstance(statement, bool | int):
            return graph.constant(statement)
        if not statement.is_expression_type():
            twin = getattr(statement, "get_associated_binary", lambda: None)()
            return self.source.read(statement if twin is None else twin, item)
        if statement.is_named_expression_type():
            return self._truth(statement.expr, item)
        name, args = type(statement).__name__.removesuffix("Expression"), list(statement.args)
        counted = name in ("AtLeast", "AtMost", "Exactly")
        number = self.source.read(args.pop(0), item) if counted else graph.constant(1.0)
        if not counted and name not in ("Not", "And", "Or", "Implication", "Equivalence", "Xor"):
            raise UnsupportedError(
                f"'{item.name}' uses {name} inside a logical statement. Use a Disjunction for it."
            )
        truths = [self._truth(arg, item) for arg in args]
        if name in ("Not", "Implication", "Equivalence"):
            truths[0] = graph.complement(truths[0])
        if name == "Not":
            return truths[0]
        if name == "And":
            number = graph.constant(len(truths))
        excess = graph.difference(self._total(truths), number)
        if name == "AtMost":
            return self._not_negative(graph.scaled(-1.0, excess), item)
        enough = self._not_negative(excess, item)
        if name in ("Exactly", "Xor", "Equivalence"):
            return graph.difference(enough, self._not_negative(graph.sum([(1, excess)], -1), item))
        return enough

    def _not_negative(self, whole: Node, item: Any) -> Node:
        graph = self.graph
        definition = graph.node("le", (graph.constant(-0.5), whole))
        holds = self.lifter.binary(self.player, f"{item.name}.holds", definition)
        self._implies(item, holds, graph.scaled(-1.0, whole))
        self._implies(item, graph.complement(holds), graph.sum([(1.0, whole)], 1.0))
        return holds
