"""For want of a proof: solver runs from more starts, and branching on the integers."""

import math
from collections.abc import Iterator

import numpy as np

from .._algebra.kernel import Array
from .._optimise.explore import SIZE_LIMIT, Coordinates
from .._optimise.integers import solve_mixed
from .._optimise.local import solve_locally
from .._questions.reply import Reply, same_move
from .._questions.step import SEARCH, Finding, Step, each


def _search(reply: Reply) -> Iterator[Finding]:
    problem, run = reply.problem, reply.run
    held = problem.fixing(problem.integer, reply.best.x if reply.best else reply.start)
    for start in _starts(reply):
        yield solve_locally(held, start, run)
    if problem.open_integers.any():
        yield solve_mixed(problem, reply.best.x if reply.best else reply.start, run)


def _starts(reply: Reply) -> list[Array]:
    problem, best, moves = reply.problem, reply.best, reply.rough
    if moves is None or problem.program.size > SIZE_LIMIT:
        box = Coordinates(problem.lower, problem.upper)
        return [reply.start, box.centre(), *box.scatter(reply.start, 1, reply.run.random)]
    if best is None:
        return list(moves.x[np.argsort(moves.rank())[:3]])
    if not problem.program.row_count:
        return []
    # The rough descent is at its weakest along constraints.
    near = moves.value < best.value + 0.5 * problem.objective_size(best.x)
    ranked = [moves.x[k] for k in np.argsort(moves.rank()) if near[k]]
    return [x for x in ranked if not same_move(problem, x, best.x)][:2]


SOLVER_STARTS = Step(
    "solver starts",
    SEARCH,
    "Runs Ipopt from further starts, and branches on the integers.",
    each(_search),
    due=lambda reply: reply.value < math.inf or reply.best is None,
)
