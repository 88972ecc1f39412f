"""Values and compares many outcomes at once."""

from functools import partial

import numpy as np

from .._algebra.graph import Node
from .._algebra.kernel import Array
from .._algebra.magnitudes import turnover
from .._algebra.program import finite
from .._base.limits import LEADER_GAP, NEAR_ZERO, NEGLIGIBLE, SAME_POINT, SMALL_DECISION, TINY
from .._game.compiled import Game, per_game
from .._game.players import Player
from .._game.sizes import natural_sizes, ordinary_points, rounding_in
from .._game.source import Row

# A saving counts past this share of the terms of the payoff.
_SAVING = 1e-12


def sizes_of(game: Game) -> Array:
    return np.minimum(natural_sizes(game), game.upper - game.lower)


@per_game
def _terms(game: Game, index: int, player: Player) -> tuple[list[Row], list[Node], list[Node]]:
    rows = player.own_rows if index == len(game.stages) - 1 else player.rows
    parts = [game.stake(index, player), *(row.node for row in rows)]
    return rows, parts, [turnover(game.source.graph, part) for part in parts]


def _ordinary_terms(game: Game, terms: Node) -> float:
    """How large they are at plain points. Where those make them all zero, they give no measure."""
    sizes = game.evaluate([terms], ordinary_points(game))
    return float(sizes[sizes > 0].min(initial=np.inf))


def costs_of(game: Game, index: int, player: Player, z: Array) -> tuple[Array, Array, Array]:
    """The cost, infinite where a row is broken; the violation; and a negligible saving."""
    (rows, parts, turnovers), natural = _terms(game, index, player), sizes_of(game)
    # A lot that rounding has put just below zero would turn a cost into income.
    x = np.clip(z[:, : game.size], game.lower, game.upper)
    # Terms are sized a little away from zero, where rounding would have nothing to go by.
    padded = np.where(np.abs(x) < NEGLIGIBLE * natural, SMALL_DECISION * natural, x)
    values, sizes = game.evaluate(parts, x), game.evaluate(turnovers, padded)
    excess = np.where([row.equality for row in rows], np.abs(values[:, 1:]), values[:, 1:])
    shares = np.nan_to_num(excess / (sizes[:, 1:] + TINY), nan=2.0)
    violation = shares.max(axis=1, initial=0.0)
    usable = np.isfinite(values[:, 0]) & (violation <= NEGLIGIBLE)
    if index < len(game.stages) - 1:
        ordinary = game.part(
            (_ordinary_terms, player, game.numbers), partial(_ordinary_terms, game, turnovers[0])
        )
        usable &= rounding_in(game, index, player, x) <= LEADER_GAP * np.maximum(
            np.abs(values[:, 0]), ordinary
        )
    return np.where(usable, values[:, 0], np.inf), violation, _SAVING * finite(sizes[:, 0])


def are_close(game: Game, first: Array, second: Array, share: float = SAME_POINT) -> Array:
    first, second = first[:, : game.size], second[:, : game.size]
    reach = share * np.maximum(np.abs(first), NEAR_ZERO * sizes_of(game))
    return np.asarray((np.abs(first - second) <= reach).all(axis=1))
