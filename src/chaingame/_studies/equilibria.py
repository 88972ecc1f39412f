"""Lists a game's distinct equilibria."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._algebra.kernel import Array
from .._base.errors import require_count
from .._base.status import Status
from .._certificate.checks import certify
from .._methods.kkt import solve_kkt
from .._methods.settings import Settings
from .._optimise.run import OutOfTime, Run
from .._results.solution import Solution
from .._search.cuts import CutSearch, default_seconds
from .._search.refine import objections
from .._search.starts import first_point
from .._solving.diagnosis import Verdict
from .._solving.driver import Result
from .._solving.solver import Solver, solving
from .rows import solution_row

# Equilibria closer than this, relative to their size, count as one. A leader's payoff is flat at
# its optimum, so there it takes a wider berth to tell them apart.
_RESOLUTION = 1e-3
_LEADER_RESOLUTION = 2e-2
_RANDOM_STARTS = 8


@dataclass(frozen=True, repr=False)
class Equilibria(Sequence[Solution]):
    """Certified solutions. `complete` is true only if it is proved that there are no others."""

    solutions: tuple[Solution, ...]
    complete: bool
    status: Status
    message: str

    def __len__(self) -> int:
        return len(self.solutions)

    def __getitem__(self, index: Any) -> Any:
        return self.solutions[index]

    def to_frame(self) -> Any:
        import pandas as pd

        return pd.DataFrame([solution_row(solution.to_dict()) for solution in self])

    def __repr__(self) -> str:
        return "\n\n".join([self.message, *map(repr, self)])


def equilibria(game: Any, limit: int = 20, **options: Any) -> Equilibria:
    """Up to `limit` distinct equilibria. The options are those of `solve`."""
    require_count("limit", limit)
    solver = Solver(game, **options)
    began = time.monotonic()
    first = solver.solve()
    if first.status is not Status.EQUILIBRIUM:
        return Equilibria((), first.message.startswith("Proved"), first.status, first.message)
    with solving():
        run, _ = solver.new_run()
        run.deadline = began + (solver.settings.time_limit or np.inf)
        census = _Census(solver, run, first, limit)
        try:
            census.search_locally()
            complete = census.search_globally()
        except OutOfTime:
            complete = False
    count = len(census.solutions)
    found = f"{count} equilibri{'um' if count == 1 else 'a'} found"
    if complete:
        message = f"{found}. Proved complete: no other lies further than {census.radius:.1%} away."
    elif count >= limit:
        message = f"{found}, which is the limit. Not proved complete; there may be a continuum."
    else:
        message = f"{found}. The list is not proved complete."
    return Equilibria(tuple(census.solutions), complete, first.status, message)


class _Census:
    def __init__(self, solver: Solver, run: Run, first: Solution, limit: int) -> None:
        self.solver, self.game, self.run, self.limit = solver, solver.game, run, limit
        self.effort = solver.settings.effort
        self.radius = _RESOLUTION if self.game.leader is None else _LEADER_RESOLUTION
        self.solutions = [first]
        self.points = [first._found().values]
        self._rejected: list[Array] = []

    def _near(self, x: Array, others: list[Array]) -> bool:
        game = self.game
        return any(
            (np.abs(x - other) <= np.where(game.integer, 0.0, 0.9 * self.radius * sizes)).all()
            for other in others
            for sizes in [np.maximum(np.abs(other), game.typical(other))]
        )

    def _offer(self, x: Array, method: str) -> bool:
        game, run, began = self.game, self.run, time.monotonic()
        if len(self.points) >= self.limit or self._near(x, self.points + self._rejected):
            return False
        with run.helping("certificate"):
            hopeless = objections(game, x, run, replace(self.effort, proof_time=0.0))
        findings = None if hopeless else certify(game, x, run, self.effort)
        if findings is None or not findings.holds:
            self._rejected.append(x)
            return False
        verdict = Verdict(Status.EQUILIBRIUM, "No player gains by deviating.")
        run.history = []
        self.solutions.append(self.solver.solution(Result(verdict, method, findings), run, began))
        self.points.append(x)
        return True

    def _starts(self) -> Iterator[tuple[Array, bool]]:
        """Each with whether the integers may move from it. The list of points grows meanwhile."""
        game, visited = self.game, 0
        for attempt in range(2, 3 + _RANDOM_STARTS):
            while visited < len(self.points):
                x = self.points[visited]
                visited += 1
                for k in np.flatnonzero(game.movers_integers)[:50] if game.leader is None else ():
                    for step in (1, -1):
                        if game.lower[k] <= x[k] + step <= game.upper[k]:
                            start = x + step * (np.arange(game.size) == k)
                            yield from ((start, False), (start, True))
            if attempt < 2 + _RANDOM_STARTS:
                yield first_point(game, self.run, attempt), True

    def search_locally(self) -> None:
        if self.game.pessimistic:
            return
        for start, move_integers in self._starts():
            if len(self.points) >= self.limit:
                break
            with self.run.helping("search"):
                found = solve_kkt(self.game, start, self.run, Settings(), move_integers)
            if found is not None and not found.unbounded:
                self._offer(found.x, "kkt")

    def search_globally(self) -> bool:
        """Cut the known equilibria out of the relaxation. If nothing is left, they are all."""
        game, first = self.game, self.points[0]
        seconds = self.effort.seconds(self.run, default_seconds(game, needed=True))
        if game.pessimistic or seconds <= 0 or (game.cooperation and game.cooperation.sides):
            return False
        deadline, cutoff = time.monotonic() + seconds, np.inf
        if game.leader is not None:
            joint = game.joint(first)
            cutoff = joint.value(first) + 1e-6 * (joint.objective_size(first) or 1.0)
        search, excluded = CutSearch(game, first, self.run, self.effort), 0
        while True:
            for x in self.points[excluded:]:
                search.master.exclude(x, self.radius)
            excluded = len(self.points)
            result = search.search(None, deadline - time.monotonic(), cutoff)
            if result.best is None:
                return bool(result.bound >= cutoff)
            if not self._offer(result.best.x, "global"):
                return False
