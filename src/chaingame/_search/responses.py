"""Each player's exact best response, and how far it is proved."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Problem
from .._base.limits import (
    ENUMERATION_LIMIT,
    PLAYER_BOXES,
    PLAYER_NODES,
    PLAYER_NODES_UNBOUNDED,
    PROOF_GAP,
    TOLERANCE,
)
from .._bounds.boxes import MOST_VARIABLES
from .._bounds.convexity import is_convex, is_convex_in_sales
from .._bounds.implied import cutoff_above, within_implied_bounds
from .._bounds.spatial import global_bound
from .._game.compiled import Game
from .._game.players import Player, Shape
from .._optimise.explore import SIZE_LIMIT, Coordinates, Descent, assess
from .._optimise.integers import search_neighbours, solve_mixed
from .._optimise.local import Optimum, better, finish, solve_locally, solve_nearby
from .._optimise.run import Budget, Run
from .._reductions.logarithms import is_best_by_logarithms
from .intervals import Proved, boxes_of, polish_all, prove_by_intervals
from .screening import candidates
from .written import Rewritten, is_smaller_as_written, prove_as_written

_STARTS = 16
_BOUNDED_SIZE_LIMIT = 60


@dataclass(frozen=True)
class Effort:
    """`proof_time` is the budget of each global attempt; None leaves it to the problem's form."""

    tolerance: float = TOLERANCE
    proof_time: float | None = None
    # Inside a search: any gain settles the matter.
    brisk: bool = False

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

    @property
    def matters(self) -> bool:
        return not self.gain <= self.tolerance


def allowance(problem: Problem, x: Array, move: Array, tolerance: float) -> float:
    """The gain that is put down to rounding. A move of under a millionth is no move."""
    # The smaller size, so that a point far out, where everything is huge, excuses nothing.
    size = min(problem.objective_size(x), problem.objective_size(move))
    if (move == x).all():
        return size * tolerance
    distance = (np.abs(move - x) / np.maximum(np.abs(x), 0.1 * problem.typical)).max()
    if (move != x)[problem.integer].any() or distance > 100 * math.sqrt(tolerance):
        # A steep slope at either end says nothing of the difference between two distant points.
        values = max(abs(problem.value(x)), abs(problem.value(move)))
        noise = sum(problem.rounding(point, min(tolerance / 10, 1e-3)) for point in (x, move))
        return min(size * tolerance, values * tolerance + noise)
    return size * (max(tolerance, 1e-6) if distance <= 1e-6 else tolerance)


def best_responses(
    game: Game, players: list[Player], x: Array, run: Run, effort: Effort
) -> list[Deviation]:
    """Re-solve each player's problem, integers and continuous variables together."""
    return best_responses_in([(game, x)], players, run, effort)[0]


def best_responses_in(
    settings: list[tuple[Game, Array]], players: list[Player], run: Run, effort: Effort
) -> list[list[Deviation]]:
    """The same for several points, each under its own numbers. Like problems go together."""
    cases = [
        [_Case(game, p, x, run, effort) for p in players if len(p.variables)]
        for game, x in settings
    ]
    open_cases: dict[Shape, list[_Case]] = {}
    for case in (case for row in cases for case in row):
        run.check()
        shape = case.game.places[case.player][0]
        # After a few of a kind that are not seen to be convex, intervals are the quicker way.
        doubtful = len(open_cases.get(shape, ())) > 8 and shape.program.size <= 3
        case.found = (
            (None if doubtful else case.by_convexity())
            or case.by_enumeration()
            or case.by_linearity()
            or case.by_falling_ray()
        )
        if case.found is None:
            open_cases.setdefault(shape, []).append(case)
    for shape, group in open_cases.items():
        _by_structure(shape, group, run, effort)
        for case in [case for case in group[9:] if case.found is None]:
            case.found = case.by_convexity()
        for _, same_point in itertools.groupby(group, key=lambda case: id(case.point)):
            _by_starts(shape, [case for case in same_point if case.found is None], run, effort)
    return [
        [
            known.get(player) or Deviation(player, 0.0, 0.0, x, True, 0.0, "no decisions")
            for player in players
        ]
        for (_, x), row in zip(settings, cases, strict=True)
        for known in [{case.player: case.found for case in row}]
    ]


