"""Replies are sets, and this is the one rule that selects from them.

A player who anticipates several equally good continuations counts on the one that costs it least
if ties are optimistic, and on the one that costs it most if they are pessimistic.
"""

import itertools

import numpy as np

from .._algebra.graph import Node
from .._algebra.kernel import Array
from .._game.compiled import Game
from .._game.players import Player
from .._game.points import completed
from .._game.sizes import typical_at

# With more continuous decisions than this, only one at a time is moved off a tie.
_MOVED_TOGETHER = 3


def selection(game: Game) -> float:
    """The continuation that is selected makes the player's cost times this number least."""
    return -1.0 if game.pessimistic else 1.0


def tie_break(game: Game, index: int) -> Node:
    """What is least at the selected one among the equilibria of the stages from `index` on.

    The first stage has nobody before it, and gets the equilibrium that it likes best itself.
    """
    way = selection(game) if index else 1.0
    return game.source.graph.sum((way, p.cost) for p in game.stages[max(index - 1, 0)].players)


def selected(game: Game, index: int, outcomes: list[Array]) -> Array | None:
    if len(outcomes) < 2:
        return next(iter(outcomes), None)
    ranks = game.evaluate([tie_break(game, index)], np.array(outcomes))[:, 0]
    return outcomes[int(np.nan_to_num(ranks, nan=np.inf).argmin())]


def beside(game: Game, player: Player, x: Array, share: float) -> Array:
    """The player's moves at a short distance from `x`, among which one may be clear of a tie."""
    axes = [k for k in player.variables if not game.integer[k] and k not in game.definitions]
    ways = np.vstack([np.eye(len(axes)), -np.eye(len(axes))])
    if 1 < len(axes) <= _MOVED_TOGETHER:
        ways = np.array(
            sorted(itertools.product((1, -1, 0), repeat=len(axes)), key=np.count_nonzero)
        )
    points = np.tile(x, (len(ways), 1))
    points[:, axes] += share * ways * np.maximum(np.abs(x), 0.1 * typical_at(game, x))[axes]
    points = np.clip(points, game.lower, game.upper)
    return completed(game, points[(points != x).any(axis=1)], game.among(player.variables))
