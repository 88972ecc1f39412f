"""The single-level form of a game, as plain Pyomo."""

from copy import deepcopy
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from .._algebra.tape import Tape
from .._algebra.to_pyomo import PYOMO_FUNCTIONS
from .._base.errors import UnsupportedError
from .._game.compiled import Game
from .._game.source import Dial
from .._reductions.chain import compile_game
from .._reductions.kkt import Conditions
from .solver import solving


def reformulate(game: Any) -> Any:
    """A copy of the model in which the movers' KKT conditions replace their objectives.

    The copy keeps every name, and gains a block `kkt`. The leader's objective stays active, and a
    Nash game gets a constant one. The conditions are only necessary: `verify` what they give.
    """
    with solving():
        compiled = compile_game(game, kinks=False)
        _require_conditions(compiled)
        structure = compiled.source.structure
        memo: dict[Any, Any] = {}
        model = deepcopy(structure.members[0].block.model(), memo)
        kept = {id(memo[id(row.component)]) for row in compiled.rows if row.component is not None}
        leaders = structure.turns[0].seats[0].members if compiled.leader else []
        kept |= {id(memo[id(leaders[0].objective)])} if len(leaders) == 1 else set()
        for entry in list(
            model.component_data_objects([pyo.Constraint, pyo.Objective], active=True)
        ):
            if id(entry) not in kept:
                entry.deactivate()
        name = "kkt"
        while hasattr(model, name):
            name += "_"
        block = pyo.Block()
        model.add_component(name, block)
        _add_conditions(block, compiled, memo, with_objective=len(leaders) != 1)
    return model


def _require_conditions(game: Game) -> None:
    source = game.source
    if any(len(player.seats) > 1 for player in game.players):
        raise UnsupportedError("reformulate takes Nash and Stackelberg games. Use a Coalition.")
    if game.deep:
        raise UnsupportedError(
            "reformulate takes one leader above one stage. Beyond that, the conditions differ "
            "from one regime of the replies to the next, so no single model holds them."
        )
    if game.pessimistic:
        raise UnsupportedError(
            "KKT conditions break ties in the leader's favour. Use 'optimistic'."
        )
    if game.movers_integers.any():
        name = source.names[int(game.movers_integers.argmax())]
        raise UnsupportedError(
            f"KKT conditions say nothing about the integer '{name}'. Fix it first, or use solve."
        )
    if game.reductions:
        raise UnsupportedError(
            f"reformulate cannot write out this rewriting: {game.reductions[0]}. Use solve."
        )
    root = source.structure.members[0].block.model()
    for item in [*source.variables, *source.reader.parameters]:
        if not isinstance(item, Dial) and item.model() is not root:
            raise UnsupportedError(f"reformulate needs one model, and '{item.name}' is in another.")


def _add_conditions(block: Any, game: Game, memo: dict[Any, Any], with_objective: bool) -> None:
    conditions, source, symbols = Conditions(game), game.source, game.symbols
    variables = [memo[id(var)] for var in source.variables]
    labels: list[str] = []
    for price in conditions.multipliers:
        bound = "lower" if price.side < 0 else "upper"
        label = (
            game.rows[price.row].name
            if price.row >= 0
            else f"{variables[price.variable].name}.{bound}"
        )
        labels.append(label if label not in labels else f"{label}.{len(labels)}")
    block.multiplier = pyo.Var(labels, initialize=0.0)
    prices = [block.multiplier[label] for label in labels]
    limits = [
        0.0
        if m.row >= 0
        else variables[m.variable].lower
        if m.side < 0
        else variables[m.variable].upper
        for m in conditions.multipliers
    ]
    outputs = [
        conditions.cost_slopes + conditions.priced_slopes,
        conditions.slacks,
        symbols([row.node for row in game.rule_rows]),
        symbols([game.leader.cost]) if game.leader else ca.SX.zeros(1),
    ]
    function = ca.Function(
        "conditions",
        [symbols.x, symbols.p, conditions.prices, conditions.limits],
        [ca.densify(output) for output in outputs],
    )
    parameters = [memo[id(item)] for item in source.reader.parameters]
    limits = [float(limit) if isinstance(limit, int) else limit for limit in limits]
    balances, slacks, rules, (cost,) = Tape(function).replay(
        [variables, parameters, prices, limits], PYOMO_FUNCTIONS
    )

    names = [variables[k].name for k in conditions.variables]
    block.stationarity = pyo.Constraint(names)
    for name, balance in zip(names, balances, strict=True):
        if not isinstance(balance, float):
            block.stationarity[name] = balance == 0
        elif balance:
            block.stationarity[name] = pyo.Constraint.Infeasible
    signed = np.flatnonzero(conditions.signed)
    block.complementarity = Complementarity([labels[k] for k in signed])
    for k in signed:
        prices[k].setlb(0)
        block.complementarity[labels[k]] = complements(prices[k] >= 0, slacks[k] >= 0)
    block.rules = pyo.ConstraintList()
    for rule in rules:
        block.rules.add(rule == 0)
    if with_objective:
        block.objective = pyo.Objective(expr=cost)
