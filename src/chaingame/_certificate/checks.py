"""Certifies a point, knowing nothing of how it was found."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from .._algebra.kernel import Array
from .._game.compiled import Game
from .._optimise.local import Optimum
from .._optimise.run import OutOfTime, Run
from .._search.cuts import LEADER_GAP
from .._search.homotopy import newton
from .._search.leading import best_outcome, worst_reaction
from .._search.responses import Deviation, Effort, allowance, best_responses
from .feasibility import violations

# At the end of a frontier, rounding in one side's payoff buys the other its square root.
_PARETO_TOLERANCE = 1e-6


@dataclass
class Findings:
    x: Array
    violations: list[str]
    movers: list[Deviation] = field(default_factory=list)
    leader: Deviation | None = None
    # The leader's optimum is a limit that no point attains.
    approached: bool = False
    complete: bool = True

    @property
    def deviations(self) -> list[Deviation]:
        return [*filter(None, [self.leader]), *self.movers]

    @property
    def movers_rest(self) -> bool:
        return not self.violations and not any(deviation.matters for deviation in self.movers)

    @property
    def holds(self) -> bool:
        return self.complete and self.movers_rest and not (self.leader and self.leader.matters)


def certify(game: Game, x: Array, run: Run, effort: Effort, hasty: bool = False) -> Findings:
    """Check `x`. If time runs out, the findings are incomplete and do not hold.

    When `hasty`, the leader is not examined at a point that the followers already reject.
    """
    findings = Findings(x, violations(game, x, effort.tolerance), complete=False)
    # The searches start from their own random numbers, whatever the method has used.
    outer, run.random = run.random, np.random.default_rng(run.seed + 1)
    try:
        with run.helping("certificate"), run.limiting_compilation():
            findings.movers = _movers(game, x, run, effort)
            if game.leader is not None:
                if hasty and not findings.movers_rest:
                    return findings
                _leader(game, findings, run, effort)
        findings.complete = True
    except OutOfTime:
        pass
    finally:
        run.random = outer
    return findings


def _movers(game: Game, x: Array, run: Run, effort: Effort) -> list[Deviation]:
    cooperation = game.cooperation
    if cooperation is None or not cooperation.sides:
        return best_responses(game, game.movers, x, run, effort)
    costs = game.evaluate(cooperation.costs, x[None])[0]
    for dial, cost in zip(cooperation.dials, np.nan_to_num(costs), strict=True):
        dial.value = cost
    game.source.refresh()
    effort = replace(effort, tolerance=max(effort.tolerance, _PARETO_TOLERANCE))
    return best_responses(game, cooperation.sides, x, run, effort)


def _leader(game: Game, findings: Findings, run: Run, effort: Effort) -> None:
    assert game.leader is not None
    x, joint = findings.x, game.joint(findings.x)
    value, known = joint.value(x), None
    if findings.movers_rest:
        # Rounding in the followers' answer is theirs, and no gain of the leader's.
        exact = newton(game, joint.fixing(game.leading | game.integer, x), x)
        if exact is not None and np.allclose(exact.x, x, rtol=1e-4, atol=1e-9):
            value = min(value, exact.value)
        known = Optimum(x, value)
    result = best_outcome(game, np.clip(x, game.lower, game.upper), known, run, effort)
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
    findings.approached = result.approached
    if result.approached:
        tolerance = max(tolerance, 0.1 * LEADER_GAP * size)
    proved = best is not None and (
        abs(best.value - result.bound) <= LEADER_GAP * (joint.objective_size(best.x) or 1.0)
    )
    bound = max(value - result.bound, gain) if np.isfinite(result.bound) else math.inf
    basis = "bound" if proved else "multistart"
    findings.leader = Deviation(game.leader, gain, tolerance, point, proved, bound, basis)
