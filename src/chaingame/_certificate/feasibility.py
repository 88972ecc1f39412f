"""Checks a point against the user's own Pyomo expressions."""

import math

import numpy as np

from .._algebra.kernel import Array
from .._game.compiled import Game

# A bound or constraint holds if it is broken by no more than this share of its terms' size.
FEASIBLE = 1e-7


def violations(game: Game, x: Array, tolerance: float) -> list[str]:
    """What the point breaks, in the user's names."""
    tolerance = max(tolerance, FEASIBLE)
    source, joint = game.source, game.joint(x)
    value = source.evaluator(x)
    found = []
    reach = tolerance * np.maximum(np.abs(x), 1e-2 * joint.typical)
    for k in np.flatnonzero(~((x >= game.lower - reach) & (x <= game.upper + reach))):
        limits = f"[{game.lower[k]:.6g}, {game.upper[k]:.6g}]"
        found.append(f"{source.variables[k].name} = {x[k]:.6g} is outside {limits}")
    for k in np.flatnonzero(game.integer & (np.abs(x - np.round(x)) > 1e-9)):
        found.append(f"{source.variables[k].name} = {x[k]:.10g} is not an integer")
    for k in np.flatnonzero(game.too_large(x)):
        found.append(f"{source.variables[k].name} = {x[k]:.6g} is too large to be checked")
    for member in source.structure.members:
        if not math.isfinite(value(member.objective)):
            found.append(f"{member.objective.name} is undefined")

    _, _, compiled, jacobian = joint.program.slopes(x, joint.parameters)
    sizes = joint.row_sizes(x, jacobian, floor=1e-2)
    rules = dict(zip(game.rule_rows, source.structure.rules, strict=True))
    for row, excess, size in zip(game.rows, compiled.tolist(), sizes.tolist(), strict=True):
        if row.component is not None:
            lower, body, upper = row.component.to_bounded_expression()
            level = value(body)
            size = max(size, abs(level))
            above = -math.inf if upper is None else level - value(upper)
            below = -math.inf if lower is None else value(lower) - level
            excess = math.nan if math.isnan(level) else max(above, below)
        elif row in rules:
            excess = abs(value(rules[row].var) - value(rules[row].expr))
        if not excess <= tolerance * size:
            amount = "undefined" if math.isnan(excess) else f"broken by {excess:.6g}"
            found.append(f"{row.name} is {amount}")
    return list(dict.fromkeys(found))


def binding_bounds(game: Game, x: Array) -> list[str]:
    """Caps and boxes that hold a continuous decision. Zero, as a sign condition, is left out."""
    found = []
    for word, bounds in (("lower", game.lower), ("upper", game.upper)):
        held = np.isfinite(bounds) & (bounds != 0) & (np.abs(x - bounds) <= 1e-9 * np.abs(bounds))
        held &= game.lower < game.upper
        # The first step of a count, and a yes, are choices and not limits.
        held &= ~game.integer | (bounds != 1)
        for k in np.flatnonzero(held):
            found.append(f"{game.source.variables[k].name} is at its {word} bound {bounds[k]:.6g}")
    return found
