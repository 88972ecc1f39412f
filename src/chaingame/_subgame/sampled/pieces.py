"""Local solutions within one regime of the later stages, for many histories at once."""

from collections.abc import Iterator

import numpy as np

from ..._algebra.kernel import Array, alike
from ..._algebra.program import Problem, finite
from ..._base.groups import grouped
from ..._base.limits import CONVERGED, NEAR_ZERO, ROUGHLY_FEASIBLE, SOLVER_ACCURACY
from ..._game.compiled import Game, Stage
from ..._game.players import Player
from ..._optimise.batch import Settled, settle_many
from ..._optimise.local import rough_solve
from ..._optimise.run import Run
from ..costs import sizes_of
from ..limits import SMALLEST_SIZE
from ..regimes import ActiveSet, Anticipation, Regime, System, numbers_of, regimes_of, widened
from .plays import Plays


class Pieces:
    def __init__(self, game: Game, run: Run) -> None:
        self.game, self.run = game, run
        self.regimes, self.numbers = regimes_of(game), numbers_of(game)
        self.sizes = sizes_of(game)

    def _typical(self, system: System, z: Array) -> Array:
        extras = np.abs(z[:, self.game.size :]).mean(axis=0)
        sizes = np.concatenate(
            [NEAR_ZERO * self.sizes, np.where(extras > SOLVER_ACCURACY, NEAR_ZERO * extras, 1.0)]
        )
        return np.maximum(sizes[system.free], SMALLEST_SIZE)

    def _bounds(self, problem: Anticipation) -> tuple[Array, Array]:
        open_ends = np.full(len(problem.tail.unknown), np.inf)
        game, own = self.game, problem.own
        return np.append(game.lower[own], -open_ends), np.append(game.upper[own], open_ends)

    def _settle(self, problem: Anticipation, z: Array, on_backend: bool = False) -> Settled:
        parameters, starts = problem.parameters(z, self.numbers), z[:, problem.free]
        bounds, typical = self._bounds(problem), self._typical(problem, z)
        if not problem.free:
            active = np.zeros((len(z), len(problem.equality)), dtype=bool)
            done = np.ones(len(z), dtype=bool)
            return Settled(starts, starts.astype(int), active, active * 0.0, done, ~done)
        for n in range(len(z)) if on_backend else ():
            limits = np.where(problem.equality, 0.0, -np.inf), np.zeros(len(problem.equality))
            whole = np.zeros(len(problem.free), dtype=bool)
            task = Problem(problem.program, parameters[n], *bounds, *limits, whole, 100 * typical)
            with self.run.account.tracking(np.array(problem.own, dtype=int)):
                rough = rough_solve(task, starts[n], self.run, loose=True)
            if rough is not None and not rough[1] and task.admits(rough[0], ROUGHLY_FEASIBLE):
                starts[n] = rough[0]
        return settle_many(problem.program, parameters, starts, bounds, problem.equality, typical)

    def optimise(self, player: Player, starts: Plays, on_backend: bool = False) -> Plays:
        """The player's local best from each start, with the later stages held to its regime.

        A row that did not settle has no regime, and no tail either if its ties cannot all hold.
        """
        self.run.check()
        result = Plays.of(starts.z)
        for tail, rows in grouped(starts.regimes):
            problem, z = self.regimes.problem(player, tail), starts.z[rows, : tail.width]
            settled = self._settle(problem, z, on_backend and tail.rival is None)
            z[:, problem.free] = settled.x
            result.z[rows, : tail.width] = z
            result.tails[rows[~settled.conflicting | (tail.rival is None)]] = tail
            good = np.flatnonzero(settled.converged)
            for regime, at, there in self._regimes([problem], [settled], z, good, None):
                found = Plays.of(there, regime)
                found.tails[:] = tail
                result[rows[at]] = found
        return result

    def _regimes(
        self,
        problems: list[Anticipation],
        solved: list[Settled],
        z: Array,
        rows: Array,
        stage: Stage | None,
    ) -> Iterator[tuple[Regime, Array, Array]]:
        """The rows by what binds in them, each group with its regime and its vectors."""
        if not len(rows):
            return
        parts = [(s.side[:, : len(p.own)], s.active) for p, s in zip(problems, solved, strict=True)]
        for _, group in alike(np.hstack([array for part in parts for array in part])[rows]):
            at = rows[group]
            active_sets = tuple(
                ActiveSet(problem, tuple(sides[at[0]].tolist()), tuple(active[at[0]].tolist()))
                for problem, (sides, active) in zip(problems, parts, strict=True)
            )
            regime, positions = self.regimes.stage(active_sets, stage)
            there = widened(z[at], regime.width)
            for active_set, settled, places in zip(active_sets, solved, positions, strict=True):
                there[:, places] = settled.multipliers[at][:, np.flatnonzero(active_set.active)]
                for k, side in zip(active_set.problem.own, active_set.sides, strict=True):
                    if side:
                        there[:, k] = (self.game.lower if side < 0 else self.game.upper)[k]
            yield regime, at, there

    def equilibrate(self, stage: Stage, starts: Plays) -> Plays:
        """All the stage's conditions solved together, with what binds each player's local best.

        A row whose solution breaks a guard keeps that point, and has no regime.
        """
        self.run.check()
        result = Plays.of(starts.z)
        for tail, rows in grouped(starts.regimes):
            z = starts.z[rows, : tail.width]
            problems = [self.regimes.problem(player, tail) for player in stage.players]
            solved = [self._settle(problem, z) for problem in problems]
            for regime, at, there in self._regimes(problems, solved, z, np.arange(len(z)), stage):
                found = Plays.of(there, regime)
                found.regimes[~self._solve(regime, found.z)] = None
                found.tails[:] = tail
                result[rows[at]] = found
        return result

    def _solve(self, regime: Regime, z: Array) -> Array:
        """Solves the regime's equations in place, and says where its guards then hold."""
        system, whole = self.regimes.equations(regime), self.regimes.system(regime)
        parameters, typical = system.parameters(z, self.numbers), self._typical(system, z)
        if not system.free:
            return np.asarray((whole.program.values.batch(z[:, :0], parameters)[1] <= 0).all(1))
        open_ends = np.full(len(system.free), np.inf)
        equality = np.ones(system.program.row_count, dtype=bool)
        settled = settle_many(
            system.program,
            parameters,
            z[:, system.free],
            (-open_ends, open_ends),
            equality,
            typical,
        )
        z[:, system.free] = np.where(settled.converged[:, None], settled.x, z[:, system.free])
        _, _, rows, slopes = whole.program.slopes.batch(settled.x, parameters)
        rows_at, columns_at = whole.program.jacobian_at
        sizes = np.zeros(rows.shape)
        terms = np.abs(finite(slopes)) * np.maximum(np.abs(settled.x), typical)[:, columns_at]
        np.add.at(sizes.T, rows_at, terms.T)
        rows[:, : len(equality)] = np.abs(rows[:, : len(equality)])
        return settled.converged & (rows <= CONVERGED * sizes).all(axis=1)
