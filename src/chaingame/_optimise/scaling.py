"""Scales a problem around a point, so that a solver sees numbers near 1."""

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Problem, finite
from .._base.limits import (
    CLEARLY_ZERO,
    FEASIBLE,
    NEGLIGIBLE,
    SMALL_DECISION,
    SOLVER_ACCURACY,
    SUM_ROUNDING,
)
from ..backends import Task
from .limits import INSIDE


def variable_scales(problem: Problem, x: Array, loose: bool) -> Array:
    """Each variable's own size. `loose` distrusts small values, which may be rounded zeros."""
    size = np.abs(x)
    least = np.where(problem.coarse | loose, 1.0, NEGLIGIBLE) * problem.typical
    scale = np.where(size > least, size, problem.typical)
    return np.where(problem.integer, 1.0, scale)


def proof_scales(problem: Problem, x: Array, size: float) -> Array:
    """For a search of the whole domain, in which the objective's magnitude is `size`.

    A volume at zero may matter only in hundreds of millions, and at a scale of 1 a solver would
    take its coefficients for zero. It gets the least size at which it moves the objective or a row.
    """
    program, own = problem.program, np.maximum(np.abs(x), problem.typical)
    rows, columns = program.jacobian_at
    inside = np.clip(x + INSIDE * own * (x == 0), problem.lower, problem.upper)
    _, gradient, _, jacobian = program.slopes(inside, problem.parameters)
    slopes, (left, right) = np.abs(finite(jacobian)), program.hessian_at
    bends = np.abs(finite(program.curvature(inside, problem.parameters, 1.0, 0.0)[0]))
    idle = ~problem.integer & (program.linear_variables | (np.abs(x) < problem.typical))
    known = np.where(problem.integer, np.maximum(np.abs(x), 1.0), np.abs(x))
    levels = np.abs(finite(program.values(x, problem.parameters)[1]))
    # The second round reaches the variables that only meet other idle ones.
    for _ in range(2):
        np.maximum.at(levels, rows, slopes * known[columns])
        with np.errstate(all="ignore"):
            matters = np.where(size > 0, size / np.abs(gradient), np.inf)
            np.fmin.at(matters, left[left == right], np.sqrt(size / bends[left == right]))
            np.fmin.at(matters, columns, np.where(levels[rows] > 0, levels[rows] / slopes, np.inf))
        matters = np.minimum(finite(matters), problem.upper - problem.lower)
        grown = idle & (SMALL_DECISION * matters > own)
        known = np.where(grown, matters, known)
    return np.where(problem.integer, 1.0, np.where(grown, matters, own))


def lift_faint_rows(problem: Problem, task: Task) -> Task | None:
    """The task with no linear coefficient that SCIP would take for zero, if scaling can do that."""
    program, widths = problem.program, task.upper - task.lower
    rows, columns = program.jacobian_at
    _, gradient, _, jacobian = program.slopes(task.start * task._scale, problem.parameters)
    costs = np.abs(finite(gradient)) * task._scale / task.objective_scale * program.linear_variables
    slopes = np.abs(finite(jacobian)) * task._scale[columns] / task._row_scale[rows]
    linear = program.linear_rows[rows] | program.linear_variables[columns]

    def is_faint(values: Array, widths: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return (values > SUM_ROUNDING) & (values < CLEARLY_ZERO) & (values * widths > FEASIBLE)

    if is_faint(costs, widths).any():
        return None
    faint, lift = linear & is_faint(slopes, widths[columns]), np.ones(program.row_count)
    np.maximum.at(lift, rows[faint], SOLVER_ACCURACY / slopes[faint])
    if ((lift[rows] > 1) & (slopes * lift[rows] * SOLVER_ACCURACY > 1)).any():
        return None
    start = task.start * task._scale
    return Task(problem, start, task._scale, task.objective_scale, task._row_scale / lift)


def scaled_task(problem: Problem, x: Array, scale: Array, everywhere: bool = False) -> Task:
    """With `everywhere`, the scales must serve far from `x` too, as in a proof."""
    program = problem.program
    margin = INSIDE * np.minimum(scale, problem.upper - problem.lower)
    inside = np.where(x <= problem.lower, x + margin, np.where(x >= problem.upper, x - margin, x))
    _, gradient, *rows = program.slopes(inside, problem.parameters)
    hessian = program.curvature(inside, problem.parameters, 1.0, 0.0)[0]
    size = np.maximum(scale, np.abs(x)) * (problem.lower < problem.upper)
    left, right = program.hessian_at
    objective_scale = max(
        np.abs(finite(gradient * size)).max(initial=0.0),
        np.abs(finite(hessian * size[left] * size[right])).max(initial=0.0),
    )
    # In a large problem each variable moves only a sliver of the objective, which a solver's
    # barrier terms would drown.
    objective_scale /= max(1.0, program.size / 100)
    row_scale = _row_scales(problem, size, *rows)
    if everywhere:
        # A row that only touches zero at `x` has rounding for its scale, and SCIP then errs.
        aside = inside + INSIDE * size * (0.5 + np.arange(program.size) * 0.618 % 1)
        nearby = _row_scales(problem, size, *program.slopes(aside, problem.parameters)[2:])
        row_scale = np.where(row_scale < SMALL_DECISION * nearby, nearby, row_scale)
    row_scale[row_scale == 0] = 1.0
    return Task(problem, x, scale, float(objective_scale) or 1.0, row_scale)


def _row_scales(problem: Problem, size: Array, rows: Array, jacobian: Array) -> Array:
    rows_at, columns_at = problem.program.jacobian_at
    scales = np.abs(finite(rows))
    np.maximum.at(scales, rows_at, np.abs(finite(jacobian * size[columns_at])))
    return scales
