"""Gives each shadow price that the game uses a player that sets it.

Let the owners minimise f(y) subject to g(y) <= 0. A price is a KKT multiplier at their best move.

If their problems are convex whatever the others do, they can pay for the row in place of being held
to it, and a market clears it: the saddle points of f + price * g are the best moves with their
multipliers. Convexity is shown by intervals over the whole box.

Otherwise no price need support their best move. They then keep their rows, and one more player
minimises |f' + m g'|^2 - m g over all their multipliers m. Its best moves are the KKT multipliers
wherever there are any, and there are if the rows are linear.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._algebra.graph import Node, mask_of
from .._algebra.kernel import Array
from .._algebra.slopes import slope
from .._base.errors import ModelError, TooHard, UnsupportedError
from .._game.compiled import Game
from .._game.curvature import is_convex_everywhere
from .._game.players import Player
from .._game.problems import own_problem
from .._game.reading import rule_row
from .._game.source import Row
from .._game.warrants import Fidelity, Warrant
from .._optimise.polish import polish
from .markets import add_market, change_stage

_SETTER = "the setter of the shadow prices"


def declare_prices(game: Game) -> dict[Row, int]:
    """Makes each price a sum of multipliers, and gives the variable for each priced row."""
    source, graph, multipliers = game.source, game.source.graph, dict[Row, int]()
    for constraint, k in list(source.priced.values()):
        sign, total = _first_owner(game, constraint, k).parties[0].payoff_sign, []
        for row in dict.fromkeys(r for p in game.movers for r in p.rows):
            if row.component is constraint:
                multipliers[row] = _multiplier(game, row)
                total.append((-row.side * sign, graph.variable(multipliers[row])))
        stage, value = game.stages[-1], graph.sum(total)
        rules, rows = (*stage.rules, (k, value)), (*stage.rule_rows, rule_row(source, k, value))
        change_stage(game, -1, rules=rules, rule_rows=rows)
    return multipliers


def _first_owner(game: Game, constraint: Any, k: int) -> Player:
    players = (player for stage in game.stages for player in stage.players)
    first = next((p for p in players if any(row.component is constraint for row in p.rows)), None)
    if first is None:
        raise ModelError(f"dual({constraint.name}) is used, but that constraint binds no player.")
    if any(node.mask >> k & 1 for node in (first.cost, *(row.node for row in first.rows))):
        raise ModelError(f"'{first.name}' cannot use the price of its own constraint.")
    if first not in game.movers or game.source.integer[first.variables].any():
        raise UnsupportedError(
            f"dual({constraint.name}) can enter a payoff only if its owner moves last and has no "
            "integers, since otherwise no price need support its choice."
        )
    return first


def _multiplier(game: Game, row: Row) -> int:
    return game.source.hidden(row.name, -math.inf if row.equality else 0.0, math.inf)


def reduce_prices(game: Game, multipliers: dict[Row, int]) -> list[Warrant]:
    """Once the kinks are rewritten, since only then is it known whether the owners are convex."""
    owners = [p for p in game.movers if any(row in multipliers for row in p.rows)]
    if not owners:
        return []
    game.source.rests_on_numbers, now = True, replace(game)
    whole = any(now.integer[player.variables].any() for player in owners)
    if whole or not is_convex_everywhere(now, owners):
        return [_add_setter(game, owners, multipliers)]
    graph = game.source.graph
    for row, k in multipliers.items():
        for player in (player for player in owners if row in player.rows):
            charge = graph.product(graph.variable(k), row.node)
            player.cost = graph.sum([(1.0, player.cost), (1.0, charge)])
            player.rows = [own for own in player.rows if own is not row]
            player.extend()
        game.markets.append((k, graph.scaled(-1.0, row.node), row.name))
        add_market(game, -1, *game.markets[-1])
    return [Warrant("prices as market clearing")]


def _add_setter(game: Game, owners: list[Player], priced: dict[Row, int]) -> Warrant:
    source, graph, multipliers = game.source, game.source.graph, dict(priced)
    names, squares, linear = ", ".join(dict.fromkeys(f"'{r.name}'" for r in priced)), [], True
    for player in owners:
        own = [k for k in player.variables.tolist() if not source.integer[k]]
        rows = [row for row in player.own_rows if row.node.mask & mask_of(own)]
        rows += [row for k in own for row in _bounds(game, k)]
        multipliers |= {row: _multiplier(game, row) for row in rows if row not in multipliers}
        for k in own:
            try:
                terms = [slope(graph, player.cost, k)]
                normals = {row: slope(graph, row.node, k) for row in rows}
            except TooHard as operation:
                raise UnsupportedError(
                    f"The shadow price of {names} cannot enter a payoff: the problem of "
                    f"'{player.name}' is not shown to be convex, and it uses {operation}."
                ) from None
            linear &= not any(normal.mask & mask_of(own) for normal in normals.values())
            terms += [graph.product(graph.variable(multipliers[r]), n) for r, n in normals.items()]
            squares.append(graph.power(graph.sum((1.0, t) for t in terms), graph.constant(2)))
    slacks: list[Node] = [
        graph.product(graph.variable(k), row.node)
        for row, k in multipliers.items()
        if not row.equality
    ]
    cost = graph.sum([*((1.0, node) for node in squares), *((-1.0, node) for node in slacks)])
    setter = Player(_SETTER, [], np.array(list(multipliers.values())), cost, [])
    change_stage(game, -1, players=(*game.movers, setter))
    if linear:
        return Warrant("prices as KKT multipliers")
    doubt = f"it is not shown that {names} has a multiplier at every best move of its owner"
    return Warrant("prices as KKT multipliers", Fidelity.RELAXATION, doubt, len(game.stages) - 1)


def _bounds(game: Game, k: int) -> list[Row]:
    graph, name = game.source.graph, f"a bound of {game.source.names[k]}"
    return [
        Row(graph.sum([(side, graph.variable(k))], -side * end), equality=False, name=name)
        for side, end in zip((-1.0, 1.0), game.source.bounds(k), strict=True)
        if math.isfinite(end)
    ]


def with_prices(game: Game, x: Array) -> Array:
    """`x`, with the multipliers behind each price that the game uses set from that price."""
    x, rules, given = x.copy(), dict(game.rules), np.zeros(game.size, dtype=bool)
    for _, k in game.source.priced.values():
        node = rules[k]
        terms = zip(node.data[1], node.args, strict=True) if node.op == "sum" else [(1.0, node)]
        for weight, multiplier in terms:
            x[multiplier.data] = max(x[k] / weight, game.lower[multiplier.data])
            given[multiplier.data] = True
    for setter in (player for player in game.movers if player.name == _SETTER):
        own = setter.variables
        x[own] = polish(own_problem(game, setter, x).fixing(given[own], x[own]), x[own]).x
    return x
