"""Bounds a Nash product by the largest total surplus.

For weights a_i that sum to 1, the inequality of arithmetic and geometric means gives

    product of S_i ** a_i  <=  (product of a_i ** a_i) * sum of S_i.

The two are equal where the sides can move money freely. The sum stays smooth where a leader has
left no surplus, and there the product's slopes are infinite.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._algebra.kernel import Array
from .._algebra.polynomials import collected
from .._game.compiled import Game
from .._game.cooperation import surplus_rows
from .._game.players import Player
from .._game.source import Row
from .._game.views import with_stage
from .._optimise.run import Run
from .._questions.deviation import Deviation, Effort
from .._questions.reply import Reply, best_responses
from .._questions.step import PROVER, Bound, Finding, Step, each


def best_total(
    game: Game, player: Player, x: Array, run: Run, effort: Effort, rows: list[Row]
) -> Deviation:
    """How far the sides of a bargain can raise the sum of their payoffs, under `rows`."""
    graph = game.source.graph
    loss = graph.sum((1.0, row.node) for row in surplus_rows(graph, player))
    owner = replace(player, cost=collected(graph, loss, game.ranges()), rows=rows, bargaining=[])
    joint = with_stage(game, len(game.stages) - 1, [owner])
    return best_responses(joint, [owner], x, run, effort)[0]


def _prove(reply: Reply) -> Iterator[Finding]:
    game, player, x = reply.game, reply.player, reply.x
    sides = surplus_rows(game.source.graph, player)
    found = best_total(
        game, player, x, reply.run, reply.effort, [r for r in player.rows if r not in sides]
    )
    nodes = [*(row.node for row in sides), *(a for _, a in player.bargaining)]
    losses, weights = game.evaluate(nodes, x[None]).reshape(2, -1)
    yield Bound(np.prod(weights**weights) * min(losses.sum() - found.bound, 0.0), found.basis)


TOTAL_SURPLUS = Step(
    "total surplus",
    PROVER,
    "Bounds the Nash product of a bargain by the largest sum of the sides' gains.",
    each(_prove),
    lambda reply: (
        "" if surplus_rows(reply.game.source.graph, reply.player) else "the player is no bargain"
    ),
)
