"""Lists a game's distinct equilibria."""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._algebra.kernel import Array
from .._base.errors import require_count
from .._base.limits import NEAR_ZERO, SAME_POINT, SOLVER_ACCURACY
from .._base.status import Proof, Status
from .._certificate.checks import certify
from .._certificate.label import label
from .._game.compiled import Game
from .._game.moves import moves_of
from .._game.players import Player
from .._game.problems import joint_problem
from .._game.sizes import natural_sizes, typical_at
from .._methods.kkt import solve_kkt
from .._methods.settings import Settings
from .._optimise.local import Optimum
from .._optimise.run import OutOfTime, Run
from .._provers.bounds.cut_search import CutSearch
from .._questions.bracket import Bracket
from .._questions.budgets import default_nodes
from .._results.solution import Solution
from .._searches.local.starts import first_point
from .._solving.driver import Driver, Result
from .._solving.pairing import plan_for
from .._solving.reporting import Report, report_of
from .._solving.solver import Solver, solving
from .._solving.touched_edges import clear_of_edges
from .._solving.verdicts import success
from .._subgame.subgame import Subgame
from .rows import solution_row

# Equilibria closer than this, relative to their size, count as one. A leader's payoff is flat at
# its optimum, so there it takes a wider berth to tell them apart.
_RESOLUTION = 1e-3
_LEADER_RESOLUTION = 2e-2
_RANDOM_STARTS = 8
_MOST_SUBGAMES = 64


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
        work = partial(_take_census, solver, began, first._found().x, limit)
        census = solver.guarded(work, began)
    reports, complete = ([], False) if isinstance(census, Report) else census
    solutions = [first, *(solver.solution(report, began) for report in reports)]
    # A point whose proof is local may be no equilibrium, and then the list is not the game's.
    complete &= all(solution.certificate.proof() is Proof.GLOBAL for solution in solutions)
    count = len(solutions)
    found = f"{count} equilibri{'um' if count == 1 else 'a'} found"
    if complete:
        message = (
            f"{found}. Proved complete: no other lies further than {_radius(solver.game):.1%} away"
            " in any decision."
        )
    elif count >= limit:
        message = f"{found}, which is the limit. Not proved complete; there may be a continuum."
    else:
        message = f"{found}. The list is not proved complete."
    return Equilibria(tuple(solutions), complete, first.status, message)


def _radius(game: Game) -> float:
    return _RESOLUTION if game.at_once else _LEADER_RESOLUTION


def _sizes(game: Game, x: Array) -> Array:
    """What distances from `x` are shares of: each decision itself, or its range if that is less."""
    at_zero = NEAR_ZERO * np.minimum(typical_at(game, x), natural_sizes(game))
    sizes = np.where(np.abs(x) > SAME_POINT * at_zero, np.abs(x), at_zero)
    return np.minimum(sizes, np.where(game.upper > game.lower, game.upper - game.lower, np.inf))


def _take_census(
    solver: Solver, began: float, first: Array, limit: int
) -> tuple[list[Report], bool]:
    """The other equilibria, and whether they are proved to be all."""
    with solving():
        census = _Census(solver.game, solver.settings, solver.new_run(began), first, limit)
        try:
            if solver.game.deep and census.settles(census.listed(solver.game, first)):
                return census.reports, True
            census.search_locally()
            return census.reports, census.search_globally()
        except OutOfTime:
            return census.reports, False


