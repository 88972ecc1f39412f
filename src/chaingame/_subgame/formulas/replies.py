"""Later stages as formulas in the earlier decisions, where those are shown to be best replies.

A player's variables are eliminated one by one, each at the only root of its slope, where that slope
turns from falling to rising. The formula is then its only best reply. The signs that this needs are
read from ranges, at the game's present numbers, over all decisions above zero and up to 1e20.
`Replies.faces` gives the rest of the box.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
import sympy as sp

from ..._algebra.graph import Node, descendants, indices_of, mask_of
from ..._algebra.kernel import Array
from ..._algebra.rational import Rational, factored, tidy
from ..._algebra.rewriting import substitute
from ..._algebra.slopes import slope as node_slope
from ..._algebra.symbolic import checkpoint
from ..._base.errors import TooHard
from ..._base.limits import MOST_IN_A_REPLY
from ..._game.compiled import Game, per_numbers
from ..._game.cooperation import surplus_rows
from ..._game.players import Player
from ..._game.source import Row
from ..._intervals.ranges import Ranges
from .backward import Elimination
from .elimination import roots_of, solve_linear
from .faces import Box, Sign, lies_in, sign_of

_MOST_INTERACTING = 6
_MOST_LEADING = 20


@dataclass(frozen=True)
class Replies:
    """A node for each later variable. The proof rests on each node in `signs` keeping its sign."""

    formulas: dict[Node, Node]
    signs: list[Sign]
    # Where one of these is above zero, a later player has no feasible move.
    limits: list[Node] = field(default_factory=list)
    # Later variables that have no formula, each with a node that has the sign of its owner's slope.
    # With any, the rest is only necessary for a best reply.
    conditions: dict[int, Node] = field(default_factory=dict)
    # For a lone leader: the best values of variables that only its cost holds, and what is left of
    # that cost. Both are still in terms of the later variables.
    private: dict[Node, Node] = field(default_factory=dict)
    cost: Node | None = None
    # The mask of later variables that are shown never to be zero in a best reply.
    positive: int = 0

    def hold(self, ranges: Ranges) -> bool:
        return all(sign.holds(ranges) for sign in self.signs)

    def at(self, game: Game, points: Array) -> Array:
        """The points with the later players at their best."""
        points, later = points.copy(), [variable.data for variable in self.formulas]
        points[:, later] = game.evaluate(list(self.formulas.values()), points)
        return np.clip(points, game.lower, game.upper)

    def faces(self, box: Box) -> list[int]:
        """Those that the formulas leave out, and on which there may be an outcome."""
        found: list[int] = []
        waiting = list(dict.fromkeys(box.uncovered(self.signs)))
        while waiting:
            face, stage = waiting.pop(0)
            if face & self.positive or lies_in(face, found) or box.has_no_value(face):
                continue
            signs = _without_best_reply(box, face, stage)
            if signs is None:
                found.append(face)
            else:
                waiting += [pair for pair in box.uncovered(signs, face) if pair not in waiting]
        return found


def _without_best_reply(box: Box, face: int, stage: int) -> list[Sign] | None:
    """Signs which show that a player of the stage can always do better on the face.

    At a wholesale price of zero, for example, a seller with isoelastic demand gains by every cut in
    its price.
    """
    game, graph = box.game, box.game.source.graph
    later = replies_after(game, stage) if stage else None
    for player in game.stages[stage].players if later and not later.limits else ():
        assert later is not None
        nodes = [player.cost, *(row.node for row in player.rows)]
        cost, *rows = box.on(face, substitute(graph, nodes, later.formulas))
        for k in indices_of(player.mask & cost.mask):
            derivation = Derivation(game, Replies({}, []), box.ranges(face), stage)
            with suppress(TooHard):
                algebra = Rational(graph, 1 << k)
                rate = algebra.slope(algebra.read(cost), algebra.read(graph.variable(k)))
                way = -derivation._sign_of(algebra, [rate])
                end = game.upper[k] if way > 0 else game.lower[k]
                if not way or not (np.isinf(end) or (not end and box.has_no_value(face | 1 << k))):
                    continue
                if all(
                    not node.mask >> k & 1
                    or (not row.equality and derivation._allows(node, k, way))
                    for row, node in zip(player.rows, rows, strict=True)
                ):
                    return [replace(sign, excused=1 << k) for sign in derivation.signs]
    return None


def replies_after(game: Game, index: int) -> Replies | None:
    """The stages after `index`, or None if one of them has no closed form."""
    return _closed_forms(game).cases(index + 1)


class _ClosedForms(Elimination[Replies | None]):
    def eliminated(self, index: int, later: Replies | None) -> Replies | None:
        game, ranges, found = self.game, Box(self.game).ranges(), None
        # What was derived for other values of the parameters. Bounds enter the formulas as numbers.
        key = ("replies", index, game.lower.tobytes(), game.upper.tobytes())
        known: list[Replies | None] = game.part(key, list)
        for replies in known:
            if replies is not None and replies.hold(ranges):
                return replies
        if later is None or later.limits or (len(known) > 3 and not any(known)):
            return None
        with suppress(TooHard):
            found = Derivation(game, later, ranges, index).stage()
            own = game.stages[0].variables.tolist()
            found = with_only_private(game, found, own) if len(own) <= _MOST_LEADING else found
        known.append(found)
        return found


@per_numbers
def _closed_forms(game: Game) -> _ClosedForms:
    return _ClosedForms(game, Replies({}, []))


def with_only_private(game: Game, replies: Replies, among: list[int]) -> Replies:
    """The replies, with none of the leader's own variables eliminated but those `among`."""
    plain = replace(replies, private={}, cost=None)
    return Derivation(game, plain, Box(game).ranges(), 0).with_private(plain, among)


