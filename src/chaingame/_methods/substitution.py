"""Proposes the leader's best for many sets of numbers at once, by the followers' formulas."""

import numpy as np

from .._algebra.kernel import Array
from .._game.compiled import Game
from .._optimise.many import polish_all
from .._optimise.run import Run
from .._subgame.formulas.reduced import reduced_problems


def propose_together(games: list[Game], start: Array, run: Run) -> list[Array | None]:
    points: list[Array | None] = [None] * len(games)
    for reduced, members in reduced_problems(games):
        problems = [reduced.problem(games[n], start) for n in members]
        starts = [np.clip(start[reduced.own], p.lower, p.upper) for p in problems]
        for n, best in zip(members, polish_all(problems, starts, run), strict=True):
            if best is not None and best.stationary:
                points[n] = reduced.outcome(games[n], start, best.x)
    return points
