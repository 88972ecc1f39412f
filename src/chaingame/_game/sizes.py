"""How large a game's decisions are, by its own numbers, and plain points of those sizes."""

import re

import numpy as np

from .._algebra.graph import Node
from .._algebra.kernel import Array
from .._algebra.magnitudes import balanced_sizes, turnover
from .._algebra.program import FEASIBILITY, finite, typical_sizes
from .._base.limits import LARGEST, LAST_DIGIT, NEGLIGIBLE
from .._optimise.explore import Coordinates
from .compiled import Game
from .players import Player

_SIZED_LIMIT = 60
_MUCH_SMALLER = 1e-3
# A safety factor on a first-order estimate of rounding.
_DOUBT = 10.0


def rounding_in(game: Game, index: int, player: Player, points: Array) -> Array:
    """For each outcome, how much of the player's cost may be owed to rounding or a broken
    row."""
    graph = game.source.graph

    def build() -> list[Node]:
        rows = [row.node for row in game.rows]
        return [*rows, *(turnover(graph, node) for node in (*rows, game.stake(index, player)))]

    values, count = game.evaluate(game.part(("doubt", player), build), points), len(game.rows)
    excess = np.where(game.equality, 0.0, finite(values[:, :count] / values[:, count:-1]))
    excess = np.minimum(excess.max(axis=1, initial=0.0), FEASIBILITY)
    return np.asarray((LAST_DIGIT + excess) * _DOUBT * finite(values[:, -1]))


def beyond_reach(game: Game, points: Array) -> Array:
    """Which unbounded decisions lie beyond the reach of the searches."""
    return (np.abs(points) > LARGEST) & np.isinf(game.upper - game.lower)


def natural_sizes(game: Game) -> Array:
    """The size of each variable that the game's own numbers suggest."""
    numbers, known = game.numbers, game.part("natural", dict[bytes, Array])
    if numbers not in known:
        if len(known) * game.size > 100_000:
            known.clear()
        names = game.source.names if game.size <= _SIZED_LIMIT else _kinds(game)
        sizes = np.ones(game.size)
        if 0 < len(set(names)) <= _SIZED_LIMIT:
            families, x = np.unique(names, return_inverse=True)[1], centre_of(game)[None]
            sizes = balanced_sizes(game.expressions, families, lambda n: game.evaluate(n, x)[0])
        known[numbers] = sizes
    return known[numbers]


def _kinds(game: Game) -> list[str]:
    return [re.sub(r"\[.*?\]", "", name) for name in game.source.names]


def typical_at(game: Game, x: Array | None = None) -> Array:
    """A rate in [0, 1] that the expressions put near a millionth is of that size."""
    sizes, natural = typical_sizes(game.lower, game.upper, x), natural_sizes(game)
    return np.where((natural < _MUCH_SMALLER * sizes) & ~game.integer, natural, sizes)


def centre_of(game: Game) -> Array:
    """A plain first guess."""
    x = Coordinates(game.lower, game.upper).centre()
    return np.clip(np.where(game.integer, np.floor(x), x), game.lower, game.upper)


def ordinary_points(game: Game) -> Array:
    """Two points of no special kind: the plain guess, and the one of natural sizes."""
    sized = np.where(game.upper > 0, 1, -1) * natural_sizes(game)
    inside = ~game.integer & (sized > game.lower) & (sized < game.upper)
    plain = centre_of(game)
    return np.array([plain, np.where(inside, sized, plain)])


def priced_out(game: Game, x: Array) -> Array:
    """The variables of the movers whose business has all but vanished at `x`.

    An exponential demand does that at a high price, and leaves no slope to follow back.
    """
    graph, found = game.source.graph, np.zeros(game.size, dtype=bool)
    terms = game.part(
        "movers' terms",
        lambda: [turnover(graph, graph.own_part(p.cost, p.mask)) for p in game.movers],
    )
    here, usual = game.evaluate(terms, np.array([x, ordinary_points(game)[1]]))
    for n in np.flatnonzero(here < NEGLIGIBLE * usual):
        found[game.movers[n].variables] = True
    return found
