"""Builds the compiled form of a game from the user's blocks."""

from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Var, differentiate

from .._algebra.graph import Node
from .._algebra.symbolic import Symbols
from .._base.errors import ModelError, UnsupportedError
from .compiled import Cooperation, Game
from .declarations import Bargain, Pareto, Rule
from .players import Player
from .source import Row, Source
from .structure import Seat, Structure, weights_for


def compile_game(game: Any) -> Game:
    structure = Structure(game)
    hidden = _agreement_rules(structure) if isinstance(game, Pareto) and game.agreed else []
    source = Source(structure, hidden)
    rules = [(source.position[id(r.var)], source.read(r.expr, r.var)) for r in structure.rules]
    graph = source.graph
    rule_rows = [
        Row(graph.difference(graph.variable(k), node), True, f"the rule for {rule.var.name}")
        for (k, node), rule in zip(rules, structure.rules, strict=True)
    ]
    players = _players(structure, source, {k for k, _ in rules})
    movers = [players[seat] for seat in structure.movers]
    groups = [[players[seat] for seat in group] for group in structure.groups]
    cooperation = None
    if isinstance(game, Pareto | Bargain):
        build = _pareto if isinstance(game, Pareto) else _bargain
        joint, cooperation = build(game, source, movers, _united(movers))
        movers, groups = [joint], []
    source.refresh()
    return Game(
        source,
        Symbols(len(source.variables), len(source.parameters)),
        movers,
        players[structure.leader] if structure.leader else None,
        rules,
        rule_rows,
        getattr(game, "ties", None) == "pessimistic",
        cooperation,
        groups,
    )


def _players(structure: Structure, source: Source, ruled: set[int]) -> dict[Seat, Player]:
    players = {}
    owner: dict[int, Player] = {}
    for seat in [*filter(None, [structure.leader]), *structure.movers]:
        rows = [row for m in seat.members for c in m.constraints for row in source.rows(c)]
        variables = source.owned(seat.members, ruled)
        player = players[seat] = Player(seat.name, [seat], variables, source.cost(seat), rows)
        for k in variables.tolist():
            if owner.setdefault(k, player) is not player:
                raise ModelError(
                    f"'{source.variables[k].name}' belongs to both '{owner[k].name}' and "
                    f"'{player.name}'. A variable has one owner."
                )
    for shared in structure.shared:
        rows = source.rows(shared.constraint, shared.variational)
        mask = rows[0].node.mask if rows else 0
        bound = [players[seat] for seat in shared.seats if players[seat].mask & mask]
        for player in bound or [players[shared.seats[0]]]:
            player.rows += rows if shared.variational else source.rows(shared.constraint)
    return players


def _united(sides: list[Player]) -> Player:
    """All the sides' variables and constraints in one hand. Its cost is still to be set."""
    return Player(
        " + ".join(side.name for side in sides),
        [seat for side in sides for seat in side.seats],
        np.concatenate([side.variables for side in sides]),
        sides[0].cost,
        list(dict.fromkeys(row for side in sides for row in side.rows)),
    )


def _agreement_rules(structure: Structure) -> list[Any]:
    """Hold the agreed variable, and set the weight at which nobody would jointly move it."""
    variable, value = structure.game.agreed
    if not any(variable is var for m in structure.members for var in m.variables):
        raise ModelError("Pareto's agreed= needs a variable that one of the two sides owns.")
    if variable.fixed or not variable.is_continuous():
        raise ModelError(f"The agreed variable '{variable.name}' must be continuous and not fixed.")
    slopes = []
    for seat in structure.movers:
        parts = zip(seat.members, seat.weights, strict=True)
        cost = sum(weight * member.sign * member.objective.expr for member, weight in parts)
        try:
            mode = differentiate.Modes.reverse_symbolic
            slopes.append(differentiate(cost, wrt=variable, mode=mode))
        except Exception as error:
            raise UnsupportedError(
                f"The payoff of '{seat.name}' has no derivative in '{variable.name}' ({error}). "
                "Choose the point with floor= instead."
            ) from None
    spread = slopes[1] - slopes[0]
    if isinstance(spread, int | float) and spread == 0:
        raise ModelError(f"'{variable.name}' shifts no payoff between the sides. Use floor=.")
    holder = ConcreteModel()
    holder.weight = Var(bounds=(0, 1))
    structure.rules += [Rule(variable, value), Rule(holder.weight, slopes[1] / spread)]
    return [holder.weight]


def _pareto(
    game: Any, source: Source, sides: list[Player], joint: Player
) -> tuple[Player, Cooperation]:
    graph = source.graph
    cooperation = Cooperation([], costs=[side.cost for side in sides])
    everything = joint.variables
    if game.agreed:
        everything = np.append(everything, source.position[id(game.agreed[0])])
    limits = []
    for side in sides:
        dial, level = source.dial(f"the payoff of {side.name}")
        cooperation.dials.append(dial)
        limits.append(Row(graph.difference(side.cost, level), False, dial.name))
    for side, limit in zip(sides, limits[::-1], strict=True):
        rows = [*joint.rows, limit]
        cooperation.sides.append(Player(side.name, side.seats, everything, side.cost, rows))
    if game.agreed:
        cooperation.weight_variable = source.position[id(source.structure.rules[-1].var)]
        difference = graph.difference(sides[0].cost, sides[1].cost)
        weighted = graph.product(graph.variable(cooperation.weight_variable), difference)
        joint.cost = graph.sum([(1.0, weighted), (1.0, sides[1].cost)])
        return joint, cooperation
    held = [k for k, side in enumerate(sides) if side.seats[0].source is game.floor[0]]
    if not held:
        raise ModelError("Pareto's floor= needs one of the two sides, and then its payoff.")
    side = sides[held[0]]
    level = source.read(game.floor[1], side.seats[0].members[0].objective)
    excess = graph.sum([(1.0, side.cost), (-payoff_sign(side.seats[0]), level)])
    cooperation.floor = (held[0], Row(excess, False, f"the floor of {side.name}", shared=True))
    joint.cost = sides[1 - held[0]].cost
    joint.rows.append(cooperation.floor[1])
    return joint, cooperation


def _bargain(
    game: Any, source: Source, sides: list[Player], joint: Player
) -> tuple[Player, Cooperation]:
    graph = source.graph
    cooperation = Cooperation([])
    weights = weights_for([side.seats[0] for side in sides], game.weights)
    product: Node = graph.constant(-1.0)
    for side, weight in zip(sides, weights, strict=True):
        dial, fallback = source.dial(f"the disagreement payoff of {side.name}")
        cooperation.dials.append(dial)
        surplus = graph.sum([(payoff_sign(side.seats[0]), fallback), (-1.0, side.cost)])
        share = source.read(weight / sum(weights), side.seats[0].members[0].block)
        product = graph.product(product, graph.power(surplus, share))
        joint.rows.append(Row(graph.sum([(-1.0, surplus)]), False, dial.name))
    joint.cost = product
    return joint, cooperation


def payoff_sign(seat: Seat) -> float:
    """Turns a seat's cost into its payoff as written: 1 if all its members minimise, else -1."""
    return 1.0 if all(member.sign > 0 for member in seat.members) else -1.0
