"""Drops each stage in which nothing can be chosen.

The game is then the one that never had the stage, also in whom a later tie favours. A first stage
with no decision is kept above one stage or above rivals, because it selects their equilibrium.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from .._algebra.graph import Graph, Node, mask_of
from .._algebra.rewriting import substitute
from .._game.compiled import Game, Stage
from .._game.players import Player
from .._game.source import written_bounds
from .._game.warrants import Warrant


def reduce_idle_stages(game: Game) -> list[Warrant]:
    source, graph = game.source, game.source.graph
    if game.frontier or source.priced:
        return []
    # A bound that is written with a Param may open up again.
    fixed = {
        graph.variable(k): graph.constant(low)
        for k, var in enumerate(source.variables)
        for low, high in [source.bounds(k)]
        if low == high and not (written_bounds(var) or k in source.narrowed)
    }
    free = ~mask_of(variable.data for variable in fixed)
    for index, stage in reversed(list(enumerate(game.stages))):
        feels = any(player.cost.mask & free for player in stage.players)
        selects = feels and not index and not (len(game.stages) > 2 and game.stages[1].alone)
        bound = stage.rules or any(player.rows for player in stage.players)
        if not (mask_of(stage.variables) & free or bound or selects or game.at_once):
            game.stages = (*game.stages[:index], *game.stages[index + 1 :])
            game.idle += stage.players
    held = mask_of(k for player in game.idle for k in player.variables)
    changes = {variable: value for variable, value in fixed.items() if variable.mask & held}
    if changes:
        game.stages = tuple(rewritten(graph, stage, changes) for stage in game.stages)
    return [Warrant("stages with no choice left out")] * bool(game.idle)


def rewritten(
    graph: Graph,
    stage: Stage,
    changes: Mapping[Node, Node],
    players: Iterable[Player] | None = None,
    ruled: int = -1,
) -> Stage:
    """Substitutes in its players' problems, and in the rules for the mask `ruled`."""
    for player in stage.players if players is None else players:
        player.cost, *nodes = substitute(
            graph, [player.cost, *(r.node for r in player.rows)], changes
        )
        for row, node in zip(player.rows, nodes, strict=True):
            row.node = node
        player.extend()
    rules = [
        (k, substitute(graph, [node], changes)[0] if ruled >> k & 1 else node)
        for k, node in stage.rules
    ]
    return replace(
        stage,
        rules=tuple(rules),
        rule_rows=tuple(
            replace(row, node=graph.difference(graph.variable(k), node))
            for row, (k, node) in zip(stage.rule_rows, rules, strict=True)
        ),
    )
