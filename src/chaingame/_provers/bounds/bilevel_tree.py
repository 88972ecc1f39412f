"""The exact optimum of a leader above linear, convex quadratic or linear integer followers."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from ..._algebra.kernel import Array
from ..._algebra.polynomials import Polynomial, degree, value_at
from ..._algebra.program import finite
from ..._base.limits import FAR, PLAYER_NODES_UNBOUNDED, TINY, WHOLE
from ..._game.compiled import Game, per_numbers
from ..._optimise.run import Run
from ...backends._interface import Stop
from ...backends._isolation import tell_user
from ...backends._output import solver_output
from ...backends._tree import Mixed, Ruling, Tree
from ..limits import BETTER_REPLY, DEEP_CUT, FLOOR_GROWTH
from .duality import is_finite_search, single_level
from .followers import Follower
from .polynomial import Bilevel, polynomial_form
from .products import linearised
from .rays import falling_direction

_SHOW_EVERY = 1.0
# For a cost that may fall for ever, in units in which its coefficients are of ordinary size.
_FLOOR = -1e6
_LOWEST_FLOOR = -1e16


@dataclass(frozen=True)
class Exact:
    """`x` is the best outcome found, and no outcome costs the leader less than `bound`."""

    x: Array | None
    bound: float
    stop: Stop
    approached: bool = False
    interrupted: bool = False
    # Whether the cost falls for ever on a ray from `x`, or with integer replies has fallen far.
    unbounded: bool = False


@dataclass(frozen=True)
class ExactRoute:
    form: Bilevel
    problem: Mixed
    # By the id of a follower's cost, the variable that stands for it, where it is not linear.
    costs: dict[int, Polynomial] = field(default_factory=dict)

    @property
    def name(self) -> str:
        if _branches_on_replies(self.form):
            return "branch-and-cut on the linear followers' best replies"
        kind = "linear" if self.form.has_linear_followers else "convex quadratic"
        return f"KKT with SOS1 and strong duality for {kind} followers"

    def solve(self, run: Run, seconds: float, shown: Callable[[float], float]) -> Exact:
        """`shown` turns a cost into the leader's payoff, for the progress line."""
        with solver_output(show=False):
            endless = self.problem.may_fall_for_ever()
        if not endless:
            return self._above(-math.inf, run, seconds, shown)[0]
        if _branches_on_replies(self.form) and self.problem.has_falling_ray():
            return self._without_end(run, seconds, shown)
        deadline, floor, unit = run.elapsed + seconds, _FLOOR, self.form.leader.unit
        while floor > _LOWEST_FLOOR:
            found, z = self._above(floor, run, deadline - run.elapsed, shown)
            if found.bound > 0.999 * floor * unit:
                return found
            if z is None or found.stop is not Stop.CONVERGED:
                return replace(found, bound=-math.inf)
            # The piece that reached the floor has no choices left, and may hold a whole ray.
            piece = self.problem.piece_at(z)
            with solver_output(show=False):
                if piece.has_falling_ray():
                    linear = all(degree(row) <= 1 for row in piece.rows + piece.equations)
                    return Exact(found.x, -math.inf, Stop.FAILED, unbounded=linear)
            floor *= FLOOR_GROWTH
        return Exact(None, -math.inf, Stop.FAILED)

    def _without_end(self, run: Run, seconds: float, shown: Callable[[float], float]) -> Exact:
        """Branching on replies need not end where the region does not, so it has a budget."""
        deadline, unit = run.elapsed + seconds, self.form.leader.unit
        problem = self.problem
        ends = [row.get((), 0.0) for row in problem.rows + problem.equations]
        ends += finite(np.array(problem.lower + problem.upper)).tolist()
        extent = max(1.0, *map(abs, ends))
        with solver_output(show=False):
            falling = falling_direction(self.form, seconds)
        if falling is not None:
            direction, slope = falling
            floor = 0.5 * FAR * extent * slope
            boxed = self._around(FAR * extent * direction, 10 * extent)
            found, _ = boxed._above(floor, run, seconds, shown, PLAYER_NODES_UNBOUNDED)
            if found.stop is Stop.CONVERGED and found.bound <= 0.999 * floor * unit:
                return Exact(found.x, -math.inf, Stop.FAILED, unbounded=True)
        size = max(map(abs, problem.objective.values())) * extent
        # With no direction in which the cost falls, it has a limit, however far away.
        for floor in (
            -100 * size,
            -FAR * size,
            *([-(FAR**2) * size, -(FAR**3) * size] if falling is None else []),
        ):
            found, _ = self._above(
                floor, run, deadline - run.elapsed, shown, PLAYER_NODES_UNBOUNDED
            )
            if found.stop not in (Stop.CONVERGED, Stop.INFEASIBLE):
                return Exact(None, -math.inf, Stop.FAILED)
            if found.bound > 0.999 * floor * unit:
                return found
        return Exact(found.x, -math.inf, Stop.FAILED, unbounded=True)

    def _around(self, centre: Array, radius: float) -> "ExactRoute":
        """The route with the leader's decisions kept near `centre`."""
        lower, upper = list(self.problem.lower), list(self.problem.upper)
        for k in self.form.leader.variables:
            lower[k] = max(lower[k], centre[k] - radius)
            upper[k] = min(upper[k], centre[k] + radius)
        return replace(self, problem=replace(self.problem, lower=lower, upper=upper))

    def _above(
        self,
        floor: float,
        run: Run,
        seconds: float,
        shown: Callable[[float], float],
        nodes: int = -1,
    ) -> tuple[Exact, Array | None]:
        """Also gives the tree's whole point."""
        form, unit = self.form, self.form.leader.unit
        referee = _ReplyCheck(form, self.costs, run) if _branches_on_replies(form) else None
        run.calls["scip"] += 1
        with solver_output(show=False), _progress(run, lambda cost: shown(cost * unit)) as show:
            tree = Tree(self.problem, referee, floor)
            if run.steps.progress:
                tree.watch(show)
            outcome, interrupted = tree.solve(seconds, nodes)
        if outcome.x is None:
            return Exact(None, outcome.bound * unit, outcome.stop, interrupted=interrupted), None
        x = _rounded(form, outcome.x[: len(form.lower)])
        approached = referee is not None and referee.only_approached(x)
        found = Exact(x * form.scale, outcome.bound * unit, outcome.stop, approached, interrupted)
        return found, outcome.x


