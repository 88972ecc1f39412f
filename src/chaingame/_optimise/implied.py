"""The bounds that a problem's rows imply, from Pyomo's bound tightening."""

import logging
import math
from contextlib import suppress

import numpy as np
import pyomo.core as pyo
from pyomo.common.errors import PyomoException
from pyomo.common.log import LoggingIntercept

from .._algebra.program import Problem
from .._algebra.to_pyomo import PYOMO_FUNCTIONS
from .._base.errors import UnsupportedError
from .limits import WIDEST_IMPLIED
from .local import Optimum

# Pyomo does not round outwards, so each new bound gives way by this share of its size.
_ROOM = 1e-3
# It also visits a shared part once for each use, which can take for ever.
_LARGEST_TREE = 10_000


def within_implied_bounds(problem: Problem, cutoff: float = math.inf) -> Problem:
    """Infinite bounds are replaced, where no feasible point below `cutoff` lies beyond."""
    if np.isfinite(problem.upper - problem.lower).all():
        return problem
    if problem.program.tape.tree_size() > _LARGEST_TREE:
        return problem
    from pyomo.contrib.fbbt.fbbt import fbbt

    model, ends = pyo.ConcreteModel(), list(zip(problem.lower, problem.upper, strict=True))
    model.x = pyo.Var(range(len(ends)), bounds=lambda _, k: ends[k])
    model.rows = pyo.ConstraintList()
    x = [float(low) if low == high else model.x[k] for k, (low, high) in enumerate(ends)]
    limits = [(-math.inf, cutoff), *zip(problem.row_lower, problem.row_upper, strict=True)]
    failures = (UnsupportedError, PyomoException, ArithmeticError, ValueError)
    with suppress(*failures), LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        cost, rows = problem.program.tape.replay([x, problem.parameters.tolist()], PYOMO_FUNCTIONS)
        for body, (low, high) in zip([*cost, *rows], limits, strict=True):
            if not isinstance(body, float) and high < math.inf:
                model.rows.add((low, body, high))
        fbbt(model, max_iter=5)
        found = np.array([variable.bounds for variable in model.x.values()], dtype=float)
        room = _ROOM * np.maximum(np.abs(found), problem.typical[:, None]) * [-1, 1]
        given = np.array(ends)
        found = np.where(np.isinf(given) & (np.abs(found) < WIDEST_IMPLIED), found + room, given)
        whole = np.column_stack([np.floor(found[:, 0]), np.ceil(found[:, 1])])
        return problem.within(*np.where(problem.integer[:, None], whole, found).T)
    return problem


def cutoff_above(problem: Problem, best: Optimum | None) -> float:
    """A cutoff that leaves a known point well inside."""
    if best is None or best.unbounded:
        return math.inf
    return best.value + _ROOM * problem.objective_size(best.x)
