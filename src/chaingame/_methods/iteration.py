"""Iterated best response among the players of one stage."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._algebra.kernel import Array
from .._base.limits import NEAR_ZERO, SAME_POINT, SOLVER_ACCURACY
from .._game.compiled import Game
from .._game.players import Player
from .._game.points import with_rules
from .._game.problems import joint_problem
from .._game.sizes import typical_at
from .._optimise.local import Optimum
from .._optimise.run import Run
from .._subgame.last_stage.homotopy import newton, settle
from .limits import RUNAWAY_GROWTH
from .settings import Settings

# The whole outcome once a player has made its best move and the later stages have answered.
BestMove = Callable[[Player, Array], Optimum | None]

# A round that changes no decision by more than this share ends the iteration. A backend that works
# alone is less exact. A gain is of second order, so only an outer search needs more digits.
_RESTING = 1e-11
_RESTING_ALONE = 1e-7
_RESTING_OUTERMOST = 1e-5
# Below this change, Newton's method on the joint conditions may take the last digits.
_NEAR = 1e-3
# After this many responses, a slow but contracting iteration is helped along.
_SLOW_RESPONSES = 300
# Each move of a player who anticipates others is a whole solve.
_MOST_LEADERS_ROUNDS = 100


@dataclass
class Proposal:
    """A method's point, and the cycle that it fell into, if it did."""

    x: Array
    converged: bool
    cycle: list[Array] = field(default_factory=list)
    unbounded: bool = False

    @classmethod
    def of(cls, found: Optimum | None) -> "Proposal | None":
        return None if found is None else cls(found.x, found.stationary, [], found.unbounded)


class _NoBestMove(Exception):
    def __init__(self, found: Optimum | None) -> None:
        self.found = found


class Iteration:
    def __init__(
        self,
        game: Game,
        index: int,
        best_move: BestMove,
        run: Run,
        settings: Settings,
        recorded: bool = True,
    ) -> None:
        self.game, self.index, self.best_move = game, index, best_move
        self.run, self.settings, self.recorded = run, settings, recorded
        self.stage, self.is_last = game.stages[index], index == len(game.stages) - 1
        # Players who do not affect each other are done in one whole step.
        self.at_once = self.is_last and not game.movers_interact
        self.damping = 1.0 if self.at_once else settings.damping or 1.0

    def _round(self, players: Sequence[Player], x: Array) -> Array:
        moved = x.copy()
        for player in players:
            if own := self.game.moved_by(self.index, player):
                found = self.best_move(player, x if self.settings.update == "jacobi" else moved)
                if found is None or found.unbounded:
                    raise _NoBestMove(found)
                move = found.x[own]
                damped = move if self.damping == 1 else x[own] + self.damping * (move - x[own])
                moved[own] = np.where(self.game.integer[own], move, damped)
        return moved

    def _sweep(self, x: Array) -> Array:
        """One round of everybody. Inner groups first get a few rounds among themselves."""
        moved = x
        for group in self.stage.groups[:-1] if self.settings.update == "gauss-seidel" else []:
            for _ in range(2):
                moved = self._round(group, moved)
        moved = self._round(self.stage.players, moved)
        ruled = with_rules(self.game, moved[None])[0]
        return moved + self.damping * (ruled - moved) if self.damping < 1 else ruled

    def run_from(self, start: Array) -> Proposal | None:
        try:
            return self._iterate(start)
        except _NoBestMove as end:
            return Proposal.of(end.found)

    def _iterate(self, start: Array) -> Proposal:
        game, run = self.game, self.run
        visited: list[Array] = [with_rules(game, start[None])[0]]
        changes: list[float] = []
        helped = 0
        rounds = self.settings.max_iterations
        for _ in range(rounds if self.is_last else min(rounds, _MOST_LEADERS_ROUNDS)):
            run.check()
            x = self._sweep(visited[-1])
            typical = typical_at(game, x)
            change = _distance(visited[-1], x, typical)
            if self.recorded:
                run.record(visited[-1], x, typical)
            resting = (
                _RESTING
                if run.polishing
                else _RESTING_OUTERMOST
                if self.recorded
                else _RESTING_ALONE
            )
            if change <= resting or self.at_once:
                return Proposal(x, converged=True)
            changes.append(change)
            cycle = _cycle_in(visited, x, change, typical)
            runaway = np.abs(x).max() > RUNAWAY_GROWTH * max(np.abs(start).max(), 1.0)
            if runaway or cycle or _wandering(changes):
                if self._damp_more(cycle):
                    visited, changes = [start if runaway else x], []
                    continue
                if cycle or runaway:
                    return Proposal(x, converged=False, cycle=cycle)
            slow = len(changes) * len(game.movers) > _SLOW_RESPONSES and _contracting(changes)
            helpable = self.settings.accelerate and run.polishing and self.is_last
            if helpable and helped < 8 and (change < _NEAR or slow):
                helped += 1
                x = self._leap(x, slow)
            visited.append(x)
        return Proposal(visited[-1], converged=False)

    def equalised(self, result: Proposal) -> Proposal:
        """Iteration stops at any split of a binding shared constraint, not the variational one."""
        game, run = self.game, self.run
        shares = self.is_last and game.shared.any() and len(game.movers) > 1
        found = settle(game, result.x, run) if shares and run.polishing else None
        if found is None or _distance(found.x, result.x, typical_at(game, found.x)) <= SAME_POINT:
            return result
        run.note(
            "A shared constraint binds, and iteration can stop at any split of it. The KKT "
            "conditions then equalised its multiplier across the players."
        )
        run.record(result.x, found.x, typical_at(game, found.x))
        return Proposal(found.x, converged=True)

    def _damp_more(self, cycle: list[Array]) -> bool:
        whole = self.game.integer
        jumps = any((point[whole] != cycle[0][whole]).any() for point in cycle)
        if self.settings.damping is not None or self.damping < 0.2 or jumps:
            return False
        self.damping /= 2
        if self.recorded:
            self.run.note(
                f"Best response did not settle, so its step was cut to {self.damping} of the way "
                "to each best response."
            )
        return True

    def _leap(self, x: Array, slow: bool) -> Array:
        """Solve the joint conditions from here. The next round of responses has to confirm it."""
        game = self.game
        if slow:
            found = settle(game, x, self.run)
        else:
            found = newton(game, joint_problem(game, x).fixing(game.leading | game.integer, x), x)
        if found is None or found.unbounded:
            return x
        self.run.credit("polish", "newton")
        if slow and self.recorded:
            self.run.note(
                "Best response converged slowly, and the joint conditions finished it: Newton's "
                "method solved all players' first-order conditions together."
            )
        return found.x


def _distance(first: Array, second: Array, typical: Array) -> float:
    sizes = np.maximum(np.maximum(np.abs(first), np.abs(second)), NEAR_ZERO * typical)
    return float((np.abs(first - second) / sizes).max(initial=0.0))


def _cycle_in(visited: list[Array], x: Array, change: float, typical: Array) -> list[Array]:
    for back in range(2, min(len(visited), 50) + 1):
        if (
            change > SOLVER_ACCURACY
            and _distance(visited[-back], x, typical) <= SOLVER_ACCURACY * change
        ):
            return visited[-back:]
    return []


def _contracting(changes: list[float]) -> bool:
    return len(changes) >= 3 and changes[-1] <= max(changes[:-1])


def _wandering(changes: list[float]) -> bool:
    return len(changes) >= 24 and min(changes[-12:]) > 0.95 * min(changes[:-12]) > _NEAR
