"""Splits of a cooperative game's worth. Coalitions are sorted tuples of the players' numbers."""

import math
from collections.abc import Mapping

import numpy as np

from .._base.limits import NEGLIGIBLE

Worths = Mapping[tuple[int, ...], float]


def shapley(worths: Worths, count: int) -> list[float]:
    values = [0.0] * count
    for group, worth in worths.items():
        weight = 1 / (count * math.comb(count - 1, len(group) - 1))
        for k in group:
            values[k] += weight * (worth - worths.get(tuple(j for j in group if j != k), 0.0))
    return values


def nucleolus(worths: Worths, count: int) -> list[float]:
    """Lowers the largest complaints in turn, by a linear program for each level.

    Everybody gets at least its own worth, if the whole is large enough for that.
    """
    from scipy.optimize import linprog

    unit = max(map(abs, worths.values())) or 1.0
    members = np.array([[k in group for k in range(count)] for group in worths], dtype=float)
    values, sizes = np.array(list(worths.values())) / unit, members.sum(axis=1)
    alone = np.array([worths[k,] for k in range(count)]) / unit
    fixed, levels = members[sizes == count], values[sizes == count]
    floors = alone if alone.sum() <= levels[0] else np.full(count, -np.inf)
    while np.linalg.matrix_rank(fixed) < count:
        # Only coalitions whose payoff is not yet determined can still be helped.
        open_still = (
            np.abs(members - members @ np.linalg.pinv(fixed) @ fixed).max(axis=1) > NEGLIGIBLE
        )
        rows, limits = members[open_still], values[open_still]
        found = linprog(
            np.eye(count + 1)[-1],
            np.column_stack([-rows, -np.ones(len(rows))]),
            -limits,
            np.column_stack([fixed, np.zeros(len(fixed))]),
            levels,
            [*((floor, None) for floor in floors), (None, None)],
        )
        # A coalition with a price is held at this level in every optimum.
        for k in np.flatnonzero(found.ineqlin.marginals < -NEGLIGIBLE):
            if np.linalg.matrix_rank(np.vstack([fixed, rows[k]])) > len(fixed):
                fixed, levels = (
                    np.vstack([fixed, rows[k]]),
                    np.append(levels, rows[k] @ found.x[:-1]),
                )
    return list(map(float, np.linalg.solve(fixed, levels) * unit))
