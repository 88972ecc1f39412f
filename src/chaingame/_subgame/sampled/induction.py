"""Backward induction for any order of moves.

A player's best move is searched over samples, for each of which the later stages are solved in the
same way. Newton's method then finds the best point of each regime that the samples met. A point
counts only once the later players, searching for themselves, accept their part in it. Where one
of them would jump to another move, the point is solved again up to that player's indifference.
"""

import itertools
from dataclasses import replace

import numpy as np

from ..._algebra.kernel import Array
from ..._algebra.magnitudes import turnover
from ..._algebra.program import uneven
from ..._base.errors import UnsupportedError
from ..._base.limits import SUM_ROUNDING, TOLERANCE
from ..._game.compiled import Game, Stage
from ..._game.curvature import is_convex_everywhere, looks_monotone
from ..._game.players import Player
from ..._game.points import completed, with_rules
from ..._optimise.explore import Coordinates
from ..._optimise.local import Optimum
from ..._optimise.run import Run
from ..ties import tie_break
from .moves import MoveSearch
from .outcomes import Mover, Objections, Outcomes
from .piece_starts import piece_starts, sides_of_kinks
from .plays import Plays
from .warm_starts import WarmStarts

# Samples for a mover, by the number of stages in the game that anticipate others.
_SAMPLES_BY_DEPTH = {1: 48, 2: 24, 3: 12, 4: 7}
# A search from a single history can afford so many times more.
_THOROUGH = 3
_EXPLORATIONS = 6
_TURNS = 12
# Equilibria closer than this share of their size are one.
_APART = 1e-4
_MOST_KINKS = 6


