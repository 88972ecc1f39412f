"""Certifies a point, knowing nothing of how it was found."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from .._algebra.kernel import Array
from .._base.limits import LEADER_GAP, PARETO_TOLERANCE
from .._game.compiled import Game
from .._optimise.local import Optimum
from .._optimise.run import OutOfTime, Run
from .._search.cuts import Bracket
from .._search.homotopy import newton
from .._search.leading import best_outcome, worst_reaction
from .._search.responses import Deviation, Effort, allowance, best_responses
from .distance import false_rests
from .feasibility import violations
from .stages import earlier_deviations


@dataclass
class Findings:
    x: Array
    violations: list[str]
    movers: list[Deviation] = field(default_factory=list)
    # The players who anticipate others, from the latest stage to the first.
    leaders: list[Deviation] = field(default_factory=list)
    # What the global search for a single leader has finished.
    bracket: Bracket | None = None
    complete: bool = True

    @property
    def deviations(self) -> list[Deviation]:
        return [*self.leaders[::-1], *self.movers]

    @property
    def movers_rest(self) -> bool:
        return not self.violations and not any(deviation.matters for deviation in self.movers)

    @property
    def holds(self) -> bool:
        content = self.movers_rest and not any(deviation.matters for deviation in self.leaders)
        return self.complete and content and not self.cut_short

    @property
    def cut_short(self) -> bool:
        """Whether an exact route stopped with its gap open."""
        exact = self.bracket is not None and bool(self.bracket.route)
        return exact and not all(deviation.proved for deviation in self.leaders)


def certify(
    game: Game,
    x: Array,
    run: Run,
    effort: Effort,
    hasty: bool = False,
    known: Bracket | None = None,
) -> Findings:
    """Check `x`. If time runs out, the findings are incomplete and do not hold.

    When `hasty`, earlier stages are not examined at a point that a later one already rejects.
    `known` is a bound on the leader's cost that has been finished elsewhere.
    """
    findings = Findings(x, violations(game, x, effort.tolerance), complete=False)
    # The searches have their own random numbers, and only a copy of the moves seen so far.
    outer = run.random, run.moves, run.defeats
    run.defeats = Counter()
    run.random = np.random.default_rng(run.seed + 1)
    run.moves = {player: list(moves) for player, moves in run.moves.items()}
    try:
        with run.helping("certificate"), run.limiting_compilation():
            findings.movers = _movers(game, x, run, effort)
            findings.violations += false_rests(game, x, findings.movers, effort.tolerance)
            if hasty and len(game.stages) > 1 and not findings.movers_rest:
                return findings
            if game.leader is not None:
                _leader(game, findings, run, effort, known)
            elif game.deep:
                for deviation in earlier_deviations(game, x, run, effort):
                    findings.leaders.append(deviation)
                    if hasty and deviation.matters:
                        return findings
        findings.complete = True
    except OutOfTime:
        pass
    finally:
        run.random, run.moves, run.defeats = outer
    return findings


def _movers(game: Game, x: Array, run: Run, effort: Effort) -> list[Deviation]:
    frontier = game.frontier
    if frontier is None:
        return best_responses(game, game.movers, x, run, effort)
    parameters = game.parameters.copy()
    parameters[frontier.levels] = np.nan_to_num(game.evaluate(frontier.costs, x[None])[0])
    held = game.with_numbers(parameters, game.lower, game.upper)
    effort = replace(effort, tolerance=max(effort.tolerance, PARETO_TOLERANCE))
    return best_responses(held, frontier.sides, x, run, effort)


def _leader(
    game: Game, findings: Findings, run: Run, effort: Effort, known: Bracket | None
) -> None:
    assert game.leader is not None
    x, joint = findings.x, game.joint(findings.x)
    value, here = joint.value(x), None
    if findings.movers_rest:
        # Rounding in the followers' answer is theirs, and no gain of the leader's.
        if known is None or not known.route:
            exact = newton(game, joint.fixing(game.leading | game.integer, x), x)
            near = max(1e-4, math.sqrt(effort.tolerance))
            if exact is not None and np.allclose(exact.x, x, rtol=near, atol=1e-9):
                value = min(value, exact.value)
        here = Optimum(x, value)
    start = np.clip(x, game.lower, game.upper)
    result = findings.bracket = best_outcome(game, start, here, run, effort, known=known)
    best, size = result.best, joint.objective_size(x)
    if game.pessimistic and findings.movers_rest:
        worst = worst_reaction(game, x, run, effort)
        if worst is None or worst.value > value + max(effort.tolerance, 1e-7) * size:
            findings.violations.append(
                "the followers have an equally good reply that harms the leader"
            )
    gain, point = (0.0 if value < math.inf else math.nan), x
    if best is not None and (best.unbounded or best.value < value):
        gain, point = (math.inf if best.unbounded else value - best.value), best.x
    tolerance = allowance(joint, x, point, effort.tolerance)
    if result.approached:
        tolerance = max(tolerance, 0.1 * LEADER_GAP * size)
    proved = result.closes(game)
    bound = max(value - result.bound, gain) if np.isfinite(result.bound) else math.inf
    basis = result.basis if proved else "multistart"
    findings.leaders = [Deviation(game.leader, gain, tolerance, point, proved, bound, basis)]
