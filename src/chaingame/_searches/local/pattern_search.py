"""Rough searches of the leader's decisions, with the followers answering each in bulk."""

from collections.abc import Callable

import numpy as np

from ..._algebra.graph import Node
from ..._algebra.kernel import Array
from ..._algebra.magnitudes import turnover
from ..._algebra.program import finite
from ..._base.limits import FAR, FEW_DIGITS, NEARBY
from ..._game.compiled import Game, per_game
from ..._game.points import payoffs_defined
from ..._game.problems import joint_program_of
from ..._game.sizes import beyond_reach, centre_of, natural_sizes, ordinary_points, priced_out
from ..._optimise.explore import INFEASIBLE, Coordinates, assess
from ..._optimise.limits import ROUGH_EQUALITY
from ..._optimise.run import Run
from ..._subgame.subgame import Subgame
from ..limits import STALLED, TAKES_NOTHING

_SHIFTS = np.array([0.4, -0.4, 1.3, -1.3, 3.0, -3.0, 7.0, -7.0])
_PROBES = (1.5, -1.5, 0.02, -0.02)
# Followers' problems solved in one generation, at most.
_WORK = 3000
# A rough reply may be off by this share.
_ROUGH_ERROR = 1e-4

Ranking = Callable[[Game, Array], Array]


def leader_ranks(game: Game, points: Array) -> Array:
    ranks = assess(joint_program_of(game), game.parameters, game.equality, points).rank(
        slack=ROUGH_EQUALITY
    )
    answered = payoffs_defined(game, points) & ~_run_off(game, points).any(axis=1)
    far = (np.abs(points) > FAR * natural_sizes(game))[:, game.leading].any(axis=1)
    if far.any():
        # A huge price times a rough reply's error is no profit.
        gross = game.evaluate([_gross(game)], points)[:, 0]
        answered &= ~(far & (ranks < 0) & (-ranks < _ROUGH_ERROR * gross))
    return np.where(answered, ranks, np.inf)


@per_game
def _gross(game: Game) -> Node:
    """The sizes of the leader's terms, added up."""
    return turnover(game.source.graph, game.source.graph.own_part(game.aim, -1))


def _run_off(game: Game, points: Array) -> Array:
    """The followers' decisions that have grown without limit, as when no trade pays."""
    return beyond_reach(game, points) & ~game.leading


def _loss_rates(game: Game, points: Array) -> Array:
    """The leader's net loss for each unit that it takes in, which shutting down does not cut."""
    ranks, total = leader_ranks(game, points), game.evaluate([_gross(game)], points)[:, 0]
    takings = np.maximum((total - ranks) / 2, FEW_DIGITS * total)
    return np.where(ranks < INFEASIBLE, finite(ranks / takings), ranks)


def find_profit(game: Game, x: Array, run: Run) -> Array | None:
    """A point where the leader's decisions earn more than they cost, if `x` is not one.

    From a loss, the quickest way up is to shut down, and that plateau has no way back.
    """
    endless = np.isinf(game.upper - game.lower) & game.leading
    if not endless.any() or leader_ranks(game, x[None])[0] < 0:
        return None
    for attempt in range(3):
        start = survey(game, x, run, 96, (3.0, 6.0, 10.0), _loss_rates)[0] if attempt else x
        best = climb(game, start, run, _loss_rates, enough=-0.02)[:1]
        if leader_ranks(game, best)[0] < 0:
            return best[0]
        if TAKES_NOTHING < _loss_rates(game, best)[0] < INFEASIBLE:
            break  # A leader who takes nothing in is only cutting a cost.
    return None


def survey(
    game: Game,
    x: Array,
    run: Run,
    count: int,
    spreads: tuple[float, ...],
    ranking: Ranking = leader_ranks,
) -> Array:
    """Random decisions of the leader around `x` and over its ranges, with rough reactions."""
    box, u, directions = _frame(game, x, ranking is leader_ranks)
    count = _affordable(game, count)
    spread = np.resize(spreads, count)[:, None]
    shifts = spread * run.random.standard_normal((count, len(directions))) @ directions
    decisions = _shifted(box, u, shifts)
    ranged = np.isfinite(box.upper - box.lower) & (np.arange(count)[:, None] % 3 == 2)
    decisions = np.where(ranged, box.scatter(x[game.leading], count, run.random), decisions)
    probes = np.vstack([_regroupings(game, u), *(step * directions for step in _PROBES)])
    # A second optimum often lies at a cap.
    caps = np.where(np.isfinite(box.upper), box.upper, x[game.leading])
    capped = np.unique(np.where(directions > 0, caps, x[game.leading]), axis=0)
    decisions = np.vstack([decisions, _shifted(box, u, probes), capped])
    points = _react(game, x, decisions, run)
    return points[np.argsort(ranking(game, points))]


