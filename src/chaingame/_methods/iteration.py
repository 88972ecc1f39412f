"""Iterated best response among players who move at once."""

from dataclasses import dataclass, field

import numpy as np

from .._algebra.kernel import Array
from .._game.compiled import Game
from .._game.players import Player
from .._optimise.integers import solve_mixed
from .._optimise.local import Optimum, better, finish
from .._optimise.run import Run
from .._search.homotopy import newton, settle
from .._search.screening import best_of, candidates
from .settings import Settings

_RESTING = 1e-11
_RESTING_ALONE = 1e-7
# Below this change, Newton's method on the joint conditions may take the last digits.
_NEAR = 1e-3
# After this many responses, a slow but contracting iteration is helped along.
_PATIENCE = 300


@dataclass
class Iterated:
    x: Array
    converged: bool
    cycle: list[Array] = field(default_factory=list)


class Iteration:
    def __init__(self, game: Game, run: Run, settings: Settings, recorded: bool = True) -> None:
        self.game, self.run, self.settings, self.recorded = game, run, settings, recorded
        self.damping = settings.damping or 1.0
        self._answered: dict[Player, tuple[Array, Array]] = {}

    def respond(self, player: Player, x: Array) -> Array:
        """The player's best response. It is remembered while the player's inputs stand still."""
        game, run = self.game, self.run
        problem, now = game.problem(player, x), x[player.variables]
        known = self._answered.get(player)
        if known and np.allclose(known[0], problem.parameters, rtol=1e-13, atol=0):
            return known[1]
        start, best = now, None
        lost = not known or problem.open_integers.any() or problem.value(now) == np.inf
        if lost and run.polishing:
            shape, position = game.places[player]
            starts = 8 if self.recorded else 0
            start = best_of(candidates(game, shape, np.array([position]), x[None], run, starts)).x[
                0
            ]
        with run.tracking(player.variables):
            found = solve_mixed(problem, start, run)
        if found is None:
            return now
        best = found if found.stationary else better(found, finish(problem, start, run))
        if problem.admits(now, 1e-11) and best is not None:
            best = _unless_tied(problem.integer, best, Optimum(now, problem.value(now)))
        move = now if best is None else best.x
        self._answered[player] = (problem.parameters, move)
        return move

    def _round(self, players: list[Player], x: Array) -> Array:
        moved = x.copy()
        for player in players:
            own = player.variables
            if len(own):
                move = self.respond(player, x if self.settings.update == "jacobi" else moved)
                damped = move if self.damping == 1 else x[own] + self.damping * (move - x[own])
                moved[own] = np.where(self.game.integer[own], move, damped)
        return moved

    def _sweep(self, x: Array) -> Array:
        """One round of everybody. Inner groups first get a few rounds among themselves."""
        game, moved = self.game, x
        for group in game.stages[-1].groups[:-1] if self.settings.update == "gauss-seidel" else []:
            for _ in range(2):
                moved = self._round(group, moved)
        moved = self._round(game.movers, moved)
        ruled = game.apply_rules(moved[None])[0]
        return moved + self.damping * (ruled - moved) if self.damping < 1 else ruled

    def run_from(self, start: Array) -> Iterated:
        game, run = self.game, self.run
        visited: list[Array] = [game.apply_rules(start[None])[0]]
        changes: list[float] = []
        helped = 0
        for _ in range(self.settings.max_iterations):
            run.check()
            x = self._sweep(visited[-1])
            typical = game.typical(x)
            change = _distance(visited[-1], x, typical)
            if self.recorded:
                run.record(visited[-1], x, typical)
            if change <= resting(run) or not game.movers_interact:
                return Iterated(x, True)
            changes.append(change)
            cycle = cycle_in(visited, x, change, typical)
            runaway = np.abs(x).max() > 1e12 * max(np.abs(start).max(), 1.0)
            if runaway or cycle or _wandering(changes):
                if self._damp_more(cycle):
                    visited, changes = [start if runaway else x], []
                    continue
                if cycle or runaway:
                    return Iterated(x, False, cycle)
            slow = len(changes) * len(game.movers) > _PATIENCE and _contracting(changes)
            if (
                self.settings.accelerate
                and run.polishing
                and helped < 8
                and (change < _NEAR or slow)
            ):
                helped += 1
                x = self._leap(x, slow)
            visited.append(x)
        return Iterated(visited[-1], False)

    def _damp_more(self, cycle: list[Array]) -> bool:
        whole = self.game.integer
        jumps = any((point[whole] != cycle[0][whole]).any() for point in cycle)
        if self.settings.damping is not None or self.damping < 0.2 or jumps:
            return False
        self.damping /= 2
        if self.recorded:
            self.run.note(f"Best response did not settle, so its step was cut to {self.damping}.")
        return True

    def _leap(self, x: Array, slow: bool) -> Array:
        """Solve the joint conditions from here. The next round of responses has to confirm it."""
        game = self.game
        if slow:
            found = settle(game, x, self.run)
        else:
            found = newton(game, game.joint(x).fixing(game.leading | game.integer, x), x)
        if found is None or found.unbounded:
            return x
        self.run.credit("polish", "newton")
        if slow and self.recorded:
            self.run.note("Best response converged slowly, and the joint conditions finished it.")
        return found.x


def resting(run: Run) -> float:
    """The change in a round at which an iteration has converged."""
    return _RESTING if run.polishing else _RESTING_ALONE


def _unless_tied(integer: Array, best: Optimum, now: Optimum) -> Optimum:
    """A player who gains nothing by a jump stays put, or ties would look like cycles."""
    jump = (best.x != now.x)[integer].any() or not np.allclose(best.x, now.x, rtol=1e-3, atol=1e-6)
    margin = 1e-12 * abs(now.value)
    return now if best.value >= now.value + (-margin if jump else 1e3 * margin + 1e-300) else best


def _distance(first: Array, second: Array, typical: Array) -> float:
    sizes = np.maximum(np.maximum(np.abs(first), np.abs(second)), 1e-2 * typical)
    return float((np.abs(first - second) / sizes).max(initial=0.0))


def cycle_in(visited: list[Array], x: Array, change: float, typical: Array) -> list[Array]:
    for back in range(2, min(len(visited), 50) + 1):
        if change > 1e-6 and _distance(visited[-back], x, typical) <= 1e-6 * change:
            return visited[-back:]
    return []


def _contracting(changes: list[float]) -> bool:
    return len(changes) >= 3 and changes[-1] <= max(changes[:-1])


def _wandering(changes: list[float]) -> bool:
    return len(changes) >= 24 and min(changes[-12:]) > 0.95 * min(changes[:-12]) > _NEAR


def solve_by_iteration(game: Game, start: Array, run: Run, settings: Settings) -> Iterated:
    result = Iteration(game, run, settings).run_from(start)
    if not (result.converged and run.polishing and game.shared.any() and len(game.movers) > 1):
        return result
    # Iteration stops at any split of a binding shared constraint, not at the variational one.
    found = settle(game, result.x, run)
    if found is not None and _distance(found.x, result.x, game.typical(found.x)) > 1e-7:
        run.note("A shared constraint binds, so the joint conditions equalised its multiplier.")
        run.record(result.x, found.x, game.typical(found.x))
        result.x = found.x
    return result
