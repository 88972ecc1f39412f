"""Recognises a game in which no trade pays, so that the best lies only at infinity."""

import numpy as np

from .._algebra.kernel import Array
from .._algebra.magnitudes import turnover
from .._base.limits import EVALUATION_ROUNDING
from .._base.status import Status
from .._certificate.distance import remoteness
from .._game.compiled import Game
from .._game.players import Player
from .._game.sizes import beyond_reach, natural_sizes
from .._optimise.run import Run
from .._questions.deviation import Effort
from .._questions.reply import best_responses
from .._subgame.subgame import Subgame
from .verdicts import Verdict

# Takings below this share of those at an ordinary point have faded away.
_VANISHED = 1e-4
_REMOTE = 1e3


def no_trade(game: Game, points: list[Array], run: Run) -> tuple[Verdict, Array] | None:
    """The verdict, if the best of these outcomes is one where a player has priced itself out."""
    x = np.array(points)
    endless = np.isinf(game.upper - game.lower)
    remote = ((np.array([remoteness(game, point) for point in x]) > _REMOTE) & endless).any(axis=1)
    first = game.stages[0].players
    if not remote.any() or game.frontier is not None or len(first) > 20:
        return None
    ordinary = np.clip(natural_sizes(game), game.lower, game.upper)[None]
    ordinary = np.where(game.integer, np.ceil(ordinary), ordinary)
    if len(game.stages) > 1:
        with run.helping("diagnosis"):
            ordinary = Subgame.last(game, run).estimate(ordinary, rounds=4)
    graph = game.source.graph
    for player in first:
        cost = game.stake(0, player)
        costs, gross = game.evaluate([cost, turnover(graph, cost)], np.vstack([x, ordinary])).T
        takings, costs = (gross - costs) / 2, np.nan_to_num(costs[:-1], nan=np.inf)
        vanished = (
            remote & (takings[:-1] <= _VANISHED * takings[-1]) & (takings[-1] > 0) & (costs >= 0)
        )
        if not vanished.any() or costs[vanished].min() > costs.min():
            continue
        best, loss = x[vanished][costs[vanished].argmin()], costs.min()
        if len(game.stages) == 1 and _can_profit(game, player, best, run):
            continue
        outer = _further_out(game, player, best, run)
        moved = (outer[0] != best)[player.variables].any()
        further = game.evaluate([cost], outer)[0, 0]
        if (moved and not further > loss * (1 + EVALUATION_ROUNDING)) or beyond_reach(
            game, best
        ).any():
            message = (
                f"No trade pays for '{player.name}': its loss only shrinks as its business fades "
                "away, so its best lies at infinity. A bound on its decisions would give an "
                "answer. A search saw this; it is not proved."
            )
            return Verdict(Status.UNBOUNDED, message), best
    return None


def _can_profit(game: Game, player: Player, x: Array, run: Run) -> bool:
    with run.helping("diagnosis"):
        (found,) = best_responses(game, [player], x, run, Effort(proof_time=0.0, first_gain=True))
    return found.matters and game.evaluate([game.stake(0, player)], found.point[None])[0, 0] < 0


def _further_out(game: Game, player: Player, x: Array, run: Run) -> Array:
    """The outcome once the player's extreme decisions are a hundred times more extreme."""
    own, x = player.variables[~game.integer[player.variables]], x.copy()
    distance = remoteness(game, x)[own]
    x[own] *= np.where(distance > _REMOTE, 100.0, np.where(distance < 1 / _REMOTE, 0.01, 1.0))
    points = np.clip(x, game.lower, game.upper)[None]
    with run.helping("diagnosis"):
        return (
            Subgame.last(game, run).estimate(points, rounds=4) if len(game.stages) > 1 else points
        )
