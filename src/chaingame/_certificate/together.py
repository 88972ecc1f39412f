"""Certifies one point for each of many sets of numbers, with the leaders' intervals run as one."""

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Problem
from .._base.limits import LEADER_GAP, PROOF_GAP
from .._game.compiled import Game
from .._game.problems import joint_problem
from .._optimise.run import Run
from .._provers.bounds.interval_proofs import Proved
from .._provers.closed_forms import prove_reduced
from .._questions.deviation import Deviation, Effort
from .._questions.reply import best_responses_in
from .._subgame.formulas.faces import Box
from .._subgame.formulas.reduced import Reduced, have_same_bounds, least_on_face, reduced_problems
from .checks import Findings
from .distance import false_rests
from .feasibility import violations
from .rulings import referee_of


def certify_together(
    games: list[Game], points: list[Array | None], run: Run, effort: Effort
) -> dict[int, tuple[Findings, Reduced]]:
    """For the games in which every player is proved to be at its best, with the formulas used.

    The caller still checks each point on the user's own expressions.
    """
    results: dict[int, tuple[Findings, Reduced]] = {}
    with run.helping("certificate"):
        for reduced, members in reduced_problems(games):
            cases = [(n, games[n], x) for n in members if (x := points[n]) is not None]
            if not cases:
                continue
            problems = [reduced.problem(game, x) for _, game, x in cases]
            proofs = prove_reduced(
                reduced, problems, [x[reduced.own] for *_, x in cases], run, effort
            )
            # Signs that hold over all these numbers at once leave no face to any of the games.
            group = [game for _, game, _ in cases]
            covered = have_same_bounds(group) and not reduced.replies.faces(Box(group[0], group))
            at = [(game, x) for _, game, x in cases]
            replies = best_responses_in(at, games[0].movers, run, effort)
            for (n, game, x), problem, proof, movers in zip(
                cases, problems, proofs, replies, strict=True
            ):
                faces = [] if covered else reduced.faces(game, x) or []
                leader = _leader(game, x, reduced, problem, proof, effort, faces)
                if leader is not None and all(deviation.proved for deviation in movers):
                    findings = Findings(
                        x, false_rests(game, x, movers, effort.tolerance), movers, [leader]
                    )
                    results |= {n: (findings, reduced)} if findings.holds else {}
    return results


def _leader(
    game: Game,
    x: Array,
    reduced: Reduced,
    problem: Problem,
    proof: Proved,
    effort: Effort,
    faces: list[int],
) -> Deviation | None:
    best, joint = proof.best, joint_problem(game, x)
    if best is None or not best.stationary:
        return None
    value, size = joint.value(x), joint.proof_size(x)
    if any(least_on_face(game, 0, reduced.player, x, face) < proof.bound for face in faces):
        return None
    gain = max(problem.value(x[reduced.own]) - best.value, 0.0)
    if not abs(value - proof.bound) <= LEADER_GAP * size:
        return None
    tolerance = effort.tolerance * min(size, abs(value))
    return Deviation(
        reduced.player,
        gain,
        tolerance,
        x,
        proved=True,
        bound=max(value - proof.bound, gain),
        basis=proof.basis,
    )


def upheld(game: Game, reduced: Reduced, x: Array, tolerance: float) -> bool:
    """Whether the referee accepts a point that formulas have proved, special moves included."""
    referee, leader = referee_of(game), reduced.player
    parties = [(player.parties[0], player.variables.tolist()) for player in game.players]
    if violations(game, x, tolerance) or not all(
        referee.knows_payoff(party) for party, _ in parties
    ):
        return False
    if any(referee.best_special_move(party, own, x) is not None for party, own in parties[:-1]):
        return False
    moves = list(referee.special_moves(*parties[-1], x))
    points = np.tile(x, (len(moves) + 1, 1))
    for point, (k, value) in zip(points[1:], moves, strict=True):
        point[k] = value
    outcomes = reduced.replies.at(game, points)
    costs, *rows = game.evaluate([leader.cost, *(row.node for row in game.rows)], outcomes).T
    open_to_it = np.isfinite(costs) & np.all(np.array(rows) <= 0, axis=0)
    return not (open_to_it & (costs < costs[0] - PROOF_GAP * abs(costs[0]))).any()
