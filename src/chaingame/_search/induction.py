"""Backward induction for any order of moves.

A player's best move is searched over samples, for each of which the later stages are solved in the
same way. Newton's method then finds the best point of each regime that the samples met. A point
counts only once the later players, searching for themselves, accept their part in it. Where one
of them would jump to another move, the point is solved again up to that player's indifference.
"""

import itertools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from .._algebra.graph import Node
from .._algebra.kernel import Array
from .._algebra.magnitudes import turnover
from .._algebra.program import finite
from .._bounds.convexity import is_convex_everywhere
from .._game.compiled import Game, Stage
from .._game.players import Player
from .._optimise.explore import Coordinates
from .._optimise.run import Run
from .landmarks import landmarks, sides_of_kinks
from .moves import MoveSearch
from .pieces import Pieces
from .plays import Plays, grouped
from .recall import Recall

# Samples for a mover, by the number of stages in the game that anticipate others.
_SAMPLES = {1: 48, 2: 24, 3: 12, 4: 7}
# A search from a single history can afford so many times more.
_THOROUGH = 3
_ROUNDS = 6
_TURNS = 12
_MOST_KINKS = 6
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
        # By stage, the moves that got only a rough answer.
        self.unanswered: dict[int, list[Array]] = defaultdict(list)
        self._landmarks: dict[Player, Array] = {}
        self._recall: dict[Player, Recall] = {}

    def play(self, index: int, x: Array, sampled: bool = True) -> Plays:
        """The equilibrium of the stages from `index` on, after each history in `x`."""
        if index > self.last or not len(x):
            return Plays.of(x, self.pieces.regimes.end)
        stage = self.game.stages[index]
        if len(stage.players) == 1 and not stage.rules:
            return self.best_move(index, stage.players[0], x, sampled)
        return self._equilibrium(index, x, sampled)

    def answered(self, index: int, x: Array) -> Plays:
        """The later stages' answer to this stage's moves."""
        game = self.game
        plays = self.play(index + 1, game.completed(x, self._set_in(index)))
        if index < self.last and game.definitions:
            plays.z[:, : game.size] = self.completed(index, plays.z[:, : game.size])
        self.unanswered[index].append(plays.z[~plays.found, : game.size])
        return plays

    def completed(self, index: int, x: Array) -> Array:
        """With this stage's added variables set, where they follow from the later stages."""
        return self.game.completed(x, self._set_in(index) & ~self._read_later(index))

    def _set_in(self, index: int) -> Array:
        return np.isin(np.arange(self.game.size), self.game.stages[index].variables)

    def _read_later(self, index: int) -> Array:
        later = [p for stage in self.game.stages[index + 1 :] for p in stage.players]
        return np.array([any(p.reads >> k & 1 for p in later) for k in range(self.game.size)])

    def costs(self, index: int, player: Player, z: Array) -> tuple[Array, Array, Array]:
        """The cost, infinite where a row is broken; the violation; and a negligible saving."""
        game, graph = self.game, self.game.source.graph
        rows = player.own_rows if index == self.last else player.rows

        def nodes() -> tuple[list[Node], list[Node]]:
            parts = [game.stake(index, player), *(row.node for row in rows)]
            return parts, [turnover(graph, part) for part in parts]

        (parts, turnovers), x = game.part(("costs", player), nodes), z[:, : game.size]
        # Terms are sized a little away from zero, where rounding would have nothing to go by.
        padded = np.where(np.abs(x) < 1e-9 * self.pieces.sizes, 1e-3 * self.pieces.sizes, x)
        values, sizes = game.evaluate(parts, x), game.evaluate(turnovers, padded)
        excess = np.where([row.equality for row in rows], np.abs(values[:, 1:]), values[:, 1:])
        shares = np.nan_to_num(excess / (sizes[:, 1:] + 1e-300), nan=2.0)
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
        if player not in self._landmarks:
            self._landmarks[player] = landmarks(game, player, x, self.run.random)
            self._recall[player] = Recall(game, index, player)
        search = MoveSearch(self, index, player, x, self._piece_count(index, player))
        trials, owners = x, np.arange(len(x))
        if sampled:
            trials, owners = self._samples(index, player, x, thorough or not index)
        for _ in range(_ROUNDS + 20 * (index == 0 or game.integer[player.variables].any())):
            trials, owners = search.explore(self.answered(index, trials), owners)
            if not len(trials):
                break
        result = search.result()
        if 0 < index < self.last:
            self._recall[player].add(result)
        return result

    def _piece_count(self, index: int, player: Player) -> int:
        """The later players' pieces are pieces of its payoff too."""
        later = [p for stage in self.game.stages[index + 1 :] for p in stage.players]
        kinks = sum(len(sides_of_kinks(self.game, p)) for p in later)
        return len(self._landmarks[player]) + min(kinks, _MOST_KINKS)

    def _samples(self, index: int, player: Player, x: Array, thorough: bool) -> tuple[Array, Array]:
        game = self.game
        own = [k for k in player.variables.tolist() if k not in game.definitions]
        lower, upper, whole = game.lower[own], game.upper[own], game.integer[own]
        count = _SAMPLES[max(self.last, 1)] * (_THOROUGH if thorough else 1)
        count = min(count, 6 + 4 * len(own)) if index == self.last else count
        box, now = Coordinates(lower, upper), x[:, own]
        sized = np.clip(np.where(upper > 0, 1, -1) * self.pieces.sizes[own], lower, upper)
        around = np.where((now > lower) & (now < upper) & (now != 0), now, sized)
        moves = box.scatter(around, count, self.run.random, (0.4, 1.0, 0.7, 3.0))
        moves[3::4] = box.scatter(np.tile(sized, (len(x), 1)), len(moves[3::4]), self.run.random)
        ends = [np.where(np.isfinite(end), end, now) for end in (lower, upper)]
        beside = [np.where(whole, now, now * step) for step in (0.999, 1.001) if index < self.last]
        moves = np.concatenate([[now, *ends, *beside], np.where(whole, np.round(moves), moves)])
        options = (upper - lower + 1)[whole]
        if whole.any() and options.prod() <= 4 * count + 64:
            grid = (
                np.array(list(itertools.product(*map(range, options.astype(int))))) + lower[whole]
            )
            repeats = 1 if whole.all() else max(2, count // len(grid))
            moves = moves[np.arange(repeats * len(grid)) // len(grid) * 3 % len(moves)]
            moves[:, :, whole] = np.tile(grid, (repeats, 1))[:, None, :]
        recalled = [known[None, :, own] for known in self._recall[player].nearest(x)]
        marks = np.repeat(self._landmarks[player][:, None], len(x), 1)
        moves = np.concatenate([moves, marks, *recalled])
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
                then, _, other_slack = self.costs(later, player, moves.z)
                leaves = ~moves.found | ~(then >= now - np.maximum(slack, other_slack))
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

    def tied_next(self, index: int, plays: Plays, rivals: Plays) -> Plays:
        """The same against the next player's other replies, if it moves alone."""
        following = self.game.stages[index + 1 : index + 2]
        if not following or len(following[0].players) > 1 or following[0].rules:
            return Plays.of(plays.z)
        movers = np.full(len(plays), _Mover(index + 1, following[0].players[0]), dtype=object)
        return self.tied(plays, _Objections(movers, rivals))

    def retied(self, plays: Plays) -> Plays:
        """New starts for ties whose rival move has met a limit on the way, and so is too good."""
        game, starts = self.game, Plays.of(plays.z)
        for tie, rows in grouped(plays.tails):
            if tie.between is None or tie.between[2] not in game.stages[-1].players:
                continue
            (first, rival, player), x = tie.between, plays.z[rows, : game.size]
            x[:, tie.rival[0]] = plays.z[rows][:, tie.rival[1]]
            moves = self.pieces.optimise(player, Plays.of(x, self.pieces.regimes.end))
            moves.regimes[moves.regimes == rival] = None
            before = Plays.of(plays.z[rows], first)
            before.tails[:] = first
            movers = np.full(len(rows), _Mover(self.last, player), dtype=object)
            starts[rows] = self.tied(before, _Objections(movers, moves))
        return starts

    def _equilibrium(self, index: int, x: Array, sampled: bool) -> Plays:
        """Solve the stage's conditions together, then let each player look for a better move."""
        game, stage = self.game, self.game.stages[index]
        result, rows = Plays.of(x), np.arange(len(x))
        now = self.answered(index, self._ruled(stage, x))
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
                then, _, other_slack = self.costs(index, player, moves.z)
                stays = moves.found & (then >= cost - np.maximum(slack, other_slack))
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
                now = self.answered(index, self._ruled(stage, now.z[:, : game.size]))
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
