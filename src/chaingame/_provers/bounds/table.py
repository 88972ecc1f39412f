"""Every cell of a simultaneous game in which each player has a few moves."""

import math

import numpy as np

from ..._algebra.kernel import Array
from ..._base.limits import ENUMERATION_LIMIT, MOST_CELLS, SUM_ROUNDING, TOLERANCE
from ..._game.compiled import Game
from ..._game.moves import moves_of
from ..._game.players import Player
from ..._optimise.local import Optimum
from ..._questions.lead import Bracket

# An array has no more axes than this.
_MOST_PLAYERS = 31
_FEW_CELLS = 200


def _as_written(game: Game) -> list[Player]:
    """A cell needs none of the variables that stand for kinks."""
    return [player.written or player for player in game.movers]


def _table(game: Game) -> list[Array] | None:
    coupled = any(row.node.mask & ~p.mask for p in _as_written(game) for row in p.rows)
    if (
        len(game.stages) > 1
        or game.rules
        or game.frontier
        or coupled
        or len(game.movers) > _MOST_PLAYERS
    ):
        return None
    found = [moves_of(game, player, ENUMERATION_LIMIT) for player in _as_written(game)]
    moves = [own for own in found if own is not None and len(own)]
    small = math.prod(map(len, moves)) * game.size <= MOST_CELLS
    return moves if small and len(moves) == len(found) else None


def has_large_table(game: Game) -> bool:
    """In a small one the other methods are as quick, and show a cycle where there is one."""
    moves = _table(game) if len(game.movers) > 1 else None
    return moves is not None and math.prod(map(len, moves)) > _FEW_CELLS


def from_table(game: Game) -> Bracket | None:
    """An equilibrium, or the proof that there is none. None unless the game is such a table."""
    if (moves := _table(game)) is None:
        return None
    shape = [len(own) for own in moves]
    points = np.zeros((math.prod(shape), game.size))
    for player, own, picks in zip(_as_written(game), moves, np.indices(shape), strict=True):
        points[:, player.variables] = own[picks.ravel()]
    costs = game.evaluate([game.stake(0, player) for player in _as_written(game)], points)
    content = np.isfinite(costs).all(axis=1)
    for axis, cost in enumerate(np.where(np.isfinite(costs), costs, np.inf).T):
        least = cost.reshape(shape).min(axis=axis, keepdims=True)
        slack = TOLERANCE * np.abs(least) + SUM_ROUNDING * np.abs(cost[content]).max(initial=0.0)
        content &= (cost.reshape(shape) <= least + slack).ravel()
    if not content.any():
        return Bracket(None, math.inf, searched=True, basis="enumeration")
    stated = np.concatenate([player.variables for player in _as_written(game)])
    x = game.completed(points[[content.argmax()]], ~np.isin(np.arange(game.size), stated))[0]
    return Bracket(Optimum(x, 0.0), 0.0, searched=True, basis="enumeration")
