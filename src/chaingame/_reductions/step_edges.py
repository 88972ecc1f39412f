"""Maps a point of the rewritten game back, where it lies on the edge of a step."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from .._algebra.graph import Node, descendants
from .._algebra.kernel import Array, Kernel
from .._algebra.magnitudes import turnover
from .._algebra.program import finite
from .._base.limits import (
    EVALUATION_ROUNDING,
    FEASIBLE,
    FEW_DIGITS,
    HAIR,
    NEGLIGIBLE,
    SMALL_DECISION,
    SOLVER_ACCURACY,
    SUM_ROUNDING,
    TINY,
)
from .._game.compiled import Game, per_game
from .._game.players import Player
from .._game.sizes import typical_at
from .._game.structure import Party
from .lattices import STEPS


@per_game
def _has_steps(game: Game) -> bool:
    written = descendants([player.as_written.cost for player in game.players])
    return bool(game.switches or game.count_edges) or any(node.op in STEPS for node in written)


def disagreeing(game: Game, x: Array) -> list[str]:
    """Players whose own objective, as it is written, is on another piece than the rewritten one."""
    if not _has_steps(game):
        return []
    graph, totals = game.source.graph, _whole_costs(game)
    nodes = list(totals.values())
    costs = game.evaluate(nodes, x[None])[0]
    away = np.where(
        np.abs(x) < SUM_ROUNDING * typical_at(game, x), 0.1 * typical_at(game, x), 1.1 * x
    )
    here, nearby = game.evaluate([turnover(graph, node) for node in nodes], np.array([x, away]))
    # At the bottom of a square, or at zero, the terms themselves are rounding.
    sizes, value = here + FEASIBLE * finite(nearby), game.source.evaluator(x)
    return [
        player.name
        for player, cost, size in zip(totals, costs, sizes, strict=True)
        if not abs(_written_cost(game, player, x, value) - cost) <= FEASIBLE * size + TINY
    ]


@per_game
def _whole_costs(game: Game) -> dict[Player, Node]:
    """The cost of each of the user's players, with that of its side business."""
    parts_of: dict[Party, list[Player]] = {}
    players = game.frontier.sides if game.frontier else game.players
    for player in (p for p in players if len(p.parties) == 1 or p.bargaining):
        parts_of.setdefault(player.parties[0], []).append(player)
    return {
        max(parts, key=lambda p: p.inside_utility is not None): game.source.graph.sum(
            (1.0, part.cost) for part in parts
        )
        for parts in parts_of.values()
    }


def _written_cost(game: Game, player: Player, x: Array, value: Callable[[Any], float]) -> float:
    """From the user's own Pyomo expressions."""
    if player.inside_utility is not None:
        sign, inner = player.inside_utility
        return sign * value(game.source.reader.written_as(inner))
    costs = [
        sum(
            value(w) * m.sign * value(m.objective)
            for m, w in zip(s.members, s.weights, strict=True)
        )
        for s in player.parties
    ]
    if not player.bargaining:
        return costs[0]
    terms = game.evaluate([node for pair in player.bargaining for node in pair], x[None])[0]
    return -float(np.prod(np.maximum(terms[::2] - costs, 0.0) ** terms[1::2]))


def landed(game: Game, x: Array, sound: Callable[[Array], bool]) -> tuple[Array, bool]:
    """`x`, moved by a hair onto the side of each step that its binary claims, until it is `sound`.

    Also says whether an open side was needed, so that the best value is only approached.
    """
    if not (game.switches or game.count_edges) or sound(x):
        return x, False
    symbols, switches = game.symbols, game.switches

    def build() -> Kernel:
        guards = symbols([switch.guard for switch in switches] + game.count_edges)
        slopes = ca.densify(ca.jacobian(guards, symbols.x).T)
        return Kernel([symbols.x, symbols.p], [guards, slopes])

    values, slopes = game.part("switches", build)(x, game.parameters)
    counts = len(game.count_edges)
    on = np.array([x[switch.variable] > 0.5 for switch in switches] + [True] * counts)
    is_open = on == np.array([switch.strict for switch in switches] + [False] * counts)
    way = np.where(on, 1.0, -1.0)
    scale = np.maximum(np.abs(x), SMALL_DECISION * typical_at(game, x)) * ~game.integer
    slopes = way[:, None] * finite(slopes).reshape(len(on), -1) * scale
    excess, sizes = way * values, np.abs(slopes).sum(axis=1)
    near = excess > -NEGLIGIBLE * sizes
    for pushed in (near & ~is_open, near):
        for margin in (0.0, FEW_DIGITS, EVALUATION_ROUNDING, HAIR):
            wanted = -(excess + margin * sizes)[pushed]
            step = np.linalg.lstsq(slopes[pushed], wanted, rcond=NEGLIGIBLE)[0]
            moved = np.clip(x + scale * step, game.lower, game.upper)
            if np.abs(step).max(initial=0.0) < SOLVER_ACCURACY and sound(moved):
                return moved, bool((pushed & is_open).any())
    return x, False