def _by_structure(shape: Shape, cases: list["_Case"], run: Run, effort: Effort) -> None:
    """Settles those whose best move is proved by logarithms or by intervals, all at once."""
    size = shape.program.size
    if size > _BOUNDED_SIZE_LIMIT:
        return
    local = polish_all([case.problem for case in cases], [case.start for case in cases], run)
    rows = list(zip(shape.rows, shape.equality.tolist(), strict=True))
    proofs = [Proved(best) for best in local]
    waiting = []
    for case, proof in zip(cases, proofs, strict=True):
        problem, best = case.problem, proof.best
        plain = best is not None and best.stationary and not problem.open_integers.any()
        if best is not None and plain and is_best_by_logarithms(shape.cost, rows, problem, best.x):
            proof.bound, proof.basis = best.value, "convexity in logarithms"
        else:
            waiting.append((case, proof))
    # Inside a search, a problem that has twice defeated the intervals goes straight to SCIP.
    if waiting and not (effort.brisk and run.defeats[shape] > 1):
        work = PLAYER_BOXES / (20 if effort.brisk else min(math.sqrt(len(waiting)), 20))
        _by_intervals(shape, waiting, effort.budget(run, work), run)
    for case, proof in zip(cases, proofs, strict=True):
        deviation = case.concluded(proof)
        case.found = deviation if deviation.proved else None
    run.defeats[shape] += all(case.found is None for case in cases)


def _by_intervals(
    shape: Shape, waiting: list[tuple["_Case", Proved]], budget: Budget, run: Run
) -> None:
    game, share = waiting[0][0].game, 0.5 * PROOF_GAP
    if all(is_smaller_as_written(game, case.player) for case, _ in waiting):
        cases = [Rewritten(c.game, c.player, c.point, c.problem, proof) for c, proof in waiting]
        prove_as_written(cases, share, budget, run)
        waiting = [(case, proof) for case, proof in waiting if not case.concluded(proof).proved]
    if waiting and shape.program.size <= MOST_VARIABLES:
        problems = [(case.problem, proof) for case, proof in waiting]
        prove_by_intervals(boxes_of(game, shape), problems, share, budget, run)


def _by_starts(shape: Shape, cases: list["_Case"], run: Run, effort: Effort) -> None:
    """Multistart, and an attempt at a bound from SCIP, for players at one point."""
    if not cases:
        return
    game, failures = cases[0].game, 0
    members = np.array([game.places[case.player][1] for case in cases])
    moves = candidates(game, shape, members, cases[0].point[None], run, _STARTS)
    for k, case in enumerate(cases):
        own = Descent(moves.x[:, k], moves.value[:, k], moves.violation[:, k])
        # When three of a kind in a row defeat the global solver, the rest would too.
        case.found = case.by_search(shape, own, failures < 3 or effort.proof_time is not None)
        failures = 0 if case.found.proved else failures + 1


def nearby_response(game: Game, player: Player, x: Array, run: Run, effort: Effort) -> Deviation:
    """The best that the player finds by Newton's method and by steps of its integers."""
    return _Case(game, player, x, run, effort).by_neighbours()


