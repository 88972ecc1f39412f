"""An equilibrium as formulas, by backward induction in the regime of one certified solution."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from ..._algebra.graph import Node
from ..._algebra.kernel import Array
from ..._algebra.magnitudes import turnover
from ..._algebra.rational import Rational, tidy
from ..._algebra.rewriting import substitute
from ..._base.errors import TooHard
from ..._base.limits import BINDS, NEGLIGIBLE, SAME_SOLUTION, SMALL_DECISION
from ..._game.compiled import Game, Stage
from ..._game.players import Player
from ..._intervals.ranges import Ranges
from ..conditions import lagrangian
from .backward import Elimination
from .elimination import quadratic_roots, roots_of, solve_linear

_MOST_UNKNOWNS = 12


@dataclass
class Derived:
    """`values` covers the stages that were solved. The `remaining` equations are each zero."""

    values: dict[Node, Node] = field(default_factory=dict)
    # Each of these must not be negative.
    conditions: list[Node] = field(default_factory=list)
    remaining: list[Node] = field(default_factory=list)


def derive_stages(
    game: Game, x: Array, bounds: Mapping[tuple[int, int], Node], record: Callable[[Derived], None]
) -> None:
    """`record` is given the result after each stage, so that a slow one loses nothing.

    `bounds` holds the bounds that are written with Params, by variable and side.
    """
    with suppress(TooHard):
        _AtSolution(game, x, bounds, record).cases(0)


class _AtSolution(Elimination[Derived]):
    def __init__(
        self,
        game: Game,
        x: Array,
        bounds: Mapping[tuple[int, int], Node],
        record: Callable[[Derived], None],
    ) -> None:
        super().__init__(game, Derived())
        self._worker, self._record = partial(_StageWorker, game, x, bounds), record

    def eliminated(self, index: int, later: Derived) -> Derived:
        graph, worker = self.game.source.graph, self._worker(self.game.stages[index], later)
        equations = worker.equations()
        self._record(replace(later, remaining=worker.nodes(equations)))
        solved = worker.solve(equations)
        values = substitute(graph, list(later.values.values()), solved)
        conditions = substitute(graph, later.conditions + worker.conditions, solved)
        found = Derived(dict(zip(later.values, values, strict=True)) | solved, conditions)
        self._record(found)
        return found


class _StageWorker:
    def __init__(
        self,
        game: Game,
        x: Array,
        bounds: Mapping[tuple[int, int], Node],
        stage: Stage,
        later: Derived,
    ) -> None:
        self.bounds = bounds
        self.game, self.graph, self.stage, self.later = game, game.source.graph, stage, later
        self.point = dict(enumerate(x.tolist()))
        self.conditions: list[Node] = []
        self.held: dict[Node, Node] = {}
        self.algebra = Rational(self.graph, -1)
        self.unknowns: list[Any] = []
        self._multipliers: list[Any] = []
        self._signed: list[Any] = []
        # The cost and free variables of each player whom no row holds.
        self._free: list[tuple[Any, list[Any]]] = []

    def _value(self, node: Node) -> float:
        parameters, point = self.game.parameters, self.point
        return Ranges(lambda k: (point.get(k, math.nan),) * 2, parameters.__getitem__).value(node)

    def _binds(self, node: Node) -> bool:
        return abs(self._value(node)) <= BINDS * self._value(turnover(self.graph, node))

    def _read(self, node: Node) -> Any:
        (node,) = substitute(self.graph, [node], self.later.values)
        return self.algebra.read(node)

    def nodes(self, expressions: Iterable[Any]) -> list[Node]:
        return [self.algebra.node(expression) for expression in expressions]

    def _bound(self, k: int, side: int) -> Node | None:
        """As the user wrote it, so that a Param in it stays a symbol."""
        limit = (self.game.lower if side < 0 else self.game.upper)[k]
        return (
            self.bounds.get((k, side), self.graph.constant(limit)) if np.isfinite(limit) else None
        )

    def equations(self) -> list[Any]:
        """Stationarity of each player, with the rows that bind at the solution, and the rules."""
        graph, algebra = self.graph, self.algebra
        equations = []
        limits: dict[Any, Any] = {}
        for player in self.stage.players:
            cost, priced = self._read(player.cost), []
            own = {k: algebra.read(graph.variable(k)) for k in player.variables.tolist()}
            rows = [(row, row.node, row.equality) for row in player.rows]
            for row, node, equality in rows + self._edges(player):
                if not (equality or self._binds(node)):
                    self.conditions.append(
                        graph.scaled(-1.0, substitute(graph, [node], self.later.values)[0])
                    )
                elif any(algebra.depends(self._read(node), symbol) for symbol in own.values()):
                    if row not in limits:
                        limits[row] = self._multiplier(signed=not equality)
                        equations.append(self._read(node))
                    priced.append((limits[row], self._read(node)))
            before, whole = len(self.unknowns), lagrangian(cost, priced)
            for k, symbol in own.items():
                equations += self._stationary(k, symbol, algebra.slope(whole, symbol))
            if not priced:
                self._free.append((cost, self.unknowns[before:]))
        for (k, _), row in zip(self.stage.rules, self.stage.rule_rows, strict=True):
            self.unknowns.append(algebra.read(graph.variable(k)))
            equations.append(self._read(row.node))
        return [self._pinned(equation) for equation in equations]

    def _minors(self, cost: Any, free: list[Any], solved: dict[Any, Any]) -> Iterator[Any]:
        """The second-order conditions: the pivots of the Hessian at the solution."""
        slope = self.algebra.slope
        rows = [[self._at(slope(slope(cost, a), b), solved) for a in free] for b in free]
        while rows and rows[0][0] != 0:
            (pivot, *top), *rest = rows
            yield pivot
            rows = [
                [tidy(v - row[0] * t / pivot) for v, t in zip(row[1:], top, strict=True)]
                for row in rest
            ]

    def _at(self, expression: Any, solved: dict[Any, Any]) -> Any:
        expression = self._pinned(expression)
        for symbol, value in solved.items():
            expression = self.algebra.substitute(expression, symbol, value)
        return tidy(expression)

    def _edges(self, player: Player) -> list[tuple[Any, Node, bool]]:
        """Corners of the later replies that hold this player, because it would go on past them."""
        corners = [node for node in self.later.conditions if node.mask & player.mask]
        binding = [self.graph.scaled(-1.0, node) for node in corners if self._binds(node)]
        return [(node, node, False) for node in binding[:1]]

    def _multiplier(self, signed: bool) -> Any:
        index = self.game.size + len(self._multipliers)
        self._multipliers.append(self.algebra.read(self.graph.variable(index)))
        self._signed += self._multipliers[-1:] * signed
        return self._multipliers[-1]

    def _stationary(self, k: int, symbol: Any, slope: Any) -> list[Any]:
        graph, variable = self.graph, self.graph.variable(k)
        if self.game.integer[k]:
            self.held[variable] = graph.constant(self.point[k])
            return []
        rooms = []
        for side in (-1, 1):
            if (bound := self._bound(k, side)) is not None:
                room = graph.sum([(side, bound), (-side, variable)])
                if abs(self._value(room)) <= BINDS * max(abs(self.point[k]), SMALL_DECISION):
                    self.held[variable] = bound
                    self._signed.append(-side * slope)
                    return []
                rooms.append(room)
        self.conditions += rooms
        self.unknowns.append(symbol)
        return [slope]

    def _pinned(self, expression: Any) -> Any:
        for variable, value in self.held.items():
            symbol = self.algebra.read(variable)
            expression = self.algebra.substitute(expression, symbol, self.algebra.read(value))
        return expression

    def solve(self, equations: list[Any]) -> dict[Node, Node]:
        algebra, unknowns = self.algebra, self.unknowns + self._multipliers
        if len(unknowns) > _MOST_UNKNOWNS:
            raise TooHard
        solved = solve_linear(algebra, equations, unknowns) if unknowns else {}
        if solved is None:
            solved = self._one_by_one(equations, unknowns)
        self.conditions += self.nodes(self._at(expression, solved) for expression in self._signed)
        for cost, free in self._free:
            with suppress(TooHard):
                self.conditions += self.nodes(self._minors(cost, free, solved))
        return self.held | {algebra.nodes[s]: algebra.node(solved[s]) for s in self.unknowns}

    def _one_by_one(self, equations: list[Any], unknowns: list[Any]) -> dict[Any, Any]:
        algebra = self.algebra
        solved: dict[Any, Any] = {}
        while unknowns:
            n, symbol, value = next(self._roots(equations, unknowns), (0, None, None))
            if symbol is None:
                raise TooHard
            unknowns = [other for other in unknowns if other != symbol]
            rest = equations[:n] + equations[n + 1 :]
            equations = [tidy(algebra.substitute(e, symbol, value)) for e in rest]
            solved = {s: tidy(algebra.substitute(v, symbol, value)) for s, v in solved.items()}
            solved[symbol] = value
        return solved

    def _roots(self, equations: list[Any], unknowns: list[Any]) -> Iterator[tuple[int, Any, Any]]:
        """Roots that agree with the solution: multipliers first, then the plainest."""
        algebra, found = self.algebra, []
        for (n, equation), symbol in itertools.product(enumerate(equations), unknowns):
            k = algebra.nodes[symbol].data
            values = [root.value for root in roots_of(algebra, equation, symbol)]
            for value in values or quadratic_roots(algebra, equation, symbol):
                number = self._value(algebra.node(value))
                if k >= self.game.size or math.isclose(
                    number, self.point[k], rel_tol=SAME_SOLUTION, abs_tol=NEGLIGIBLE
                ):
                    open_still = sum(algebra.depends(value, other) for other in unknowns)
                    atoms = len(value.free_symbols & algebra.atoms.keys())
                    found.append(
                        (
                            (k < self.game.size, open_still, atoms, sp.count_ops(value)),
                            n,
                            symbol,
                            value,
                        )
                    )
        return (entry[1:] for entry in sorted(found, key=lambda entry: entry[0]))
