"""Rewrites `min`, `max`, `abs`, `ceil`, `floor` and `Expr_if` exactly.

A kink that bends the right way for its owner becomes an epigraph, which keeps convexity. Any other
becomes a binary for each condition. A kink that its owner cannot move is only a number to it.

Which way a kink bends is read from ranges over the whole box. On its edge a binary may take either
value. That is exact for `min`, `max` and `abs`, whose pieces meet there, and for a step whose open
side tempts nobody. At any other step, `rooms` says where the open side can be reached.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from .._algebra.graph import Graph, Node, descendants, mask_of
from .._algebra.rewriting import rebuilt, substitute
from .._base.limits import SUM_ROUNDING
from .._game.compiled import Frontier, Game, Switch
from .._game.players import Player
from .._game.source import Row
from .._game.warrants import Fidelity, Warrant
from .._intervals.ranges import RISING, Range
from .lifting import Lifter
from .rooms import Room, Rooms

_COMPARING = frozenset({"le", "lt", "eq"})
_WIDER = 0.01
KINKS = frozenset({"abs", "max", "min", "if", "ceil", "floor"})
KINK_REWRITING = "kinks as epigraphs or binaries"


@dataclass
class _Added:
    # The switches and counts that stand for each step, with the stage and the player that own them.
    nodes: dict[Hashable, list[tuple[int, Player, Node]]] = field(default_factory=dict)
    # The switches whose edge can be reached, and the mask of those at which a value may jump.
    open_edges: list[Switch] = field(default_factory=list)
    jumps: int = 0


def reduce_kinks(game: Game) -> list[Warrant]:
    if game.frontier is not None and game.frontier.floor is None:
        return []
    roots = [node for p in game.players for node in (p.cost, *(row.node for row in p.rows))]
    if not any(node.mask and node.op in KINKS | _COMPARING for node in descendants(roots)):
        return []
    kinked: dict[Node, bool] = {}
    lifter, before = Lifter(game), len(game.source.variables)
    game.source.rests_on_numbers = True
    added = _Added()
    for player in game.players:
        player.cost = lifter.lattices.with_exact_steps(player.cost)
        for row in player.rows:
            row.node = lifter.lattices.with_exact_steps(row.node)
        player.written = replace(player, rows=[replace(row) for row in player.rows])
    for side in game.frontier.sides if game.frontier else ():
        side.cost = lifter.lattices.with_exact_steps(side.cost)
        for row in side.rows:
            row.node = lifter.lattices.with_exact_steps(row.node)
    for index in reversed(range(len(game.stages))):
        for player in game.stages[index].players:
            _Rewriter(lifter, index, player, kinked, added).rewrite_all()
    warrants = [Warrant(KINK_REWRITING)] * (len(game.source.variables) > before)
    # A room may give an earlier player a step, so the list grows, and later players go first.
    for index in reversed(range(len(game.stages))):
        for player in game.stages[index].players:
            for switch in (s for s in added.open_edges if player.mask >> s.variable & 1):
                if added.jumps >> switch.variable & 1 and _may_tempt(lifter, player, switch):
                    rewriter = _Rewriter(lifter, index, player, kinked, added)
                    warrants.append(rewriter.keep_to_rooms(switch))
    return warrants


def _defines(row: Row, binary: Node) -> bool:
    """Whether the row only ties a switch to its guard."""
    return row.when is not None and row.when.mask == binary.mask


def _may_tempt(lifter: Lifter, owner: Player, switch: Switch) -> bool:
    """False if the open side is nowhere better for the switch's owner, and nobody else feels it."""
    game, graph = lifter.game, lifter.graph
    binary = graph.variable(switch.variable)
    readers = [p.cost for p in game.players if p is not owner]
    readers += [row.node for p in game.players for row in p.rows if not _defines(row, binary)]
    if game.frontier or any(node.mask & binary.mask for node in readers):
        return True
    cost = graph.own_part(owner.cost, binary.mask)
    beyond, short = (
        substitute(graph, [cost], {binary: graph.constant(value)})[0]
        for value in (switch.strict, not switch.strict)
    )
    return lifter.ranges.sign(graph.difference(beyond, short)) <= 0