@per_numbers
def exact_route(game: Game) -> ExactRoute | None:
    """The route for this game's structure and present numbers, if there is one that must end."""
    form = polynomial_form(game)
    return _route(game, form) if form else None


def _branches_on_replies(form: Bilevel) -> bool:
    """For integer followers, and for limits that binaries switch, whose duals have no bound."""
    if form.has_integer_followers:
        return True
    first = form.followers[0]
    rows = first.rows + first.equations
    linking = list({k for row in rows for term in row for k in term} - set(first.variables))
    binary = form.integer & (form.lower == 0) & (form.upper == 1)
    plain = len(form.followers) == 1 and all(degree(row) <= 1 for row in [first.cost, *rows])
    return plain and not form.rules and bool(linking) and bool(binary[linking].all())


def _route(game: Game, form: Bilevel) -> ExactRoute | None:
    if not _branches_on_replies(form):
        single = single_level(form)
        return None if single is None else ExactRoute(form, single)
    rows = [row for follower in form.followers for row in follower.rows + follower.equations]
    if not form.has_linear_followers or any(degree(row) > 1 for row in rows) or game.shared.any():
        return None
    problem = form.relaxation()
    costs = replace(problem, equations=problem.equations + [f.cost for f in form.followers])
    if not is_finite_search(costs):
        return None
    problem.objective = linearised(problem, problem.objective)
    # Rows of a node must be linear, so each follower's cost has a variable.
    route = ExactRoute(form, problem)
    for follower in form.followers if any(degree(f.cost) > 1 for f in form.followers) else ():
        cost, k = linearised(problem, follower.cost), problem.variable(-math.inf, math.inf)
        problem.defined[k], route.costs[id(follower.cost)] = cost, {(k,): 1.0}
    return route


