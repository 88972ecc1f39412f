"""The followers' equilibrium that suits a leader least, found as a leader's problem of its own."""

from dataclasses import replace

import numpy as np

from ..._algebra.graph import Node, mask_of
from ..._algebra.kernel import Array
from ..._base.limits import FEASIBLE
from ..._game.compiled import Game, per_game
from ..._game.players import Player
from ..._game.problems import joint_problem
from ..._game.source import Row
from ..._game.views import with_stage
from ..._optimise.run import Run
from ..._questions.deviation import Effort
from ..._questions.lead import Lead


def coupling_rows(game: Game, player: Player) -> list[Row]:
    return [row for row in player.rows if row.node.mask & mask_of(game.stages[-1].variables)]


def worst_reply(
    game: Game, player: Player, x: Array, run: Run, effort: Effort
) -> tuple[Array | None, bool]:
    """After the move in `x` of the player who leads the game, and whether that is proved.

    None if some equilibrium breaks a constraint of the player, or none is the worst.
    """
    graph, proved = game.source.graph, True
    limits = [
        graph.scaled(sign, r.node)
        for r in coupling_rows(game, player)
        for sign in (1.0, -1.0)[: 1 + r.equality]
    ]
    bounds = [np.where(game.leading, x, side) for side in (game.lower, game.upper)]
    for target in (*limits, player.cost):
        held = _maximising(game, player, target).with_numbers(game.parameters, *bounds)
        with run.helping("search"):
            found = Lead(held, held.stages[0].players[0], x, run, effort, needed=True).answered()
        if found.best is None or found.best.unbounded:
            return None, False
        point, proved = found.best.x, proved and found.closes(held)
        if target in limits and not joint_problem(game, point).admits(point, FEASIBLE):
            return None, False
    return point, proved


@per_game
def _maximising(game: Game, player: Player, target: Node) -> Game:
    return with_stage(
        game, 0, [replace(player, cost=game.source.graph.scaled(-1.0, target), rows=[])]
    )
