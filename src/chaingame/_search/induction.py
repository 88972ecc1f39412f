"""Backward induction for any order of moves.

A player's best move is searched over samples, for each of which the later stages are solved in the
same way. Newton's method then finds the best point of each regime that the samples met. A point
counts only once the later players, searching for themselves, accept their part in it. Where one
of them would jump to another move, the point is solved again up to that player's indifference.
"""

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._algebra.graph import Node, mask_of
from .._algebra.kernel import Array
from .._algebra.magnitudes import turnover
from .._algebra.program import finite
from .._base.limits import TOO_FAR
from .._bounds.convexity import is_convex_everywhere
from .._game.compiled import Game, Stage
from .._game.players import Player
from .._optimise.explore import Coordinates
from .._optimise.run import Run
from .pieces import Pieces
from .plays import Plays, grouped, widened

# Samples for a mover, by the number of stages in the game that anticipate others.
_SAMPLES = {1: 48, 2: 24, 3: 12, 4: 7}
# A search from a single history can afford so many times more.
_THOROUGH = 3
_STARTS = 3
_ROUNDS = 6
_TIES = 4
_TURNS = 12
# A saving counts past this share of the terms of the payoff.
_SAVING = 1e-12


@dataclass
class _Objections:
    """For each outcome, a later player who would leave it, with its stage, and its better move."""

    players: Array
    moves: Plays


