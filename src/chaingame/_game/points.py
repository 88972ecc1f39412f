"""Fills in the variables that nobody chooses, and says where payoffs have a value."""

import numpy as np

from .._algebra.kernel import Array
from .compiled import Game


def payoffs_defined(game: Game, points: Array) -> Array:
    """For each point, whether every mover's payoff has a value there."""
    costs = game.evaluate([mover.cost for mover in game.movers], points)
    return np.asarray(np.isfinite(costs).all(axis=1))


def with_rules(game: Game, points: Array) -> Array:
    """The points, with each ruled variable set from its rule where that is defined."""
    points = points.copy()
    ruled = [k for k, _ in game.rules]
    for _ in range(min(len(ruled), 5)):
        values = game.evaluate([node for _, node in game.rules], points)
        values = np.clip(values, game.lower[ruled], game.upper[ruled])
        points[:, ruled] = np.where(np.isfinite(values), values, points[:, ruled])
    return completed(game, points, game.leading)


def completed(game: Game, points: Array, which: Array) -> Array:
    """The points, with the added variables among `which` set from their definitions."""
    added = [k for k in game.definitions if which[k]]
    if not added:
        return points
    values = game.evaluate([game.definitions[k] for k in added], points)
    values = np.clip(values, game.lower[added], game.upper[added])
    points = points.copy()
    points[:, added] = np.where(np.isfinite(values), values, points[:, added])
    return points
