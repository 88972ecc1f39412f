"""Runs a method, has its point certified, and escalates or diagnoses when that fails."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from .._algebra.kernel import Array
from .._base.status import Status
from .._certificate.checks import Findings, certify
from .._game.compiled import Game
from .._methods.iteration import solve_by_iteration
from .._methods.kkt import solve_kkt
from .._methods.leader_search import LeaderSearch
from .._methods.settings import Settings
from .._optimise.local import Optimum
from .._optimise.run import OutOfTime, Run
from .._search.cuts import bracket, default_seconds, withdraw
from .._search.leading import best_outcome
from .._search.refine import runs_away
from .._search.starts import first_point
from .diagnosis import Verdict, diagnose, impossible_bounds

_ATTEMPTS = 5


@dataclass
class Result:
    verdict: Verdict
    method: str
    findings: Findings | None
    cycle: list[Array] = field(default_factory=list)
    certificate_seconds: float = 0.0


class Driver:
    def __init__(self, game: Game, run: Run, settings: Settings) -> None:
        self.game, self.run, self.settings = game, run, settings
        self.method = settings.method
        self.best: Findings | None = None
        self.cycle: list[Array] = []
        self._runaway: Array | None = None
        self._last: Array | None = None
        self._certifying = 0.0

    def solve(self, start: Array | None, hint: Array | None = None) -> Result:
        """From `start`, or else from where a rough search gets to from `hint`."""
        run, final = self.run, self.run.deadline
        # The last of the time is kept for the gains at the best point.
        run.deadline -= min(0.15 * (self.settings.time_limit or 0.0), 10.0)
        try:
            with run.limiting_compilation():
                verdict = impossible_bounds(self.game) or self._search(start, hint)
        except OutOfTime:
            limit = self.settings.time_limit
            verdict = Verdict(Status.TIME_LIMIT, f"No point was certified within {limit:g} s.")
        run.deadline = final
        if verdict.status is not Status.EQUILIBRIUM:
            self._complete_gains(verdict)
        return Result(verdict, self.method, self.best, self.cycle, self._certifying)

    def _plan(self) -> list[str]:
        game = self.game
        if self.settings.method != "auto":
            return [self.settings.method]
        if game.leader is None:
            return ["kkt", "best-response", "global"]
        return ["global"] if game.movers_integers.any() or game.pessimistic else ["kkt", "global"]

    def _search(self, start: Array | None, hint: Array | None) -> Verdict:
        plan = self._plan()
        self.method = plan[0]
        if start is None:
            start = first_point(self.game, self.run, hint=hint)
        self._last = start
        for method in plan:
            if method != plan[0]:
                self.run.note(
                    f"{self.method} gave no certified point, so auto went on to {method}."
                )
            self.method = method
            if self._globally(start) if method == "global" else self._locally(start, method):
                return self._success()
            if self._runaway is not None:
                assert self.game.leader is not None
                self.best = Findings(self._runaway, [], complete=False)
                return Verdict(
                    Status.UNBOUNDED,
                    f"The payoff of '{self.game.leader.name}' kept improving as its decisions grew "
                    "by many orders of magnitude. A local search saw this; it is not proved.",
                )
        point = self._last if self.best is None else self.best.x
        feasible = self.best is not None and not self.best.violations
        return diagnose(self.game, point, self.run, self.settings, len(self.cycle), feasible)

    def _success(self) -> Verdict:
        assert self.best is not None
        self.cycle = []
        if not self.best.approached:
            return Verdict(Status.EQUILIBRIUM, "No player gains by deviating.")
        return Verdict(
            Status.EQUILIBRIUM,
            "The leader's best value is approached but not attained, so this point is ε-optimal "
            "(within epsilon of the infimum).",
        )

    def _check(self, x: Array, hasty: bool = True) -> Findings:
        self._last, began = x, self.run.elapsed
        findings = certify(self.game, x, self.run, self.settings.effort, hasty)
        self._certifying += self.run.elapsed - began
        if self.best is None or findings.holds or _badness(findings) < _badness(self.best):
            self.best = findings
        if not findings.holds:
            self.run.check()
        if findings.leader is not None and findings.leader.gain == math.inf:
            self._runaway = findings.leader.point
        return findings

    def _step(self, start: Array, method: str, first: bool) -> Optimum | None:
        game, run, settings = self.game, self.run, self.settings
        if method == "kkt":
            return solve_kkt(game, start, run, settings, move_integers=first)
        if game.leader is not None:
            return LeaderSearch(game, run, settings).run_from(start)
        iterated = solve_by_iteration(game, start, run, settings)
        self.cycle = iterated.cycle
        return Optimum(iterated.x, 0.0, stationary=iterated.converged)

    def _locally(self, start: Array, method: str) -> bool:
        """The method, started again from each better move that the certificate finds."""
        game, run = self.game, self.run
        seen: list[Array] = []
        fresh, restarts = True, 0
        for _ in range(_ATTEMPTS + 4 * bool(game.movers_integers.any())):
            found = self._step(start, method, fresh)
            if found is not None and found.unbounded and game.leader is not None:
                with run.helping("certificate"):
                    if runs_away(game, found.x, run, self.settings.effort):
                        self._runaway = found.x
                        return False
                found = None
            repeated = found is not None and any(np.allclose(found.x, x, rtol=1e-7) for x in seen)
            if repeated and fresh and method == "kkt" and game.movers_integers.any():
                # Rough moves of the integers have undone an exact one, so they are dropped.
                fresh = False
                continue
            moved = None
            if found is not None and not repeated:
                seen.append(found.x)
                findings = self._check(found.x)
                if findings.holds:
                    return True
                stuck = method == "best-response" and not (found.stationary or game.leader)
                escalate = self.settings.method == "auto" and game.leader is not None
                if self._runaway is not None or stuck or (escalate and not findings.movers_rest):
                    return False
                moved = _after_moves(game, findings)
            if moved is None:
                restarts += 1
                if restarts > 2:
                    break
                moved = self._other_start(restarts)
            start = moved
        return False

    def _other_start(self, attempt: int) -> Array:
        game = self.game
        given = game.source.current_values()
        if attempt == 2 and np.isfinite(given).all():
            return np.clip(np.where(game.integer, np.round(given), given), game.lower, game.upper)
        return first_point(game, self.run, attempt)

    def _globally(self, start: Array) -> bool:
        game, run, effort = self.game, self.run, self.settings.effort
        if game.leader is None:
            asked = self.settings.method == "global"
            # The relaxation would as soon give a no-trade equilibrium, so the start is tried first.
            if asked and default_seconds(game, needed=True) and self._locally(start, "kkt"):
                return True
            found = bracket(game, start, None, run, effort, needed=True).best
            if found is None and asked:
                with run.helping("search"):
                    return self._locally(start, "kkt")
        else:
            found = best_outcome(game, start, None, run, effort, needed=True).best
        for _ in range(_ATTEMPTS):
            if found is None:
                break
            if found.unbounded:
                self._runaway = found.x
                break
            findings = self._check(found.x)
            if findings.holds:
                return True
            better = findings.leader
            if game.leader is not None and not findings.movers_rest:
                withdraw(game)
                found = best_outcome(game, found.x, None, run, effort, needed=True).best
            else:
                found = Optimum(better.point, 0.0) if better and better.gain < math.inf else None
        return False

    def _complete_gains(self, verdict: Verdict) -> None:
        """A point that failed is still reported with every gain that there is time to find."""
        if self.best is None and verdict.status is Status.INFEASIBLE:
            return
        if self.best is not None and (self.best.complete or self._runaway is not None):
            return
        latest = self.run.history[-1][1] if self.run.history else self._last
        x = self.best.x if self.best is not None else latest
        effort = replace(self.settings.effort, proof_time=0.0)
        findings = certify(self.game, self.game.centre() if x is None else x, self.run, effort)
        if self.best is None or len(findings.deviations) >= len(self.best.deviations):
            self.best = findings
        # Whatever this hurried look shows, the point was not certified with the effort asked for.
        self.best.complete = self.best.complete and not self.best.holds


def _badness(findings: Findings) -> tuple[bool, bool, float]:
    ratios = [
        d.gain / d.tolerance if d.tolerance else math.inf for d in findings.deviations if d.matters
    ]
    worst = max((math.inf if math.isnan(ratio) else ratio for ratio in ratios), default=0.0)
    return bool(findings.violations), not findings.movers_rest, worst


def _after_moves(game: Game, findings: Findings) -> Array | None:
    """The point after the better moves: the leader's, or one mover's, or in a crowd all of them."""
    moves = [d for d in findings.deviations if d.matters and 0 < d.gain < math.inf]
    if not moves:
        return None
    if moves[0].player is game.leader:
        return moves[0].point
    if len(game.movers) <= 10:
        moves = [max(moves, key=lambda d: d.gain / (d.tolerance or 1e-300))]
    x = findings.x.copy()
    for move in moves:
        x[move.player.variables] = move.point[move.player.variables]
    return x
