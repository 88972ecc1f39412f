"""Subgame perfection: each deviation is answered by solving the later stages again."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Problem
from .._base.limits import LEADER_GAP, PROOF_GAP, SAME_OPTIMUM, SAME_POINT, TOLERANCE
from .._game.compiled import Game
from .._game.players import Player
from .._optimise.local import Optimum, better
from .._optimise.run import Run
from .._questions.bracket import Bracket
from .._questions.deviation import Deviation, Effort, allowance
from .._questions.lead import Lead
from .._questions.reply import best_responses
from .._subgame.subgame import Subgame
from .distance import runs_off
from .rulings import is_sure, note_withdrawn, special_outcome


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

    def examine(self, index: int, player: Player, known: Bracket | None) -> Examined:
        game, x, run, tolerance = self.game, self.x, self.run, self.effort.tolerance
        # A wide tolerance is for the point in hand. After a deviation, replies are exact.
        strict = replace(self.effort, tolerance=min(tolerance, TOLERANCE))
        lead = Lead(game, player, np.clip(x, game.lower, game.upper), run, strict, index)
        here, problem = Subgame(lead.game, lead.index, run), lead.problem_at(x)
        value, near = problem.value(x), max(SAME_OPTIMUM, math.sqrt(tolerance))
        if self.answered:
            lead.upholds = partial(self._upholds, index, lead, problem)
            if lead.later == 1 and not game.pessimistic:
                lead.best = Optimum(x, value)
        if self.answered and lead.later == 1 and not (known and known.route):
            # Rounding in the later stages' answer is theirs, and no gain of this player's.
            value = min(value, problem.value(here.then.polished(x, near)))
            lead.best = lead.best and Optimum(x, value)
        if lead.later > 1 and not len(player.variables):
            result = Bracket(Optimum(lead.x, value), value, basis="no decisions")
        else:
            result = lead.answered(known)
        best = result.best
        if game.deep and best and not best.unbounded and best.value < value:
            if lead.later == 1:
                exact = here.then.polished(best.x, near)
                best = better(
                    Optimum(x, value) if self.answered else None,
                    Optimum(exact, problem.value(exact)),
                )
            elif value - best.value > allowance(problem, x, best.x, tolerance):
                value = min(value, problem.value(here.then.polished(x, near)))
                endless = runs_off(game, best.x).any() and math.inf > value - best.value > abs(
                    value
                )
                best = replace(best, unbounded=bool(endless))
        found = Examined(player, x, problem, value, replace(result, best=best))
        if self.answered and game.pessimistic:
            worst, proved = here.worst_outcome(player, lead.x, self.effort)
            margin = max(tolerance, SAME_POINT) * problem.proof_size(x)
            found.threatened = worst is None or problem.value(worst) > value + margin
            # Otherwise the bound holds, but it is not shown that the player is sure of its payoff.
            found.bracket.bound = result.bound if proved else -math.inf
        elif self.answered and value < math.inf and not (best and best.unbounded):
            found.bracket = self._with_special_moves(lead, found)
        return found

    def _with_special_moves(self, lead: Lead, found: Examined) -> Bracket:
        """They are tried whatever has been proved, and one that pays withdraws the proof."""
        best, problem = found.bracket.best, found.problem
        least = min(found.value, best.value if best else math.inf)
        point = special_outcome(self.game, lead, least - PROOF_GAP * problem.proof_size(self.x))
        if point is None or (lead.upholds and not lead.upholds(point)):
            return found.bracket
        bracket = replace(found.bracket, best=Optimum(point, problem.value(point)))
        if bracket.gap_on(problem) >= -LEADER_GAP:
            return bracket
        note_withdrawn(self.run, found.player, bracket.basis)
        return Bracket(bracket.best, searched=True)

    def _upholds(self, index: int, lead: Lead, problem: Problem, point: Array) -> bool:
        player, gain = lead.player, problem.value(self.x) - problem.value(point)
        found = Deviation(
            player, gain, allowance(problem, self.x, point, self.effort.tolerance), point
        )
        if not is_sure(self.game, index, self.x, found, self.run):
            return False
        if lead.later > 1 and found.matters and problem.value(point) < lead.bound:
            # Against a proof, the replies that a search took for best are examined themselves.
            there = replace(self, x=point)
            for later in reversed(range(index + 1, len(self.game.stages) - 1)):
                for other in self.game.stages[later].players:
                    reply = there.examine(later, other, None).deviation(self.effort)
                    if reply.matters and problem.value(reply.point) >= lead.bound:
                        return False
        # A sliver of a gain may come from replies that only a hurried search took for best.
        sliver = found.matters and gain < LEADER_GAP * problem.proof_size(self.x)
        if not sliver or index < len(self.game.stages) - 2:
            return True
        replies = best_responses(self.game, self.game.movers, point, self.run, self.effort)
        return not any(reply.matters for reply in replies)
