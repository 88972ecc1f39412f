"""Proves problems that are convex in the logarithms of their variables."""

from collections.abc import Iterator

from .._questions.reply import Reply, too_large
from .._questions.step import PROVER, Bound, Finding, Step, each
from .bounds.geometric import is_best_by_logarithms
from .convexity import has_integers


def _prove(reply: Reply) -> Iterator[Finding]:
    shape, best = reply.shape, reply.best
    rows = list(zip(shape.rows, shape.equality.tolist(), strict=True))
    if best and best.stationary and is_best_by_logarithms(shape.cost, rows, reply.problem, best.x):
        yield Bound(best.value, "convexity in logarithms")


LOGARITHMS = Step(
    "convexity in logarithms",
    PROVER,
    "Proves a stationary point of a geometric program, such as pricing under isoelastic demand.",
    each(_prove),
    lambda reply: has_integers(reply) or too_large(reply),
)
