"""Runs a method, has its point certified, and escalates or diagnoses when that fails."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._algebra.kernel import Array
from .._base.limits import LAST_DIGIT, SAME_POINT, SOLVER_ACCURACY, TINY
from .._base.status import Status
from .._certificate.checks import Findings, certify
from .._certificate.feasibility import violations
from .._game.compiled import Game
from .._game.points import completed, payoffs_defined
from .._game.problems import joint_problem
from .._game.sizes import centre_of, natural_sizes, typical_at
from .._methods.proposal import propose
from .._methods.settings import Settings
from .._optimise.local import Optimum
from .._optimise.run import OutOfTime, Run
from .._provers.bounds.bilevel_tree import exact_route
from .._provers.bounds.cut_search import bracket
from .._questions.bracket import Bracket
from .._questions.budgets import default_nodes
from .._questions.deviation import after_moves
from .._questions.lead import Lead
from .._reductions.step_edges import landed
from .._searches.local.starts import first_point, sized_centre
from .._subgame.formulas.with_numbers import exact_game
from .._subgame.outcomes import runs_away
from .._subgame.subgame import Subgame
from .._subgame.table import has_large_table, table_of
from .diagnosis import diagnose, impossible_bounds
from .no_trade import no_trade
from .verdicts import NUMBERS_BROKE_DOWN, Verdict, alone, cut_short, runaway, success

_ATTEMPTS = 5


@dataclass
class Result:
    verdict: Verdict
    method: str
    findings: Findings | None
    cycle: list[Array] = field(default_factory=list)
    certificate_seconds: float = 0.0


class Driver:
    def __init__(self, game: Game, run: Run, settings: Settings, plan: list[str]) -> None:
        self.game, self.run, self.settings, self.plan = game, run, settings, plan
        self.method = plan[0]
        self.best: Findings | None = None
        self.cycle: list[Array] = []
        # The one thing that passes between the methods and the certificate, beside points.
        self._bracket: Bracket | None = None
        self._runaway: tuple[str, Array] | None = None
        self._last: Array | None = None
        self._no_trade: tuple[Verdict, Array] | None = None
        self._approached = False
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
            verdict = None
        except (np.linalg.LinAlgError, FloatingPointError, OverflowError):
            verdict = Verdict(Status.NOT_CONVERGED, NUMBERS_BROKE_DOWN)
        run.deadline = final
        if verdict is None or verdict.status is not Status.EQUILIBRIUM:
            self._complete_gains(verdict)
        verdict = verdict or cut_short(self.game, self.best, self._bracket, self.settings)
        return Result(verdict, self.method, self.best, self.cycle, self._certifying)

    def _search(self, start: Array | None, hint: Array | None) -> Verdict | None:
        """None if a limit or Ctrl-C ended it."""
        game, run = self.game, self.run
        if start is None:
            exact = self.plan[0] == "global" and (
                has_large_table(game) or exact_route(game) is not None
            )
            with run.steps.running("start", "method") as report:
                start = sized_centre(game) if exact else first_point(game, run, hint=hint)
                report(lambda: "a start")
        self._last = start
        if run.assisted and no_trade(game, [start], run) is not None:
            # One search, the same for every method, looks for a trade that pays after all.
            with run.helping("search"):
                self._locally(start, "kkt")
            start = start if self.best is None else self.best.x
        for method in self.plan:
            if method != self.plan[0] and self.method != "induction":
                run.note(
                    f"No point from {self.method} passed the check, so method=auto went on to "
                    f"{method}."
                )
            self.method = method
            # One bound cannot cover several players who anticipate others.
            bounded = method == "global" and not game.deep
            certified = self._no_trade is None and (
                self._globally(start) if bounded else self._locally(start, method)
            )
            if self._fades(start, certified):
                assert self._no_trade is not None
                self.best = Findings(self._no_trade[1], [], complete=False)
                self._runaway = ("", self.best.x)
                return self._no_trade[0]
            if certified:
                assert self.best is not None
                self.cycle = []
                return success(game, self.best, self.settings, approached=self._approached)
            if self._stopped:
                return None
            if self._runaway is not None:
                self.best = Findings(self._runaway[1], [], complete=False)
                return runaway(self._runaway[0])
        point = self._last if self.best is None else self.best.x
        if self.plan == ["induction"]:
            reason = "" if self.best else exact_game(game).obstacle
            reason = reason or "its point fails the certificate, or it has none"
            return Verdict(
                Status.NOT_CONVERGED, f"Exact backward induction gave no answer: {reason}."
            )
        if not run.assisted:
            return alone(run, proposed=self.best is not None)
        feasible = self.best is not None and not self.best.violations
        return diagnose(game, point, run, self.settings, len(self.cycle), feasible, self._bracket)

    def _fades(self, start: Array, certified: bool = False) -> bool:
        """Whether no trade pays. Every method shares the start, and so the answer to this."""
        if self._no_trade is None and self.run.assisted:
            best = self.best
            points = [start, self.run.memory.incumbent(self.game), best.x if best else None]
            points += [self._runaway[1]] if self._runaway else []
            # A certified point that loses nothing attains the best, however far others have gone.
            led = self.game.leader
            if not (
                certified and led and best and joint_problem(self.game, best.x).value(best.x) <= 0
            ):
                chosen = points[2:3] if certified and not led else points
                self._no_trade = no_trade(self.game, [x for x in chosen if x is not None], self.run)
        return self._no_trade is not None

    @property
    def _stopped(self) -> bool:
        """Whether an exact route was cut short."""
        known = self._bracket
        return (
            known is not None and bool(known.route) and not (known.empty or known.closes(self.game))
        )

    def _check(self, x: Array) -> Findings:
        """A best value may also be approached at a bound on which a follower replies otherwise."""
        snapped = _on_bounds(self.game, x)
        findings = self._certified(snapped)
        if (snapped != x).any() and not findings.movers_rest and not self.game.at_once:
            findings = beside if (beside := self._certified(x)).holds else findings
        return findings

    def _certified(self, x: Array) -> Findings:
        game, run, effort = self.game, self.run, self.settings.effort
        x, self._approached = landed(game, x, lambda y: not violations(game, y, effort.tolerance))
        self._last, began = x, run.elapsed
        known = {first: self._bracket} if (first := game.stages[0].alone) and self._bracket else {}
        findings = certify(game, x, run, effort, known, stop_early=True)
        self._certifying += run.elapsed - began
        self._bracket = next(iter(findings.finished(game).values()), self._bracket)
        if self.best is None or findings.holds or _badness(findings) < _badness(self.best):
            self.best = findings
        if not findings.holds:
            run.check()
        for deviation in findings.leaders:
            if deviation.gain == math.inf and deviation.player in game.stages[0].players:
                self._runaway = (deviation.player.name, deviation.point)
        return findings

    def _locally(self, start: Array, method: str) -> bool:
        """The method, started again from each better move that the certificate finds."""
        game, run = self.game, self.run
        seen: list[Array] = []
        fresh, restarts = True, 0
        for _ in range(_ATTEMPTS + 4 * bool(game.movers_integers.any())):
            with run.steps.running(method, "method") as report:
                found = propose(game, start, run, self.settings, method, move_integers=fresh)
                report(partial(str, "a point" if found else "no point"))
            self.cycle = found.cycle if found else []
            if found is not None and found.unbounded and (first := game.leader):
                with run.helping("certificate"):
                    if runs_away(game, found.x, run, self.settings.effort):
                        self._runaway = (first.name, found.x)
                        return False
                found = None
            repeated = found is not None and any(
                np.allclose(found.x, x, rtol=SAME_POINT) for x in seen
            )
            if repeated and fresh and method == "kkt" and game.movers_integers.any():
                # Rough moves of the integers have undone an exact one, so they are dropped.
                fresh = False
                continue
            moved = None
            if found is not None and not repeated:
                seen.append(found.x)
                findings = self._pursued(found.x) if game.deep else self._check(found.x)
                if findings.holds:
                    return True
                iterated = game.deep or (method == "best-response" and game.at_once)
                escalate = self.settings.method == "auto" and game.leader is not None
                escalate &= not findings.movers_rest or self._exact_is_done
                if self._runaway or self._stopped or escalate or (iterated and not found.converged):
                    return False
                moved = _after_moves(game, findings)
                self._keep_replies(findings)
            # A backend that works alone gets another turn only for another choice of integers.
            again = (
                moved is not None
                and method == "kkt"
                and (moved != found.x)[game.movers_integers].any()
                if found
                else False
            )
            if not (run.assisted or (again and not findings.movers_rest)) or method == "induction":
                break
            if seen and self._fades(start):
                break
            if moved is None:
                restarts += 1
                if restarts > 2 + 2 * bool(game.switches):
                    break
                moved = self._other_start(restarts)
            start = moved
        return False

    def _keep_replies(self, findings: Findings) -> None:
        """Each better reply with other integers tightens the conditions of the next attempt."""
        for found in (d for d in findings.movers if d.matters and d.gain < math.inf):
            own = found.player.variables
            if (found.point != findings.x)[own][
                self.game.integer[own]
            ].any() and not self.game.at_once:
                self.run.memory.replies.setdefault(found.player, []).append(found.point[own])

    def _pursued(self, x: Array) -> Findings:
        """Checks `x`, and then the better outcome of each player who is alone in its stage."""
        game, seen = self.game, [x]
        for _ in range(_ATTEMPTS):
            findings = self._check(seen[-1])
            if findings.holds or self._runaway or self._stopped:
                break
            if nearby := self._off_a_tie(findings):
                return nearby
            leaving = [d for d in findings.leaders if d.matters and d.gain < math.inf]
            if not (leaving and game.stages[game.stage_of(leaving[0].player)].alone):
                break
            if any((leaving[0].point == earlier).all() for earlier in seen):
                break
            seen.append(leaving[0].point)
        return findings

    def _off_a_tie(self, findings: Findings) -> Findings | None:
        """A point may fail only because a tie after some move is broken against its player."""
        game, x = self.game, findings.x
        if game.at_once or not self.run.assisted:
            return None
        # A middle player's gain without a move of its own is a tie that goes its way.
        stays = any(
            np.allclose(d.point[d.player.variables], x[d.player.variables], rtol=SOLVER_ACCURACY)
            for d in findings.leaders
            if d.matters and d.player not in game.stages[0].players
        )
        tied = stays or not (game.deep or findings.movers_rest)
        first = game.stages[0].alone if tied or game.pessimistic else None
        for player in dict.fromkeys(filter(None, [*findings.threatened, first])):
            for nearby in Subgame(game, game.stage_of(player), self.run).off_a_tie(player, x):
                if (found := self._check(nearby)).holds:
                    self._approached |= game.deep or game.pessimistic
                    return found
        return None

    @property
    def _exact_is_done(self) -> bool:
        return self._bracket is not None and bool(self._bracket.route)

    def _other_start(self, attempt: int) -> Array:
        game = self.game
        given = game.source.current_values()
        if attempt == 2 and np.isfinite(given[game.source.visible]).all():
            return usable_start(game, given)
        if attempt > 2:
            # Where payoffs jump, as in a price war, an equilibrium tends to lie on a bound.
            ends = game.lower if attempt == 3 else game.upper
            return usable_start(game, np.where(game.among(game.source.visible), ends, np.nan))
        return first_point(game, self.run, attempt)

    def _globally(self, start: Array) -> bool:
        game, run = self.game, self.run
        if game.at_once:
            return self._among_all_points(start)
        lead = partial(
            Lead, game, game.players[-1], run=run, effort=self.settings.effort, needed=True
        )
        self._bracket = lead(start, provisional=True).answered(self._bracket)
        if self._bracket.route:
            run.note(f"The leader's problem was solved exactly, by {self._bracket.route}.")
        for _ in range(_ATTEMPTS):
            if (found := self._bracket.best) is None or self._stopped:
                break
            if found.unbounded:
                self._runaway = (game.players[-1].name, found.x)
                break
            findings = self._pursued(found.x)
            if findings.movers_rest:
                return findings.holds
            # The bound still holds, and the outcome is looked for again.
            known = replace(self._bracket, best=None, route="", searched=not game.pessimistic)
            self._bracket = lead(findings.x).answered(known)
        return False

    def _among_all_points(self, start: Array) -> bool:
        """For players who all move at once."""
        game, run, asked = self.game, self.run, self.settings.method == "global"
        # The relaxation would as soon give a no-trade equilibrium, so the start is tried first.
        if asked and default_nodes(game, needed=True) and self._locally(start, "kkt"):
            return True
        with run.steps.running("global", "method") as report:
            if table := table_of(game):
                cells = [Optimum(x, 0.0) for x in table.outcomes(0, start)[:1]]
                known = Bracket(next(iter(cells), None), 0.0 if cells else math.inf, searched=True)
            else:
                known = bracket(game, start, None, run, self.settings.effort, needed=True)
            self._bracket = known
            report(lambda: "a point" if known.best else "no point")
        if known.best is None:
            with run.helping("search"):
                return asked and self._locally(start, "kkt")
        return self._check(known.best.x).holds

    def _complete_gains(self, verdict: Verdict | None) -> None:
        """A point that failed is still reported with every gain that there is time to find."""
        game, run, known = self.game, self.run, self._bracket
        if self.best is None and verdict is not None and verdict.status is Status.INFEASIBLE:
            return
        incumbent = known.best.x if known and known.best else run.memory.incumbent(game)
        if verdict is None and game.leader is not None:
            # Cut short, the only point worth having is one that the followers would stay at.
            if incumbent is not None or not (self.best and self.best.movers_rest):
                self.best = self._stable_outcome(incumbent)
            return
        if self.best is not None and (self.best.complete or self._runaway is not None):
            return
        latest = run.history[-1][1] if run.history else self._last
        x = self.best.x if self.best is not None else latest
        effort = replace(self.settings.effort, proof_time=0.0)
        # A leader has no gain to speak of above a follower who has no best move.
        stop_early = verdict is not None and verdict.status is Status.UNBOUNDED
        findings = certify(
            game, centre_of(game) if x is None else x, run, effort, stop_early=stop_early
        )
        if self.best is None or len(findings.deviations) >= len(self.best.deviations):
            self.best = findings
        # Whatever this hurried look shows, the point was not certified with the effort asked for.
        self.best.complete = self.best.complete and not self.best.holds

    def _stable_outcome(self, x: Array | None) -> Findings | None:
        game, run, effort = self.game, self.run, self.settings.effort
        known = x is not None
        if x is None:
            try:
                with run.helping("search"):
                    start = centre_of(game) if self._last is None else self._last
                    x = Subgame.last(game, run).confirmed(start, effort)
            except OutOfTime:
                return None
        bound = self._bracket.bound if self._bracket else -math.inf
        findings = certify(
            game,
            x,
            run,
            effort,
            {game.players[-1]: Bracket(None, bound, searched=True, route="cut short")},
            stop_early=True,
        )
        findings.complete = False
        checked = len(findings.movers) == len(game.movers)
        return findings if findings.movers_rest and (known or checked) else None


def _on_bounds(game: Game, x: Array) -> Array:
    """A value within rounding of a bound is on it, which matters where that bound makes a tie."""
    snapped, reach = x, 4 * LAST_DIGIT * np.minimum(typical_at(game, x), natural_sizes(game))
    for ends in (game.lower, game.upper):
        snapped = np.where(np.abs(x - ends) <= reach, ends, snapped)
    return snapped if (snapped != x).any() and payoffs_defined(game, snapped[None])[0] else x


def usable_start(game: Game, given: Array) -> Array:
    """Within the bounds, with whole integers, and a guess wherever `given` is NaN."""
    x = np.where(np.isfinite(given), given, centre_of(game))
    x = np.clip(np.where(game.integer, np.round(x), x), game.lower, game.upper)
    return completed(game, x[None], ~np.isfinite(given))[0]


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
    if moves[0].player not in game.movers and game.frontier is None:
        return moves[0].point
    if len(game.movers) <= 10:
        moves = [max(moves, key=lambda d: d.gain / (d.tolerance or TINY))]
    return after_moves(findings.x, moves)
