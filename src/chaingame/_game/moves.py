"""Lists the moves of a player who has only a few."""

import itertools
import math

import numpy as np

from .._algebra.kernel import Array
from .._algebra.magnitudes import turnover
from .._base.limits import POLISHED
from .compiled import Game
from .players import Player
from .sizes import centre_of


def moves_of(game: Game, player: Player, most: int) -> Array | None:
    """Its whole moves that meet the rows which hold nothing else. None if it has more than
    `most`."""
    own, options = player.variables, [_values(game, k, most) for k in player.variables]
    if not 0 < math.prod(map(len, options)) <= most:
        return None
    moves = list(itertools.product(*options))
    points = np.tile(centre_of(game), (len(moves), 1))
    points[:, own] = moves
    for row in (row for row in player.own_rows if not row.node.mask & ~player.mask):
        excess, size = game.evaluate([row.node, turnover(game.source.graph, row.node)], points).T
        points = points[(np.abs(excess) if row.equality else excess) <= POLISHED * size]
    return points[:, own]


def _values(game: Game, k: int, most: int) -> list[float]:
    """All that a variable can take, or none if those are too many."""
    low, high = game.lower[k], game.upper[k]
    if low == high or (game.integer[k] and high - low < most):
        return [low + step for step in range(int(high - low) + 1)]
    domain = getattr(game.source.variables[k], "domain", None)
    if domain is None or not domain.isfinite() or len(domain) > most:
        return []
    return [float(value) for value in domain if low <= value <= high]
