"""Games that differ from a given one in a stage, or in who is left to move."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import compress

import numpy as np

from .._algebra.graph import indices_of
from .._algebra.kernel import Array
from .compiled import Game, Stage
from .players import Player


def with_stage(game: Game, index: int, players: Iterable[Player]) -> Game:
    """An optimistic variant with other players in one stage, and the present numbers."""
    stages = list(game.stages)
    stages[index] = replace(stages[index], players=tuple(players), groups=())
    variant = replace(game, stages=tuple(stages), pessimistic=False)
    variant.symbols = game.symbols
    return variant.with_numbers(game.parameters, game.lower, game.upper)


def led_by(game: Game, player: Player, x: Array) -> Game:
    """What a player of the last stage but one faces: it leads, and the rest stays as in `x`."""
    if player is game.leader:
        return game

    def build() -> Game:
        last = game.stages[-1]
        if player.unseen:
            movers = tuple(p for p in last.players if not p.mask & player.unseen)
            kept = [not player.unseen >> k & 1 for k, _ in last.rules]
            last = Stage(
                movers, tuple(compress(last.rules, kept)), tuple(compress(last.rule_rows, kept))
            )
        view = replace(game, stages=(Stage((player,)), last))
        view.symbols = game.symbols
        return view

    held = game.leading | game.among(indices_of(player.unseen))
    held[player.variables] = False
    bounds = (np.where(held, x, side) for side in (game.lower, game.upper))
    return game.part(("led by", player), build).with_numbers(game.parameters, *bounds)
