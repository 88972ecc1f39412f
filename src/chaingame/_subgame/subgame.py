"""The one answer to "what do the later stages do after this history?"."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._algebra.kernel import Array
from .._base.errors import TooHard
from .._base.limits import (
    MAX_STAGES,
    NEARBY,
    NEGLIGIBLE,
    SAME_OPTIMUM,
    SAME_SOLUTION,
    SOLVER_ACCURACY,
)
from .._game.compiled import Game, per_numbers
from .._game.curvature import is_smaller_as_written
from .._game.players import Player
from .._game.points import payoffs_defined, with_rules
from .._game.problems import joint_problem, places_of
from .._game.sizes import centre_of
from .._game.views import led_by
from .._optimise.local import Optimum
from .._optimise.run import Run
from .._questions.deviation import Deviation, Effort, after_moves
from .._questions.reply import best_responses, nearby_response
from .active_set import RegimeAt, regime_at
from .costs import are_close, costs_of
from .engine import Engine
from .formulas.reduced import known_replies
from .formulas.shortening import Shortened, shortened
from .formulas.with_numbers import exact_game
from .last_stage.homotopy import newton, settle
from .last_stage.rough_replies import settle_roughly
from .last_stage.worst_reply import worst_reply
from .one_state import OneState
from .riccati import Riccati, riccati_of
from .sampled.induction import Induction
from .table import table_of
from .ties import beside, selected

if TYPE_CHECKING:
    from .formulas.replies import Replies

# Within the millionth that counts as no move, and then far enough for a tolerance to tell.
_OFF_A_TIE = (3e-7, SAME_SOLUTION, SAME_OPTIMUM)
_CONFIRMING_ROUNDS = 6
_MOST_AT_A_JUMP = 30


@dataclass(frozen=True)
class Subgame:
    """The stages of a game from `index` on. A history is a whole point.

    Each question goes to the first engine that takes it: a recursion over all stages, the same
    question about the game without its last stage, or sampling.
    """

    game: Game
    index: int
    run: Run

    @classmethod
    def last(cls, game: Game, run: Run) -> "Subgame":
        return cls(game, len(game.stages) - 1, run)

    @cached_property
    def then(self) -> "Subgame":
        return replace(self, index=self.index + 1)

    @property
    def is_last(self) -> bool:
        return self.index == len(self.game.stages) - 1

    @cached_property
    def _sampled(self) -> Induction:
        return Induction(self.game, self.run)

    @cached_property
    def _shorter(self) -> "tuple[Shortened, Subgame] | None":
        """Sampling is slow to find where a last mover's binary turns, and formulas say it."""
        game = self.game
        worth = len(game.stages) > 2 and game.movers_integers.any() and not self.is_last
        found = shortened(game) if worth else None
        return (found, replace(self, game=found.game)) if found else None

    def cases(self) -> "Replies | None":
        """The replies as formulas in the history, with the signs on which those rest."""
        return known_replies(self.game, self.index - 1)

    def play(self, histories: Array, *, searching: bool = True) -> tuple[Array, Array]:
        """An outcome after each history, and whether it is an equilibrium of these stages.

        Without `searching`, the first player here only improves on the move that it has.
        """
        game, index = self.game, self.index
        if engine := recursion_for(game, index):
            found = [selected(game, index, engine.outcomes(index, x)) for x in histories]
            points = [x if y is None else y for x, y in zip(histories, found, strict=True)]
            return np.array(points), np.array([y is not None for y in found])
        if self._shorter:
            form, later = self._shorter
            outcomes, rests = later.play(form.entered(histories), searching=searching)
            return form.restored(outcomes), rests
        if len(game.stages) > MAX_STAGES:
            return histories, np.zeros(len(histories), dtype=bool)
        sampled = self._sampled
        plays = (
            sampled.answered(index - 1, histories)
            if index
            else sampled.play(0, histories, searching)
        )
        return sampled.points(plays), plays.found

    def estimate(self, histories: Array, rounds: int, starts: int = 0, gentle: int = 0) -> Array:
        """The last stage's outcomes, cheaply and roughly. The options are `settle_roughly`'s."""
        game, run = self.game, self.run
        run.check()
        replies = self.cases() if self.index else None
        found = replies.at(game, histories) if replies else np.full(histories.shape, np.nan)
        if (lost := ~np.isfinite(found).all(axis=1)).any():
            found[lost] = settle_roughly(game, histories[lost], run, rounds, starts, gentle)
        return found

    def objections(self, x: Array, effort: Effort) -> list[Deviation]:
        """The last movers who would leave `x`. Steps of their integers go before a full search."""
        game, run, effort = self.game, self.run, replace(effort, first_gain=True)
        counting = [
            player
            for player in game.movers
            if game.movers_integers[player.variables].any()
            and not (places_of(game)[player][0].linear or is_smaller_as_written(game, player))
        ]
        found = [d for p in counting if (d := nearby_response(game, p, x, run, effort)).matters]
        return found or [d for d in best_responses(game, game.movers, x, run, effort) if d.matters]

    def confirmed(self, x: Array, effort: Effort) -> Array:
        """`x` after a few rounds of the last movers' exact responses."""
        game = self.game
        for _ in range(_CONFIRMING_ROUNDS):
            settled = settle(game, x, self.run) if game.movers_interact else None
            x = x if settled is None else settled.x
            # A gain is also infinite where the present move has no payoff at all.
            lost = not payoffs_defined(game, x[None])[0]
            moves = [
                d
                for d in self.objections(x, effort)
                if np.isfinite(d.gain) or (lost and d.gain > 0)
            ]
            if not moves:
                break
            x = with_rules(game, after_moves(x, moves)[None])[0]
        return x

    def polished(self, x: Array, near: float) -> Array:
        """With these stages solved to the last digit, if that stays within a share `near`."""
        game = self.game
        if self.is_last:
            found = newton(game, joint_problem(game, x).fixing(game.leading | game.integer, x), x)
            return found.x if found and np.allclose(found.x, x, rtol=near, atol=NEGLIGIBLE) else x
        points, rests = self.play(np.clip(x, game.lower, game.upper)[None])
        return points[0] if rests[0] and are_close(game, points, x[None], near)[0] else x

    def equilibrium(self, start: Array, *, searching: bool) -> Optimum:
        """By sampling, with the first stage's programs on the chosen backend."""
        if self._shorter:
            form, later = self._shorter
            found = later.equilibrium(form.entered(start[None])[0], searching=searching)
            return replace(found, x=form.restored(found.x[None])[0])
        return Induction(self.game, self.run, on_backend=True).equilibrium(start, searching)

    def exact_equilibrium(self, start: Array) -> Array | None:
        """Of the whole game, with no search. Of several, the first movers' best."""
        game, first = self.game, self.game.stages[0].alone
        for engine in filter(None, (recursion_for(game, 0), regimes_for(game))):
            if game.pessimistic and first and len(game.stages) > 1:
                best = engine.best_moves(0, first, start)
                nearby = (
                    y for x in best.points if best.approached for y in self.off_a_tie(first, x)
                )
                found = list(itertools.islice(nearby, 1)) or best.points
            else:
                found = engine.outcomes(0, start)
            if found:
                return selected(game, 0, found)
        return None

    def all_equilibria(self, x: Array) -> list[Array] | None:
        """Of the whole game, where an engine shows that there are no others."""
        engines = filter(None, (recursion_for(self.game, 0), regimes_for(self.game)))
        return next((engine.outcomes(0, x) for engine in engines if engine.lists_all), None)

    def search(self, player: Player, x: Array) -> Array:
        """Outcomes of good moves that this stage's player has after `x`. They prove nothing."""
        if isinstance(engine := recursion_for(self.game, self.index), Riccati):
            return engine.trials(self.index, player, x)
        if engine:
            return np.array(engine.best_moves(self.index, player, x).points)
        if self._shorter:
            form, later = self._shorter
            return form.restored(later.search(form.players[player], form.entered(x[None])[0]))
        if len(self.game.stages) > MAX_STAGES:
            return np.zeros((0, len(x)))
        plays = self._sampled.best_move(self.index, player, x[None], thorough=True)
        return self._sampled.points(plays)[plays.found]

    def doubts(self, x: Array) -> list[str]:
        """Why no search of these stages could vouch for `x`, where a proof is missing."""
        count = len(self.game.stages)
        engine = recursion_for(self.game, 0) if count >= MAX_STAGES else None
        if isinstance(engine, Riccati) and engine.binds_later(x):
            return ["a later bound binds, and there the replies are only known to be locally best"]
        unsearched = count > MAX_STAGES and not engine
        return ["a proof is missing, and no search takes a game of so many stages"] * unsearched

    def off_a_tie(self, player: Player, x: Array) -> Iterator[Array]:
        """Nearly the outcome `x`, with this stage's player a hair to the side of a later tie."""
        game = self.game
        for share in _OFF_A_TIE:
            points = beside(game, player, x, share)
            if game.pessimistic:
                answers = (self.worst_outcome(player, y, Effort())[0] for y in points)
                points = np.array([y for y in answers if y is not None]).reshape(-1, game.size)
            elif self.then.is_last:
                with self.run.helping("search"):
                    points = points[[not self.objections(y, Effort()) for y in points]]
            elif len(points):
                points, rests = self.then.play(points)
                points = points[rests]
            allowed = np.isfinite(costs_of(game, self.index, player, points)[0])
            yield from points[allowed & are_close(game, points, x[None], NEARBY)][:1]

    def worst_outcome(self, player: Player, x: Array, effort: Effort) -> tuple[Array | None, bool]:
        """Where pessimistic ties leave the player after its move in `x`, and if that is proved.

        None if they may break one of its constraints.
        """
        game, index = self.game, self.index
        engine = recursion_for(game, index + 1) or (effort.proof_time != 0 and regimes_for(game))
        if engine and (found := engine.answers(index, player, x)):
            costs = costs_of(game, index, player, np.array(found))[0]
            return found[costs.argmax()] if costs.max() < np.inf else None, True
        if self.then.is_last:
            return worst_reply(led_by(game, player, x), player, x, self.run, effort)
        if form := shortened(game):
            later, inside = replace(self, game=form.game), form.entered(x[None])[0]
            worst, proved = later.worst_outcome(form.players[player], inside, effort)
            return None if worst is None else form.restored(worst[None])[0], proved
        points, rests = self.then.play(x[None])
        return points[0] if rests[0] else None, False

    def conditions(self, x: Array) -> RegimeAt:
        """The smooth equations that hold at the equilibrium `x`, with their multipliers.

        At a jump in a later reply, they include that player's indifference.
        """
        found = regime_at(self.game, x)
        if (
            found.regime is None
            and self.game.size <= _MOST_AT_A_JUMP
            and len(self.game.stages) <= MAX_STAGES
        ):
            plays = self._sampled.play(0, x[None], sampled=False)
            regime, same = plays.regimes[0], are_close(self.game, plays.z, x[None], SOLVER_ACCURACY)
            if regime and same[0] and regime is not plays.tails[0]:
                return replace(found, regime=regime, z=plays.z[0, : regime.width])
        return found


def recursion_for(game: Game, index: int) -> Engine | None:
    """An engine that solves the stages from `index` on after any history, with no search."""
    if table := table_of(game):
        return table
    riccati = riccati_of(game)
    if riccati and riccati.is_exact(index):
        return riccati
    # Each stage makes sampling about ten times slower.
    if len(game.stages) < MAX_STAGES + (not riccati):
        return None
    exact = _one_state(game) or (_has_regimes(game) and regimes_for(game))
    return exact or (riccati if riccati and riccati.is_slack else None)


@per_numbers
def _one_state(game: Game) -> OneState | None:
    with suppress(TooHard):
        return OneState(game, riccati.problems) if (riccati := riccati_of(game)) else None
    return None


@per_numbers
def _has_regimes(game: Game) -> bool:
    return bool(exact_game(game).outcomes(0, centre_of(game)))


def regimes_for(game: Game) -> Engine | None:
    """Backward induction in exact arithmetic, unless that has proved too hard."""
    return None if (found := exact_game(game)).obstacle else found