class _Rewriter:
    """`pull` is 1 where the player would have a node smaller, -1 where larger, and else 0."""

    def __init__(
        self,
        lifter: Lifter,
        index: int,
        player: Player,
        kinked: dict[Node, bool],
        added: _Added,
    ) -> None:
        self.lifter, self.graph, self.ranges = lifter, lifter.graph, lifter.ranges
        self.index, self.player, self.kinked, self.added = index, player, kinked, added
        later = [k for stage in lifter.game.stages[index + 1 :] for k in stage.variables]
        self._later = mask_of(later)
        self.name, self.lattices = player.name, lifter.lattices
        self._done: dict[tuple[Node, int], Node] = {}

    @property
    def scope(self) -> int:
        """The variables that the player moves, with those that it has gained so far."""
        return self.player.mask | self._later

    def rewrite_all(self) -> None:
        player = self.player
        for row in list(player.rows):
            if self._is_kinked(row.node) and not row.shared:
                self.name = row.name
                row.node = self._rewrite(row.node, 0 if row.equality else 1)
        self.name = f"a kink of {player.name}"
        player.cost = self._rewrite(player.cost, 1)
        player.extend()
        if frontier := self.lifter.game.frontier:
            self._rewrite_sides(frontier)

    def _rewrite_sides(self, frontier: Frontier) -> None:
        """The floor, and the problems that check each side, use the joint player's variables."""
        assert frontier.floor is not None
        for row in (frontier.floor[1], *(row for side in frontier.sides for row in side.rows)):
            row.node = self._rewrite(row.node, 0 if row.equality else 1)
        frontier.costs = [self._rewrite(side.cost, 1) for side in frontier.sides]
        for side, cost in zip(frontier.sides, frontier.costs, strict=True):
            side.cost = cost
            side.extend()

    def _is_kinked(self, root: Node) -> bool:
        for node in descendants([root], self.kinked):
            inner = any(self.kinked[arg] for arg in node.args)
            self.kinked[node] = bool(node.mask) and (inner or node.op in KINKS | _COMPARING)
        return self.kinked[root]

    def _rewrite(self, node: Node, pull: int) -> Node:
        if not self._is_kinked(node):
            return node
        if (node, pull) not in self._done:
            self._done[node, pull] = self._rewritten(node, pull)
        return self._done[node, pull]

    def _rewritten(self, node: Node, pull: int) -> Node:
        graph = self.graph
        if node.op in _COMPARING:
            return self._condition(node)
        if node.op == "if":
            return self._branches(node, pull)
        if node.op in ("ceil", "floor"):
            return self._count(node, pull)
        if node.op in KINKS and node.mask & self.scope:
            return self._kink(node, pull)
        pulls = self._pulls(node)
        args = [self._rewrite(arg, pull * way) for arg, way in zip(node.args, pulls, strict=True)]
        return rebuilt(graph, node, args)

    def _condition(self, node: Node) -> Node:
        gap = self.graph.difference(*node.args)
        found = self._switch(gap, node.op == "lt")
        if node.op == "eq":
            found = self.graph.difference(found, self._switch(gap, strict=True))
        self.added.jumps |= found.mask
        return found

    def _pulls(self, node: Node) -> list[int]:
        """For each argument, whether the node rises or falls with it over the whole box."""
        sign, args = self.ranges.sign, node.args
        if node.op == "sum":
            return [1 if weight > 0 else -1 for weight in node.data[1]]
        if node.op == "mul":
            return [sign(args[1]), sign(args[0])]
        if node.op == "div":
            return [sign(args[1]), -sign(args[0]) * abs(sign(args[1]))]
        if node.op == "pow":
            return [sign(args[1]) if sign(args[0]) > 0 and not args[1].mask else 0, 0]
        return [int(node.op in RISING or node.op == "sales")] * len(args)

    def _kink(self, node: Node, pull: int) -> Node:
        graph = self.graph
        way = -1 if node.op == "min" else 1
        pieces = _pieces(graph, node)
        # A piece that never passes another is never taken.
        reach = {piece: sorted(way * end for end in self.ranges(piece)) for piece in pieces}
        top = max(pieces, key=lambda piece: reach[piece][0])
        pieces = [piece for piece in pieces if piece is top or reach[piece][1] > reach[top][0]]
        if len(pieces) == 1:
            return self._rewrite(top, pull)
        if pull == way:
            level = self.lifter.variable(self.player, self.name, node, self._span(node, pieces))
            # A constant piece is already the variable's bound.
            for piece in (piece for piece in pieces if piece.mask or piece.op != "const"):
                row = graph.sum([(way, self._rewrite(piece, way)), (-way, level)])
                self.lifter.require(self.player, self.name, row)
            return level
        best, written = pieces[0], self._rewrite(pieces[0], 0)
        for piece in pieces[1:]:
            on = self._switch(graph.sum([(way, best), (-way, piece)]), strict=False)
            written = self._blend(on, self._rewrite(piece, 0), written)
            best = graph.node("min" if way < 0 else "max", (best, piece))
            self._done[best, 0] = written
        return written

    def _count(self, node: Node, pull: int) -> Node:
        """An integer within 1 of the argument. Where that is whole, it then has one value too many.

        That does no harm if the player prefers the right one, as it does fewer trucks. Otherwise a
        switch puts it right.
        """
        graph, way = self.graph, 1.0 if node.op == "ceil" else -1.0
        argument = node.args[0]
        below, above = self.lattices.around_whole(argument)
        index, owner = self._owner(argument)
        if owner is None:
            return node
        count = self._readable(node, index, owner)
        if is_new := count is None:
            count = self.lifter.variable(owner, self.name, node, self._counts(node), whole=True)
            self.added.nodes.setdefault(node, []).append((index, owner, count))
        spare = graph.sum([(way, count), (-way, self._rewrite(argument, 0))])
        if is_new:
            self.lifter.require(owner, self.name, graph.scaled(-1.0, spare))
            self.lifter.require(owner, self.name, graph.sum([(1.0, spare)], -1.0))
            self.lifter.game.count_edges += [graph.scaled(-1.0, spare)] * (below == above)
        if below != above or (pull == way and owner is self.player):
            return count
        too_many = graph.node("le", (graph.complement(spare), graph.constant(0.0)))
        return graph.sum([(1.0, count), (-way, self._condition(too_many))])

    def _counts(self, node: Node) -> Range:
        """The count's bounds. An end of the argument that is whole but for rounding is whole."""
        ends = np.array(self.ranges(node.args[0]))
        ends = np.where(np.isclose(ends, ends.round(), SUM_ROUNDING, 0.0), ends.round(), ends)
        (low, high), (least, most) = map(RISING[node.op], ends), self.ranges(node)
        return min(low, least), max(high, most)

    def _span(self, node: Node, pieces: list[Node]) -> tuple[float, float]:
        """An epigraph's bounds. One that a parameter sets is widened, so that only its row
        binds."""
        ends, side = list(self.ranges(node)), int(node.op == "min")
        if any(p.op != "const" and not p.mask and self.ranges(p)[0] == ends[side] for p in pieces):
            ends[side] += (2 * side - 1) * _WIDER * abs(ends[side])
        return ends[0], ends[1]

    def _branches(self, node: Node, pull: int) -> Node:
        graph, (condition, *branches) = self.graph, node.args
        factors = condition.args if condition.op == "mul" else [condition]
        if not all(factor.op in _COMPARING for factor in factors):
            condition = graph.complement(graph.node("eq", (condition, graph.constant(0.0))))
        on = self._rewrite(condition, 0)
        if on.op == "const":
            return self._rewrite(branches[0 if on.data else 1], pull)
        yes, no = (self._rewrite(branch, pull) for branch in branches)
        if any(part.op in _COMPARING for part in descendants([on])):
            return graph.node("if", (on, yes, no))
        guarded = self.lifter.guarded
        return self._blend(on, guarded(yes, on), guarded(no, graph.complement(on)))

    def _blend(self, on: Node, yes: Node, no: Node) -> Node:
        graph = self.graph
        return graph.sum([(1.0, graph.product(on, graph.difference(yes, no))), (1.0, no)])

    def _switch(self, guard: Node, strict: bool) -> Node:
        """What stands for `guard <= 0`, or for `guard < 0`."""
        graph, lifter = self.graph, self.lifter
        guard = graph.sum([(1.0, guard)], -sum(self.lattices.around_zero(guard, strict=strict)) / 2)
        rounding = SUM_ROUNDING * abs(guard.data[0]) if guard.op == "sum" else 0.0
        low, high = (0.0 if abs(end) <= rounding else end for end in self.ranges(guard))
        if high < 0 or low > 0 or (low == 0 if strict else high == 0):
            return graph.constant(float(low < 0 or (high == 0 and not strict)))
        condition = graph.node("lt" if strict else "le", (guard, graph.constant(0.0)))
        index, owner = self._owner(guard)
        if switch := self._known(guard, strict, index, owner):
            return switch
        if owner is None:
            return condition
        smooth, other = self._rewrite(guard, 0), self._known(guard, not strict, index, owner)
        switch = lifter.binary(owner, self.name, condition)
        below, above = self.lattices.around_zero(smooth, strict=strict)
        halfway = graph.sum([(1.0, smooth)], -(below + above) / 2)
        lifter.implies(owner, self.name, switch, halfway)
        lifter.implies(owner, self.name, graph.complement(switch), graph.scaled(-1.0, halfway))
        if other is not None:
            # On the edge itself, "below" cannot hold without "at most".
            pair = (switch, other) if strict else (other, switch)
            lifter.require(owner, self.name, graph.difference(*pair))
        whole = mask_of(np.flatnonzero(lifter.source.integer))
        stuck = below == above and bool(
            smooth.mask & whole & owner.mask and smooth.mask & ~(whole | owner.mask)
        )
        lifter.game.switches.append(Switch(switch.data, smooth, strict, stuck))
        key, flipped = _edge(guard, strict)
        stored = graph.complement(switch) if flipped else switch
        self.added.nodes.setdefault(key, []).append((index, owner, stored))
        self.added.open_edges += [lifter.game.switches[-1]] * (below == above)
        return switch

    def keep_to_rooms(self, switch: Switch) -> Warrant:
        """A step's open side needs room beyond the edge, and a limit on the edge leaves none."""
        game, graph, player = self.lifter.game, self.graph, self.player
        binary, past = graph.variable(switch.variable), switch.past(graph)
        is_open = binary if switch.strict else graph.complement(binary)
        whole = mask_of(np.flatnonzero(self.lifter.source.integer))
        rooms = Rooms(graph, self.ranges, self.scope & ~whole)
        if past.mask & self.scope & ~whole:
            later = [p for stage in game.stages[self.index + 1 :] for p in stage.players]
            floor = game.frontier.floor[1] if game.frontier and game.frontier.floor else None
            rows = [row for p in (player, *later) for row in p.rows if row is not floor]
            for room in rooms.beyond(past, [row for row in rows if not _defines(row, binary)]):
                # Values in integers may step over zero.
                if not self.lattices.around_zero(room.size)[0]:
                    self._require_room(is_open, room)
            # The later replies may keep a middle player from crossing, which changes its choice.
            exact = rooms.exact and not (rooms.reached | past.mask) & self._later
            exact &= not (self._later and self.index)
        else:
            # Enumeration and value-function cuts test each whole move of a last mover themselves.
            exact = not (self._later or player.mask & ~whole)
        step = f"a step in the payoff or constraints of '{player.name}'"
        if exact:
            doubt = f"a point on the edge of {step} may count as if it lay beyond"
            return Warrant(KINK_REWRITING, Fidelity.CLOSURE, doubt, self.index, switch.variable)
        doubt = f"it is not shown that {step} can be crossed wherever its edge can be reached"
        return Warrant(KINK_REWRITING, Fidelity.RELAXATION, doubt, self.index, switch.variable)

    def _require_room(self, is_open: Node, room: Room) -> None:
        graph, zero = self.graph, self.graph.constant(0.0)
        ways_out = graph.node("lt", (zero, room.size)), graph.node("le", (room.scale, zero))
        terms = [(1.0, is_open), *((1.0, on) for on in room.when)]
        for way in ways_out:
            way = self.lattices.with_exact_steps(way)
            terms.append((-1.0, self._condition(way)))
        self.lifter.require(self.player, self.name, graph.sum(terms, -len(room.when)))

    def _known(self, guard: Node, strict: bool, index: int, owner: Player | None) -> Node | None:
        """A switch for the same condition or for its opposite, which the owner can read."""
        key, flipped = _edge(guard, strict)
        switch = self._readable(key, index, owner)
        return self.graph.complement(switch) if switch and flipped else switch

    def _readable(self, key: Hashable, index: int, owner: Player | None) -> Node | None:
        added = self.added.nodes.get(key, ())
        return next((node for at, other, node in added if other is owner or at > index), None)

    def _owner(self, guard: Node) -> tuple[int, Player | None]:
        """Who decides a condition: this player if it can, and else the last one before it."""
        if guard.mask & self.scope:
            return self.index, self.player
        stages = self.lifter.game.stages
        for index in reversed(range(self.index + 1)):
            if guard.mask & mask_of(stages[index].variables):
                deciding = [p for p in stages[index].players if p.mask & guard.mask]
                alone = index < self.index and len(deciding) == 1
                return index, deciding[0] if alone else None
        return -1, None


def _edge(guard: Node, strict: bool) -> tuple[Hashable, bool]:
    """A key that a condition shares with its multiples and its opposite, and which this one is."""
    constant, weights = guard.data if guard.op == "sum" else (0.0, (1.0,))
    args = guard.args if guard.op == "sum" else (guard,)
    terms = sorted(zip(args, weights, strict=True), key=lambda term: term[0].index)
    unit = terms[0][1]
    scaled = tuple((arg, weight / unit) for arg, weight in terms)
    return (scaled, constant / unit, strict != (unit < 0)), unit < 0


def _pieces(graph: Graph, node: Node) -> list[Node]:
    if node.op == "abs":
        return [node.args[0], graph.scaled(-1.0, node.args[0])]
    pieces, waiting = [], [node]
    while waiting:
        part = waiting.pop()
        if part.op == node.op:
            waiting += part.args
        else:
            pieces.append(part)
    return list(dict.fromkeys(pieces[::-1]))
