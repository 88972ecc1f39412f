"""Interval branch-and-bound over a player's own decisions.

The boxes cover the range up to 1e20. One goes only if an enclosure, rounded outward, shows that it
is infeasible, that it costs no less than the incumbent, or that its best point lies on a face.
"""

from collections.abc import Generator, Iterator

from .._base.limits import MOST_VARIABLES, PLAYER_BOXES, PROOF_GAP
from .._game.curvature import is_smaller_as_written
from .._questions.reply import Reply, too_large
from .._questions.step import PROVER, Bound, Finding, Step, unless_budgeted
from .bounds.as_written import Rewritten, prove_as_written
from .bounds.interval_proofs import Proved, boxes_of, prove_by_intervals

# Inside a search, and for many players of a kind, each gets no less than this share of the boxes.
_LEAST_SHARE = 1 / 20


def _obstacle(reply: Reply) -> str:
    if is_smaller_as_written(reply.game, reply.player):
        return unless_budgeted(reply) or too_large(reply)
    equations = "the player has an equality constraint" if reply.shape.equality.any() else ""
    return unless_budgeted(reply) or too_large(reply, MOST_VARIABLES) or equations


def _prove(replies: list[Reply]) -> Iterator[tuple[Reply, Finding]]:
    first, share = replies[0], 0.5 * PROOF_GAP
    game, shape, run, effort = first.game, first.shape, first.run, first.effort
    work = _LEAST_SHARE if effort.first_gain else max(len(replies) ** -0.5, _LEAST_SHARE)
    budget = effort.budget(run, work * PLAYER_BOXES)
    cases = [(reply, Proved(reply.best)) for reply in replies]
    if all(is_smaller_as_written(game, reply.player) for reply in replies):
        written = [Rewritten(r.game, r.player, r.x, r.problem, proof) for r, proof in cases]
        prove_as_written(written, share, budget, run)
        cases = yield from _still_open(cases)
    if cases and shape.program.size <= MOST_VARIABLES:
        problems = [(reply.problem, proof) for reply, proof in cases]
        prove_by_intervals(boxes_of(game, shape), problems, share, budget, run)
        cases = yield from _still_open(cases)
    run.memory.defeats[shape] += len(cases) == len(replies)


def _still_open(
    cases: list[tuple[Reply, Proved]],
) -> Generator[tuple[Reply, Finding], None, list[tuple[Reply, Proved]]]:
    for reply, proof in cases:
        yield reply, proof.best
        yield reply, Bound(proof.bound, proof.basis)
    return [(reply, proof) for reply, proof in cases if not reply.settled]


INTERVALS = Step(
    "intervals",
    PROVER,
    "Splits the player's range into boxes, and rules each out by interval arithmetic.",
    _prove,
    _obstacle,
    # Inside a search, a problem that has twice defeated the intervals goes straight to SCIP.
    lambda reply: not (reply.effort.first_gain and reply.run.memory.defeats[reply.shape] > 1),
)
