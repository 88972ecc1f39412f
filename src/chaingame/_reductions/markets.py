"""Gives each cleared variable a player that sets it.

That player minimises `price * excess`, and half the squared distance from a copy of the price that
it takes as given. It rests exactly where the market clears, and always has one best move.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._algebra.graph import Node
from .._algebra.rewriting import substitute
from .._game.compiled import Game
from .._game.players import Player
from .._game.reading import rule_row
from .._game.warrants import Warrant


def reduce_markets(game: Game) -> list[Warrant]:
    source = game.source
    stages = [index for index, turn in enumerate(source.structure.turns) for _ in turn.markets]
    for index, market in zip(stages, game.markets, strict=True):
        add_market(game, index, *market)
    return [Warrant("prices as market clearing")] * bool(game.markets)


def add_market(game: Game, index: int, k: int, excess: Node, name: str) -> None:
    source, graph, stage = game.source, game.source.graph, game.stages[index]
    price = graph.variable(k)
    twin = source.hidden(f"{source.names[k]}.given", -math.inf, math.inf)
    (given,) = substitute(graph, [excess], {price: graph.variable(twin)})
    distance = graph.power(graph.difference(price, graph.variable(twin)), graph.constant(2))
    cost = graph.sum([(1.0, graph.product(price, given)), (0.5, distance)])
    change_stage(
        game,
        index,
        players=(*stage.players, Player(name, [], np.array([k]), cost, [])),
        rules=(*stage.rules, (twin, price)),
        rule_rows=(*stage.rule_rows, rule_row(source, twin, price)),
    )


def change_stage(game: Game, index: int, **changes: Any) -> None:
    stages = list(game.stages)
    stages[index] = replace(stages[index], **changes)
    game.stages = tuple(stages)