class _Case:
    """One player's problem at one point."""

    def __init__(self, game: Game, player: Player, x: Array, run: Run, effort: Effort) -> None:
        self.player, self.point, self.run, self.effort = player, x, run, effort
        self.game, self.problem = game, game.problem(player, x)
        self.now = x[player.variables]
        large = len(self.now) > _BOUNDED_SIZE_LIMIT
        if large or (_breaks_a_shared_row(player, self.problem, self.now)):
            self.problem = self.problem.with_rows_as_bounds(self.now)
        self.found: Deviation | None = None
        # What an attempt by intervals left behind.
        self.earlier = Proved(None)
        self.value = self.problem.value(self.now)
        whole = np.where(self.problem.integer, np.round(self.now), self.now)
        self.start = np.clip(whole, self.problem.lower, self.problem.upper)

    def _deviation(self, best: Optimum | None, floor: float, basis: str) -> Deviation:
        """`floor` is a proved lower bound on the player's cost."""
        problem, point = self.problem, self.point.copy()
        gain, move = (0.0 if self.value < math.inf else math.nan), self.now
        if best is not None and (best.unbounded or best.value < self.value):
            gain, move = (math.inf if best.unbounded else self.value - best.value), best.x
        point[self.player.variables] = move
        tolerance = allowance(problem, self.now, move, self.effort.tolerance)
        if tolerance < gain < math.inf:
            tolerance = max(tolerance, 1e-3 * self.effort.tolerance * self._sway(move, gain))
        gap = abs(min(self.value, best.value if best else math.inf) - floor)
        found = Deviation(self.player, gain, tolerance, point, rest=best.x if best else None)
        # A bound above a point that was seen is wrong, and says nothing.
        sound = floor <= min(self.value, best.value if best else math.inf)
        if gain == math.inf or not gap <= max(PROOF_GAP * problem.objective_size(move), tolerance):
            return replace(found, bound=self.value - floor if sound else math.inf)
        return replace(found, proved=True, bound=max(self.value - floor, gain), basis=basis)

    def _sway(self, move: Array, gain: float) -> float:
        """How much the gain changes once the others have moved a little.

        Where they make the player indifferent, the gain here is only their rounding.
        """
        game = self.game
        shift = 0.1 * np.maximum(np.abs(self.point), game.typical(self.point))
        shift *= 0.5 + np.arange(game.size) * 0.618 % 1
        changes = []
        for sign in (1, -1):
            nearby = game.problem(self.player, self.point + sign * shift)
            changes.append(abs(nearby.value(self.now) - nearby.value(move) - gain))
        return 10 * min((change for change in changes if change < math.inf), default=0.0)

    def by_convexity(self) -> Deviation | None:
        problem = self.problem
        shape = self.game.places[self.player][0]
        if problem.open_integers.any() or not (
            is_convex_in_sales(shape, problem) or is_convex(problem)
        ):
            return None
        best = solve_nearby(problem, self.start, self.run)
        if best is None or not (best.stationary or best.unbounded):
            return None
        if best.value > self.value + PROOF_GAP * problem.objective_size(self.now):
            # Only an infeasible point can beat the optimum.
            return replace(self._deviation(None, self.value, "convexity"), bound=0.0)
        return self._deviation(best, best.value, "convexity")

    def concluded(self, proof: Proved) -> Deviation:
        self.earlier = proof
        return self._remembered(self._deviation(proof.best, proof.bound, proof.basis))

    def by_enumeration(self) -> Deviation | None:
        problem = self.problem
        counts = problem.upper - problem.lower + 1
        if (~problem.integer & (counts > 1)).any() or not np.prod(counts) <= ENUMERATION_LIMIT:
            return None
        steps = itertools.product(*(range(int(count)) for count in counts))
        moves = problem.lower + np.array(list(steps), dtype=float)
        found = assess(
            problem.program, problem.parameters, np.isfinite(problem.row_lower), moves, 0.0
        )
        values = np.where(found.violation <= 1e-11, found.value, np.inf)
        k = int(values.argmin())
        best = Optimum(moves[k], float(values[k])) if values[k] < np.inf else None
        return self._deviation(best, min(float(values[k]), self.value), "enumeration")

    def by_linearity(self) -> Deviation | None:
        """A linear program, with or without integers, is solved to the end."""
        problem, run = self.problem, self.run
        if self.effort.proof_time == 0 or not self.game.places[self.player][0].linear:
            return None
        size = problem.objective_size(self.start)
        bound = global_bound(problem, self.start, run, self.effort.budget(run, math.inf), 0.0, size)
        best = None
        if bound.x is not None and bound.finished:
            best = Optimum(bound.x, problem.value(bound.x))
            best = best if problem.admits(bound.x, 1e-12) else finish(problem, bound.x, run)
        for move in [self.start, *run.moves.get(self.player, [])] if best else ():
            # Near a tie, SCIP's tolerances may hide the better of two moves.
            if problem.admits(move, 1e-12):
                best = better(best, Optimum(move, problem.value(move)))
        found = self._deviation(best, bound.value, "bound")
        return self._remembered(found) if best is not None and found.proved else None

    def by_falling_ray(self) -> Deviation | None:
        """A feasible linear program with integers is unbounded if it is so without them."""
        problem = self.problem
        endless = (problem.integer & np.isinf(problem.upper - problem.lower)).any()
        if not (endless and self.game.places[self.player][0].linear and problem.admits(self.start)):
            return None
        relaxed = replace(problem, integer=np.zeros_like(problem.integer))
        far = solve_locally(relaxed, self.start, self.run)
        return self._deviation(far, -math.inf, "") if far is not None and far.unbounded else None

    def _among_neighbours(self, best: Optimum | None) -> Optimum | None:
        if best is None:
            return None
        return search_neighbours(self.problem, best, partial(solve_nearby, run=self.run), self.run)

    def by_neighbours(self) -> Deviation:
        best = self._among_neighbours(solve_nearby(self.problem, self.start, self.run))
        return self._deviation(best, -math.inf, "")

    def by_search(self, shape: Shape, moves: Descent, attempt: bool) -> Deviation:
        problem, run = self.problem, self.run
        best = self.earlier.best or solve_nearby(problem, self.start, run)
        best = self._from_candidates(best, moves)
        # Near a tie, a rival move is too close for a bound to find, so those seen before are tried.
        for move in run.moves.get(self.player, []):
            best = better(best, solve_nearby(problem, move, run))
            if problem.admits(move, 1e-12):
                best = better(best, Optimum(move, problem.value(move)))
        if problem.open_integers.any():
            # Exact neighbours, because a solver's bound is too coarse to tell close ones apart.
            best = self._among_neighbours(best)
        floor = self.earlier.bound
        if self.effort.brisk and (found := self._deviation(best, floor, "")).matters:
            return self._remembered(found)
        boxed, nodes = problem, 0
        if attempt and problem.program.size <= _BOUNDED_SIZE_LIMIT:
            boxed = within_implied_bounds(problem, cutoff_above(problem, best))
            nodes = _default_nodes(shape, boxed)
        budget = self.effort.budget(run, nodes)
        if budget and not (best and best.unbounded):
            around = best.x if best else self.start
            size = problem.objective_size(around)
            bound = global_bound(boxed, around, run, budget, 0.8 * PROOF_GAP * size, size)
            floor = max(floor, bound.value)
            known = (
                best
                and best.stationary
                and _same(problem, bound.x if bound.x is not None else around, best.x)
            )
            if bound.x is not None and not known:
                best = better(best, finish(problem, bound.x, run))
                best = better(best, solve_nearby(problem, bound.x, run))
        deviation = self._deviation(best, floor, "bound")
        if not deviation.proved and deviation.gain != math.inf:
            deviation = self._deviation(self._thoroughly(best, moves), floor, "bound")
        return self._remembered(deviation)

    def _remembered(self, deviation: Deviation) -> Deviation:
        problem, move = self.problem, deviation.point[self.player.variables]
        seen = self.run.moves.setdefault(self.player, [])
        if deviation.gain < math.inf and not _same(problem, move, self.now):
            seen[:] = [move, *(other for other in seen if not _same(problem, move, other))][:3]
        return deviation

    def _from_candidates(self, best: Optimum | None, moves: Descent) -> Optimum | None:
        """Solve exactly from the rough moves that might beat the best so far."""
        problem, rank = self.problem, moves.rank()
        tried = [] if best is None else [best.x]

        def worth_trying() -> float:
            return np.inf if best is None else best.value + 1e-3 * problem.objective_size(best.x)

        limit = worth_trying()
        for k in np.argsort(rank):
            if len(tried) > 4 or (best is not None and best.unbounded) or rank[k] == np.inf:
                break
            if rank[k] > limit:
                break
            if not any(_same(problem, moves.x[k], other) for other in tried):
                tried.append(moves.x[k])
                found = solve_nearby(problem, moves.x[k], self.run)
                if found is None or not (found.stationary or found.unbounded):
                    found = better(found, finish(problem, moves.x[k], self.run))
                best = better(best, found)
                limit = worth_trying()
        return best

    def _thoroughly(self, best: Optimum | None, moves: Descent) -> Optimum | None:
        """Without a proof: solver runs from more starts, and branching on the integers."""
        problem, run = self.problem, self.run
        starts = []
        if problem.program.size > SIZE_LIMIT:
            box = Coordinates(problem.lower, problem.upper)
            starts = [self.start, box.centre(), *box.scatter(self.start, 1, run.random)]
        elif best is None:
            starts = list(moves.x[np.argsort(moves.rank())[:3]])
        elif problem.program.row_count:
            # The rough descent is at its weakest along constraints.
            near = moves.value < best.value + 0.5 * problem.objective_size(best.x)
            ranked = [moves.x[k] for k in np.argsort(moves.rank()) if near[k]]
            starts = [x for x in ranked if not _same(problem, x, best.x)][:2]
        held = problem.fixing(problem.integer, best.x if best else self.start)
        for start in starts:
            best = better(best, solve_locally(held, start, run))
        if problem.open_integers.any():
            best = better(best, solve_mixed(problem, best.x if best else self.start, run))
        return best


def _breaks_a_shared_row(player: Player, problem: Problem, x: Array) -> bool:
    """The others' last digits can do that, and so leave a player on its bound no move at all."""
    idle = ((x == problem.lower) | (x == problem.upper)).all()
    if not (idle and any(row.shared for row in player.own_rows)):
        return False
    return bool((problem.program.values(x, problem.parameters)[1] > 0).any())


def _default_nodes(shape: Shape, problem: Problem) -> int:
    """Over an endless domain, fractional powers and exponentials rarely let a gap close."""
    if np.isfinite(problem.upper - problem.lower).all():
        return PLAYER_NODES
    return PLAYER_NODES_UNBOUNDED if shape.rational else 0


def _same(problem: Problem, first: Array, second: Array) -> bool:
    reach = 2e-3 * np.maximum(np.abs(first), 1e-1 * problem.typical)
    return bool((np.abs(first - second) <= np.where(problem.integer, 0.0, reach)).all())
