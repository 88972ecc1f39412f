"""Gives each cleared variable, and each price that the game uses, a player that sets it.

That player minimises `price * excess`, and half the squared distance from a copy of the price that
it takes as given. It rests exactly where the market clears, and always has one best move.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._algebra.graph import Node
from .._algebra.kernel import Array
from .._algebra.rewriting import substitute
from .._base.errors import ModelError, UnsupportedError
from .._game.compiled import Game
from .._game.players import Player
from .._game.reading import rule_row


def reduce_markets(game: Game) -> bool:
    source = game.source
    stage_of: dict[str, int] = {}
    for index, turn in enumerate(source.structure.turns):
        stage_of |= {pair.name: index for pair in turn.markets}
    for k, excess, name in list(game.markets):
        _add_market(game, stage_of[name], k, excess, name)
    for constraint, k in list(source.priced.values()):
        _price(game, constraint, k)
    return bool(game.markets)


def _add_market(game: Game, index: int, k: int, excess: Node, name: str) -> None:
    source, graph, stage = game.source, game.source.graph, game.stages[index]
    price = graph.variable(k)
    twin = source.hidden(f"{source.names[k]}.given", -math.inf, math.inf)
    (given,) = substitute(graph, [excess], {price: graph.variable(twin)})
    distance = graph.power(graph.difference(price, graph.variable(twin)), graph.constant(2))
    cost = graph.sum([(1.0, graph.product(price, given)), (0.5, distance)])
    _change_stage(
        game,
        index,
        players=(*stage.players, Player(name, [], np.array([k]), cost, [])),
        rules=(*stage.rules, (twin, price)),
        rule_rows=(*stage.rule_rows, rule_row(source, twin, price)),
    )


def _change_stage(game: Game, index: int, **changes: Any) -> None:
    stages = list(game.stages)
    stages[index] = replace(stages[index], **changes)
    game.stages = tuple(stages)


def _price(game: Game, constraint: Any, k: int) -> None:
    """The owners pay the multiplier for the row, in place of being held to it."""
    source, graph = game.source, game.source.graph
    held = [
        (index, player, row)
        for index, stage in enumerate(game.stages)
        for player in stage.players
        for row in player.rows
        if row.component is constraint
    ]
    if not held:
        raise ModelError(f"dual({constraint.name}) is used, but that constraint binds no player.")
    index, first, _ = held[0]
    if any(node.mask >> k & 1 for node in (first.cost, *(row.node for row in first.rows))):
        raise ModelError(f"'{first.name}' cannot use the price of its own constraint.")
    if index < len(game.stages) - 1 or source.integer[first.variables].any():
        raise UnsupportedError(
            f"dual({constraint.name}) can enter a payoff only if its owner moves last and has no "
            "integers, since otherwise no price need support its choice."
        )
    total = []
    for row in dict.fromkeys(row for _, _, row in held):
        multiplier = source.hidden(row.name, -math.inf if row.equality else 0.0, math.inf)
        charge = graph.product(graph.variable(multiplier), row.node)
        for player in (player for _, player, own in held if own is row):
            player.cost = graph.sum([(1.0, player.cost), (1.0, charge)])
            player.rows = [own for own in player.rows if own is not row]
            player.extend()
        game.markets.append((multiplier, graph.scaled(-1.0, row.node), row.name))
        _add_market(game, index, *game.markets[-1])
        total.append((-row.side * first.seats[0].payoff_sign, graph.variable(multiplier)))
    stage, value = game.stages[index], graph.sum(total)
    rules, rows = (*stage.rules, (k, value)), (*stage.rule_rows, rule_row(source, k, value))
    _change_stage(game, index, rules=rules, rule_rows=rows)


def with_prices(game: Game, x: Array) -> Array:
    """`x`, with the multipliers behind each price that the game uses set from that price."""
    x, rules = x.copy(), dict(game.rules)
    for _, k in game.source.priced.values():
        node = rules[k]
        terms = zip(node.data[1], node.args, strict=True) if node.op == "sum" else [(1.0, node)]
        for weight, multiplier in terms:
            x[multiplier.data] = max(x[k] / weight, game.lower[multiplier.data])
    return x
