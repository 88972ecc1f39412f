"""Subgame perfection: each deviation is answered by solving the later stages again."""

import math
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Problem, Program
from .._base.limits import LEADER_GAP
from .._game.compiled import Game
from .._game.players import Player
from .._optimise.local import Optimum, better
from .._optimise.run import Run
from .._search.cuts import Bracket
from .._search.homotopy import newton
from .._search.induction import Induction
from .._search.leading import best_outcome, worst_reaction
from .._search.reduced import prove_reduced, reduced_problem
from .._search.responses import Deviation, Effort, allowance
from .distance import runs_off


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
            tolerance = max(tolerance, 0.1 * LEADER_GAP * self.problem.objective_size(x))
        proved = result.closes_on(self.problem)
        bound = max(value - result.bound, gain) if np.isfinite(result.bound) else math.inf
        basis = result.basis if proved else "multistart"
        return Deviation(self.player, gain, tolerance, point, proved, bound, basis)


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
            return self._above_one(player, known)
        return self._above_several(index, player)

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
        result = best_outcome(game, self._inside, here, run, effort, known=known)
        best = result.best
        if self.game.deep and best and best.value < value and not best.unbounded:
            result = replace(result, best=better(here, self._without_rounding(game, best)))
        found = Examined(player, x, joint, value, result)
        if game.pessimistic and self.answered:
            worst = worst_reaction(game, x, run, effort)
            margin = max(effort.tolerance, 1e-7) * joint.objective_size(x)
            found.threatened = worst is None or worst.value > value + margin
        return found

    def _without_rounding(self, game: Game, outcome: Optimum) -> Optimum:
        """With the last stage's conditions solved to the last digit, if that moves it little."""
        x, near = outcome.x, max(1e-4, math.sqrt(self.effort.tolerance))
        exact = newton(game, game.joint(x).fixing(game.leading | game.integer, x), x)
        return exact if exact and np.allclose(exact.x, x, rtol=near, atol=1e-9) else outcome

    def _above_several(self, index: int, player: Player) -> Examined:
        game, x, inside = self.game, self.x, self._inside
        induction, problem = Induction(game, self.run), self._own_problem(index, player)
        value, result = problem.value(x), self._by_formulas(index, player, problem)
        if not result.closes_on(problem):
            plays = induction.best_move(index, player, inside[None], thorough=True)
            for point in plays.z[plays.found, : game.size]:
                result.best = better(result.best, Optimum(point, problem.value(point)))
            least = min(value, result.best.value if result.best else math.inf)
            clearly = least - LEADER_GAP * problem.objective_size(x)
            found = self._unanswered(induction, index, player, clearly)
            if found is not None:
                result.best = better(result.best, Optimum(found, problem.value(found)))
        best = result.best
        if best and value - best.value > allowance(problem, x, best.x, self.effort.tolerance):
            # Rounding in the later stages' answer is theirs, and no gain of this player's.
            answered = induction.play(index + 1, inside[None])
            if answered.found[0] and induction.same(answered.z, x[None], 1e-4)[0]:
                value = min(value, problem.value(answered.z[0, : game.size]))
            if runs_off(game, best.x).any() and math.inf > value - best.value > abs(value):
                result.best = replace(best, unbounded=True)
        return Examined(player, x, problem, value, result)

    def _unanswered(
        self, induction: Induction, index: int, player: Player, below: float
    ) -> Array | None:
        """The best move that induction could not answer, answered by every means for a leader."""
        game, following = self.game, self.game.stages[index + 1]
        points = np.vstack(induction.unanswered[index])
        alone = len(following.players) == 1 and not following.rules
        if index != len(game.stages) - 3 or not (alone and len(points)):
            return None
        costs = induction.costs(index, player, points)[0]
        if not costs.min() < below:
            return None
        x = np.clip(points[costs.argmin()], game.lower, game.upper)
        led = game.led_by(following.players[0], x)
        best = best_outcome(led, x, None, self.run, self.effort).best
        if best is None or best.unbounded:
            return None
        outcome = induction.completed(index, best.x[None])
        return outcome[0] if induction.costs(index, player, outcome)[0][0] < below else None

    def _by_formulas(self, index: int, player: Player, problem: Problem) -> Bracket:
        """The best outcome and a bound, where the later stages have closed forms."""
        game, x, effort = self.game, self._inside, self.effort
        if not len(player.variables):
            return Bracket(Optimum(x, problem.value(x)), problem.value(x), basis="no decisions")
        reduced = None if effort.proof_time == 0 else reduced_problem(game, index, player)
        if reduced is None:
            return Bracket(None)
        cases, starts = [reduced.problem(game, x)], [x[reduced.own]]
        (proof,) = prove_reduced(reduced, cases, starts, self.run, effort)
        if proof.best is None or proof.best.unbounded:
            return Bracket(None)
        point = reduced.outcome(game, x, proof.best.x)
        return Bracket(Optimum(point, problem.value(point)), proof.bound, basis=proof.basis)

    def _own_problem(self, index: int, player: Player) -> Problem:
        """The player's cost over all variables, with those that its move cannot change held."""
        game, symbols = self.game, self.game.symbols
        moved = np.zeros(game.size, dtype=bool)
        moved[game.moved_by(index, player)] = True

        def build() -> Program:
            return Program(symbols.x, symbols.p, symbols([game.stake(index, player)]), ca.SX(0, 1))

        program, none = game.part(("own cost", player), build), np.zeros(0)
        problem = replace(game.joint(self.x), program=program, row_lower=none, row_upper=none)
        return problem.fixing(~moved, self.x)
