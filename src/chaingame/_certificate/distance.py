"""Checks for points far beyond the sizes that a game's own numbers suggest.

Out there a real gain, or a broken row, is a tiny share of the terms around it.
"""

import math

import numpy as np

from .._algebra.kernel import Array
from .._algebra.magnitudes import turnover
from .._algebra.program import finite
from .._base.limits import FAR, SOLVE_ROUNDING, SOLVER_ACCURACY, TOLERANCE, TOO_FAR
from .._game.compiled import Game
from .._game.sizes import beyond_reach, natural_sizes
from .._questions.deviation import Deviation
from .limits import COLLAPSE, REST_TOLERANCES, VISIBLY_BROKEN


def remoteness(game: Game, x: Array) -> Array:
    """For each variable, how many times its natural size it is."""
    ends = np.abs(finite(np.array([game.lower, game.upper])))
    held = (x == game.lower) | (x == game.upper)
    sizes = np.maximum(natural_sizes(game), np.where(game.lower > 0, ends[0], 0.0))
    return np.where(held, 0.0, np.abs(x) / np.maximum(sizes, np.where(game.integer, 1.0, 0.0)))


def _far(tolerance: float) -> float:
    """Rounded figures and a solver's own accuracy can only be held to that further out."""
    return FAR * math.sqrt(max(tolerance / TOLERANCE, 1.0))


def strictness(game: Game, x: Array, tolerance: float) -> float:
    """What a relative tolerance is multiplied by at this point: 1, unless it is far out."""
    return min(1.0, _far(tolerance) / max(float(finite(remoteness(game, x)).max(initial=0.0)), 1.0))


def runs_off(game: Game, x: Array) -> Array:
    """Which unbounded decisions are too large to be checked."""
    endless = np.isinf(game.upper - game.lower)
    return beyond_reach(game, x) | (endless & (remoteness(game, x) > TOO_FAR))


def false_rests(game: Game, x: Array, deviations: list[Deviation], tolerance: float) -> list[str]:
    """Moves that were excused as rounding, although they are not."""
    names, found = game.source.names, []
    far, sizes = remoteness(game, x) > _far(tolerance), natural_sizes(game)
    moved = x.copy()
    for deviation in (d for d in deviations if not d.matters):
        own = deviation.player.variables
        if deviation.gain > 0 and game.frontier is None and not _is_tie(game, x, deviation):
            moved[own] = deviation.point[own]
        if deviation.rest is not None and far[own].any():
            step, reach = (
                np.abs(deviation.rest - x[own]),
                REST_TOLERANCES * tolerance * np.abs(x[own]),
            )
            excused = REST_TOLERANCES * tolerance * FAR * sizes[own] + SOLVE_ROUNDING * np.abs(
                x[own]
            )
            for k in own[far[own] & (step > excused) & (step < reach)][:1]:
                found.append(f"{names[k]} = {x[k]:.6g} keeps drifting outwards")
    # A tiny decision that drops to its bound is no rounding if the others' rows hang on it.
    dropped = (moved != x) & (np.abs(moved) < COLLAPSE * np.abs(x))
    if dropped.any() and game.rows and _hangs(game, x, np.where(dropped, moved, x)):
        found.append(f"{names[int(dropped.argmax())]} only approaches its best value")
    return found


def _is_tie(game: Game, x: Array, deviation: Deviation) -> bool:
    """Whether a decision drops for next to no gain because large terms cancel."""
    if not (game.rows and (np.abs(deviation.point) < COLLAPSE * np.abs(x)).any()):
        return False
    graph, player = game.source.graph, deviation.player
    terms = turnover(graph, graph.own_part(player.cost, player.mask))
    now, then = game.evaluate([terms], np.array([x, deviation.point]))[:, 0]
    return bool(deviation.gain < SOLVER_ACCURACY * abs(now - then))


def _hangs(game: Game, x: Array, after: Array) -> bool:
    """Whether a row changes by much of its terms, and those are not themselves rounding."""
    graph, nodes = game.source.graph, [row.node for row in game.rows]
    values = game.evaluate(nodes, after[None])[0]
    natural = np.minimum(natural_sizes(game), np.abs(x).max())
    terms = game.evaluate([turnover(graph, node) for node in nodes], np.array([x, natural]))
    excess = np.where(game.equality, np.abs(values), values)
    return bool((~(excess <= VISIBLY_BROKEN * terms[0]) & (terms[0] > COLLAPSE * terms[1])).any())
