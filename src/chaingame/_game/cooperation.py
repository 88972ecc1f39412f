"""Turns sides that cooperate into one decision maker."""

from functools import reduce
from typing import Any

import numpy as np
from pyomo.core import differentiate

from .._algebra.graph import Graph, Node, indices_of
from .._base.errors import ModelError, UnsupportedError
from .compiled import Frontier
from .declarations import Form, Rule
from .players import Player
from .source import HiddenParam, Row, Source
from .structure import Party, Structure, per_party, weights_for


def agree(structure: Structure, source: Source) -> int:
    """Hold the agreed variable, and set the weight at which nobody would jointly move it."""
    variable, value = structure.game.agreed
    if not any(variable is var for m in structure.members for var in m.variables):
        raise ModelError("Pareto's agreed= needs a variable that one of the two sides owns.")
    if variable.fixed or not variable.is_continuous():
        raise ModelError(f"The agreed variable '{variable.name}' must be continuous and not fixed.")
    slopes = []
    for party in structure.parties:
        parts = zip(party.members, party.weights, strict=True)
        cost = sum(weight * member.sign * member.objective.expr for member, weight in parts)
        try:
            mode = differentiate.Modes.reverse_symbolic
            slopes.append(differentiate(cost, wrt=variable, mode=mode))
        except Exception as error:
            raise UnsupportedError(
                f"The payoff of '{party.name}' has no derivative in '{variable.name}' ({error}). "
                "Choose the point with floor= instead."
            ) from None
    spread = slopes[1] - slopes[0]
    if isinstance(spread, int | float) and spread == 0:
        raise ModelError(f"'{variable.name}' shifts no payoff between the sides. Use floor=.")
    weight = source.hidden("the weight", 0.0, 1.0)
    rules = [Rule(variable, value), Rule(source.variables[weight], slopes[1] / spread)]
    structure.turns[0].rules += rules
    return weight


def frontier_of(
    game: Any, source: Source, sides: list[Player], joint: Player, weight: int | None
) -> Frontier:
    """Sets the joint player's cost, and builds the problems by which each side is checked."""
    graph = source.graph
    everything = joint.variables
    if game.agreed:
        everything = np.append(everything, source.position[id(game.agreed[0])])
    levels = [source.hidden_param(f"the payoff of {side.name}") for side in sides]
    limits = [
        Row(graph.difference(side.cost, level), equality=False, name=entry.name)
        for side, (entry, level) in zip(sides, levels, strict=True)
    ]
    free = [
        Player(side.name, side.parties, everything, side.cost, [*joint.rows, limit])
        for side, limit in zip(sides, limits[::-1], strict=True)
    ]
    frontier = Frontier(free, [s.cost for s in sides], [node.data for _, node in levels], weight)
    if weight is not None:
        difference = graph.difference(sides[0].cost, sides[1].cost)
        weighted = graph.product(graph.variable(weight), difference)
        joint.cost = graph.sum([(1.0, weighted), (1.0, sides[1].cost)])
        return frontier
    held = [k for k, side in enumerate(sides) if side.parties[0].source is game.floor[0]]
    if not held:
        raise ModelError("Pareto's floor= needs one of the two sides, and then its payoff.")
    side = sides[held[0]]
    level = source.read(game.floor[1], side.parties[0].members[0].objective)
    excess = graph.sum([(1.0, side.cost), (-side.parties[0].payoff_sign, level)])
    frontier.floor = (
        held[0],
        Row(excess, equality=False, name=f"the floor of {side.name}", shared=True),
    )
    joint.cost = sides[1 - held[0]].cost
    joint.rows.append(frontier.floor[1])
    return frontier


def strike_bargain(
    party: Party, source: Source, sides: list[Player], joint: Player
) -> list[HiddenParam]:
    """Sets the joint player's cost. Returns the payoffs that another solve must supply."""
    graph, given = source.graph, party.source.disagreement
    weights = weights_for(party.sides, party.source.weights)
    hidden: list[HiddenParam] = []
    if isinstance(given, Form) or hasattr(type(given), "payoff"):
        made = [source.hidden_param(f"the disagreement payoff of {side.name}") for side in sides]
        hidden, fallbacks = [entry for entry, _ in made], [node for _, node in made]
    else:
        payoffs = zip(per_party(party.sides, given, "disagreement"), party.sides, strict=True)
        fallbacks = [source.read(payoff, side.members[0].block) for payoff, side in payoffs]
    for side, weight, fallback in zip(sides, weights, fallbacks, strict=True):
        surplus = graph.sum([(side.parties[0].payoff_sign, fallback), (-1.0, side.cost)])
        share = source.read(weight / sum(weights), side.parties[0].members[0].block)
        joint.bargaining.append((graph.scaled(side.parties[0].payoff_sign, fallback), share))
        name = f"the disagreement payoff of {side.name}"
        joint.rows.append(Row(graph.scaled(-1.0, surplus), equality=False, name=name))
    rows, whole = joint.rows[-len(sides) :], source.integer
    discrete = all(whole[k] for row in rows for k in indices_of(row.node.mask))
    joint.cost = _nash_product(graph, joint, rows, discrete)
    return hidden


def _nash_product(graph: Graph, player: Player, rows: list[Row], discrete: bool) -> Node:
    """As a cost. Each row says that one side's surplus is not negative.

    In floats 0.7 - 0.1 * 7 is below zero, and `discrete` moves cannot step aside. So their surplus
    is squared under the root, which changes nothing where the rows hold.
    """
    power = graph.constant(1 + discrete)
    factors = (
        graph.power(
            graph.power(graph.scaled(-1.0, row.node), power), graph.scaled(1 / power.data, share)
        )
        for row, (_, share) in zip(rows, player.bargaining, strict=True)
    )
    return reduce(graph.product, factors, graph.constant(-1.0))


def surplus_rows(graph: Graph, player: Player) -> list[Row]:
    """The rows of a bargain's sides, if its cost still is their Nash product."""
    rows = [row for row in player.rows if row.component is None][: len(player.bargaining)]
    forms = (_nash_product(graph, player, rows, discrete) for discrete in (False, True))
    return rows if len(rows) == len(player.bargaining) > 0 and player.cost in forms else []