class Induction(Outcomes):
    def __init__(self, game: Game, run: Run, *, on_backend: bool = False) -> None:
        super().__init__(game, run, on_backend=on_backend)
        self._convex = is_convex_everywhere(game)
        self._monotone = looks_monotone(game)
        self._piece_starts: dict[Player, Array] = {}
        self._warm_starts: dict[Player, WarmStarts] = {}

    def play(self, index: int, x: Array, sampled: bool = True) -> Plays:
        """The equilibrium of the stages from `index` on, after each history in `x`."""
        if index > self.last or not len(x):
            return Plays.of(x, self.pieces.regimes.end)
        stage = self.game.stages[index]
        if stage.alone:
            return self.best_move(index, stage.alone, x, sampled)
        result = self._equilibrium(index, x, sampled)
        for start in self._corners(index, x):
            # Of several equilibria, the rule for ties selects one.
            other = self._equilibrium(index, start, sampled)
            old, new = (self.tie_ranks(index, plays.z) for plays in (result, other))
            wins = other.found & (~result.found | (new < old - TOLERANCE * np.abs(old)))
            wins &= ~(result.found & self.same(result.z, other.z, _APART))
            result[wins] = other[wins]
        return result

    def points(self, plays: Plays) -> Array:
        return np.clip(plays.z[:, : self.game.size], self.game.lower, self.game.upper)

    def equilibrium(self, start: Array, searching: bool) -> Optimum:
        """Without `searching`, the stacked conditions are first followed from the start."""
        for sampled in (True,) if searching else (False, True):
            plays = self.play(0, start[None], sampled)
            if plays.found[0] or len(self.game.stages[0].players) > 1:
                break
        if self.game.pessimistic and self._has_a_continuum(plays):
            raise UnsupportedError(
                "A later player is indifferent over a range of moves. With ties='pessimistic', "
                "such a game needs a single leader above one stage, or payoffs that are "
                "polynomials piece by piece. Otherwise use ties='optimistic'."
            )
        return Optimum(self.points(plays)[0], 0.0, stationary=bool(plays.found[0]))

    def _has_a_continuum(self, plays: Plays) -> bool:
        """Newton's method lets the first mover pick within one, which is the optimistic rule."""
        tail = plays.tails[0]
        if tail is None or not tail.unknown:
            return False
        system = self.pieces.regimes.equations(tail)
        parameters = system.parameters(plays.z, self.pieces.numbers)[0]
        slopes = system.program.slopes(plays.z[0, system.free], parameters)[3]
        return bool(np.linalg.matrix_rank(system.program.dense(slopes)) < len(system.free))

    def _corners(self, index: int, x: Array) -> list[Array]:
        """Starts with everybody low, and everybody high, unless the stage has one equilibrium."""
        game = self.game
        if not index or game.stages[index].rules or (index == self.last and self._monotone):
            return []
        own = self._set_in(index)
        ends = (np.where(own & np.isfinite(end), end, x) for end in (game.lower, game.upper))
        bounded = np.isfinite(game.upper - game.lower)[own].all()
        return list(ends) if bounded else []

    def answered(self, index: int, x: Array) -> Plays:
        """The later stages' answer to this stage's moves."""
        game = self.game
        plays = self.play(index + 1, completed(game, x, self._set_in(index)))
        if index < self.last and game.definitions:
            plays.z[:, : game.size] = self.completed(index, plays.z[:, : game.size])
        return plays

    def completed(self, index: int, x: Array) -> Array:
        """With this stage's added variables set, where they follow from the later stages."""
        return completed(self.game, x, self._set_in(index) & ~self._read_later(index))

    def _set_in(self, index: int) -> Array:
        return self.game.among(self.game.stages[index].variables)

    def _read_later(self, index: int) -> Array:
        later = [p for stage in self.game.stages[index + 1 :] for p in stage.players]
        return np.array([any(p.reads >> k & 1 for p in later) for k in range(self.game.size)])

    def best_move(
        self, index: int, player: Player, x: Array, sampled: bool = True, thorough: bool = False
    ) -> Plays:
        """The player's best move after each history, while the rest of its stage stands still."""
        x = x[:, : self.game.size]
        result = self._best_move(index, player, x, sampled, thorough)
        tied = np.flatnonzero(self._indifferent(index, player, x) if index else [])
        if len(tied):
            helpful = self._best_move(
                index, self._helper(index, player), x[tied], sampled=True, thorough=thorough
            )
            result[tied[helpful.found]] = helpful[helpful.found]
        return result

    def _indifferent(self, index: int, player: Player, x: Array) -> Array:
        """After which histories nothing that the player does changes its payoff."""
        game = self.game
        moved = game.among(game.moved_by(index, player)) & ~game.integer
        if not moved[player.variables].any() or game.integer[player.variables].any():
            return np.zeros(len(x), dtype=bool)
        probes = [
            np.where(moved, self.pieces.sizes * uneven(game.size) * way, x) for way in (0.3, 0.7)
        ]
        stake = game.stake(index, player)
        found = game.evaluate([stake, turnover(game.source.graph, stake)], np.vstack([x, *probes]))
        costs, sizes = found.T.reshape(2, 3, -1)
        return np.asarray(
            (np.abs(costs - costs[0]) <= SUM_ROUNDING * (sizes + sizes[0])).all(axis=0)
        )

    def _helper(self, index: int, player: Player) -> Player:
        """The player with the rule for ties as its aim."""
        cost = tie_break(self.game, index)
        return self.game.part(("helper", player), lambda: replace(player, cost=cost))

    def _best_move(
        self, index: int, player: Player, x: Array, sampled: bool, thorough: bool
    ) -> Plays:
        game = self.game
        own = player in game.stages[index].players
        if own and index == self.last and self._convex and not game.integer[player.variables].any():
            found = self.pieces.optimise(player, Plays.of(x, self.pieces.regimes.end))
            found.regimes[~np.isfinite(self.costs(index, player, found.z)[0])] = None
            return found
        if player not in self._piece_starts:
            self._piece_starts[player] = piece_starts(game, player, x, self.run.random)
            self._warm_starts[player] = WarmStarts(game, index, player)
        search = MoveSearch(self, index, player, x, self._piece_count(index, player))
        trials, owners = x, np.arange(len(x))
        if sampled:
            trials, owners = self._samples(index, player, x, thorough or not index)
        for _ in range(_EXPLORATIONS + 20 * (index == 0 or game.integer[player.variables].any())):
            trials, owners = search.explore(self.answered(index, trials), owners)
            if not len(trials):
                break
        result = search.result()
        if 0 < index < self.last:
            self._warm_starts[player].add(result)
        return result

    def _piece_count(self, index: int, player: Player) -> int:
        """The later players' pieces are pieces of its payoff too."""
        later = [p for stage in self.game.stages[index + 1 :] for p in stage.players]
        kinks = sum(len(sides_of_kinks(self.game, p)) for p in later)
        return len(self._piece_starts[player]) + min(kinks, _MOST_KINKS)

    def _samples(self, index: int, player: Player, x: Array, thorough: bool) -> tuple[Array, Array]:
        game = self.game
        own = [k for k in player.variables.tolist() if k not in game.definitions]
        lower, upper, whole = game.lower[own], game.upper[own], game.integer[own]
        count = _SAMPLES_BY_DEPTH[max(self.last, 1)] * (_THOROUGH if thorough else 1)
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
        recalled = [known[None, :, own] for known in self._warm_starts[player].nearest(x)]
        marks = np.repeat(self._piece_starts[player][:, None], len(x), 1)
        moves = np.concatenate([moves, marks, *recalled])
        trials = np.tile(x, (len(moves), 1))
        trials[:, own] = np.clip(moves.reshape(len(trials), len(own)), lower, upper)
        return trials, np.tile(np.arange(len(x)), len(moves))

    def objections(self, index: int, plays: Plays) -> Objections:
        game = self.game
        result = Objections(np.full(len(plays), None, dtype=object), Plays.of(plays.z))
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
                result.players[rows[leaves]] = Mover(later, player)
                result.moves[rows[leaves]] = moves[leaves]
                agreed[rows] &= self.same(moves.z, x[rows])
                rows = rows[~leaves]
            # A search that came back to the same outcome has checked the stages after it too.
            rows = rows[~agreed[rows]]
        return result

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
            x[:, ruled] = with_rules(self.game, x)[:, ruled]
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
