"""What a backend is given and what it returns."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import numpy as np

from .._algebra.tape import with_expected_sales
from .._base.limits import CONVERGED, GUARD_SECONDS, NEGLIGIBLE

if TYPE_CHECKING:
    from .._algebra.kernel import Array
    from .._algebra.program import Problem

SMOOTH = frozenset(
    {"exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan"}
    | {"sinh", "cosh", "tanh", "asinh", "acosh", "atanh"}
)
_SOLVER_SHARE = 0.9


@dataclass(frozen=True)
class Capabilities:
    """What a backend can do. Without `integers` it is never handed any."""

    integers: bool = False
    global_bounds: bool = False
    sos1: bool = False
    functions: frozenset[str] = SMOOTH


class Stop(StrEnum):
    """Why a solver says it stopped. It says nothing of how good the point is."""

    CONVERGED = "converged"
    INFEASIBLE = "infeasible"
    LIMIT = "limit"
    FAILED = "failed"


@dataclass(frozen=True)
class Outcome:
    """A solver's last point, if it has one, and its lower bound on the objective."""

    x: Any
    stop: Stop = Stop.CONVERGED
    bound: float = -math.inf
    # Iterations, or for a tree its nodes.
    work: int = 0


class Task:
    """Minimise an objective subject to `lower <= x <= upper` and `row_lower <= rows <= row_upper`.

    Everything public here is already scaled. `integer` marks whole variables, and of each pair of
    variables in `sos1` one must be zero.
    """

    def __init__(
        self,
        problem: "Problem",
        start: "Array",
        scale: "Array",
        objective_scale: float,
        row_scale: "Array",
    ) -> None:
        self._program, self._parameters = problem.program, problem.parameters
        self._scale, self._row_scale = scale, row_scale
        self._unscaled: Callable[[Array], Array] = lambda x: x * scale
        self.objective_scale = objective_scale
        self.start = start / scale
        self.lower, self.upper = problem.lower / scale, problem.upper / scale
        self.row_lower = problem.row_lower / row_scale
        self.row_upper = problem.row_upper / row_scale
        self.integer = problem.open_integers
        self.sos1 = problem.program.exclusive
        self.time_limit = math.inf
        self.options: Mapping[str, Any] = {}
        self.log = False
        # If not, nobody polishes the point, so the solver should run to its own end.
        self.assisted = True
        self.node_limit = math.inf
        # For global solvers: the bound is what is wanted, to within `gap`, below `cutoff`.
        self.proving = False
        self.gap = 0.0
        self.cutoff = math.inf
        self._room_for_rounding = bool(self.integer.any())

    @property
    def seconds(self) -> float:
        """The limit to pass to a solver, which leaves it time to hand in its point."""
        limit = _SOLVER_SHARE * self.time_limit
        return min(limit, GUARD_SECONDS) if self.assisted and limit == math.inf else limit

    def evaluate(self, x: Any) -> tuple[float, "Array"]:
        """The objective and the rows at a point."""
        objective, rows = self._program.values(x * self._scale, self._parameters)
        return float(objective[0]) / self.objective_scale, rows / self._row_scale

    def express(
        self,
        variables: Sequence[Any],
        functions: Mapping[str, Callable[..., Any]],
        tidy: Callable[[Any], Any] | None = None,
    ) -> tuple[Any, list[tuple[float, Any, float]]]:
        """The objective and each (lower, row, upper) in a modelling language's own objects.

        `variables` holds that language's variables, or floats for fixed ones. `functions` maps
        names such as "exp" to its functions. Rows that are constant or free are left out.
        """
        x = [v * s if s != 1 else v for v, s in zip(variables, self._scale.tolist(), strict=True)]
        if not self.proving and "abs" in functions:
            functions = with_expected_sales(functions)
        (objective,), rows = self._program.tape.replay(
            [x, self._parameters.tolist()], functions, tidy
        )
        limits = (self.row_lower.tolist(), self.row_upper.tolist(), self._row_scale.tolist())
        kept = [
            (low, row * (1 / scale), high)
            for row, low, high, scale in zip(rows, *limits, strict=True)
            if (low > -math.inf or high < math.inf)
            and not (
                isinstance(row, float) and low - NEGLIGIBLE <= row / scale <= high + NEGLIGIBLE
            )
        ]
        if any(isinstance(row, float) for _, row, _ in kept):
            raise NothingFeasible
        return objective * (1 / self.objective_scale), kept

    def _surplus_equations(self) -> "Array":
        """Equations that others imply here, if there are more of them than free variables."""
        free, equations = self.lower < self.upper, self.row_lower == self.row_upper
        surplus = equations & (equations.sum() > free.sum())
        if surplus.any() and free.any():
            from scipy.linalg import qr

            program = self._program
            jacobian = np.zeros((program.row_count, program.size))
            entries = program.slopes(self.start * self._scale, self._parameters)[3]
            jacobian[program.jacobian_at] = np.nan_to_num(entries, posinf=0.0, neginf=0.0)
            scaled = (jacobian * self._scale / self._row_scale[:, None])[equations][:, free]
            triangle, order = qr(scaled.T, mode="r", pivoting=True)
            rank = int((np.abs(triangle.diagonal()) > CONVERGED * abs(triangle[0, 0])).sum())
            surplus[np.flatnonzero(equations)[order[:rank]]] = False
        return surplus

    def variables(self, make: Callable[[int, float | None, float | None], Any]) -> list[Any]:
        """`make(index, lower, upper)` for each free variable, and a float for each fixed one."""
        bounds = zip(self.lower.tolist(), self.upper.tolist(), strict=True)
        return [
            low
            if low == high
            else make(k, low if low > -math.inf else None, high if high < math.inf else None)
            for k, (low, high) in enumerate(bounds)
        ]


class NothingFeasible(Exception):
    """A row that no free variable moves is broken."""


class Backend(ABC):
    """Subclass this, and pass an instance as `backend=` or to `register`."""

    name: str = "custom"
    capabilities: Capabilities = Capabilities()
    install: str = ""

    def version(self) -> str | None:
        """The solver's version, or None if it is not installed."""
        return "unknown"

    def _prepare(self) -> None:  # noqa: B027
        """Load what a solve will need, so that no forked process has to load it again."""

    @abstractmethod
    def solve(self, task: Task) -> Outcome:
        """Solve within `task.time_limit`. The caller checks the point."""
