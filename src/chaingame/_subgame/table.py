"""Backward induction over every cell of a game in which each player has a few moves.

A cell is one move of each player. Going back from the last stage, a cell stays if it is an
equilibrium of the later stages, and if for each player i of this stage

    cost_i(cell) = value_i(history, moves) = min over own moves of value_i,

where value_i is i's cost in the continuation that the rule for ties selects. Players of one stage
may disagree on that continuation. A history that is then left with no cell keeps those that are
equilibria under some selection, so that earlier players still count the move that leads there.
"""

import math
from functools import lru_cache

import numpy as np

from .._algebra.graph import Node, mask_of
from .._algebra.kernel import Array
from .._algebra.precise import error_of, precisely
from .._algebra.symbolic import checkpoint
from .._base.limits import (
    ENUMERATION_LIMIT,
    FAR,
    MOST_CELLS,
    POLISHED,
    SUM_ROUNDING,
    TOLERANCE,
    WHOLE,
)
from .._game.compiled import Game, per_numbers
from .._game.cooperation import surplus_rows
from .._game.moves import moves_of
from .._game.players import Player
from .._game.points import completed
from .._game.sizes import centre_of
from .engine import BestMoves, Engine
from .ties import selection

_FEW_CELLS = 200
_MOST_RECALLED = 8


