"""The last stage as first-order conditions, solved for as many variables as have a closed form.

Every best reply meets them, so a bound over all that do holds for the leader.
"""

from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp

from ..._algebra.graph import Node, descendants, mask_of
from ..._algebra.rational import Rational, factored, tidy
from ..._algebra.rewriting import needs_positive, substitute, with_rows_factored_out
from ..._base.errors import TooHard
from ..._game.compiled import Game
from ..._game.players import Player
from .elimination import roots_of
from .faces import Box
from .replies import Derivation, Replies


def last_stage_conditions(game: Game) -> Replies | None:
    """None unless the movers are smooth, and no row of theirs can bind."""
    if game.stages[-1].rules or any(
        row.equality or row.shared for p in game.movers for row in p.own_rows
    ):
        return None
    with suppress(TooHard):
        return _Conditions(game, Replies({}, []), Box(game).ranges(), 1).derive()
    return None


class _Conditions(Derivation):
    def derive(self) -> Replies:
        graph = self.graph
        found: dict[Node, Node] = {}
        slopes: dict[int, Node] = {}
        self._positive: set[int] = set()
        for player in self.game.movers:
            self.limits += [
                r.node for r in player.rows if not r.equality and r not in player.own_rows
            ]
            self._add(player, found, slopes)
        found = self._resolved(found)
        conditions = dict(zip(slopes, substitute(graph, list(slopes.values()), found), strict=True))
        return Replies(
            found,
            self.signs,
            substitute(graph, self.limits, found),
            conditions,
            positive=mask_of(self._positive),
        )

    def _add(self, player: Player, found: dict[Node, Node], conditions: dict[int, Node]) -> None:
        game, graph = self.game, self.graph
        algebra = Rational(graph, player.mask, exprel=True)
        own_cost = graph.own_part(player.cost, player.mask)
        cost = algebra.read(own_cost)
        # At the edge of a root's domain, the best move need not be stationary.
        bases = [atom.base for atom in algebra.atoms.values() if atom.kind == "pow"]
        if not all(self._sign_of(algebra, [base]) > 0 for base in bases):
            raise TooHard
        symbols = {k: algebra.read(graph.variable(k)) for k in player.variables.tolist()}
        slopes = {k: algebra.slope(cost, s) for k, s in symbols.items()}
        solved = self._past_the_rows(player, algebra, slopes, symbols)
        slopes = {k: self._bare(algebra, slope) for k, slope in slopes.items()}
        for k in (k for k in list(slopes) if self._is_interior(k, own_cost)):
            value = self._only_root(algebra, slopes[k], symbols[k])
            if value is not None:
                del slopes[k]
                for known in (slopes, solved):
                    known |= {j: algebra.substitute(v, symbols[k], value) for j, v in known.items()}
                solved[k] = value
        for k, value in solved.items():
            node = found[graph.variable(k)] = algebra.node(_nested(algebra, value, symbols))
            if np.isfinite(game.lower[k]):
                self.limits.append(graph.sum([(-1.0, node)], game.lower[k]))
        self._positive |= {k for k in slopes if self._beats_zero(algebra, cost, symbols, solved, k)}
        for k, slope in slopes.items():
            conditions[k] = algebra.node(_nested(algebra, self._bare(algebra, slope), symbols))

    def _past_the_rows(
        self, player: Player, algebra: Rational, slopes: dict[int, Any], symbols: dict[int, Any]
    ) -> dict[int, Any]:
        """Takes variables out of `slopes` at their best values, until those meet every row.

        A value that is best without the rows, whatever the rest is, and meets them, is best with
        them. A row that never binds only limits where there is a best move.
        """
        solved: dict[int, Any] = {}
        rows = unmet = [row.node for row in player.own_rows]
        while unmet and not (solved and all(self._never_binds(player, row) for row in unmet)):
            k, value, clipped = self._eliminate(algebra, slopes, symbols)
            if clipped is not None:
                raise TooHard
            del slopes[k]
            for known in (slopes, solved):
                known |= {j: algebra.substitute(v, symbols[k], value) for j, v in known.items()}
            solved[k] = value
            rows = substitute(self.graph, rows, {self.graph.variable(k): algebra.node(value)})
            unmet = [
                written.node
                for written, row in zip(player.own_rows, rows, strict=True)
                if not self._never_negative(self.graph.scaled(-1.0, row))
            ]
        self.limits += unmet
        return solved

    def _never_binds(self, player: Player, row: Node) -> bool:
        """Whether the player has no best move on the row's edge.

        Where demand is zero, for example, every lot size is beaten by a smaller one.
        """
        graph, cost = self.graph, self.graph.own_part(player.cost, player.mask)
        slack = {graph.scaled(-1.0, row): graph.constant(0.0)}
        (on_edge,) = substitute(graph, [with_rows_factored_out(graph, cost, [row])], slack)
        algebra = Rational(graph, player.mask)
        return any(
            self._sign_of(
                algebra, [algebra.slope(algebra.read(on_edge), algebra.read(graph.variable(k)))]
            )
            for k in player.variables.tolist()
            if self._is_interior(k, cost)
            if not any(other.node.mask >> k & 1 for other in player.own_rows)
        )

    def _beats_zero(
        self, algebra: Rational, cost: Any, symbols: dict[int, Any], solved: dict[int, Any], k: int
    ) -> bool:
        """Whether variable k at any size, with the formulas for the rest, does better than at
        zero."""
        game = self.game
        positive = [j for j in solved if game.lower[j] == 0 and game.upper[j] == np.inf]
        with suppress(TooHard, ZeroDivisionError):
            at_zero = tidy(algebra.substitute(tidy(cost), symbols[k], sp.S.Zero))
            if (
                game.lower[k]
                or at_zero != 0
                or not all(self._sign_of(algebra, [solved[j]], strict=False) >= 0 for j in positive)
            ):
                return False
            for j, value in solved.items():
                cost = algebra.substitute(cost, symbols[j], value)
            # A root with a formula is above zero, and so is each power or exponential.
            for unit in (sp.S.One, *(solved[j] for j in positive)):
                factors = [
                    f**n
                    for f, n in factored(cost / unit)
                    if f not in algebra.atoms or algebra.atoms[f].kind == "log"
                ]
                if self._sign_of(algebra, factors) < 0:
                    return True
        return False

    def _bare(self, algebra: Rational, slope: Any) -> Any:
        """The slope with only the sign of each factor whose sign is known."""
        return sp.Mul(*(self._sign_of(algebra, [f]) ** abs(n) or f**n for f, n in factored(slope)))

    def _is_interior(self, k: int, cost: Node) -> bool:
        """Whether no best move lies on a bound: it has none, or the cost has a pole there."""
        game, variable = self.game, self.graph.variable(k)
        pole = any(
            needs_positive(node) is variable
            and node.op != "sqrt"
            and (node.op != "pow" or self.ranges(node.args[1])[1] < 0)
            for node in descendants([cost])
        )
        return game.upper[k] == np.inf and (
            game.lower[k] == -np.inf or (not game.lower[k] and pole)
        )

    def _only_root(self, algebra: Rational, slope: Any, symbol: Any) -> Any:
        for root in roots_of(algebra, slope, symbol):
            exists = all(self._sign_of(algebra, [need]) > 0 for need in root.needs)
            if exists and self._sign_of(algebra, root.rising):
                return root.value
        return None


def _nested(algebra: Rational, expression: Any, symbols: dict[int, Any]) -> Any:
    """Each factor collected by what grows fastest, so that an overflow leaves its sign known."""
    moving = [s for s, node in algebra.nodes.items() if node.mask and s not in symbols.values()]
    order = [*moving, *algebra.atoms, *symbols.values()]

    def collect(polynomial: Any) -> Any:
        first = next((symbol for symbol in order if symbol in polynomial.free_symbols), None)
        if first is None:
            return polynomial
        terms = sp.Poly(polynomial, first).terms()
        return sp.Add(*(first**power * collect(factor) for (power,), factor in terms))

    return sp.Mul(*(collect(factor) ** power for factor, power in factored(expression)))
