"""Rewritings that keep a constant, a utility function or a big M from setting a game's scale."""

import math
from dataclasses import replace

import numpy as np

from .._algebra.graph import Graph, Node, indices_of, mask_of
from .._algebra.rewriting import substitute
from .._game.compiled import Game
from .._game.players import Player
from .._game.warrants import Warrant
from .._intervals.ranges import Ranges

# Rising functions that flatten out, so that they hide large gains behind a constant.
_FLATTENING = ("exp", "expm1", "tanh", "atan")
# A coefficient is a big M past so many times what the rest of its row can reach.
_BIG = 100.0


def reduce_utilities(game: Game) -> list[Warrant]:
    """A player who maximises a rising function of a profit maximises that profit.

    Shadow prices and common multipliers are in the payoff's units, so games with those are left.
    """
    graph, found = game.source.graph, False
    if game.frontier is not None or game.source.priced:
        return []
    for index, stage in enumerate(game.stages):
        for player in (p for p in stage.players if not any(row.shared for row in p.rows)):
            mask, slope = mask_of(game.moved_by(index, player)), graph.constant(1.0)
            while len(player.parties) == 1 and (peeled := _peeled(graph, player.cost, mask)):
                inner, sign, steepness = peeled
                player.cost, slope = graph.scaled(sign, inner), graph.product(slope, steepness)
                player.inside_utility = (sign, inner)
                player.utility_slope, found = slope, True
                player.extend()
    return [Warrant("utilities as the profits that they rise with")] * found


def _peeled(graph: Graph, cost: Node, mask: int) -> tuple[Node, float, Node] | None:
    """The argument of the cost's one term, and the sign and size of the cost's slope in that."""
    own, weight = graph.own_part(cost, mask), 1.0
    if own.op == "sum" and len(own.args) == 1:
        own, weight = own.args[0], own.data[1][0]
    if own.op not in _FLATTENING:
        return None
    (inner,), square = own.args, graph.product(*(own.args * 2 if own.op == "atan" else (own, own)))
    slopes = {
        "tanh": graph.complement(square),
        "atan": graph.quotient(graph.constant(1.0), graph.sum([(1.0, square)], 1.0)),
    }
    slope = slopes.get(own.op) or graph.node("exp", (inner,))
    return inner, math.copysign(1.0, weight), graph.scaled(abs(weight), slope)


def reduce_side_businesses(game: Game) -> list[Warrant]:
    """Decisions that neither touch nor are touched by the game become a player of their own."""
    graph, sides = game.source.graph, []
    if game.frontier is not None or len(game.players) < 2 or game.rules:
        return []
    links = {p: _links(p) for p in game.players}
    felt = mask_of(np.flatnonzero(game.source.integer))
    for player, masks in links.items():
        for mask in masks:
            felt |= mask if mask & ~player.mask else 0
    for player in (p for p in game.players if len(p.parties) == 1 and p.mask & ~felt):
        tied, before = player.mask & felt, -1
        while tied != before:
            before = tied
            for mask in links[player]:
                tied |= mask & player.mask if mask & tied else 0
        apart = player.mask & ~tied & player.cost.mask
        for mask in links[player]:
            apart |= mask if mask & apart else 0
        if not (tied & player.cost.mask and apart):
            continue
        rows = [row for row in player.rows if row.node.mask & apart]
        own = np.array(list(indices_of(apart)))
        sides.append(
            Player(player.name, player.parties, own, graph.own_part(player.cost, apart), rows)
        )
        player.cost = graph.rest(player.cost, apart)
        player.variables = np.array([k for k in player.variables if k not in own], dtype=int)
        player.rows = [row for row in player.rows if row not in rows]
        player.extend()
    if sides:
        last = replace(game.stages[-1], players=(*game.stages[-1].players, *sides))
        game.stages = (*game.stages[:-1], last)
    return [Warrant("side businesses set apart")] * bool(sides)


def _links(player: Player) -> list[int]:
    """For each added term of its cost and each row, the variables that meet there."""
    terms, waiting = [], [player.cost]
    while waiting:
        node = waiting.pop()
        waiting += node.args if node.op == "sum" else ()
        terms += [] if node.op == "sum" else [node.mask]
    return terms + [row.node.mask | (player.mask if row.shared else 0) for row in player.rows]


def reduce_big_ms(game: Game) -> list[Warrant]:
    """A binary's coefficient need only be large enough to switch its row off.

    That it is large enough is read from the row's range over the whole box.
    """
    graph, source, found = game.source.graph, game.source, False
    ranges, whole = Ranges(source.bounds, source.parameter), source.integer
    for row in dict.fromkeys(row for player in game.players for row in player.rows):
        if row.equality or not any(whole[k] for k in indices_of(row.node.mask)):
            continue
        for k in (k for k in indices_of(row.node.mask) if whole[k] and source.bounds(k) == (0, 1)):
            binary = graph.variable(k)
            if graph.own_part(row.node, binary.mask).mask != binary.mask:
                continue
            ends = [_with(graph, row.node, binary, value) for value in (0.0, 1.0)]
            (low, high), off = (
                ranges(graph.rest(row.node, binary.mask)),
                [ranges(e)[1] for e in ends],
            )
            loose = int(off[1] < off[0])
            reach = max(high - low, off[1 - loose])
            if off[1 - loose] > 0 and off[loose] < -_BIG * reach:
                switch = binary if loose else graph.complement(binary)
                row.node = graph.sum([(1.0, ends[1 - loose]), (-2 * reach, switch)])
                source.rests_on_numbers = found = True
    for player in game.players if found else ():
        player.extend()
    return [Warrant("big Ms cut to size")] * found


def _with(graph: Graph, node: Node, binary: Node, value: float) -> Node:
    return substitute(graph, [node], {binary: graph.constant(value)})[0]
