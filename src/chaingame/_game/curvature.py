"""Whether the players of the last stage have convex problems."""

from functools import partial

import casadi as ca
import numpy as np

from .._algebra.graph import Node, descendants, mask_of
from .._algebra.kernel import Array, Kernel
from .._algebra.program import Program
from .._algebra.rewriting import substitute
from .._algebra.slopes import slope
from .._algebra.symbolic import Symbols, column, curved_rows, entries
from .._base.errors import TooHard
from .._base.limits import MOST_AS_WRITTEN
from .._intervals.convexity import is_convex_on
from .._intervals.tapes import Interval
from .compiled import Game
from .players import Player
from .sizes import centre_of


def is_convex_everywhere(game: Game, players: list[Player] | None = None) -> bool:
    """Whether each mover is convex in its continuous variables, whatever the others do.

    Expected sales of a linear stock are concave, so a cost may fall with them.
    """
    varying = ~game.integer & (game.lower < game.upper)
    for player in game.movers if players is None else players:
        own = player.variables[varying[player.variables]]
        found = game.part(("alone", player, own.tobytes()), partial(_alone, game, player, own))
        if found is None:
            return False
        program, rates = found
        others = np.setdiff1d(range(game.size), own)
        given = [Interval(game.lower[k], game.upper[k]) for k in others] + game.parameters.tolist()
        equality = np.array([row.equality for row in player.own_rows], dtype=bool)
        free = np.full(len(rates), np.inf)
        bounds = np.append(game.lower[own], -free), np.append(game.upper[own], free)
        falling = all(game.ranges().sign(rate) < 0 for rate in rates)
        if len(own) and not (falling and is_convex_on(program, *bounds, given, equality)):
            return False
    return True


def _alone(game: Game, player: Player, own: Array) -> tuple[Program, list[Node]] | None:
    """Its problem with a free variable for each expected sales, and its cost's slopes in those."""
    graph, mask = game.source.graph, mask_of(own)
    sales = [node for node in descendants([player.cost]) if node.op == "sales" and node.mask & mask]
    extra = list(range(game.size, game.size + len(sales)))
    symbols = Symbols(game.size + len(sales), len(game.parameters)) if sales else game.symbols
    x = entries(symbols.x, [*own, *extra])
    standing = dict(zip(sales, map(graph.variable, extra), strict=True))
    (cost,) = substitute(graph, [player.cost], standing) if sales else [player.cost]
    try:
        rates = [slope(graph, cost, k) for k in extra]
    except TooHard:
        return None
    if any(rate.mask >> game.size for rate in rates) or (
        sales and any(curved_rows(symbols([node.args[0] for node in sales]), x))
    ):
        return None
    others = ca.vertcat(entries(symbols.x, np.setdiff1d(range(game.size), own)), symbols.p)
    return Program(x, others, symbols([cost]), symbols([r.node for r in player.own_rows])), rates


def is_convex_in_sales(game: Game, player: Player, x: Array) -> bool:
    """For one mover whose cost holds expected sales, while the others stay as in `x`."""
    if not any(node.op == "sales" for node in descendants([player.cost])):
        return False
    bounds = (np.where(game.among(player.variables), side, x) for side in (game.lower, game.upper))
    return is_convex_everywhere(game.with_numbers(game.parameters, *bounds), [player])


def looks_monotone(game: Game) -> bool:
    """Whether the movers' slopes rise together at a plain point, as with a single equilibrium."""
    if len(game.movers) < 2 or not game.movers_interact:
        return True
    symbols, own = game.symbols, [k for player in game.movers for k in player.variables]

    def build() -> Kernel:
        slopes = [
            ca.gradient(symbols([p.cost]), entries(symbols.x, p.variables)) for p in game.movers
        ]
        return Kernel(
            [symbols.x, symbols.p],
            [ca.densify(ca.jacobian(column(slopes), entries(symbols.x, own)))],
        )

    matrix = game.part("monotone", build)(centre_of(game), game.parameters)[0].reshape(len(own), -1)
    return bool(np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix + matrix.T)[0] > 0)


def is_smaller_as_written(game: Game, player: Player) -> bool:
    """Whether its payoff with kinks is an easier problem than its rewriting with binaries."""
    count = len(player.written.variables) if player.written else 0
    # On the edge of a step, another player's switch may claim the side that is not written.
    if not 0 < count <= MOST_AS_WRITTEN or player.reads & mask_of(game.definitions):
        return False
    return bool(game.integer[player.variables[count:]].any())
