"""Directions in which a leader's cost falls for ever above linear integer followers.

By the proximity theorem, an integer reply stays within a fixed distance of a continuous one. So far
out, the game looks like its continuous version with all constants dropped.
"""

import math
from dataclasses import replace

import numpy as np

from ..._algebra.kernel import Array
from ..._algebra.polynomials import Polynomial, degree, value_at
from ..._base.limits import LEADER_NODES
from ...backends._tree import Tree
from ..limits import FALLING_RAY
from .duality import single_level
from .polynomial import Bilevel, Level


def falling_direction(form: Bilevel, seconds: float) -> tuple[Array, float] | None:
    """A direction of at most unit steps for the leader, and the slope of its cost there."""
    levels = form.levels
    parts = [part for level in levels for part in (level.cost, *level.rows, *level.equations)]
    if any(degree(part) > 1 for part in parts + form.rules):
        return None
    reach = np.full(len(form.lower), math.inf)
    reach[form.leader.variables] = 1.0
    lower, upper = np.where(np.isinf([form.lower, form.upper]), [-reach, reach], 0.0)
    leader, *followers = map(_without_constants, levels)
    rules, continuous = _directions(form.rules), np.zeros_like(form.integer)
    problem = single_level(Bilevel(leader, followers, rules, lower, upper, continuous, form.scale))
    steepest = max(map(abs, leader.cost.values()))
    z = (
        None
        if problem is None
        else Tree(problem, None, -steepest).solve(seconds, LEADER_NODES)[0].x
    )
    if z is None or (slope := value_at(leader.cost, z.tolist())) > -FALLING_RAY * steepest:
        return None
    return z[: len(lower)], max(slope, -steepest)


def _without_constants(level: Level) -> Level:
    (cost,), rows, equations = map(_directions, ([level.cost], level.rows, level.equations))
    return replace(level, cost=cost, rows=rows, equations=equations)


def _directions(rows: list[Polynomial]) -> list[Polynomial]:
    return [{term: value for term, value in row.items() if term} for row in rows]