class Table(Engine):
    """Cells are numbered with the last player's move as the last digit."""

    basis = "backward enumeration"

    def __init__(self, game: Game, moves: dict[Player, Array]) -> None:
        self.game, self._moves, counts = game, moves, [len(own) for own in moves.values()]
        self.size = math.prod(counts)
        self._strides = {player: math.prod(counts[n + 1 :]) for n, player in enumerate(moves)}
        # How many cells follow one history before each stage.
        sizes = [math.prod(len(moves[p]) for p in stage.players) for stage in game.stages]
        self._spans = [math.prod(sizes[n:]) for n in range(len(sizes) + 1)]
        self._kept: dict[int, Array] = {len(sizes): np.arange(self.size)}
        # Values and errors of the latest costs. An error below zero marks a cell not yet seen.
        self._lately = lru_cache(_MOST_RECALLED)(lambda _: np.full((2, self.size), -1.0))

    def _picks(self, player: Player, cells: Array) -> Array:
        return cells // self._strides[player] % len(self._moves[player])

    def _points(self, cells: Array) -> Array:
        points = np.tile(centre_of(self.game), (len(cells), 1))
        for player, own in self._moves.items():
            points[:, player.as_written.variables] = own[self._picks(player, cells)]
        return points

    def _equilibria(self, index: int) -> Array:
        if index not in self._kept:
            checkpoint.get()()
            cells = self._equilibria(index + 1)
            tests = [self._is_best(index, p, cells) for p in self.game.stages[index].players]
            selected, possible = np.logical_and.reduce(tests)
            settled = _least(-1.0 * selected, cells // self._spans[index]) < 0
            self._kept[index] = cells[np.where(settled | (not index), selected, possible)]
        return self._kept[index]

    def _values(self, node: Node, cells: Array, *, only_sign: bool = False) -> Array:
        """The node's values and their errors, which are a tiny share of the values themselves."""
        game, points = self.game, self._points(cells)
        integers = mask_of(np.flatnonzero(game.integer))
        error = error_of(game.source.graph, node, integers, game.ranges())
        values, errors = game.evaluate([node, error], points).T
        sure = np.isfinite(values) & (errors <= (0.5 if only_sign else POLISHED) * np.abs(values))
        if (lost := ~(sure | (only_sign & (values == 0)))).any():
            values[lost] = precisely(node, points[lost], game.parameters)
            errors[lost] = SUM_ROUNDING * np.abs(values[lost])
        return np.array([values, errors])

    def _recalled(self, node: Node, cells: Array) -> Array:
        """The same for a cost, which a player who moves again and again is asked for each time."""
        found = self._lately(node)
        if len(new := cells[found[1, cells] < 0]):
            found[:, new] = self._values(node, new)
        return found[:, cells]

    def _costs(self, index: int, player: Player, cells: Array, groups: Array) -> Array:
        """At least and at most, for comparison within `groups`. Infinite if a cell is no move."""
        graph, allowed = self.game.source.graph, np.arange(len(cells))
        for row in player.rows:
            level = self._values(row.node, cells[allowed], only_sign=True)[0]
            allowed = allowed[level == 0 if row.equality else level <= 0]
        allowed = allowed[np.isfinite(self._recalled(player.cost, cells[allowed])[0])]
        found = self._recalled(player.cost, cells[allowed])
        if sides := surplus_rows(graph, player):
            # Deals whose Nash product is zero come last, in the order of their total surplus.
            wasted = self._values(graph.sum((1.0, row.node) for row in sides), cells[allowed])
            top = 2 * np.abs(wasted[0]).max(initial=0.0) or 1.0
            found = np.where(found[0] < 0, found, wasted + [[top], [SUM_ROUNDING * top]])
        else:
            # The terms that the player cannot move may drown those that it can, or cancel them.
            stake = self._recalled(self.game.stake(index, player), cells[allowed])
            best = [np.abs(_least(costs[0], groups[allowed])) for costs in (found, stake)]
            found = np.where(FAR * best[0] < best[1], found, stake)
        # Nobody anticipates the first stage, so there a gain counts only as the certificate's does.
        noise = found[1] + TOLERANCE * np.abs(found[0]) * (not index)
        ends = np.full((2, len(cells)), np.inf)
        ends[:, allowed] = found[0] - noise, found[0] + noise
        return ends

    def _is_best(self, index: int, player: Player, cells: Array) -> tuple[Array, Array]:
        """Under the rule for ties, and if each other move is answered in the worst way."""
        way, span = selection(self.game), self._spans[index + 1]
        others = (cells - self._picks(player, cells) * self._strides[player]) // span
        low, high = self._costs(index, player.as_written, cells, others)
        least, most = (way * _least(way * end, cells // span) for end in (low, high))
        selected = (low <= most) & (high >= least)
        selected &= (most < np.inf) & (least <= _least(most, others))
        return selected, (high < np.inf) & (low <= _least(-_least(-high, cells // span), others))

    def _after(self, index: int, x: Array, free: Player | None = None) -> Array:
        """The equilibria from a stage on in which the players before it move as in `x`."""
        cells = self._equilibria(index)
        for player in (p for stage in self.game.stages[:index] for p in stage.players):
            if player is not free:
                apart = np.abs(self._moves[player] - x[player.as_written.variables])
                same = apart.max(axis=1, initial=0.0) <= WHOLE
                cells = cells[same[self._picks(player, cells)]]
        return cells

    def _completed(self, cells: Array) -> list[Array]:
        stated = [k for player in self._moves for k in player.as_written.variables]
        return list(completed(self.game, self._points(cells), ~self.game.among(stated)))

    @property
    def lists_all(self) -> bool:
        return True

    def outcomes(self, index: int, x: Array) -> list[Array]:
        return self._completed(self._after(index, x))

    def best_moves(self, index: int, player: Player, x: Array) -> BestMoves:
        cells = self._after(index + 1, x, player)
        best = cells[self._is_best(index, player, cells)[0]] if len(cells) else cells
        return self.attained_at(player.as_written, self._completed(best[:1]))


def _least(values: Array, groups: Array) -> Array:
    """For each entry, the least value in its group."""
    found = np.full(groups.max(initial=0) + 1, np.inf)
    np.minimum.at(found, groups, values)
    return found[groups]


@per_numbers
def table_of(game: Game) -> Table | None:
    """None unless the game has few enough cells. Payoffs are read as they were written."""
    if game.rules or game.frontier or game.source.priced or game.is_altered:
        return None
    moves, room = {}, MOST_CELLS / max(game.size, 1)
    for player in (player for stage in game.stages for player in stage.players):
        own = moves_of(game, player.as_written, ENUMERATION_LIMIT)
        if own is None or not len(own) or (room := room / len(own)) < 1:
            return None
        moves[player] = own
    return Table(game, moves)


def has_large_table(game: Game) -> bool:
    """In a small one the other methods are as quick, and show a cycle where there is one."""
    table = table_of(game) if len(game.stages) == 1 < len(game.movers) else None
    return table is not None and table.size > _FEW_CELLS
