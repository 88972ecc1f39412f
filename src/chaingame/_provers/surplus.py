"""Bounds a Nash product by the largest total surplus.

For weights a_i that sum to 1, the inequality of arithmetic and geometric means gives

    product of S_i ** a_i  <=  (product of a_i ** a_i) * sum of S_i.

The two are equal where the sides can move money freely. The sum stays smooth where a leader has left
no surplus, and there the product's slopes are infinite.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from .._algebra.polynomials import collected
from .._game.cooperation import surplus_rows
from .._game.views import with_stage
from .._questions.reply import Reply, best_responses
from .._questions.step import PROVER, Bound, Finding, Step, each


def _prove(reply: Reply) -> Iterator[Finding]:
    game, player, graph = reply.game, reply.player, reply.game.source.graph
    sides = surplus_rows(graph, player)
    loss = collected(graph, graph.sum((1.0, row.node) for row in sides), game.ranges())
    rows = [row for row in player.rows if row not in sides]
    owner = replace(player, cost=loss, rows=rows, bargaining=[])
    joint = with_stage(game, len(game.stages) - 1, [owner])
    (found,) = best_responses(joint, [owner], reply.x, reply.run, reply.effort)
    now, *weights = game.evaluate([loss, *(a for _, a in player.bargaining)], reply.x[None])[0]
    yield Bound(math.prod(a**a for a in weights) * min(now - found.bound, 0.0), found.basis)


TOTAL_SURPLUS = Step(
    "total surplus",
    PROVER,
    "Bounds the Nash product of a bargain by the largest sum of the sides' gains.",
    each(_prove),
    lambda reply: (
        "" if surplus_rows(reply.game.source.graph, reply.player) else "the player is no bargain"
    ),
)
