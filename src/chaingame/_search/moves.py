"""One player's search for its best move, after many histories at once."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import finite
from .._base.limits import TOO_FAR
from .._game.players import Player
from .landmarks import sides_of_kinks
from .plays import Plays, grouped, widened

if TYPE_CHECKING:
    from .induction import Induction

_STARTS = 3
_TIES = 4
_MOST_TURNED = 6
_CLOSER = np.append(np.linspace(2, 0.1, 16), 0.1 / 3.0 ** np.arange(1, 9))
# A mere sample may owe so many times that to the slack of later players.
_ROUGH = 100
_NOISIER = 1e6
# Where a later player's loss is of second order, it may owe the slack's square root.
_ROOT_OF_SLACK = 1e7


class MoveSearch:
    def __init__(
        self, induction: "Induction", index: int, player: Player, x: Array, pieces: int
    ) -> None:
        """Each of the `pieces` of a kinked payoff gets a start of its own."""
        self.induction, self.game, self.index, self.player = (
            induction,
            induction.game,
            index,
            player,
        )
        self.best, self._most_starts = Plays.of(x), _STARTS * (1 if index else 4) + pieces
        self.cost, self.slack = np.full(len(x), np.inf), np.zeros(len(x))
        # Whether each best point is a local optimum, and not only a sample.
        self.exact = np.zeros(len(x), dtype=bool)
        self._explored: set[tuple[int, int, bytes]] = set()
        self._stated = ~np.isin(np.arange(self.game.size), list(self.game.definitions))
        self._whole = [k for k in self.game.moved_by(index, player) if self.game.integer[k]]

    def explore(self, samples: Plays, owners: Array) -> tuple[Array, Array]:
        """Takes in samples and improves on them. Returns the moves to try next, with their rows."""
        induction, player, before = self.induction, self.player, self.cost.copy()
        earlier = self.best.z.copy()
        costs, violations, slack = induction.costs(self.index, player, samples.z)
        costs[~samples.found] = np.inf
        leading = costs < self.cost[owners] - slack
        self._offer(Plays(samples.z, samples.regimes, samples.regimes), owners, exact=False)
        order = np.lexsort((violations, costs, owners))
        chosen = self._starts(samples, owners, order, leading)
        if self.index == induction.last and not np.isfinite(before).any():
            chosen = np.union1d(
                chosen, self._other_valleys(samples, owners, order[costs[order] < np.inf])
            )
        parts = [(samples[chosen], owners[chosen]), self._cliffs(samples, owners, costs)]
        parts += self._other_sides(np.flatnonzero(self.cost < before - self.slack))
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
            margin = np.where(self.exact[owners] & (not self._whole), -slack, _ROUGH * slack)
            replaces = ~self.exact[owners] & self._beside_best(found, costs, owners)
            promising = np.isfinite(costs) & ((costs <= self.cost[owners] + margin) | replaces)
            # Where the cost falls without end within a regime, a later player may jump on the way.
            astray = ~found.found & ~induction.same(found.z, starts.z, 1e-3)
            found[astray] = self._part_way(starts[astray], found.z[astray])
            kept = promising | astray
            found, owners, astray = found[kept], owners[kept], astray[kept]
            objections = induction.objections(self.index + 1, found)
            left = objections.players.astype(bool)
            self._offer(found[~left & ~astray], owners[~left & ~astray], exact=True)
            trials.append(found.z[left | astray, : self.game.size])
            rows.append(owners[left | astray])
            starts = induction.tied(found, objections)
            starts[~left & ~astray] = induction.retied(found[~left & ~astray])
            starts, owners = starts[starts.found], owners[starts.found]
        improved = np.flatnonzero(self.cost < before - self.slack)
        for probes, at in self._probes(improved, earlier):
            trials.append(probes)
            rows.append(at)
        if not trials:
            return np.zeros((0, self.game.size)), np.zeros(0, dtype=int)
        return np.vstack(trials), np.concatenate(rows)

    def _other_sides(self, rows: Array) -> Iterator[tuple[Plays, Array]]:
        """New best samples with one switch turned, since landmarks know no later replies."""
        game, own = self.game, self.player.variables
        turned = own[game.integer[own] & ~self._stated[own]][:_MOST_TURNED]
        for k in turned if self.index < self.induction.last else ():
            starts = self.best[rows]
            starts.z[:, k] = 1 - starts.z[:, k]
            yield starts, rows

    def _cliffs(self, samples: Plays, owners: Array, costs: Array) -> tuple[Plays, Array]:
        """Starts from each best sample up to the next player's jump, as a worse sample shows it."""
        induction, size = self.induction, self.game.size
        seen = ~self.exact[owners] & self.best.found[owners] & np.isfinite(costs)
        best, rivals, owners = self.best[owners[seen]], samples[seen], owners[seen]
        steps = np.abs(rivals.z[:, :size] - best.z[:, :size]) / induction.pieces.sizes
        own = np.isin(np.arange(size), self.player.variables)
        near, jump = (finite(steps[:, part & self._stated]).sum(axis=1) for part in (own, ~own))
        other = (rivals.regimes != best.regimes) | (steps[:, self._whole] > 0).any(axis=1)
        falls = finite((costs[seen] - self.cost[owners]) / near) * (other & (jump > 1e-3))
        order = np.lexsort((-falls, owners))
        order = order[np.unique(owners[order], return_index=True)[1]]
        order = order[falls[order] > 0]
        starts = induction.tied_next(self.index, best[order], rivals[order])
        return starts[starts.found], owners[order][starts.found]

    def _part_way(self, starts: Plays, ends: Array) -> Plays:
        """A few of its own sizes along the way from each start."""
        size, z = self.game.size, widened(starts.z, ends.shape[1])
        step = finite(ends - z)
        sizes = np.maximum(np.abs(z[:, :size]), np.maximum(self.induction.pieces.sizes, 1e-300))
        stride = (np.abs(step[:, :size]) / sizes).max(axis=1, keepdims=True, initial=0.0)
        return Plays(z + step / np.maximum(stride / 10, 1.0), starts.regimes, starts.regimes)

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
            samples.z[order][:, own] / np.maximum(self.induction.pieces.sizes[own], 1e-300)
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
                reach = 1e-4 * np.maximum(np.abs(own), self.induction.pieces.sizes[pairs[0]])
                merged[rows] = (np.abs(own - rival) <= reach).all(axis=1)
        return merged

    def _offer(self, plays: Plays, owners: Array, exact: bool) -> None:
        induction, index = self.induction, self.index
        costs, _, slack = induction.costs(index, self.player, plays.z)
        costs[~plays.found] = np.inf
        # A mere sample beside a local optimum owes any gain to the slack of later players.
        beside = self._beside_best(plays, costs, owners)
        if exact:
            self.cost[owners[beside & ~self.exact[owners]]] = np.inf
        else:
            costs[beside & self.exact[owners]] = np.inf
        near, slack = self._near_the_least(costs, slack, owners, exact)
        kinked = exact and bool(index and self.game.switches)
        if kinked:
            marks = self._marks(plays[near], costs[near], slack[near])
            order = np.lexsort((marks, owners[near]))
            tops = near[order[np.searchsorted(owners[near][order], owners[near])]]
            near = near[~self._across_a_kink(plays.z[near], plays.z[tops])]
        # Among equally good moves, the one that the earlier stages like best.
        liking = self._liking(plays.z[near])
        order = np.lexsort((costs[near] + slack[near], liking, owners[near]))
        firsts = order[np.unique(owners[near][order], return_index=True)[1]]
        best, rows = near[firsts], owners[near[firsts]]
        clearly = costs[best] < self.cost[rows] - slack[best]
        apart = ~induction.same(plays.z[best], self.best.z[rows], 1e-4)
        gained = self._liking(self.best.z[rows]) - liking[firsts]
        discrete = (plays.z[best][:, self._whole] != self.best.z[rows][:, self._whole]).any(axis=1)
        helps = apart & (gained > 1e-9 * np.abs(liking[firsts])) & (exact | discrete)
        if kinked:
            new = self._marks(plays[best], costs[best], slack[best])
            lower = new < self._marks(self.best[rows], self.cost[rows], slack[best])
            helps = np.where(self._across_a_kink(plays.z[best], self.best.z[rows]), lower, helps)
        takes = clearly | helps | (exact & ~self.exact[rows])
        if index and len(near) > len(best):
            spread = liking - liking[firsts][np.searchsorted(rows, owners[near])]
            induction.met_ties |= bool((spread > 1e-4 * np.abs(liking)).any())
        best, rows = best[takes], rows[takes]
        self.best[rows] = plays[best]
        self.cost[rows], self.slack[rows], self.exact[rows] = costs[best], slack[best], exact

    def _near_the_least(
        self, costs: Array, slack: Array, owners: Array, exact: bool
    ) -> tuple[Array, Array]:
        """Which costs may be their row's least, and the rounding that tells two costs apart.

        Far out the rounding is huge, so the measure is the cost that is surely the least.
        """
        surely = self.cost + self.slack * (1 + _ROUGH * (exact & ~self.exact))
        np.minimum.at(surely, owners, costs + slack)
        sets, measure = np.isfinite(costs) & (costs + slack == surely[owners]), self.slack.copy()
        measure[owners[sets]] = slack[sets]
        slack = np.maximum(slack, measure[owners])
        reach = (surely - measure)[owners] + np.minimum(slack, _NOISIER * measure[owners])
        near = np.flatnonzero(np.isfinite(costs) & (costs <= reach))
        return near, np.maximum(slack, self.slack[owners])

    def _close(self, first: Array, second: Array, share: float = 1e-4) -> Array:
        """In the variables that the user stated."""
        first, second = (z[:, : self.game.size] * self._stated for z in (first, second))
        return self.induction.same(first, second, share)

    def _beside_best(self, plays: Plays, costs: Array, owners: Array) -> Array:
        """Close in cost too, unlike the two sides of a step."""
        level = np.abs(costs - self.cost[owners]) <= _ROOT_OF_SLACK * self.slack[owners]
        return self._close(plays.z, self.best.z[owners]) & level

    def _across_a_kink(self, first: Array, second: Array) -> Array:
        """Two moves a hair apart are no tie, or an earlier player would gain the slack's root."""
        return self._close(first, second) & ~self._close(first, second, 1e-12)

    def _marks(self, plays: Plays, costs: Array, slack: Array) -> Array:
        """The costs. Where rounding hides a difference, the move that less holds back is better."""
        widths = np.array([regime.width if regime else 0 for regime in plays.regimes])
        return np.asarray(costs + 0.01 * slack * widths)

    def _liking(self, z: Array) -> Array:
        if not self.index:
            return np.zeros(len(z))
        costs = [player.cost for player in self.game.stages[self.index - 1].players]
        return finite(self.game.evaluate(costs, z[:, : self.game.size]).sum(axis=1))

    def _probes(self, rows: Array, before: Array) -> Iterator[tuple[Array, Array]]:
        """Small steps from new best points, to see the next regime or the next integer."""
        game, induction = self.game, self.induction
        if self.index < induction.last or self._whole:
            x = self.best.z[rows, : game.size]
            for k in self.player.variables.tolist():
                if k in game.definitions or (self.index == induction.last and not game.integer[k]):
                    continue
                stride = np.where(self.exact[rows], 1e-3, 0.3)
                stride = stride * np.maximum(np.abs(x[:, k]), induction.pieces.sizes[k])
                strides = [stride]
                if not self.index and not self.exact[rows].all():
                    strides = self._closing_strides(stride, np.abs(x[:, k] - before[rows, k]))
                if game.integer[k]:
                    strides = [np.ones(len(x)), np.round(np.abs(x[:, k]) / 4) + 2]
                for step in (sign * stride for stride in strides for sign in (1, -1)):
                    probes = x.copy()
                    probes[:, k] = np.clip(x[:, k] + step, game.lower[k], game.upper[k])
                    new = probes[:, k] != x[:, k]
                    yield probes[new], rows[new]

    def _closing_strides(self, stride: Array, last: Array) -> list[Array]:
        """A mere sample of the first stage closes in on the jump that stops it."""
        last = np.where((last > 0) & (last < stride), last, stride)
        # The step that gained last bounds how far off the jump is.
        return [stride, *(last * share for share in _CLOSER)]

    def result(self) -> Plays:
        """After the first stage, neither a mere sample nor a move without limit is a reply."""
        own = self.player.variables
        endless = np.isinf(self.game.upper - self.game.lower)[own]
        far = np.abs(self.best.z[:, own]) > TOO_FAR * self.game.natural_sizes()[own]
        if self.index:
            self.best.regimes[(endless & far).any(axis=1) | ~self.exact] = None
        return self.best
