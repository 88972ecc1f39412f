"""Reads the user's blocks, once, into a frozen list of stages."""

import numpy as np

from .._algebra.graph import Node
from .._base.errors import ModelError
from .compiled import Game, Stage
from .cooperation import agree, frontier_of, strike_bargain
from .declarations import Bargain, Pareto
from .pairs import market_of
from .players import Player
from .source import HiddenParam, Row, Source
from .structure import Party, Turn


def read_game(source: Source) -> Game:
    structure, declared = source.structure, source.structure.game
    agreed = isinstance(declared, Pareto) and declared.agreed is not None
    weight = agree(structure, source) if agreed else None
    markets = [[market_of(source, pair) for pair in turn.markets] for turn in structure.turns]
    reading = _Reading(source, {k for stage in markets for k, _, _ in stage})
    stages = tuple(reading.stage(turn) for turn in structure.turns)
    frontier = None
    if isinstance(declared, Pareto):
        sides = reading.sides[stages[0].players[0]]
        frontier = frontier_of(declared, source, sides, stages[0].players[0], weight)
    game = Game(source, stages, getattr(declared, "pessimistic", False), frontier)
    game.fallbacks = reading.fallbacks
    game.markets = [
        (k, source.read(excess, pair), pair.name) for stage in markets for k, excess, pair in stage
    ]
    return game


class _Reading:
    def __init__(self, source: Source, cleared: set[int]) -> None:
        self.source = source
        self.unchosen = cleared | {source.position[id(r.var)] for r in source.structure.rules}
        self.sides: dict[Player, list[Player]] = {}
        self.fallbacks: list[tuple[Party, list[HiddenParam]]] = []
        self._owners: dict[int, Party] = {}

    def stage(self, turn: Turn) -> Stage:
        source = self.source
        players = {party: self._player(party) for party in turn.parties}
        for shared in source.structure.shared:
            if shared.parties[0] in players:
                rows = source.rows(shared.constraint, shared.variational)
                mask = rows[0].node.mask if rows else 0
                bound = [players[party] for party in shared.parties]
                for player in [p for p in bound if p.mask & mask] or bound[:1]:
                    player.rows += rows if shared.variational else source.rows(shared.constraint)
        rules = [(source.position[id(r.var)], source.read(r.expr, r.var)) for r in turn.rules]
        return Stage(
            tuple(players.values()),
            tuple(rules),
            tuple(rule_row(source, k, node) for k, node in rules),
            tuple([players[party] for party in group] for group in turn.groups),
        )

    def _player(self, party: Party) -> Player:
        source = self.source
        if party.sides:
            return self._joint(party, [self._player(side) for side in party.sides])
        found = (source.position.get(id(var)) for p in party.places for var in p.variables)
        own = list(dict.fromkeys(k for k in found if k is not None and k not in self.unchosen))
        for k in own:
            if self._owners.setdefault(k, party) is not party:
                raise ModelError(
                    f"'{source.names[k]}' belongs to both '{self._owners[k].name}' and "
                    f"'{party.name}'. A variable has one owner."
                )
        rows = [row for p in party.places for item in p.constraints for row in source.rows(item)]
        choices = [choice for place in party.places for choice in place.choices]
        return Player(party.name, [party], np.array(own, int), source.cost(party), rows, choices)

    def _joint(self, party: Party, sides: list[Player]) -> Player:
        """All the sides' variables and constraints in one hand."""
        joint = Player(
            " + ".join(side.name for side in sides),
            party.sides,
            np.concatenate([side.variables for side in sides]),
            sides[0].cost,
            [row for side in sides for row in side.rows],
            [choice for side in sides for choice in side.choices],
        )
        self.sides[joint] = sides
        if isinstance(party.source, Bargain):
            hidden = strike_bargain(party, self.source, sides, joint)
            self.fallbacks += [(party, hidden)] if hidden else []
        return joint


def rule_row(source: Source, variable: int, value: Node) -> Row:
    node = source.graph.difference(source.graph.variable(variable), value)
    return Row(node, equality=True, name=f"the rule for {source.names[variable]}")