class Derivation:
    def __init__(self, game: Game, later: Replies, ranges: Ranges, index: int) -> None:
        self.game, self.graph, self.ranges, self.index = game, game.source.graph, ranges, index
        self.later, self.signs = later.formulas, list(later.signs)
        self.limits: list[Node] = []
        self._honoured: set[Row] = set()

    def stage(self) -> Replies:
        graph, stage = self.graph, self.game.stages[self.index]
        if self.game.integer[stage.variables].any():
            raise TooHard
        found = {graph.variable(k): self._seen(node) for k, node in stage.rules}
        for player in stage.players:
            checkpoint.get()()
            found |= self._split(player) or self._within_rows(player, self._reply(player))
        for player in stage.players:
            # A row must be slack whatever the rivals do, or it could hold another equilibrium.
            own = {
                variable: node for variable, node in found.items() if variable.mask & player.mask
            }
            for row in (row for row in player.rows if row not in self._honoured):
                (node,) = substitute(graph, [self._seen(row.node)], own)
                if row.equality or not self._never_negative(graph.scaled(-1.0, node)):
                    raise TooHard
        found = self._resolved(found)
        for k, _ in stage.rules:
            self._within_bounds(k, found[graph.variable(k)])
        later = substitute(graph, list(self.later.values()), found)
        return Replies(
            dict(zip(self.later, later, strict=True)) | found,
            list(dict.fromkeys(self.signs)),
            substitute(graph, self.limits, found),
        )

    def with_private(self, replies: Replies, among: list[int]) -> Replies:
        """Also eliminates what a lone leader chooses that no row holds and no follower reads."""
        game, graph, leader = self.game, self.graph, self.game.leader
        if leader is None:
            return replies
        felt = reduce(or_, [p.cost.mask for p in game.movers] + [r.node.mask for r in game.rows], 0)
        waiting = [k for k in among if not (felt >> k & 1 or game.integer[k])]
        cost, private, first = game.stake(0, leader), dict[Node, Node](), len(self.signs)
        # Those in the fewest terms go first, and one variable is always left.
        waiting.sort(key=lambda k: len(descendants([graph.own_part(cost, 1 << k)])))
        for k in waiting[: len(leader.variables) - 1]:
            variable, algebra = graph.variable(k), Rational(graph, 1 << k)
            with suppress(TooHard):
                symbol, part = algebra.read(variable), algebra.read(graph.own_part(cost, 1 << k))
                _, value, clipped = self._eliminate(
                    algebra, {k: algebra.slope(part, symbol)}, {k: symbol}
                )
                if clipped is None:
                    least = algebra.node(tidy(algebra.substitute(part, symbol, value)))
                    cost = graph.sum([(1.0, graph.rest(cost, 1 << k)), (1.0, least)])
                    best = {variable: algebra.node(value)}
                    nodes = substitute(graph, list(private.values()), best)
                    private = dict(zip(private, nodes, strict=True)) | best
        # A later decision is zero only where its formula is.
        felt = reduce(or_, (sign.node.mask for sign in self.signs[first:]), 0)
        for variable, formula in replies.formulas.items():
            if variable.mask & felt and self.ranges(formula)[0] > 0:
                self._excuse(first, variable.mask)
                self.signs.append(Sign(formula, 1, strict=True, stage=0))
        signs = list(dict.fromkeys(self.signs))
        return replace(replies, signs=signs, private=private, cost=cost) if private else replies

    def _seen(self, node: Node) -> Node:
        return substitute(self.graph, [node], self.later)[0]

    def _sign_of(self, algebra: Rational, factors: Iterable[Any], strict: bool = True) -> int:
        """The sign of a product over the whole box, or 0 if that is not shown."""
        product = 1
        for factor, power in (pair for given in factors for pair in factored(given)):
            if power % 2 == 0 and not strict:
                continue
            node = algebra.node(factor)
            sign = sign_of(self.ranges, node, strict=strict)
            if not sign:
                return 0
            self.signs.append(Sign(node, sign, strict, self.index))
            product *= sign ** abs(power)
        return product

    def _never_negative(self, node: Node) -> bool:
        if self.ranges.sign(node) > 0:
            self.signs.append(Sign(node, 1, strict=False, stage=self.index))
            return True
        algebra = Rational(self.graph, node.mask, plain_numbers=True)
        with suppress(TooHard):
            return self._sign_of(algebra, [algebra.read(node)], strict=False) > 0
        return False

    def _allows(self, row: Node, k: int, way: int) -> bool:
        """Whether the row always holds, or a step of variable k that way only eases it."""
        eased = self.graph.scaled(-way, node_slope(self.graph, row, k))
        return self._never_negative(self.graph.scaled(-1.0, row)) or self._never_negative(eased)

    def _excuse(self, first: int, mask: int) -> None:
        """Of the signs from the `first` on."""
        self.signs[first:] = [replace(s, excused=s.excused | mask) for s in self.signs[first:]]

    def _within_bounds(self, k: int, low: Node, high: Node | None = None) -> None:
        for side, bound, value in (
            (1.0, self.game.lower[k], low),
            (-1.0, self.game.upper[k], high or low),
        ):
            if np.isfinite(bound) and not self._never_negative(
                self.graph.sum([(side, value)], -side * bound)
            ):
                raise TooHard

    def _reply(self, player: Player) -> dict[Node, Node]:
        """The best move without the player's rows. It is the best with them if it meets them."""
        graph = self.graph
        if len(player.variables) > MOST_IN_A_REPLY:
            raise TooHard
        algebra = Rational(graph, player.mask)
        cost = algebra.read(graph.own_part(self._seen(player.cost), player.mask))
        symbols = {k: algebra.read(graph.variable(k)) for k in player.variables.tolist()}
        slopes = {k: algebra.slope(cost, symbol) for k, symbol in symbols.items()}
        solved: dict[int, Any] = {}
        first = len(self.signs)
        while slopes:
            k, value, clipped = self._eliminate(algebra, slopes, symbols)
            del slopes[k]
            if clipped is not None:
                nodes = substitute(
                    graph, [algebra.node(v) for v in solved.values()], {graph.variable(k): clipped}
                )
                return dict(zip(map(graph.variable, [k, *solved]), [clipped, *nodes], strict=True))
            # By the envelope theorem, the others' slopes need no term for this variable's change.
            slopes = {
                j: algebra.substitute(slope, symbols[k], value) for j, slope in slopes.items()
            }
            solved = {j: tidy(algebra.substitute(v, symbols[k], value)) for j, v in solved.items()}
            solved[k] = value
        # By continuity, no move with a zero is as good as the only best move without one.
        felt = mask_of(k for s in self.signs[first:] for k in indices_of(s.node.mask & ~s.excused))
        above = [k for k in solved if felt >> k & 1 and self._sign_of(algebra, [solved[k]]) > 0]
        self._excuse(first, mask_of(above))
        return {graph.variable(k): algebra.node(value) for k, value in solved.items()}

    def _split(self, player: Player) -> dict[Node, Node]:
        """The Nash bargain of two sides with a decision that only moves money between them.

        They make the sum of their surpluses largest, and that decision splits it by their weights.
        It then lies between the two values at which a surplus is zero, which must be within its
        bounds. Where the largest sum is negative, they have no feasible move.
        """
        graph, sides = self.graph, surplus_rows(self.graph, player)
        if len(sides) != 2:
            return {}
        algebra, rows = (
            Rational(graph, player.mask, plain_numbers=True),
            [r for r in player.rows if r not in sides],
        )
        first, second = (-algebra.read(self._seen(row.node)) for row in sides)
        total = tidy(first + second)
        for k in (
            k
            for k in player.variables.tolist()
            if not any(self._seen(r.node).mask >> k & 1 for r in rows)
        ):
            rate = tidy(algebra.slope(first, symbol := algebra.read(graph.variable(k))))
            if algebra.depends(total, symbol) or algebra.depends(rate, symbol):
                continue
            if not (way := self._sign_of(algebra, [rate])):
                continue
            ends = [
                algebra.node(tidy(end)) for end in (symbol - first / rate, symbol + second / rate)
            ]
            self._within_bounds(k, *ends[::way])
            cost, share = algebra.node(-total), player.bargaining[0][1]
            owner = replace(
                player, variables=player.variables[player.variables != k], cost=cost, rows=rows
            )
            reply = self._within_rows(owner, self._reply(owner))
            self.limits.append(cost)
            self._honoured.update(sides)
            split = graph.sum(
                [(1.0, ends[0]), (1.0, graph.product(share, graph.difference(*ends[::-1])))]
            )
            return reply | {graph.variable(k): substitute(graph, [split], reply)[0]}
        return {}

    def _within_rows(self, player: Player, reply: dict[Node, Node]) -> dict[Node, Node]:
        """A single decision is cut off at each row that changes sign once, as at its bounds."""
        if len(reply) != 1 or len(player.variables) != 1:
            return reply
        graph, ((variable, value),) = self.graph, reply.items()
        bounds = {-1: self.game.lower[variable.data], 1: self.game.upper[variable.data]}
        ends = {side: [graph.constant(b)] if np.isfinite(b) else [] for side, b in bounds.items()}
        for row in (row for row in player.rows if not (row.equality or row.shared)):
            node, algebra = self._seen(row.node), Rational(graph, player.mask)
            # Any other row is left for `stage` to check at the reply as it finally stands.
            with suppress(TooHard):
                symbol, excess = algebra.read(variable), algebra.read(node)
                (at_reply,) = substitute(graph, [node], reply)
                slack = self._never_negative(graph.scaled(-1.0, at_reply))
                if not algebra.depends(tidy(excess), symbol):
                    self.limits += [] if slack else [node]
                elif slack and len(player.rows) == 1:
                    continue
                else:
                    side, end = self._edge(algebra, excess, symbol)
                    self.limits += [graph.sum([(side, o), (-side, end)]) for o in ends[-side]]
                    ends[side].append(end)
                    value = graph.node("min" if side > 0 else "max", (value, end))
                self._honoured.add(row)
        return {variable: value}

    def _edge(self, algebra: Rational, excess: Any, symbol: Any) -> tuple[int, Node]:
        """Where a row that has a value all over the box changes sign, and which way."""
        bases = [atom.base for atom in algebra.atoms.values() if atom.kind != "exp"]
        for root in roots_of(algebra, excess, symbol):
            exists = all(self._sign_of(algebra, [need]) > 0 for need in (*bases, *root.needs))
            if exists and (side := self._sign_of(algebra, root.rising)):
                return side, algebra.node(root.value)
        raise TooHard

    def _eliminate(
        self, algebra: Rational, slopes: dict[int, Any], symbols: dict[int, Any]
    ) -> tuple[int, Any, Node | None]:
        """A variable and its best value. The last one may be cut off at its bounds, as a node."""
        for k, slope in slopes.items():
            for root in roots_of(algebra, slope, symbols[k]):
                known = len(self.signs)
                exists = all(self._sign_of(algebra, [need]) > 0 for need in root.needs)
                if exists and self._sign_of(algebra, root.rising) > 0:
                    node = plain = algebra.node(root.value)
                    for op, side, bound in (
                        ("max", 1, self.game.lower[k]),
                        ("min", -1, self.game.upper[k]),
                    ):
                        if np.isfinite(bound):
                            room = side * (root.value - algebra.number(float(bound)))
                            if self._sign_of(algebra, [room], strict=False) <= 0:
                                node = self.graph.node(op, (node, self.graph.constant(bound)))
                    if node is plain or len(slopes) == 1:
                        self._excuse(known, 1 << k)
                        return k, root.value, None if node is plain else node
                del self.signs[known:]
        raise TooHard

    def _resolved(self, found: dict[Node, Node]) -> dict[Node, Node]:
        """Replies that hold no variable of their own stage: by substitution, or a linear system."""
        graph = self.graph
        done: dict[Node, Node] = {}
        while found:
            waiting = mask_of(variable.data for variable in found)
            ready = {v: node for v, node in found.items() if not node.mask & waiting}
            ready = ready or self._together(found, waiting)
            done |= ready
            rest = [variable for variable in found if variable not in ready]
            found = dict(zip(rest, substitute(graph, [found[v] for v in rest], ready), strict=True))
        return done

    def _together(self, found: dict[Node, Node], mask: int) -> dict[Node, Node]:
        if len(found) > _MOST_INTERACTING:
            raise TooHard
        algebra = Rational(self.graph, mask)
        symbols = [algebra.read(variable) for variable in found]
        equations = [
            s - algebra.read(node) for s, node in zip(symbols, found.values(), strict=True)
        ]
        matrix = sp.Matrix([[algebra.slope(e, s) for s in symbols] for e in equations])
        solution = solve_linear(algebra, equations, symbols)
        if solution is None or not self._sign_of(algebra, [matrix.det(method="berkowitz")]):
            raise TooHard
        result = {v: algebra.node(solution[s]) for v, s in zip(found, symbols, strict=True)}
        for variable, node in result.items():
            self._within_bounds(variable.data, node)
        return result
