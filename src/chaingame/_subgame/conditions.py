"""The only builder of KKT conditions.

A player who minimises f(x) subject to limits g_j(x) <= 0 has the Lagrangian

    L = f + sum_j m_j g_j,    with multipliers m_j >= 0.

Its conditions are dL/dx = 0 in its own variables, and m_j g_j = 0 for each j. An equation is a
limit whose multiplier may have either sign. Each algebra takes the slopes of L in its own way.
"""

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import casadi as ca
import numpy as np

from .._algebra.graph import mask_of
from .._algebra.kernel import Array
from .._algebra.symbolic import column, entries
from .._game.compiled import Game
from .._game.players import Player
from .._game.problems import joint_program_of

Term = TypeVar("Term")


def lagrangian(
    cost: Term,
    priced: Iterable[tuple[Term, Term]],
    times: Callable[[Term, Term], Term] = operator.mul,
    total: Callable[[list[tuple[int, Term]]], Term] = lambda terms: sum(w * t for w, t in terms),  # type: ignore
) -> Term:
    """`priced` pairs each multiplier with its limit, and `total` adds up weighted terms."""
    return total([(1, cost), *((1, times(multiplier, limit)) for multiplier, limit in priced)])


@dataclass(frozen=True)
class Multiplier:
    """Prices a row of the game, or else a variable's lower (-1) or upper (1) bound."""

    player: int
    row: int = -1
    variable: int = -1
    side: int = 0


class Conditions:
    """Stationarity of each mover in its continuous variables, with its integers taken as given.

    For the k-th of `variables` it reads `cost_slopes[k] + priced_slopes[k] == 0`.
    """

    def __init__(self, game: Game) -> None:
        self.game = game
        self.multipliers: list[Multiplier] = []
        self._row_at = {row: k for k, row in enumerate(game.rows)}
        self._symbols: dict[object, object] = {}
        varying = ~game.integer & (game.lower < game.upper)
        chosen = [player.variables[varying[player.variables]] for player in game.movers]
        slopes = [self._slopes(k, p, chosen[k]) for k, p in enumerate(game.movers)]
        self.variables = np.concatenate([np.zeros(0, dtype=int), *chosen])
        self.owners = np.repeat(np.arange(len(chosen)), [len(own) for own in chosen])
        self.cost_slopes = column([cost for cost, _ in slopes])
        self.prices = column(list(self._symbols.values()))

        self.row_of = np.array([m.row for m in self.multipliers], dtype=int)
        self.variable_of = np.array([m.variable for m in self.multipliers], dtype=int)
        self.side = np.array([m.side for m in self.multipliers], dtype=int)
        self.priced_slopes = column([priced for _, priced in slopes])
        self.signed = np.array(
            [m.row < 0 or not game.rows[m.row].equality for m in self.multipliers], dtype=bool
        )
        # The bounds are parameters, so that they can change without a new compilation.
        self.limits = ca.SX.sym("limit", len(self.multipliers))
        rows = joint_program_of(game).rows
        count = len(self.multipliers)
        subjects = np.where(self.row_of >= 0, game.size + self.row_of, self.variable_of)
        directions = ca.DM(np.where(self.side < 0, 1.0, -1.0).reshape(count, 1))
        measured = entries(ca.vertcat(game.symbols.x, rows), subjects)
        self.slacks = directions * (measured - self.limits) if count else ca.SX(0, 1)

    def _price(self, key: object, multiplier: Multiplier) -> object:
        if key not in self._symbols:
            self._symbols[key] = ca.SX.sym("price")
            self.multipliers.append(multiplier)
        return self._symbols[key]

    def _slopes(self, index: int, player: Player, own: Array) -> tuple[object, object]:
        """Of its cost and of its priced rows. Its bounds get their prices here too."""
        game, symbols = self.game, self.game.symbols
        if not len(own):
            return ca.SX(0, 1), ca.SX(0, 1)
        mask = mask_of(own)
        rows = [row for row in player.own_rows if row.node.mask & mask]
        prices = [self._price(row, Multiplier(index, row=self._row_at[row])) for row in rows]
        x = entries(symbols.x, own)
        limits = [symbols([row.node for row in rows])]
        for side, bounds in ((-1, game.lower), (1, game.upper)):
            held = own[(np.isfinite(bounds) & ~(game.positive & (bounds == 0)))[own]].tolist()
            prices += [self._price((k, side), Multiplier(index, -1, k, side)) for k in held]
            limits.append(side * entries(symbols.x, held))
        priced = lagrangian(ca.SX(0), [(column(prices), column(limits))], ca.dot)
        return ca.gradient(symbols([player.cost]), x), ca.densify(ca.gradient(priced, x))

    def limit_values(self) -> Array:
        game = self.game
        at = self.variable_of
        return np.where(self.side < 0, game.lower[at], np.where(self.side > 0, game.upper[at], 0))


def layout(game: Game) -> bytes:
    """What must stay the same for compiled conditions to be used again."""
    flags = np.isfinite(game.lower), np.isfinite(game.upper), game.lower < game.upper
    return np.concatenate([flag & ~game.leading for flag in flags]).tobytes()


def conditions_of(game: Game) -> Conditions:
    return game.part(("conditions", layout(game)), lambda: Conditions(game))
