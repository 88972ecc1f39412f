"""Start values, found by rough searches over many magnitudes."""

import numpy as np

from .._algebra.kernel import Array
from .._game.compiled import Game
from .._game.screening import settle_roughly
from .._optimize.explore import Coordinates, assess
from .._optimize.run import Run

_SHIFTS = np.array([0.4, -0.4, 1.3, -1.3, 3.0, -3.0, 7.0, -7.0])
# Followers' problems solved in one generation, at most.
_WORK = 6000


def first_point(game: Game, run: Run, attempt: int = 0) -> Array:
    """A start for the methods. Later attempts work harder, and from elsewhere."""
    run.credit("start", "screening")
    x = game.centre()
    if attempt > 1 or (attempt and game.leader):
        scattered = Coordinates(game.lower, game.upper).scatter(x, 1, run.random)[0]
        x = np.where(game.integer, np.round(scattered), scattered)
    starts = 4 if len(game.movers) > 1 and not attempt else 12
    rounds = 12 if attempt else 4 if len(game.shapes) > 1 else 2
    x = settle_roughly(game, x[None], run, rounds, starts, gentle=rounds - 1)[0]
    return x if game.leader is None else climb(game, x, run)[0]


def leader_ranks(game: Game, points: Array) -> Array:
    return assess(game.joint_program, game.parameters, game.equality, points).rank(slack=2e-3)


def survey(
    game: Game, x: Array, run: Run, count: int, spreads: tuple[float, ...], follower_starts: int = 0
) -> Array:
    """Random decisions of the leader around `x` and over its ranges, with rough reactions."""
    box, u, directions = _frame(game, x)
    count = _affordable(game, count)
    spread = np.resize(spreads, count)[:, None]
    shifts = spread * run.random.standard_normal((count, len(directions))) @ directions
    decisions = box.point(np.clip(u + shifts, -30, 30))
    ranged = np.isfinite(box.upper - box.lower) & (np.arange(count)[:, None] % 3 == 2)
    decisions = np.where(ranged, box.scatter(x[game.leading], count, run.random), decisions)
    points = _react(game, x, decisions, run, follower_starts)
    return points[np.argsort(leader_ranks(game, points))]


def climb(game: Game, x: Array, run: Run, generations: int = 10) -> Array:
    """A pattern search of the leader's decisions in logarithmic steps. Best points first."""
    if not game.leading.any():
        return x[None]
    seen, ranks = x[None], leader_ranks(game, x[None])
    combined = None
    for generation in range(generations):
        best = seen[ranks.argmin()]
        box, u, directions = _frame(game, best)
        steps = (_SHIFTS[None, :, None] * directions[:, None, :]).reshape(-1, len(u))
        count = _affordable(game, 24)
        mixed = run.random.standard_normal((count, len(directions))) @ directions
        mixed *= np.resize([0.3, 1.0, 3.0], count)[:, None]
        onward = np.zeros((0, len(u))) if combined is None else np.outer([1, 0.5], combined - u)
        shifts = np.vstack([steps, mixed, onward])
        points = _react(game, best, box.point(np.clip(u + shifts, -30, 30)), run)
        new = leader_ranks(game, points)
        # Next time, try every direction's best step together.
        along = new[: len(steps)].reshape(len(directions), -1)
        helpful = np.where(along.min(axis=1) < ranks.min(), _SHIFTS[along.argmin(axis=1)], 0.0)
        combined = u + helpful @ directions
        before = ranks.min()
        seen, ranks = np.vstack([seen, points]), np.concatenate([ranks, new])
        far = np.abs(shifts[new.argmin()]).max() > 1.0
        stalled = before - ranks.min() <= (1e-9 if far else 0.1) * abs(before)
        if generation and before < 1e200 and stalled:
            break
    return seen[np.argsort(ranks)]


def _affordable(game: Game, count: int) -> int:
    return max(6, min(count, _WORK // len(game.movers) // 2))


def _react(game: Game, x: Array, decisions: Array, run: Run, starts: int = 0) -> Array:
    points = np.tile(x, (len(decisions), 1))
    if starts:
        # Followers who have ties then fall on either side of them.
        scattered = Coordinates(game.lower, game.upper).scatter(x, len(points), run.random)
        points = np.where(game.integer, points, scattered)
    points[:, game.leading] = np.where(game.integer[game.leading], np.round(decisions), decisions)
    return settle_roughly(game, points, run, rounds=8, extra_starts=starts)


def _frame(game: Game, x: Array) -> tuple[Coordinates, Array, Array]:
    """The leader's coordinates, its place in them, and the directions worth trying.

    Entries of one indexed variable move together, and also singly if there are few.
    """
    box = Coordinates(game.lower[game.leading], game.upper[game.leading])

    def directions() -> Array:
        variables = [game.source.variables[k] for k in np.flatnonzero(game.leading)]
        families = [var.parent_component().local_name for var in variables]
        together = np.array([[name == other for name in families] for other in set(families)])
        singly = np.eye(len(families)) if len(families) <= 6 else together
        return np.unique(np.vstack([together, singly]).astype(float), axis=0)

    return box, box.locate(x[game.leading]), game.part("directions", directions)
