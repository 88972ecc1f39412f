"""One player's search for its best move, after many histories at once."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..._algebra.kernel import Array
from ..._algebra.program import finite
from ..._base.groups import grouped
from ..._base.limits import NEARBY, SAME_OPTIMUM, TINY, TOO_FAR
from ..._game.players import Player
from ..._game.sizes import natural_sizes
from ..regimes import widened
from .outcomes import Outcomes
from .piece_starts import sides_of_kinks
from .plays import Plays
from .records import Records

_REGIME_STARTS = 3
_TIES = 4
_MOST_TURNED = 6
_SHORT_STRIDE = 8
# Shares of the step that gained last, with which a sample closes in on a jump.
_CLOSER = np.append(np.linspace(2, 0.1, 16), 0.1 / 3.0 ** np.arange(1, 9))


class MoveSearch:
    def __init__(
        self, induction: Outcomes, index: int, player: Player, x: Array, pieces: int
    ) -> None:
        """Each of the `pieces` of a kinked payoff gets a start of its own."""
        self.induction, self.index, self.player = induction, index, player
        self.game, self.records = induction.game, Records(induction, index, player, x)
        self._stated, self._whole = self.records.stated, self.records.whole
        self._most_starts = _REGIME_STARTS * (1 if index else 4) + pieces
        self._explored: set[tuple[int, int, bytes]] = set()

    def explore(self, samples: Plays, owners: Array) -> tuple[Array, Array]:
        """Takes in samples and improves on them. Returns the moves to try next, with their rows."""
        induction, player, records = self.induction, self.player, self.records
        before, earlier = records.cost.copy(), records.plays.z.copy()
        costs, violations, slack = induction.costs(self.index, player, samples.z)
        costs[~samples.found] = np.inf
        leading = costs < records.cost[owners] - slack
        records.offer(Plays(samples.z, samples.regimes, samples.regimes), owners, exact=False)
        order = np.lexsort((violations, costs, owners))
        chosen = self._starts(samples, owners, order, leading)
        if self.index == induction.last and not np.isfinite(before).any():
            chosen = np.union1d(
                chosen, self._other_valleys(samples, owners, order[costs[order] < np.inf])
            )
        parts = [(samples[chosen], owners[chosen]), self._cliffs(samples, owners, costs)]
        parts += self._other_sides(np.flatnonzero(records.cost < before - records.slack))
        starts = Plays.joined([plays for plays, _ in parts])
        owners = np.concatenate([rows for _, rows in parts])
        trials, rows = [], []
        for _ in range(_TIES * (1 if self.index else 2)):
            if not len(starts):
                break
            on_backend = induction.on_backend and not self.index
            found = induction.pieces.optimise(player, starts, on_backend)
            costs, _, slack = induction.costs(self.index, player, found.z)
            costs[~found.found | self._tied_with_itself(found)] = np.inf
            promising = records.may_improve(found, costs, slack, owners)
            # Where the cost falls without end within a regime, a later player may jump on the way.
            astray = ~found.found & ~induction.same(found.z, starts.z, NEARBY)
            found[astray] = self._part_way(starts[astray], found[astray])
            kept = promising | astray
            found, owners, astray = found[kept], owners[kept], astray[kept]
            objections = induction.objections(self.index + 1, found)
            left = objections.players.astype(bool)
            records.offer(found[~left & ~astray], owners[~left & ~astray], exact=True)
            trials.append(found.z[left | astray, : self.game.size])
            rows.append(owners[left | astray])
            starts = induction.tied(found, objections)
            starts[~left & ~astray] = induction.retied(found[~left & ~astray])
            starts, owners = starts[starts.found], owners[starts.found]
        improved = np.flatnonzero(records.cost < before - records.slack)
        for probes, at in self._probes(improved, earlier):
            trials.append(probes)
            rows.append(at)
        if not trials:
            return np.zeros((0, self.game.size)), np.zeros(0, dtype=int)
        return np.vstack(trials), np.concatenate(rows)

    def _other_sides(self, rows: Array) -> Iterator[tuple[Plays, Array]]:
        """New best samples with one switch turned, or one count moved."""
        game, own = self.game, self.player.variables
        for k in own[game.integer[own] & ~self._stated[own]][:_MOST_TURNED]:
            # A count from ceil or floor has too many pieces for each to get a start.
            counts = game.upper[k] - game.lower[k] > 1
            for step in (1, -1) if counts else (0,) * (self.index < self.induction.last):
                starts = self.records.plays[rows]
                moved = starts.z[:, k] + step if counts else 1 - starts.z[:, k]
                starts.z[:, k] = np.clip(moved, game.lower[k], game.upper[k])
                yield starts, rows

    def _cliffs(self, samples: Plays, owners: Array, costs: Array) -> tuple[Plays, Array]:
        """Starts from each best sample up to the next player's jump, as a worse sample shows it."""
        induction, size = self.induction, self.game.size
        seen = ~self.records.exact[owners] & self.records.plays.found[owners] & np.isfinite(costs)
        best, rivals, owners = self.records.plays[owners[seen]], samples[seen], owners[seen]
        steps = np.abs(rivals.z[:, :size] - best.z[:, :size]) / induction.pieces.sizes
        own = np.isin(np.arange(size), self.player.variables)
        near, jump = (finite(steps[:, part & self._stated]).sum(axis=1) for part in (own, ~own))
        other = (rivals.regimes != best.regimes) | (steps[:, self._whole] > 0).any(axis=1)
        falls = finite((costs[seen] - self.records.cost[owners]) / near) * (other & (jump > NEARBY))
        order = np.lexsort((-falls, owners))
        order = order[np.unique(owners[order], return_index=True)[1]]
        order = order[falls[order] > 0]
        starts = induction.tied_next(self.index, best[order], rivals[order])
        return starts[starts.found], owners[order][starts.found]

    def _part_way(self, starts: Plays, ends: Plays) -> Plays:
        """A few of its own sizes along the way from each start.

        The tails are those of `ends`, so a point whose ties conflict is tried but not tied again.
        """
        size, z = self.game.size, widened(starts.z, ends.z.shape[1])
        step = finite(ends.z - z)
        sizes = np.maximum(np.abs(z[:, :size]), np.maximum(self.induction.pieces.sizes, TINY))
        stride = (np.abs(step[:, :size]) / sizes).max(axis=1, keepdims=True, initial=0.0)
        return Plays(z + step / np.maximum(stride / 10, 1.0), starts.regimes, ends.tails)

    def _starts(self, samples: Plays, owners: Array, order: Array, leading: Array) -> Array:
        """Each row's best sample if it is new, and the best of a few regimes not yet explored."""
        chosen, taken, previous = [], Counter[int](), -1
        pieces, rows = samples.z[:, self._whole] + 0.0, owners.tolist()
        if sides := sides_of_kinks(self.game, self.player):
            pieces = np.hstack([pieces, self.game.evaluate(sides, samples.z[:, : self.game.size])])
        for n in order[samples.found[order]].tolist():
            row = rows[n]
            first, previous = row != previous, row
            if taken[row] < self._most_starts:
                key = (row, id(samples.regimes[n]), pieces[n].tobytes())
                if key not in self._explored or (first and leading[n]):
                    self._explored.add(key)
                    taken[row] += 1
                    chosen.append(n)
        return np.array(chosen, dtype=int)

    def _other_valleys(self, samples: Plays, owners: Array, order: Array) -> Array:
        """Of each row's better samples, the farthest from its best, since minima may be many."""
        own, rows = self.player.variables, owners[order]
        places = np.arcsinh(
            samples.z[order][:, own] / np.maximum(self.induction.pieces.sizes[own], TINY)
        )
        first, end = (np.searchsorted(rows, rows, side) for side in ("left", "right"))
        good = np.arange(len(rows)) - first < 0.6 * (end - first)
        distances = np.abs(places - places[first]).sum(axis=1) * good
        ranked = np.lexsort((-distances, rows))
        return np.asarray(order[ranked[np.unique(first)]], dtype=int)

    def _tied_with_itself(self, found: Plays) -> Array:
        """Where a reply does not jump, its two regimes meet at a guard, which is found directly."""
        merged = np.zeros(len(found), dtype=bool)
        for tail, rows in grouped(found.tails):
            if tail.rival is not None:
                # Two pieces of a kink meet too, although their switches differ.
                pairs = np.array(tail.rival)[:, self._stated[tail.rival[0]]]
                own, rival = (found.z[rows][:, places] for places in pairs)
                reach = SAME_OPTIMUM * np.maximum(
                    np.abs(own), self.induction.pieces.sizes[pairs[0]]
                )
                merged[rows] = (np.abs(own - rival) <= reach).all(axis=1)
        return merged

    def _probes(self, rows: Array, before: Array) -> Iterator[tuple[Array, Array]]:
        """Small steps from new best points, to see the next regime or the next integer."""
        game, induction = self.game, self.induction
        if self.index < induction.last or self._whole:
            x = self.records.plays.z[rows, : game.size]
            for k in self.player.variables.tolist():
                if k in game.definitions or (self.index == induction.last and not game.integer[k]):
                    continue
                stride = np.where(self.records.exact[rows], NEARBY, 0.3)
                stride = stride * np.maximum(np.abs(x[:, k]), induction.pieces.sizes[k])
                strides = [stride]
                if not self.index and not self.records.exact[rows].all():
                    strides = self._closing_strides(stride, np.abs(x[:, k] - before[rows, k]))
                if game.integer[k]:
                    strides = [np.ones(len(x)), np.round(np.abs(x[:, k]) / 4) + 2]
                    # The first stage halves its way up to a jump, however large the count is.
                    while not self.index and strides[-1].max(initial=0.0) > _SHORT_STRIDE:
                        strides.append(np.ceil(strides[-1] / 2))
                for step in (sign * stride for stride in strides for sign in (1, -1)):
                    probes = x.copy()
                    probes[:, k] = np.clip(x[:, k] + step, game.lower[k], game.upper[k])
                    new = probes[:, k] != x[:, k]
                    yield probes[new], rows[new]

    def _closing_strides(self, stride: Array, last: Array) -> list[Array]:
        """A mere sample of the first stage closes in on the jump that stops it."""
        last = np.where((last > 0) & (last < stride), last, stride)
        return [stride, *(last * share for share in _CLOSER)]

    def result(self) -> Plays:
        """After the first stage, neither a mere sample nor a move without limit is a reply."""
        own = self.player.variables
        endless = np.isinf(self.game.upper - self.game.lower)[own]
        far = np.abs(self.records.plays.z[:, own]) > TOO_FAR * natural_sizes(self.game)[own]
        if self.index:
            self.records.plays.regimes[(endless & far).any(axis=1) | ~self.records.exact] = None
        return self.records.plays
