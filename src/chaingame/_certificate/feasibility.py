"""Checks a point against the user's own Pyomo expressions."""

import math
from collections.abc import Iterator

import numpy as np

from .._algebra.from_pyomo import sides_of
from .._algebra.kernel import Array
from .._algebra.magnitudes import turnover
from .._base.limits import FEASIBLE
from .._game.compiled import Game
from .._game.source import Hidden
from .._reductions.landing import disagreeing
from .distance import runs_off, strictness


def violations(game: Game, x: Array, tolerance: float) -> list[str]:
    """What the point breaks, in the user's names."""
    stricter, tolerance = strictness(game, x, tolerance), max(tolerance, FEASIBLE)
    source, joint = game.source, game.joint(x)
    value = source.evaluator(x)
    found = []
    reach = tolerance * np.maximum(np.abs(x), 1e-2 * joint.typical)
    for k in np.flatnonzero(~((x >= game.lower - reach) & (x <= game.upper + reach))):
        limits = f"[{game.lower[k]:.6g}, {game.upper[k]:.6g}]"
        found.append(f"{source.names[k]} = {x[k]:.6g} is outside {limits}")
    for k in np.flatnonzero(game.integer & (np.abs(x - np.round(x)) > 1e-9)):
        found.append(f"{source.names[k]} = {x[k]:.10g} is not an integer")
    for k in np.flatnonzero(runs_off(game, x)):
        found.append(f"{source.names[k]} = {x[k]:.6g} is too large to be checked")
    for member in source.structure.members:
        if not math.isfinite(value(member.objective)):
            found.append(f"{member.objective.name} is undefined")

    _, _, compiled, jacobian = joint.program.slopes(x, joint.parameters)
    sizes = joint.row_sizes(x, jacobian, floor=1e-2)
    rules = {
        f"the rule for {source.names[source.position[id(r.var)]]}": r
        for r in source.structure.rules
        if not isinstance(r.var, Hidden)
    }
    tolerance = max(tolerance * stricter, 1e-13)
    for row, excess, size in zip(game.rows, compiled.tolist(), sizes.tolist(), strict=True):
        if row.component is not None:
            lower, body, upper = sides_of(row.component)
            level = value(body)
            size = max(size, abs(level))
            above = -math.inf if upper is None else level - value(upper)
            below = -math.inf if lower is None else value(lower) - level
            excess = math.nan if math.isnan(level) else max(above, below)
        elif row.name in rules:
            excess = abs(value(rules[row.name].var) - value(rules[row.name].expr))
        elif row.equality:
            excess = abs(excess)
        if not excess <= tolerance * size:
            amount = "undefined" if math.isnan(excess) else f"broken by {excess:.6g}"
            found.append(f"{row.name} is {amount}")
    found += _uncleared(game, x, tolerance)
    found += [
        f"the payoff of {name} lies on the other side of a step" for name in disagreeing(game, x)
    ]
    return list(dict.fromkeys(found))


def _uncleared(game: Game, x: Array, tolerance: float) -> Iterator[str]:
    """Markets with an excess that their variable's bound does not account for."""
    graph, nodes = game.source.graph, [node for _, node, _ in game.markets]
    if not nodes:
        return
    excesses = game.evaluate(nodes, x[None])[0]
    typical = game.typical(x)
    padded = np.where(x < 0, -1, 1) * np.maximum(np.abs(x), 1e-2 * typical)
    sizes = game.evaluate([turnover(graph, node) for node in nodes], padded[None])[0]
    for (k, _, name), excess, size in zip(game.markets, excesses, sizes, strict=True):
        room = x[k] - game.lower[k] if excess > 0 else game.upper[k] - x[k]
        if not (abs(excess) <= tolerance * size or room <= tolerance * abs(padded[k])):
            yield f"{name} is broken by {abs(excess):.6g}"


def binding_bounds(game: Game, x: Array) -> list[str]:
    """Caps and boxes that hold a continuous decision. Zero, as a sign condition, is left out."""
    found = []
    for word, bounds in (("lower", game.lower), ("upper", game.upper)):
        held = np.isfinite(bounds) & (bounds != 0) & (np.abs(x - bounds) <= 1e-9 * np.abs(bounds))
        held &= (game.lower < game.upper) & np.isin(np.arange(game.size), game.source.visible)
        # The first step of a count, and a yes, are choices and not limits.
        held &= ~game.integer | (bounds != 1)
        for k in np.flatnonzero(held):
            found.append(f"{game.source.names[k]} is at its {word} bound {bounds[k]:.6g}")
    return found


def binding_rows(game: Game, x: Array) -> list[str]:
    """The user's inequalities that hold with no slack, and continuous decisions at a bound."""
    found = []
    if game.rows:
        joint = game.joint(x)
        _, _, levels, jacobian = joint.program.slopes(x, joint.parameters)
        tight = np.flatnonzero(levels >= -FEASIBLE * joint.row_sizes(x, jacobian, floor=1e-2))
        found = [
            row.name
            for k in tight
            if (row := game.rows[k]).component is not None and not row.equality
        ]
    reach = 1e-9 * np.maximum(np.abs(x), game.typical(x))
    held = (
        ((x - game.lower <= reach) | (game.upper - x <= reach))
        & ~game.integer
        & (game.lower < game.upper)
    )
    sides = np.where(x - game.lower <= reach, "lower", "upper")
    found += [
        f"{game.source.names[k]} at its {sides[k]} bound" for k in game.source.visible if held[k]
    ]
    return list(dict.fromkeys(found))
