"""Subgame perfection: each deviation is answered by solving the later stages again."""

import math
from dataclasses import dataclass, replace

import numpy as np

from chaingame._base.limits import NEGLIGIBLE, SAME_OPTIMUM, SAME_POINT, TOLERANCE
from chaingame._exact.feedback import long_feedback

from .._algebra.kernel import Array
from .._algebra.program import Problem
from .._base.limits import LEADER_GAP, PROOF_GAP
from .._game.compiled import Game
from .._game.players import Player
from .._optimise.local import Optimum, better
from .._optimise.run import Run
from .._questions.deviation import Deviation, Effort, allowance
from .._questions.lead import Bracket, Lead, best_outcome, own_problem
from .._questions.question import Upholds
from .._questions.reply import best_responses
from .._searches.induction.induction import Induction
from .._searches.local.homotopy import newton
from .._searches.pessimism import worst_reaction
from .distance import runs_off
from .rulings import is_sure, special_outcome


@dataclass
class Examined:
    """What a player who anticipates others has now, and the best that it could bring about."""

    player: Player
    x: Array
    problem: Problem
    value: float
    bracket: Bracket
    # Whether a pessimistic player must fear another reply than the one in `x`.
    threatened: bool = False

    def deviation(self, effort: Effort) -> Deviation:
        result, best, value, x = self.bracket, self.bracket.best, self.value, self.x
        gain, point = (0.0 if value < math.inf else math.nan), x
        if best is not None and (best.unbounded or best.value < value):
            gain, point = (math.inf if best.unbounded else value - best.value), best.x
        tolerance = allowance(self.problem, x, point, effort.tolerance)
        if result.approached:
            tolerance = max(tolerance, 0.1 * LEADER_GAP * self.problem.proof_size(x))
        proved = result.closes_on(self.problem)
        bound = max(value - result.bound, gain) if np.isfinite(result.bound) else math.inf
        basis = result.basis if proved else "multistart"
        return Deviation(
            self.player, gain, tolerance, point, proved, bound, basis, attempts=result.attempts
        )


@dataclass
class Examiner:
    """`answered` says that the last stage is at its best in `x`."""

    game: Game
    x: Array
    run: Run
    effort: Effort
    answered: bool

    def __post_init__(self) -> None:
        self._inside = np.clip(self.x, self.game.lower, self.game.upper)

    def examine(self, index: int, player: Player, known: Bracket | None) -> Examined:
        """Above one stage, conditions and global bounds apply. Above more, induction does."""
        if index == len(self.game.stages) - 2:
            found = self._above_one(player, known)
        else:
            found = self._above_several(index, player)
        return self._with_special_moves(index, found) if self.answered else found

    def _with_special_moves(self, index: int, found: Examined) -> Examined:
        """They are tried whatever has been proved, and one that pays withdraws the proof."""
        best, problem, run = found.bracket.best, found.problem, self.run
        if (best and best.unbounded) or found.value == math.inf:
            return found
        least = min(found.value, best.value if best else math.inf)
        below = least - PROOF_GAP * problem.proof_size(self.x)
        point = special_outcome(
            self.game,
            index,
            found.player,
            self._inside,
            below,
            run,
            replace(self.effort, tolerance=min(self.effort.tolerance, TOLERANCE)),
        )
        upholds = self._upholding(index, found.player, problem)
        if point is None or (upholds and not upholds(point)):
            return found
        bracket = replace(found.bracket, best=Optimum(point, problem.value(point)))
        if bracket.gap_on(problem) < -LEADER_GAP:
            run.note(
                f"A proof for '{found.player.name}' ({bracket.basis}) was withdrawn, because a "
                "move that it had ruled out pays on the model as written."
            )
            bracket = Bracket(bracket.best, searched=True)
        return replace(found, bracket=bracket)

    def _above_one(self, player: Player, known: Bracket | None) -> Examined:
        x, run, effort = self.x, self.run, self.effort
        game = self.game.led_by(player, self._inside)
        joint = game.joint(x)
        value, here = joint.value(x), None
        if self.answered:
            # Rounding in the followers' answer is theirs, and no gain of the leader's.
            if known is None or not known.route:
                value = min(value, self._without_rounding(game, Optimum(x, value)).value)
            here = Optimum(x, value)
        # A wide tolerance is for the point in hand. After a deviation the followers reply exactly.
        strict = replace(effort, tolerance=min(effort.tolerance, TOLERANCE))
        upholds = self._upholding(len(self.game.stages) - 2, player, joint)
        result = best_outcome(game, self._inside, here, run, strict, known=known, upholds=upholds)
        best = result.best
        if self.game.deep and best and best.value < value and not best.unbounded:
            result = replace(result, best=better(here, self._without_rounding(game, best)))
        found = Examined(player, x, joint, value, result)
        if game.pessimistic and self.answered:
            worst = worst_reaction(game, x, run, effort)
            margin = max(effort.tolerance, SAME_POINT) * joint.proof_size(x)
            found.threatened = worst.outcome is None or worst.outcome.value > value + margin
            if not worst.proved:
                # The bound holds, but it is not shown that the leader is sure of its payoff.
                found.bracket = replace(result, bound=-math.inf)
        return found

    def _upholding(self, index: int, player: Player, problem: Problem) -> Upholds | None:
        def upholds(point: Array) -> bool:
            gain = problem.value(self.x) - problem.value(point)
            tolerance = allowance(problem, self.x, point, self.effort.tolerance)
            found = Deviation(player, gain, tolerance, point)
            if not is_sure(self.game, index, self.x, found, self.run):
                return False
            # A sliver of a gain may come from replies that only a hurried search took for best.
            sliver = found.matters and gain < LEADER_GAP * problem.proof_size(self.x)
            if not sliver or index < len(self.game.stages) - 2:
                return True
            replies = best_responses(self.game, self.game.movers, point, self.run, self.effort)
            return not any(reply.matters for reply in replies)

        return upholds if self.answered else None

    def _without_rounding(self, game: Game, outcome: Optimum) -> Optimum:
        """With the last stage's conditions solved to the last digit, if that moves it little."""
        x, near = outcome.x, max(SAME_OPTIMUM, math.sqrt(self.effort.tolerance))
        exact = newton(game, game.joint(x).fixing(game.leading | game.integer, x), x)
        return exact if exact and np.allclose(exact.x, x, rtol=near, atol=NEGLIGIBLE) else outcome

    def _above_several(self, index: int, player: Player) -> Examined:
        game, x, inside = self.game, self.x, self._inside
        lead = Lead(game, index, player, inside, self.run, self.effort)
        problem = own_problem(game, index, player, x)
        value, lead.upholds = problem.value(x), self._upholding(index, player, problem)
        if len(player.variables):
            self.run.answer([lead])
        else:
            lead.take_up(Bracket(Optimum(inside, value), value, basis="no decisions"))
        result = lead.bracket()
        best, tolerance = result.best, self.effort.tolerance
        if (
            best
            and value - best.value > allowance(problem, x, best.x, tolerance)
            and not long_feedback(game)
        ):
            induction = Induction(game, self.run)
            # Rounding in the later stages' answer is theirs, and no gain of this player's.
            answered = induction.play(index + 1, inside[None])
            if answered.found[0] and induction.same(answered.z, x[None], SAME_OPTIMUM)[0]:
                value = min(value, problem.value(answered.z[0, : game.size]))
            if runs_off(game, best.x).any() and math.inf > value - best.value > abs(value):
                result.best = replace(best, unbounded=True)
        return Examined(player, x, problem, value, result)
