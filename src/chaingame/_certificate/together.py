"""Certifies one point for each of many sets of numbers, with the leaders' intervals run as one."""

from .._algebra.kernel import Array
from .._algebra.program import Problem
from .._base.limits import LEADER_GAP
from .._game.compiled import Game
from .._optimise.run import Run
from .._search.intervals import Proved
from .._search.reduced import Reduced, prove_reduced, reduced_problems
from .._search.responses import Deviation, Effort, best_responses_in
from .checks import Findings
from .distance import false_rests


def certify_together(
    games: list[Game], points: list[Array | None], run: Run, effort: Effort
) -> list[Findings | None]:
    """Findings only where every player is proved to be at its best.

    The caller still checks each point on the user's own expressions.
    """
    results: list[Findings | None] = [None] * len(games)
    with run.helping("certificate"):
        for reduced, members in reduced_problems(games):
            cases = [(n, games[n], x) for n in members if (x := points[n]) is not None]
            if not cases:
                continue
            problems = [reduced.problem(game, x) for _, game, x in cases]
            proofs = prove_reduced(
                reduced, problems, [x[reduced.own] for *_, x in cases], run, effort
            )
            at = [(game, x) for _, game, x in cases]
            replies = best_responses_in(at, games[0].movers, run, effort)
            for (n, game, x), problem, proof, movers in zip(
                cases, problems, proofs, replies, strict=True
            ):
                leader = _leader(game, x, reduced, problem, proof, effort)
                if leader is not None and all(deviation.proved for deviation in movers):
                    findings = Findings(
                        x, false_rests(game, x, movers, effort.tolerance), movers, [leader]
                    )
                    results[n] = findings if findings.holds else None
    return results


def _leader(
    game: Game, x: Array, reduced: Reduced, problem: Problem, proof: Proved, effort: Effort
) -> Deviation | None:
    assert game.leader is not None
    best, joint = proof.best, game.joint(x)
    if best is None or not best.stationary:
        return None
    value, size = joint.value(x), joint.objective_size(x)
    gain = max(problem.value(x[reduced.own]) - best.value, 0.0)
    if not abs(value - proof.bound) <= LEADER_GAP * size:
        return None
    tolerance = effort.tolerance * min(size, abs(value))
    return Deviation(
        game.leader, gain, tolerance, x, True, max(value - proof.bound, gain), proof.basis
    )
