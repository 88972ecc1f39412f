"""Games that are members of one stage, as one game in which each holds beliefs about the others.

Each member is played out with the others' decisions taken as given. So it reads a belief b_k in
place of each such decision x_k, and the rule b_k = x_k is added to the stage in which the members
begin. A rule's variable stays as it is when a player deviates, and equals the true decision in the
outcome. The stages of all members can then run side by side, since none reacts to another.
"""

import math
import operator
from dataclasses import replace
from functools import reduce

from .._algebra.graph import Node, indices_of, mask_of
from .._base.errors import UnsupportedError
from .._game.compiled import Game
from .._game.players import Player
from .._game.reading import rule_row
from .._game.source import Source, written_bounds
from .._game.warrants import Warrant
from .idle_stages import rewritten


def reduce_rival_games(game: Game) -> list[Warrant]:
    source, graph, rivalries = game.source, game.source.graph, game.source.structure.rivalries
    if rivalries and (source.priced or game.markets):
        raise UnsupportedError(
            "A game that is a member of a stage cannot be combined with dual prices or with "
            "markets that clear. Write the price as an expression in the decisions."
        )
    stages, owned = list(game.stages), dict[int, Player]()
    # Inner rivalries come first, and their beliefs belong to the member that holds them.
    for start, members in rivalries:
        teams = [[p for p in game.players if p.parties[0].places[0] in m.places] for m in members]
        masks = [
            mask_of(
                [
                    *(k for p in team for k in p.variables),
                    *(source.position[id(r.var)] for r in m.rules),
                ]
            )
            | mask_of(k for k, holder in owned.items() if holder in team)
            for team, m in zip(teams, members, strict=True)
        ]
        for team in teams:
            _refuse_idle_stages(game, team)
        beliefs: dict[Node, Node] = {}
        everybody = reduce(operator.or_, masks)
        for team, own in zip(teams, masks, strict=True):
            others = everybody & ~own
            nodes = [node for p in team for node in (p.cost, *(row.node for row in p.rows))]
            nodes += [node for stage in stages for k, node in stage.rules if own >> k & 1]
            read = [
                graph.variable(k) for k in indices_of(others) if any(n.mask >> k & 1 for n in nodes)
            ]
            beliefs |= {x: _belief(source, x.data) for x in read if x not in beliefs}
            changes = {x: beliefs[x] for x in read}
            stages = [
                rewritten(graph, s, changes, [p for p in team if p in s.players], own)
                for s in stages
            ]
            for player in team:
                player.unseen |= others
        owned |= {belief.data: teams[0][0] for belief in beliefs.values()}
        rules = [(belief.data, x) for x, belief in beliefs.items()]
        stages[start] = replace(
            stages[start],
            rules=(*stages[start].rules, *rules),
            rule_rows=(*stages[start].rule_rows, *(rule_row(source, *rule) for rule in rules)),
        )
    game.stages = tuple(stages)
    return [Warrant("games within a stage as stages side by side")] * bool(rivalries)


def _refuse_idle_stages(game: Game, team: list[Player]) -> None:
    """Beside another member's move such a stage is not dropped, and would catch later ties."""
    turns = [own for stage in game.stages if (own := [p for p in stage.players if p in team])]
    for own in turns[1:-1]:
        if not any(len(set(game.source.bounds(k))) > 1 for p in own for k in p.variables):
            raise UnsupportedError(
                f"'{own[0].name}' has nothing to choose, and stands in the middle of a game that "
                "is a member of a stage. Leave that stage out, or make it the last."
            )


def _belief(source: Source, k: int) -> Node:
    """It has the decision's bounds, but for those that a Param can move."""
    moving = written_bounds(source.variables[k])
    ends = (
        side * math.inf if side in moving else end
        for side, end in zip((-1, 1), source.bounds(k), strict=True)
    )
    low, high = (-math.inf, math.inf) if k in source.narrowed else ends
    return source.graph.variable(source.hidden(f"the belief about {source.names[k]}", low, high))