class _Census:
    def __init__(self, game: Game, settings: Settings, run: Run, first: Array, limit: int) -> None:
        self.settings, self.game, self.run, self.limit = settings, game, run, limit
        self.effort, self.radius = settings.effort, _radius(self.game)
        self.reports: list[Report] = []
        self.points = [first]
        self._known: dict[Player, Bracket] = {}
        self._rejected: list[Array] = []
        # Those among them at which some player was seen to gain.
        self._refuted: list[Array] = []

    def _near(self, x: Array, others: list[Array]) -> bool:
        game = self.game
        shown = game.source.visible
        reach = np.where(game.integer, 0.0, 0.9 * self.radius)
        return any((np.abs(x - y) <= reach * _sizes(game, y))[shown].all() for y in others)

    def _offer(self, x: Array, method: str) -> bool:
        game, run = self.game, self.run
        if len(self.points) >= self.limit or self._near(x, self.points + self._rejected):
            return False
        if clear_of_edges(game, [x]):
            return False
        with run.helping("certificate"):
            hopeless = Subgame.last(game, run).objections(x, replace(self.effort, proof_time=0.0))
        findings = (
            None if hopeless else certify(game, x, run, self.effort, self._known, stop_early=True)
        )
        self._known = self._known or (findings.finished(game) if findings else {})
        verdict = success(game, findings, self.settings) if findings and findings.holds else None
        if verdict is None or verdict.status is not Status.EQUILIBRIUM:
            self._rejected.append(x)
            self._refuted += [x] * bool(
                findings
                and any(d.matters for d in findings.leaders if d.player in game.stages[0].players)
            )
            return False
        run.history = []
        self.reports.append(report_of(game, Result(verdict, method, findings), run))
        self.points.append(x)
        return True

    def _starts(self) -> Iterator[tuple[Array, bool]]:
        """Each with whether the integers may move from it. The list of points grows meanwhile."""
        game, visited = self.game, 0
        for attempt in range(2, 3 + _RANDOM_STARTS):
            while visited < len(self.points):
                x = self.points[visited]
                visited += 1
                for k in np.flatnonzero(game.movers_integers)[:50] if game.at_once else ():
                    for step in (1, -1):
                        if game.lower[k] <= x[k] + step <= game.upper[k]:
                            start = x + step * (np.arange(game.size) == k)
                            yield from ((start, False), (start, True))
            if attempt < 2 + _RANDOM_STARTS:
                yield first_point(game, self.run, attempt), True

    def listed(self, game: Game, x: Array) -> list[Array] | None:
        """Points that are proved to include every equilibrium.

        Below a first stage with few moves, those are the equilibria of each of its subgames.
        """
        if self.effort.proof_time == 0 or label(game).doubt or game.pessimistic:
            return None
        if (found := Subgame(game, 0, self.run).all_equilibria(x)) is not None:
            return found
        if not game.deep:
            return self._below(game, x)
        first, found = game.stages[0], []
        moves = [moves_of(game, player, _MOST_SUBGAMES) for player in first.players]
        if (
            first.rules
            or any(m is None for m in moves)
            or math.prod(len(m) for m in moves if m is not None) > _MOST_SUBGAMES
        ):
            return None
        later = replace(game, stages=game.stages[1:])
        for profile in itertools.product(*(m for m in moves if m is not None)):
            lower, upper, start = game.lower.copy(), game.upper.copy(), x.copy()
            lower[first.variables] = upper[first.variables] = start[first.variables] = (
                np.concatenate(profile)
            )
            if (
                points := self.listed(later.with_numbers(game.parameters, lower, upper), start)
            ) is None:
                return None
            found += points
        return found

    def _below(self, game: Game, x: Array) -> list[Array] | None:
        """The one equilibrium of a subgame of one or two stages, if no other is possible."""
        found = (
            Driver(
                game, self.run, self.settings, plan_for(game, self.settings, local_backend=False)
            )
            .solve(None, x)
            .findings
        )
        if not (found and found.holds and all(d.proved for d in found.deviations)):
            return None
        return (
            [found.x]
            if _Census(game, self.settings, self.run, found.x, 1).search_globally()
            else None
        )

    def settles(self, points: list[Array] | None) -> bool:
        """Whether each of the points is now either on the list or refuted."""
        for x in points or ():
            self._offer(x, "induction")
        known = self.points + self._refuted
        return points is not None and all(self._near(x, known) for x in points)

    def search_locally(self) -> None:
        if self.game.pessimistic:
            return
        for start, move_integers in self._starts():
            if len(self.points) >= self.limit:
                break
            with self.run.helping("search"):
                found: Optimum | None
                if self.game.deep:
                    found = Subgame(self.game, 0, self.run).equilibrium(start, searching=False)
                else:
                    found = solve_kkt(self.game, start, self.run, Settings(), move_integers)
            if found is not None and not found.unbounded:
                self._offer(found.x, "kkt")

    def search_globally(self) -> bool:
        """Cut the known equilibria out of the relaxation. If nothing is left, they are all."""
        game, first = self.game, self.points[0]
        budget = self.effort.budget(self.run, default_nodes(game, needed=True))
        if game.pessimistic or not budget or game.frontier or game.deep or label(game).doubt:
            return False
        cutoff = np.inf
        if not game.at_once:
            joint = joint_problem(game, first)
            cutoff = joint.value(first) + SOLVER_ACCURACY * (joint.objective_size(first) or 1.0)
        search, excluded = CutSearch(game, first, self.run, self.effort), 0
        while True:
            for x in self.points[excluded:]:
                search.master.exclude(x, self.radius, _sizes(game, x))
            excluded = len(self.points)
            result = search.search(None, budget, cutoff)
            if result.best is None:
                return bool(result.bound >= cutoff)
            if not self._offer(result.best.x, "global"):
                return False
