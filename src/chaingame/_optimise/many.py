"""Local optima of many problems that share one program."""

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Problem
from .._base.limits import NEAR_ZERO, POLISHED
from .batch import settle_many
from .explore import SIZE_LIMIT, assess
from .local import Optimum, solve_nearby
from .run import Run


def polish_all(problems: list[Problem], starts: list[Array], run: Run) -> list[Optimum | None]:
    """A local optimum near each start, with the integers held. The problems share one program."""
    first, x = problems[0], np.array(starts)
    if len(problems) < 4 or first.program.size > SIZE_LIMIT:
        return [solve_nearby(p, start, run) for p, start in zip(problems, starts, strict=True)]
    bounds = [np.array([getattr(p, side) for p in problems]) for side in ("lower", "upper")]
    lower, upper = (np.where(first.integer, x, side) for side in bounds)
    parameters, equality = np.array([p.parameters for p in problems]), np.isfinite(first.row_lower)
    settled = settle_many(
        first.program, parameters, x, (lower, upper), equality, NEAR_ZERO * first.typical
    )
    found = assess(first.program, parameters, equality, settled.x, 0.0)
    sound = settled.converged & (found.violation <= POLISHED) & np.isfinite(found.value)
    return [
        Optimum(settled.x[n], float(found.value[n]), stationary=True)
        if sound[n]
        else solve_nearby(problem, starts[n], run)
        for n, problem in enumerate(problems)
    ]
