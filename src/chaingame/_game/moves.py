"""Lists the moves of a player who has only a few."""

import itertools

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
    own = player.variables
    counts = game.upper[own] - game.lower[own] + 1
    if not (
        (game.integer[own] | (counts == 1)).all()
        and counts.min(initial=1) > 0
        and counts.prod() <= most
    ):
        return None
    steps = list(itertools.product(*map(range, counts.astype(int))))
    points = np.tile(centre_of(game), (len(steps), 1))
    points[:, own] = game.lower[own] + np.array(steps).reshape(len(steps), len(own))
    for row in (row for row in player.own_rows if not row.node.mask & ~player.mask):
        excess, size = game.evaluate([row.node, turnover(game.source.graph, row.node)], points).T
        points = points[(np.abs(excess) if row.equality else excess) <= POLISHED * size]
    return points[:, own]