class Induction:
    def __init__(self, game: Game, run: Run, on_backend: bool = False) -> None:
        """With `on_backend`, the first stage's programs go to the chosen backend."""
        self.game, self.run, self.on_backend = game, run, on_backend
        self.pieces = Pieces(game, run)
        self.last = len(game.stages) - 1
        self._convex = is_convex_everywhere(game)
        # Whether an indifferent player was ever taken to help those before it.
        self.met_ties = False

    def play(self, index: int, x: Array, sampled: bool = True) -> Plays:
        """The equilibrium of the stages from `index` on, after each history in `x`."""
        if index > self.last or not len(x):
            return Plays.of(x, self.pieces.regimes.end)
        stage = self.game.stages[index]
        if len(stage.players) == 1 and not stage.rules:
            return self.best_move(index, stage.players[0], x, sampled)
        return self._equilibrium(index, x, sampled)

    def _answered(self, index: int, x: Array) -> Plays:
        """The later stages' answer to this stage's moves."""
        game, own = self.game, np.zeros(self.game.size, dtype=bool)
        own[game.stages[index].variables] = True
        plays = self.play(index + 1, game.completed(x, own))
        if index < self.last and game.definitions:
            unread = own & ~self._read_later(index)
            plays.z[:, : game.size] = game.completed(plays.z[:, : game.size], unread)
        return plays

    def _read_later(self, index: int) -> Array:
        later = [p for stage in self.game.stages[index + 1 :] for p in stage.players]
        return np.array([any(p.reads >> k & 1 for p in later) for k in range(self.game.size)])

    def costs(self, index: int, player: Player, z: Array) -> tuple[Array, Array, Array]:
        """The cost, which is infinite where a row is broken; the violation; and a negligible saving."""
        game, graph = self.game, self.game.source.graph
        rows = player.own_rows if index == self.last else player.rows

        def nodes() -> list[Node]:
            cost = graph.own_part(player.cost, mask_of(game.moved_by(index, player)))
            parts = [cost, *(row.node for row in rows)]
            return parts + [turnover(graph, part) for part in parts]

        found = game.evaluate(game.part(("costs", player), nodes), z[:, : game.size])
        values, sizes = np.split(found, 2, axis=1)
        excess = np.where([row.equality for row in rows], np.abs(values[:, 1:]), values[:, 1:])
        shares = np.nan_to_num(excess / (sizes[:, 1:] + 1e-6 * self.pieces.sizes.min()), nan=2.0)
        violation = shares.max(axis=1, initial=0.0)
        usable = np.isfinite(values[:, 0]) & (violation <= 1e-9)
        return np.where(usable, values[:, 0], np.inf), violation, _SAVING * finite(sizes[:, 0])

    def best_move(
        self, index: int, player: Player, x: Array, sampled: bool = True, thorough: bool = False
    ) -> Plays:
        """The player's best move after each history, while the rest of its stage stands still."""
        game, x = self.game, x[:, : self.game.size]
        if index == self.last and self._convex and not game.integer[player.variables].any():
            found = self.pieces.optimise(player, Plays.of(x, self.pieces.regimes.end))
            found.regimes[~np.isfinite(self.costs(index, player, found.z)[0])] = None
            return found
        search = _Search(self, index, player, x)
        trials, owners = x, np.arange(len(x))
        if sampled:
            trials, owners = self._samples(index, player, x, thorough or not index)
        for _ in range(_ROUNDS + 20 * (index == 0 or game.integer[player.variables].any())):
            trials, owners = search.explore(self._answered(index, trials), owners)
            if not len(trials):
                break
        return search.result()

    def _samples(self, index: int, player: Player, x: Array, thorough: bool) -> tuple[Array, Array]:
        game = self.game
        own = [k for k in player.variables.tolist() if k not in game.definitions]
        lower, upper, whole = game.lower[own], game.upper[own], game.integer[own]
        count = _SAMPLES[max(self.last, 1)] * (_THOROUGH if thorough else 1)
        count = min(count, 4 + 2 * len(own)) if index == self.last else count
        box, now = Coordinates(lower, upper), x[:, own]
        sized = np.clip(np.where(upper > 0, 1, -1) * self.pieces.sizes[own], lower, upper)
        around = np.where((now > lower) & (now < upper) & (now != 0), now, sized)
        moves = box.scatter(around, count, self.run.random, (0.4, 1.0, 0.7, 3.0))
        moves[3::4] = box.scatter(np.tile(sized, (len(x), 1)), len(moves[3::4]), self.run.random)
        ends = [np.where(np.isfinite(end), end, now) for end in (lower, upper)]
        moves = np.concatenate([[now, *ends], np.where(whole, np.round(moves), moves)])
        options = (upper - lower + 1)[whole]
        if whole.any() and options.prod() <= 4 * count + 64:
            grid = (
                np.array(list(itertools.product(*map(range, options.astype(int))))) + lower[whole]
            )
            repeats = 1 if whole.all() else max(2, count // len(grid))
            moves = moves[np.arange(repeats * len(grid)) // len(grid) * 3 % len(moves)]
            moves[:, :, whole] = np.tile(grid, (repeats, 1))[:, None, :]
        trials = np.tile(x, (len(moves), 1))
        trials[:, own] = np.clip(moves.reshape(len(trials), len(own)), lower, upper)
        return trials, np.tile(np.arange(len(x)), len(moves))

    def objections(self, index: int, plays: Plays) -> _Objections:
        """Who, from stage `index` on, would leave outcomes that meet their local conditions."""
        game = self.game
        result = _Objections(np.full(len(plays), None, dtype=object), Plays.of(plays.z))
        rows, x = np.arange(len(plays)), plays.z[:, : game.size]
        for later in range(index, self.last + 1):
            stage = game.stages[later]
            if later == self.last and self._convex and not game.movers_integers.any():
                break
            agreed = np.ones(len(plays), dtype=bool)
            for player in stage.players if len(rows) else ():
                moves = self.best_move(later, player, x[rows])
                now, _, slack = self.costs(later, player, x[rows])
                leaves = ~moves.found | ~(self.costs(later, player, moves.z)[0] >= now - slack)
                result.players[rows[leaves]] = _Mover(later, player)
                result.moves[rows[leaves]] = moves[leaves]
                agreed[rows] &= self.same(moves.z, x[rows])
                rows = rows[~leaves]
            # A search that came back to the same outcome has checked the stages after it too.
            rows = rows[~agreed[rows]]
            self.met_ties |= bool(len(rows))
        return result

    def same(self, first: Array, second: Array, share: float = 1e-7) -> Array:
        first, second = first[:, : self.game.size], second[:, : self.game.size]
        reach = share * np.maximum(np.abs(first), 1e-2 * self.pieces.sizes)
        return np.asarray((np.abs(first - second) <= reach).all(axis=1))

    def tied(self, plays: Plays, objections: _Objections) -> Plays:
        """Starts whose regimes also keep each objector from its better move."""
        size, starts, moves = self.game.size, Plays.of(plays.z), objections.moves
        keys = zip(plays.tails, moves.regimes, objections.players, strict=True)
        for (tail, rival, mover), rows in grouped(key if all(key) else None for key in keys):
            moved = self.game.moved_by(mover.stage, mover.player)
            parts = plays.z[rows, : tail.width], moves.z[rows][:, moved]
            z = np.hstack([*parts, moves.z[rows, size : rival.width]])
            starts[rows] = Plays.of(z, self.pieces.regimes.tie(tail, rival, mover.player, moved))
        return starts

    def _equilibrium(self, index: int, x: Array, sampled: bool) -> Plays:
        """Solve the stage's conditions together, then let each player look for a better move."""
        game, stage = self.game, self.game.stages[index]
        result, rows = Plays.of(x), np.arange(len(x))
        now = self._answered(index, self._ruled(stage, x))
        needs_conditions = bool(stage.rules) or any(r.shared for p in stage.players for r in p.rows)
        for _ in range(_TURNS * (1 if index else 3)):
            exact = self._jump(index, now)
            solved, tails = exact.found, exact.tails[exact.found]
            now[solved] = Plays(exact.z[solved], tails, tails)
            moved = np.zeros(len(rows), dtype=bool)
            trusted = index == self.last and self._convex and not game.movers_integers.any()
            asked = np.flatnonzero(~(solved & trusted))
            for player in stage.players if len(asked) else ():
                moves = self.best_move(index, player, now.z[asked], sampled)
                cost, _, slack = self.costs(index, player, now.z[asked])
                cost[~now.found[asked]] = np.inf
                stays = moves.found & (self.costs(index, player, moves.z)[0] >= cost - slack)
                moved[asked[~stays]], takes = True, moves.found & ~stays
                now[asked[takes]] = Plays(moves.z[takes], moves.tails[takes], moves.tails[takes])
            rests = ~moved & ~solved & now.found & (not needs_conditions)
            result[rows[rests]] = Plays(now.z[rests], now.regimes[rests], now.regimes[rests])
            result[rows[~moved & solved]] = exact[~moved & solved]
            going = (moved | ~solved) & ~rests
            rows, now = rows[going], now[going]
            if not len(rows):
                break
            if stage.rules:
                now = self._answered(index, self._ruled(stage, now.z[:, : game.size]))
        result[rows] = Plays.of(now.z)
        return result

    def _ruled(self, stage: Stage, x: Array) -> Array:
        ruled, x = [k for k, _ in stage.rules], x.copy()
        if ruled:
            x[:, ruled] = self.game.apply_rules(x)[:, ruled]
        return x

    def _jump(self, index: int, now: Plays) -> Plays:
        game, stage = self.game, self.game.stages[index]
        exact = self.pieces.equilibrate(stage, now)
        for _ in range(3 if index == self.last else 0):
            # A solution beyond a bound shows which bound to hold.
            again = np.flatnonzero(~exact.found)
            x = np.clip(exact.z[again, : game.size], game.lower, game.upper)
            exact[again] = self.pieces.equilibrate(stage, Plays.of(x, self.pieces.regimes.end))
        rows = np.flatnonzero(exact.found)
        objected = self.objections(index + 1, exact[rows]).players
        exact.regimes[rows[objected.astype(bool)]] = None
        return exact


@dataclass(frozen=True)
class _Mover:
    stage: int
    player: Player


class _Search:
    """One player's search for its best move, after each of many histories."""

    def __init__(self, induction: Induction, index: int, player: Player, x: Array) -> None:
        self.induction, self.game, self.index, self.player = (
            induction,
            induction.game,
            index,
            player,
        )
        self.best = Plays.of(x)
        self.cost, self.slack = np.full(len(x), np.inf), np.zeros(len(x))
        # Whether each best point is a local optimum, and not only a sample.
        self.exact = np.zeros(len(x), dtype=bool)
        self._explored: set[tuple[int, int, bytes]] = set()
        self._whole = [k for k in self.game.moved_by(index, player) if self.game.integer[k]]

    def explore(self, samples: Plays, owners: Array) -> tuple[Array, Array]:
        """Takes in samples and improves on them. Returns the moves to try next, with their rows."""
        induction, player, before = self.induction, self.player, self.cost.copy()
        costs, violations, slack = induction.costs(self.index, player, samples.z)
        costs[~samples.found] = np.inf
        leading = costs < self.cost[owners] - slack
        self._offer(Plays(samples.z, samples.regimes, samples.regimes), owners, exact=False)
        chosen = self._starts(samples, owners, np.lexsort((violations, costs, owners)), leading)
        starts, owners = samples[chosen], owners[chosen]
        trials, rows = [], []
        for _ in range(_TIES * (1 if self.index else 2)):
            if not len(starts):
                break
            on_backend = induction.on_backend and not self.index
            found = induction.pieces.optimise(player, starts, on_backend)
            costs, _, slack = induction.costs(self.index, player, found.z)
            costs[~found.found | self._tied_with_itself(found)] = np.inf
            margin = np.where(self.exact[owners] & (not self._whole), -slack, slack)
            promising = np.isfinite(costs) & (costs <= self.cost[owners] + margin)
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
            starts, owners = starts[starts.found], owners[starts.found]
        improved = np.flatnonzero(self.cost < before - self.slack)
        for probes, at in self._probes(improved):
            trials.append(probes)
            rows.append(at)
        if not trials:
            return np.zeros((0, self.game.size)), np.zeros(0, dtype=int)
        return np.vstack(trials), np.concatenate(rows)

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
        most = _STARTS * (1 if self.index else 4)
        wholes, rows = samples.z[:, self._whole] + 0.0, owners.tolist()
        for n in order[samples.found[order]].tolist():
            row = rows[n]
            first, previous = row != previous, row
            if taken[row] < most:
                key = (row, id(samples.regimes[n]), wholes[n].tobytes() if self._whole else b"")
                if key not in self._explored or (first and leading[n]):
                    self._explored.add(key)
                    taken[row] += 1
                    chosen.append(n)
        return np.array(chosen, dtype=int)

    def _tied_with_itself(self, found: Plays) -> Array:
        """Where a reply does not jump, its two regimes meet at a guard, which is found directly."""
        merged = np.zeros(len(found), dtype=bool)
        for tail, rows in grouped(found.tails):
            if tail.rival is not None:
                own, rival = (found.z[rows][:, places] for places in tail.rival)
                reach = 1e-4 * np.maximum(np.abs(own), self.induction.pieces.sizes[tail.rival[0]])
                merged[rows] = (np.abs(own - rival) <= reach).all(axis=1)
        return merged

    def _offer(self, plays: Plays, owners: Array, exact: bool) -> None:
        induction, index = self.induction, self.index
        costs, _, slack = induction.costs(index, self.player, plays.z)
        costs[~plays.found] = np.inf
        lowest = self.cost.copy()
        np.minimum.at(lowest, owners, costs)
        near = np.flatnonzero(np.isfinite(costs) & (costs <= lowest[owners] + slack))
        # Among equally good moves, the one that the earlier stages like best.
        liking = self._liking(plays.z[near])
        order = np.lexsort((liking, owners[near]))
        firsts = order[np.unique(owners[near][order], return_index=True)[1]]
        best, rows = near[firsts], owners[near[firsts]]
        clearly = costs[best] < self.cost[rows] - slack[best]
        apart = ~induction.same(plays.z[best], self.best.z[rows], 1e-4)
        gained = self._liking(self.best.z[rows]) - liking[firsts]
        discrete = (plays.z[best][:, self._whole] != self.best.z[rows][:, self._whole]).any(axis=1)
        helps = apart & (gained > 1e-9 * np.abs(liking[firsts])) & (exact | discrete)
        takes = clearly | helps | (exact & ~self.exact[rows])
        if index and len(near) > len(best):
            spread = liking - liking[firsts][np.searchsorted(rows, owners[near])]
            induction.met_ties |= bool((spread > 1e-4 * np.abs(liking)).any())
        best, rows = best[takes], rows[takes]
        self.best[rows] = plays[best]
        self.cost[rows], self.slack[rows], self.exact[rows] = costs[best], slack[best], exact

    def _liking(self, z: Array) -> Array:
        if not self.index:
            return np.zeros(len(z))
        costs = [player.cost for player in self.game.stages[self.index - 1].players]
        return finite(self.game.evaluate(costs, z[:, : self.game.size]).sum(axis=1))

    def _probes(self, rows: Array) -> Iterator[tuple[Array, Array]]:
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
                if game.integer[k]:
                    strides = [np.ones(len(x)), np.round(np.abs(x[:, k]) / 4) + 2]
                for step in (sign * stride for stride in strides for sign in (1, -1)):
                    probes = x.copy()
                    probes[:, k] = np.clip(x[:, k] + step, game.lower[k], game.upper[k])
                    new = probes[:, k] != x[:, k]
                    yield probes[new], rows[new]

    def result(self) -> Plays:
        """A move that runs off without limit is no best move, unless it is the first stage's."""
        own = self.player.variables
        endless = np.isinf(self.game.upper - self.game.lower)[own]
        far = np.abs(self.best.z[:, own]) > TOO_FAR * self.game.natural_sizes()[own]
        if self.index:
            self.best.regimes[(endless & far).any(axis=1)] = None
        return self.best