def climb(
    game: Game,
    x: Array,
    run: Run,
    ranking: Ranking = leader_ranks,
    enough: float = -np.inf,
) -> Array:
    """A pattern search of the leader's decisions in logarithmic steps. Best points first."""
    seen, ranks = x[None], ranking(game, x[None])
    combined = None
    for generation in range(12 if game.leading.any() else 0):
        before = ranks.min()
        if before < enough:
            break
        best = seen[ranks.argmin()]
        box, u, directions = _frame(game, best, ranking is leader_ranks)
        steps = (_SHIFTS[None, :, None] * directions[:, None, :]).reshape(-1, len(u))
        count = _affordable(game, 24)
        mixed = run.random.standard_normal((count, len(directions))) @ directions
        mixed *= np.resize([0.3, 1.0, 3.0], count)[:, None]
        onward = np.zeros((0, len(u))) if combined is None else np.outer([1, 0.5], combined - u)
        shifts = np.vstack([steps, mixed, onward, _regroupings(game, u)])
        points = _react(game, best, _shifted(box, u, shifts), run)
        new = ranking(game, points)
        # Next time, try every direction's best step together.
        along = new[: len(steps)].reshape(len(directions), -1)
        helpful = along.min(axis=1) < before - NEARBY * abs(before)
        combined = u + np.where(helpful, _SHIFTS[along.argmin(axis=1)], 0.0) @ directions
        seen, ranks = np.vstack([seen, points]), np.concatenate([ranks, new])
        far = np.abs(shifts[new.argmin()]).max() > 1.0
        stalled = before - ranks.min() <= (STALLED if far else 0.1) * abs(before)
        if generation and before < INFEASIBLE and stalled:
            break
    return seen[np.argsort(ranks)]


def _regroupings(game: Game, u: Array) -> Array:
    """Moves that bring strays back to the rest of their family.

    A price so high that it no longer matters has no slope to follow back.
    """
    shifts = [np.zeros((0, len(u)))]
    for family in _families(game):
        for target in np.unique(np.quantile(u[family], [0.0, 0.5, 1.0], method="nearest")):
            strays = family & (np.abs(u - target) > 2)
            if strays.any():
                shifts += [
                    np.where(strays, target - u + offset, 0.0)[None] for offset in (0, 1, -1)
                ]
    return np.vstack(shifts)


@per_game
def _families(game: Game) -> Array:
    """For each of the leader's indexed variables, which decisions are its entries."""

    names = np.array(game.source.families, dtype=str)[game.leading]
    return np.unique(names)[:, None] == names


def _shifted(box: Coordinates, u: Array, shifts: Array) -> Array:
    edge = np.maximum(np.abs(u) + 2, 32)
    return box.point(np.clip(u + shifts, -edge, edge))


def _affordable(game: Game, count: int) -> int:
    return max(6, min(count, _WORK // len(game.movers)))


def _react(game: Game, x: Array, decisions: Array, run: Run) -> Array:
    if _run_off(game, x).any():
        # Out there the slopes have faded, and would not lead a follower back.
        x = np.where(game.leading, x, centre_of(game))
    elif (vanished := priced_out(game, x)).any():
        x = np.where(vanished, ordinary_points(game)[1], x)
    points = np.tile(x, (len(decisions), 1))
    points[:, game.leading] = np.where(game.integer[game.leading], np.round(decisions), decisions)
    return Subgame.last(game, run).estimate(points, 8, 0)


def _frame(game: Game, x: Array, singly: bool) -> tuple[Coordinates, Array, Array]:
    """The leader's coordinates, its place in them, and the directions worth trying.

    Entries of one indexed variable move together, and if asked also singly, if there are few.
    """
    box = Coordinates(game.lower[game.leading], game.upper[game.leading])
    together = _families(game).astype(float)
    several = together[together.sum(axis=1) > 1]
    few = singly and together.shape[1] <= 8
    directions = np.vstack([several, np.eye(together.shape[1])]) if few else together
    return box, box.locate(x[game.leading]), directions
