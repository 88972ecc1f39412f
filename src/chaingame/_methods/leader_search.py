"""A best response above one stage: the player searches, and that stage answers every trial."""

from dataclasses import dataclass, replace

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Problem, finite
from .._base.limits import (
    CLEARLY_ZERO,
    FEASIBLE,
    NEGLIGIBLE,
    POLISHED,
    SOLVE_ROUNDING,
    SOLVER_ACCURACY,
    TINY,
    UNASSISTED_TOLERANCE,
)
from .._game.compiled import Game
from .._game.players import Player
from .._game.points import completed
from .._game.problems import joint_problem
from .._optimise.local import Optimum
from .._optimise.polish import polish
from .._optimise.run import Run
from .._subgame.last_stage.complementarity import Lifted
from .._subgame.last_stage.homotopy import newton, solve_conditions
from .answers import Answers
from .iteration import Iteration
from .limits import ALONE_BINDS, LONGEST_STRIDE, OUTER_FEASIBLE, WORST_TRIAL
from .settings import Settings

_RANGE = 100.0
_STAGES = 6


@dataclass
class _Trial:
    x: Array
    value: float
    feasible: bool


class LeaderSearch:
    def __init__(self, game: Game, player: Player, run: Run, settings: Settings) -> None:
        self.game, self.run = game, run
        self.settings = replace(settings, max_iterations=min(settings.max_iterations, 60))
        self.own_rows = np.array([row in player.rows for row in game.rows], dtype=bool)
        self.best: _Trial | None = None

    def trial(self, x: Array) -> _Trial:
        """The leader's decisions as in `x`, and the followers' equilibrium in answer to them."""
        game = self.game
        alone = not self.run.polishing
        self.run.account.trials += self.run.role is None
        predicted = None if alone else newton(game, self._followers_problem(x), x)
        answers = Answers(game, self.run, extra_starts=0)
        iteration = Iteration(game, 1, answers, self.run, self.settings, recorded=False)
        result = iteration.run_from(x if predicted is None else predicted.x)
        assert result is not None
        result.x = completed(game, result.x[None], game.leading)[0]
        slack = UNASSISTED_TOLERANCE if alone else OUTER_FEASIBLE
        answered = result.converged and self._followers_problem(result.x).admits(result.x, slack)
        joint = joint_problem(game, result.x)
        value = joint.value(result.x) if answered else np.inf
        trial = _Trial(result.x, value, answered and joint.admits(result.x, slack / 100))
        if trial.feasible and (self.best is None or trial.value < self.best.value):
            self.run.record(self.best.x if self.best else x, trial.x, joint.typical)
            self.best = trial
        return trial

    def _followers_problem(self, x: Array) -> Problem:
        joint = joint_problem(self.game, x).fixing(self.game.leading | self.game.integer, x)
        return replace(
            joint,
            row_lower=np.where(self.own_rows, -np.inf, joint.row_lower),
            row_upper=np.where(self.own_rows, np.inf, joint.row_upper),
        )

    def _slopes(self, x: Array, free: Array) -> tuple[Array, Array]:
        """Slopes of the leader's cost and rows in its decisions, the reaction included."""
        game = self.game
        lifted = Lifted(game, self._followers_problem(x), x)
        z, active = lifted.start(nearness=CLEARLY_ZERO if self.run.polishing else ALONE_BINDS)
        piece = lifted.piece(active)
        polished = polish(piece, z, steps=8, nearness=SOLVE_ROUNDING)
        program = piece.program
        _, gradient, _, entries = program.slopes(
            polished.x if polished.stationary else z, piece.parameters
        )
        jacobian = program.dense(entries)
        answering = np.flatnonzero(piece.lower < piece.upper)
        binding = jacobian[piece.row_lower == piece.row_upper]
        scale = np.maximum(np.abs(z), piece.typical)[answering]
        matrix = binding[:, answering] * scale
        norms = np.maximum(np.abs(matrix).max(axis=1, initial=0.0), TINY)[:, None]
        pushed = finite(-binding[:, free] / norms) * (norms > TINY)
        reaction = scale[:, None] * np.linalg.lstsq(matrix / norms, pushed, rcond=SOLVE_ROUNDING)[0]
        rows = np.vstack([finite(gradient), jacobian[: len(game.rows)][self.own_rows]])
        total = rows[:, free] + rows[:, answering] @ reaction
        return total[0], total[1:]

    def _descend(self, start: _Trial, free: Array) -> tuple[_Trial, bool]:
        """One stage of SQP on the continuous decisions. Also says if it ran to the stage's edge."""
        from scipy.optimize import minimize

        game, joint = self.game, joint_problem(self.game, start.x)
        origin = start.x[free]
        scale = np.where(
            np.abs(origin) > SOLVER_ACCURACY * joint.typical[free],
            np.abs(origin),
            joint.typical[free],
        )
        reach = _RANGE * np.maximum(scale, joint.typical[free])
        lower = np.maximum(game.lower[free], origin - reach)
        upper = np.minimum(game.upper[free], origin + reach)
        size = joint.objective_size(start.x) or 1.0
        slopes = joint.program.slopes(start.x, joint.parameters)
        row_sizes = np.maximum(joint.row_sizes(start.x, slopes[3]), TINY)[self.own_rows]
        trials: dict[bytes, _Trial] = {(origin / scale).tobytes(): start}
        gradients: dict[bytes, tuple[Array, Array]] = {}
        last = [start]

        def at(u: Array) -> _Trial:
            if u.tobytes() not in trials:
                x = last[0].x.copy()
                x[free] = np.clip(u * scale, lower, upper)
                trials[u.tobytes()] = self.trial(x)
            return trials[u.tobytes()]

        def slope(u: Array) -> tuple[Array, Array]:
            if u.tobytes() not in gradients:
                last[0] = at(u) if at(u).value < np.inf else last[0]
                cost, rows = self._slopes(last[0].x, free)
                gradients[u.tobytes()] = cost * scale / size, -rows * scale / row_sizes[:, None]
            return gradients[u.tobytes()]

        def room(u: Array) -> Array:
            rows = joint.program.values(at(u).x, joint.parameters)[1][self.own_rows]
            return np.nan_to_num(-rows / row_sizes, nan=-1.0) - inset * ~equality

        equality = game.equality[self.own_rows]
        # SQP nears a constraint from outside, and with no polish only a point inside counts.
        inset = 0.0 if self.run.polishing else FEASIBLE
        constraints = [
            {"type": kind, "fun": lambda u, k=k: room(u)[k], "jac": lambda u, k=k: slope(u)[1][k]}
            for kind, k in (("eq", equality), ("ineq", ~equality))
            if k.any()
        ]
        result = minimize(
            lambda u: min((at(u).value - start.value) / size, WORST_TRIAL),
            origin / scale,
            jac=lambda u: slope(u)[0],
            bounds=list(zip(lower / scale, upper / scale, strict=True)),
            constraints=constraints,
            method="SLSQP",
            options={"ftol": POLISHED, "maxiter": 60},
        )
        end = at(result.x)
        if not end.value < np.inf or (end.value > start.value and start.feasible):
            end = self.best or start
        return end, bool((np.abs(end.x[free] - origin) > 0.99 * reach).any())

    def _step_integers(self, now: _Trial) -> _Trial:
        game = self.game
        for k in np.flatnonzero(game.leading & game.integer):
            for sign in (1, -1):
                stride = 1.0
                while stride < LONGEST_STRIDE:
                    x = now.x.copy()
                    x[k] = np.clip(x[k] + sign * stride, game.lower[k], game.upper[k])
                    trial = self.trial(x) if x[k] != now.x[k] else now
                    if not trial.feasible or (now.feasible and trial.value >= now.value):
                        break
                    now, stride = trial, 2 * stride
        return now

    def run_from(self, start: Array) -> Optimum | None:
        game = self.game
        free = np.flatnonzero(game.leading & ~game.integer & (game.lower < game.upper))
        now = self.trial(start)
        edges = 0
        for _ in range(_STAGES + 6):
            before, at_edge = now, False
            if len(free) and now.value < np.inf:
                now, at_edge = self._descend(now, free)
            edges = edges + 1 if at_edge and now.value < before.value - abs(before.value) else 0
            if edges >= 3 and now.feasible:
                return Optimum(now.x, now.value, unbounded=True)
            stepped = self._step_integers(now)
            if stepped is now and np.allclose(now.x, before.x, rtol=0.5, atol=NEGLIGIBLE):
                break
            now = stepped
        if self.run.polishing:
            return self._polish(now)
        best = self.best and self.trial(self.best.x)
        return None if best is None else Optimum(best.x, best.value)

    def _polish(self, now: _Trial) -> Optimum | None:
        """Take the last digits, kinks and ties from the conditions, if the followers confirm."""
        with self.run.helping("polish"):
            base = joint_problem(self.game, now.x).fixing(self.game.integer, now.x)
            polished = solve_conditions(self.game, base, now.x, self.run, close=True)
        if polished is not None:
            self.run.credit("polish", "newton")
            confirmed = self.trial(polished.x)
            if polished.unbounded and confirmed.value < np.inf:
                return polished
            best = self.best
            if (
                best
                and confirmed.feasible
                and confirmed.value <= best.value + NEGLIGIBLE * abs(best.value)
            ):
                self.best = confirmed
        return None if self.best is None else Optimum(self.best.x, self.best.value)
