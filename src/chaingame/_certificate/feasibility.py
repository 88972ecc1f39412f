"""Checks a point against the user's own Pyomo expressions."""

import math
from collections.abc import Iterator

import numpy as np

from .._algebra.kernel import Array
from .._algebra.magnitudes import turnover
from .._base.limits import EVALUATION_ROUNDING, FEASIBLE, NEAR_ZERO, NEGLIGIBLE
from .._game.compiled import Game
from .._game.problems import joint_problem
from .._game.sizes import typical_at
from .._reductions.step_edges import disagreeing
from .distance import runs_off, strictness
from .rulings import referee_of


def violations(game: Game, x: Array, tolerance: float) -> list[str]:
    """What the point breaks, in the user's names."""
    stricter, tolerance = strictness(game, x, tolerance), max(tolerance, FEASIBLE)
    source, joint = game.source, joint_problem(game, x)
    found = []
    reach = tolerance * np.maximum(np.abs(x), NEAR_ZERO * joint.typical)
    for k in np.flatnonzero(~((x >= game.lower - reach) & (x <= game.upper + reach))):
        limits = f"[{game.lower[k]:.6g}, {game.upper[k]:.6g}]"
        found.append(f"{source.names[k]} = {x[k]:.6g} is outside {limits}")
    for k in np.flatnonzero(game.integer & (np.abs(x - np.round(x)) > NEGLIGIBLE)):
        found.append(f"{source.names[k]} = {x[k]:.10g} is not an integer")
    for k in np.flatnonzero(runs_off(game, x)):
        found.append(f"{source.names[k]} = {x[k]:.6g} is too large to be checked")
    for var in (
        var for member in source.structure.members for var in member.variables if var.fixed
    ):
        low, high = (math.nan if end is None else end for end in getattr(var, "bounds", (0, 1)))
        if var.value is not None and (
            var.value < low - tolerance * abs(low) or var.value > high + tolerance * abs(high)
        ):
            found.append(f"{var.name} is fixed at {var.value:.6g}, outside its bounds")
    tolerance = max(tolerance * stricter, EVALUATION_ROUNDING)
    found += referee_of(game).faults(x, tolerance, joint.typical, nearly=not found)
    # Rows that the user did not write: those of a bargain, and those that reductions added.
    _, _, levels, jacobian = joint.program.slopes(x, joint.parameters)
    excesses = np.where(game.equality, np.abs(levels), levels)
    for k in np.flatnonzero(
        ~(excesses <= tolerance * joint.row_sizes(x, jacobian, floor=NEAR_ZERO))
    ):
        if game.rows[k].component is None and not any(game.rows[k].name in text for text in found):
            amount = "undefined" if math.isnan(excesses[k]) else f"broken by {excesses[k]:.6g}"
            found.append(f"{game.rows[k].name} is {amount}")
    named = " ".join(found)
    found += [text for text in _uncleared(game, x, tolerance) if text.split()[0] not in named]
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
    typical = typical_at(game, x)
    padded = np.where(x < 0, -1, 1) * np.maximum(np.abs(x), NEAR_ZERO * typical)
    sizes = game.evaluate([turnover(graph, node) for node in nodes], padded[None])[0]
    for (k, _, name), excess, size in zip(game.markets, excesses, sizes, strict=True):
        room = x[k] - game.lower[k] if excess > 0 else game.upper[k] - x[k]
        if not (abs(excess) <= tolerance * size or room <= tolerance * abs(padded[k])):
            yield f"{name} is broken by {abs(excess):.6g}"


def binding_bounds(game: Game, x: Array) -> list[str]:
    """Caps and boxes that hold a continuous decision. Zero, as a sign condition, is left out."""
    found = []
    for word, bounds in (("lower", game.lower), ("upper", game.upper)):
        held = (
            np.isfinite(bounds)
            & (bounds != 0)
            & (np.abs(x - bounds) <= NEGLIGIBLE * np.abs(bounds))
        )
        held &= (game.lower < game.upper) & game.among(game.source.visible)
        # The first step of a count, and a yes, are choices and not limits.
        held &= ~game.integer | (bounds != 1)
        for k in np.flatnonzero(held):
            found.append(f"{game.source.names[k]} is at its {word} bound {bounds[k]:.6g}")
    return found


def binding_rows(game: Game, x: Array) -> list[str]:
    """The user's inequalities that hold with no slack, and continuous decisions at a bound."""
    found = []
    if game.rows:
        joint = joint_problem(game, x)
        _, _, levels, jacobian = joint.program.slopes(x, joint.parameters)
        tight = np.flatnonzero(levels >= -FEASIBLE * joint.row_sizes(x, jacobian, floor=NEAR_ZERO))
        found = [
            row.name
            for k in tight
            if (row := game.rows[k]).component is not None and not row.equality
        ]
    reach = NEGLIGIBLE * np.maximum(np.abs(x), typical_at(game, x))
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
