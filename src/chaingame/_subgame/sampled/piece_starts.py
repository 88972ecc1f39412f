"""One move on each piece of a kinked payoff, so that a search of few samples misses none."""

import numpy as np

from ..._algebra.graph import Node, descendants
from ..._algebra.kernel import Array
from ..._game.compiled import Game, per_game
from ..._game.players import Player
from ..._game.sizes import natural_sizes
from ..._optimise.explore import Coordinates

_SCATTERED = 2000
_ON_A_FACE = 0.1
_SEGMENTS = 100
_SEGMENT_HALVINGS = 16
_MOST = 32


@per_game
def sides_of_kinks(game: Game, player: Player) -> list[Node]:
    """Conditions whose values say on which piece of the player's payoff a point lies."""

    graph, own = game.source.graph, player.variables.tolist()
    nodes = descendants([game.definitions[k] for k in own if k in game.definitions])
    return [
        graph.node("lt" if node.op == "lt" else "le", (*node.args, graph.constant(0.0))[:2])
        for node in nodes
        if node.op in ("max", "min", "abs", "le", "lt") and node.mask
    ]


def piece_starts(game: Game, player: Player, x: Array, random: np.random.Generator) -> Array:
    """Values for the variables that it states itself, after histories like those in `x`."""
    own = [k for k in player.variables.tolist() if k not in game.definitions]
    sides = sides_of_kinks(game, player)
    if not (own and sides):
        return np.zeros((0, len(own)))
    lower, upper = game.lower[own], game.upper[own]
    sized = np.clip(np.where(upper > 0, 1, -1) * natural_sizes(game)[own], lower, upper)
    points = x[np.arange(_SCATTERED) % len(x)]
    points[:, own] = Coordinates(lower, upper).scatter(sized, _SCATTERED, random, (1.0, 2.0, 4.0))
    # A piece may be one face of the box, as where a set-up cost is saved.
    for ends in (lower, upper):
        on_face = np.isfinite(ends) & (random.random((_SCATTERED, len(own))) < _ON_A_FACE)
        points[:, own] = np.where(on_face, ends, points[:, own])
    points = np.where(game.integer, np.round(points), points)
    found, pieces = [points], [game.evaluate(sides, points)]
    # A narrow piece lies between two wide ones, where halving a segment closes in on it.
    firsts = np.unique(pieces[0], axis=0, return_index=True)[1]
    near, far = random.choice(firsts, _SEGMENTS), random.choice(firsts, _SEGMENTS)
    start, end, piece = points[near], points[far], pieces[0][near]
    for _ in range(_SEGMENT_HALVINGS):
        found.append(np.where(game.integer, np.round((start + end) / 2), (start + end) / 2))
        pieces.append(game.evaluate(sides, found[-1]))
        same = (pieces[-1] == piece).all(axis=1, keepdims=True)
        start, end = np.where(same, found[-1], start), np.where(same, end, found[-1])
    firsts = np.unique(np.nan_to_num(np.vstack(pieces)), axis=0, return_index=True)[1]
    return np.vstack(found)[np.sort(firsts)[:_MOST]][:, own]