def _rounded(form: Bilevel, x: Array) -> Array:
    return np.clip(np.where(form.integer, np.round(x), x), form.lower, form.upper) + 0.0


class _ReplyCheck:
    """Accepts a point only if each follower is at its best there."""

    def __init__(self, form: Bilevel, costs: dict[int, Polynomial], run: Run) -> None:
        self.form = form
        self._linear = {id(level.cost): level.cost for level in form.followers} | costs
        self.followers = [Follower(form, f, run) for f in form.followers if f.variables]
        self._ruled_out: list[tuple[Follower, Array]] = []

    def _objection(self, z: Array) -> tuple[Follower, Array | None] | None:
        """A follower who would leave, and where to. It may have no best move at all."""
        x = z[: len(self.form.lower)]
        for follower in self.followers:
            given = x.copy()
            given[follower.linking] = _rounded(self.form, x)[follower.linking]
            moved = follower.reply(given)
            # The cost as the tree has it, so that a row which rules a gain out is seen to.
            now = value_at(self._linear[id(follower.cost)], z)
            if moved is None or _gains(now, follower.value(moved)):
                return follower, moved
        return None

    def accepts(self, x: Array) -> bool:
        return self._objection(x) is None

    def enforce(self, x: Array, box: Callable[[], tuple[Array, Array]]) -> Ruling:
        z, x = x, x[: len(self.form.lower)]
        fractional = self.form.integer & (np.abs(x - np.round(x)) > WHOLE)
        if any(fractional[follower.linking].any() for follower in self.followers):
            return Ruling()
        objection = self._objection(z)
        if objection is None:
            answered = _rounded(self.form, x)
            for follower in self.followers if fractional.any() else ():
                moved = follower.reply(answered)
                answered = answered if moved is None else moved
            return Ruling(point=answered if fractional.any() else None)
        follower, moved = objection
        if moved is None:
            if not fractional.any():
                raise UnboundedFollower(follower.falls_everywhere)
            return Ruling()
        point = _rounded(self.form, moved)
        if follower.blockers is not None:
            return Ruling([follower.interdiction_cut(moved[follower.own])], point=point)
        if not follower.steps[follower.theirs.any(axis=1)].all():
            self._ruled_out.append((follower, moved))
        cost, (lower, upper) = self._linear[id(follower.cost)], box()
        children = follower.branches(moved, cost, lower[: len(x)], upper[: len(x)])
        return Ruling(children=children, point=point)

    def separate(self, x: Array) -> list[Polynomial]:
        cuts = filter(None, (follower.fractional_cut(x) for follower in self.followers))
        return [cut for cut in cuts if value_at(cut, x) > DEEP_CUT * abs(cut[()])]

    def only_approached(self, x: Array) -> bool:
        for follower, moved in self._ruled_out:
            there = x.copy()
            there[follower.own] = moved[follower.own]
            if _gains(follower.value(x), follower.value(there)) and follower.barely_excludes(
                moved, x
            ):
                return True
        return False


class UnboundedFollower(Exception):
    """A follower has a feasible move, and no best one."""

    def __init__(self, everywhere: bool) -> None:
        self.everywhere = everywhere


def _gains(now: float, best: float) -> bool:
    """Beyond SCIP's own tolerance on the row that would rule the gain out."""
    return now - best > BETTER_REPLY * max(abs(now), abs(best), 1.0)


@contextmanager
def _progress(
    run: Run, shown: Callable[[float], float]
) -> Iterator[Callable[[float, float], None]]:
    first = due = run.elapsed + _SHOW_EVERY

    def show(incumbent: float, bound: float) -> None:
        nonlocal due
        if run.elapsed >= due:
            due = run.elapsed + _SHOW_EVERY
            best, limit = shown(incumbent), shown(bound)
            gap = abs(best - limit) / max(abs(best), abs(limit), TINY)
            figures = f"incumbent {best:.6g}, bound {limit:.6g}, gap {gap:.2%}"
            tell_user(f"\r{run.elapsed:.0f} s: {figures.replace('nan%', 'open')}\x1b[K")

    try:
        yield show
    finally:
        if due > first:
            tell_user("\r\x1b[K")
