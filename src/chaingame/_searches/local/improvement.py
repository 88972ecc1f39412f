"""Local solves of a leader's problem from several starts."""

import numpy as np

from ..._algebra.kernel import Array
from ..._base.limits import NEGLIGIBLE, SEARCH_NODES, SOLVE_ROUNDING, SOLVER_ACCURACY
from ..._game.compiled import Game
from ..._game.problems import joint_problem
from ..._game.sizes import typical_at
from ..._optimise.local import Optimum, better
from ..._optimise.run import Run
from ..._questions.deviation import Effort
from ..._subgame.last_stage.homotopy import newton
from ..._subgame.outcomes import refine, with_leader_held
from .pattern_search import leader_ranks


class Multistart:
    def __init__(self, game: Game, best: Optimum | None, run: Run, effort: Effort) -> None:
        self.game, self.best, self.run, self.effort = game, best, run, effort
        self._limit = run.work + (4 if game.movers_integers.any() else 1) * SEARCH_NODES

    def attempt(self, start: Array, close: bool = False) -> None:
        game, best, run, effort = self.game, self.best, self.run, self.effort
        if best is None or (run.work < self._limit and not best.unbounded):
            base = joint_problem(game, start)
            below = np.inf if best is None else best.value - SOLVE_ROUNDING * abs(best.value)
            best = better(best, refine(game, base, start, run, effort, below, close))
            below = below if best is None else min(below, best.value)
            if base.value(start) < below:
                best = better(best, with_leader_held(game, start, run, effort, below))
            self.best = best


def improve(game: Game, best: Optimum, run: Run, effort: Effort) -> Optimum | None:
    """The best outcome next to a known one."""
    search = Multistart(game, best, run, effort)
    search.attempt(best.x, close=True)
    return search.best


def is_local_optimum(game: Game, best: Optimum) -> bool:
    """Whether the followers' conditions alone show that no small step helps the leader."""
    found = newton(game, joint_problem(game, best.x).fixing(game.integer, best.x), best.x)
    return found is not None and np.allclose(found.x, best.x, rtol=SOLVER_ACCURACY, atol=NEGLIGIBLE)


def distinct_starts(game: Game, points: Array, known: list[Array], limit: int) -> list[Array]:
    """The first usable points that are far from each other and from the known ones."""
    chosen: list[Array] = []
    usable = leader_ranks(game, points) < np.inf
    for point in points[usable]:
        sizes = np.minimum(
            np.maximum(np.abs(point), typical_at(game, point)), game.upper - game.lower
        )
        if all((np.abs(point - other) > 0.25 * sizes).any() for other in known + chosen):
            chosen.append(point)
            if len(chosen) == limit:
                break
    return chosen
