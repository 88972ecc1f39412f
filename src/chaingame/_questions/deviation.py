"""A player's best move, and the gain that counts as more than rounding."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Problem
from .._base.limits import NEARBY, SOLVER_ACCURACY, TOLERANCE
from .._game.players import Player
from .._optimise.run import Budget, Run

# A decision within so many tolerances of zero may be a rounded zero.
_AS_ZERO = 100.0


@dataclass(frozen=True)
class Effort:
    """`proof_time` is the budget of each global attempt; None leaves it to the problem's form."""

    tolerance: float = TOLERANCE
    proof_time: float | None = None
    # Inside a search: any gain settles the matter.
    first_gain: bool = False

    def budget(self, run: Run, work: float) -> Budget:
        if self.proof_time is None:
            return Budget(work, 0.5 * run.remaining)
        return Budget(math.inf, min(self.proof_time, 0.5 * run.remaining))


@dataclass(frozen=True)
class Deviation:
    """A player's best move as a whole point. No move gains more than `bound`."""

    player: Player
    gain: float
    tolerance: float
    point: Array
    proved: bool = False
    bound: float = math.inf
    basis: str = "multistart"
    # Where the player's own optimisation ended, even if rounding hides the gain.
    rest: Array | None = None
    # The provers that spent their budget on it in vain.
    attempts: tuple[str, ...] = ()

    @property
    def matters(self) -> bool:
        return not self.gain <= self.tolerance


def allowance(problem: Problem, x: Array, move: Array, tolerance: float) -> float:
    """The gain that is put down to rounding. A move of under a millionth is no move."""
    # Scale comes from the two points, unless a decision is zero at both.
    reach = np.maximum(np.abs(x), np.abs(move))
    sized = (reach > _AS_ZERO * tolerance * problem.typical) & ~problem.integer
    problem = replace(
        problem, typical=np.where(sized, np.minimum(reach, problem.typical), problem.typical)
    )
    # The smaller size, so that a point far out, where everything is huge, excuses nothing.
    size = min(problem.objective_size(x), problem.objective_size(move))
    if (move == x).all():
        return size * tolerance
    distance = (np.abs(move - x) / np.maximum(np.abs(x), 0.1 * problem.typical)).max()
    if (move != x)[problem.integer].any() or distance > 100 * math.sqrt(tolerance):
        # A steep slope at either end says nothing of the difference between two distant points.
        values = max(abs(problem.value(x)), abs(problem.value(move)))
        noise = sum(problem.rounding(point, min(tolerance / 10, NEARBY)) for point in (x, move))
        return min(size * tolerance, values * tolerance + noise)
    return size * (max(tolerance, SOLVER_ACCURACY) if distance <= SOLVER_ACCURACY else tolerance)


def after_moves(x: Array, moves: Iterable[Deviation]) -> Array:
    """`x`, with each of these players' own decisions changed."""
    x = x.copy()
    for move in moves:
        x[move.player.variables] = move.point[move.player.variables]
    return x
