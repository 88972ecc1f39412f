"""Backward induction over every cell of a game in which each player has a few moves.

A cell is one move of each player. Going back from the last stage, a cell stays if it is an
equilibrium of the later stages, and if for each player i of this stage

    cost_i(cell) = value_i(history, moves) = min over own moves of value_i,

where value_i is i's cost in the continuation that the rule for ties selects. Players of one stage
may disagree on that continuation. A history that is then left with no cell keeps those that are
equilibria under some selection, so that earlier players still count the move that leads there.
"""

import math
from functools import partial

import numpy as np

from .._algebra.exact import values_of
from .._algebra.graph import Node
from .._algebra.kernel import Array
from .._algebra.magnitudes import turnover
from .._algebra.rewriting import with_roots_at_zero
from .._algebra.symbolic import checkpoint
from .._base.limits import ENUMERATION_LIMIT, MOST_CELLS, POLISHED, SUM_ROUNDING, TOLERANCE, WHOLE
from .._game.compiled import Game, per_numbers
from .._game.cooperation import surplus_rows
from .._game.moves import moves_of
from .._game.players import Player
from .._game.points import completed
from .._game.sizes import centre_of
from .engine import BestMoves, Engine
from .ties import selection

_FEW_CELLS = 200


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

    def _costs(self, index: int, player: Player, cells: Array) -> tuple[Array, Array]:
        """What rounding leaves of each cell's cost at least and at most. Infinite if no move."""
        game, graph, rows = self.game, self.game.source.graph, player.rows
        points, stake = self._points(cells), game.stake(index, player)

        def evaluate(nodes: list[Node], where: Array | slice = slice(None)) -> Array:
            return game.evaluate([with_roots_at_zero(graph, n) for n in nodes], points[where])

        nodes = [player.cost, stake, *(row.node for row in rows)]
        found = evaluate([*nodes, *(turnover(graph, node) for node in nodes)])
        (whole, cost, *levels), (_, size, *sizes) = np.split(found.T, 2)
        allowed = np.isfinite(whole)
        for row, level, terms in zip(rows, levels, sizes, strict=True):
            allowed &= (np.abs(level) if row.equality else level) <= POLISHED * terms
        # Where terms dwarf every payoff, only fractions tell 0.3 - 3 * 0.1 from a real difference.
        lost = allowed & (SUM_ROUNDING * size > TOLERANCE * np.abs(cost[allowed]).max(initial=0.0))
        if sides := [rows.index(row) for row in surplus_rows(graph, player)]:
            # Deals whose Nash product is zero come last, in the order of their total surplus.
            top = np.array(sizes)[sides].sum(axis=0)[allowed].max(initial=0.0)
            wasted = top + np.array(levels)[sides].sum(axis=0)
            cost, size = np.where(whole < 0, [whole, -whole], [wasted, np.full(len(cells), top)])
        elif lost.any():
            cost[lost], size[lost] = values_of(graph, stake, partial(evaluate, where=lost))
        # Nobody anticipates the first stage, so there a gain counts only as the certificate's does.
        noise = SUM_ROUNDING * size + (SUM_ROUNDING if index else TOLERANCE) * np.abs(cost)
        return np.where(allowed, cost - noise, np.inf), np.where(allowed, cost + noise, np.inf)

    def _is_best(self, index: int, player: Player, cells: Array) -> tuple[Array, Array]:
        """Under the rule for ties, and if each other move is answered in the worst way."""
        way, span = selection(self.game), self._spans[index + 1]
        low, high = self._costs(index, player.as_written, cells)
        least, most = (way * _least(way * end, cells // span) for end in (low, high))
        others = (cells - self._picks(player, cells) * self._strides[player]) // span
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
