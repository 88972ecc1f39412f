"""Local improvement of the leader's decision, with followers who really are at their best."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Problem, finite
from .._base.limits import SEARCH_NODES
from .._game.compiled import Game
from .._optimise.integers import solve_mixed
from .._optimise.local import Optimum, better
from .._optimise.polish import repair
from .._optimise.run import Run
from .._reductions.complementarity import Alternative
from .homotopy import newton, settle, solve_conditions
from .induction import Induction
from .landmarks import has_few_pieces
from .responses import Deviation, Effort, best_responses, nearby_response
from .starts import first_point
from .surveys import climb, leader_ranks, scan, survey
from .written import is_smaller_as_written

_ROUNDS = 30
_COMPASS_AXES = 4


def objections(game: Game, x: Array, run: Run, effort: Effort) -> list[Deviation]:
    """The movers who would leave `x`. Steps of their integers are tried before a full search."""
    whole, effort = game.movers_integers, replace(effort, brisk=True)
    counting = [
        player
        for player in game.movers
        if whole[player.variables].any()
        and not (game.places[player][0].linear or is_smaller_as_written(game, player))
    ]
    found = [step for p in counting if (step := nearby_response(game, p, x, run, effort)).matters]
    return found or [d for d in best_responses(game, game.movers, x, run, effort) if d.matters]


def accepted(game: Game, x: Array, run: Run, effort: Effort, below: float) -> Optimum | None:
    """`x`, if it is feasible, costs the leader less than `below`, and no mover objects."""
    joint = game.joint(x)
    if joint.value(x) < below and joint.admits(x) and not objections(game, x, run, effort):
        run.keep(game, x, joint.value(x))
        return Optimum(x, joint.value(x))
    return None


def refine(
    game: Game, base: Problem, x: Array, run: Run, effort: Effort, below: float, close: bool = False
) -> Optimum | None:
    """Solve the conditions from `x`, and rule out each better move that a follower then finds."""
    alternatives: list[Alternative] = []
    passable = None
    # A leader profits from the square root of any slack that its followers are given.
    strict = replace(effort, tolerance=1e-3 * effort.tolerance)
    limit = run.work + (SEARCH_NODES if below < np.inf else math.inf)
    for _ in range(_ROUNDS):
        if run.work > limit:
            break
        found = solve_conditions(game, base, x, run, alternatives=alternatives, close=close)
        if found is None:
            break
        if not (found.value < below or found.unbounded):
            return None
        if found.unbounded:
            if runs_away(game, found.x, run, effort):
                return found
            # The followers would leave on the way out, so the move that they prefer is ruled out.
            complaints = [c for c in objections(game, found.x, run, effort) if c.gain < np.inf]
            if game.leader is None or not complaints or len(alternatives) > 8:
                return None
            alternatives += [_alternative(game, complaint, found.x) for complaint in complaints]
            continue
        complaints = objections(game, found.x, run, strict)
        if not complaints:
            run.keep(game, found.x, found.value)
            return found
        if all(complaint.gain <= 1e3 * complaint.tolerance for complaint in complaints):
            passable = found
        stuck = bool(alternatives) and np.allclose(found.x, x, rtol=1e-12, atol=0)
        if game.leader is None or stuck or any(not np.isfinite(c.gain) for c in complaints):
            break
        for complaint in complaints:
            alternatives = _with(alternatives, _alternative(game, complaint, found.x))
        x, close = found.x, False
    return None if passable is None else accepted(game, passable.x, run, effort, below)


def runs_away(game: Game, x: Array, run: Run, effort: Effort) -> bool:
    """Whether the followers go along with a far point that a solver ran off to."""
    settled = settle(game, x, run)
    far = x if settled is None else settled.x
    joint = game.joint(far)
    if abs(joint.value(far) - joint.value(x)) > 0.5 * abs(joint.value(x)):
        return False
    # Far out the point is rough, so a small gain passes unless the move would spoil the outcome.
    moves = best_responses(game, game.movers, far, run, replace(effort, proof_time=0.0))
    for move in (move for move in moves if move.matters):
        lost = joint.value(move.point) - joint.value(far)
        if not (move.gain <= 1e5 * move.tolerance and lost < 0.5 * abs(joint.value(far))):
            return False
    return True


def _alternative(game: Game, complaint: Deviation, x: Array) -> Alternative:
    """With a step of an integer, the small adjustment of the rest is what stays the same."""
    own = complaint.player.variables
    move, now, integer = complaint.point[own], x[own], game.integer[own]
    inside = (move > game.lower[own]) & (move < game.upper[own])
    adjusted = ~integer & inside & (np.abs(move - now) < 0.05 * np.abs(now))
    return Alternative(complaint.player, move, now, adjusted & (move != now)[integer].any())


def _with(alternatives: list[Alternative], new: Alternative) -> list[Alternative]:
    """A fresh copy of a move takes the stale one's place, so that the program stays the same."""
    for k, old in enumerate(alternatives):
        if old.player is new.player and np.allclose(old.move, new.move, rtol=1e-2, atol=1e-6):
            return [*alternatives[:k], new, *alternatives[k + 1 :]]
    own = [old for old in alternatives if old.player is new.player]
    return [old for old in alternatives if len(own) < 4 or old is not own[0]] + [new]


def true_reaction(game: Game, x: Array, run: Run, effort: Effort) -> Array:
    """`x` after a few rounds of the followers' exact responses."""
    for _ in range(6):
        settled = settle(game, x, run) if game.movers_interact else None
        x = x if settled is None else settled.x
        complaints = objections(game, x, run, effort)
        # A gain is also infinite where the present move has no payoff at all.
        lost = not game.payoffs_defined(x[None])[0]
        moves = [c for c in complaints if np.isfinite(c.gain) or (lost and c.gain > 0)]
        if not moves:
            break
        x = x.copy()
        for move in moves:
            x[move.player.variables] = move.point[move.player.variables]
        x = game.apply_rules(x[None])[0]
    return x


def outcome_by_induction(
    game: Game, x: Array, run: Run, effort: Effort, below: float, sampled: bool = False
) -> Optimum | None:
    """The leader's best from its decision in `x`, and if `sampled` from all over its range."""
    plays = Induction(game, run).play(0, x[None], sampled)
    point = plays.z[0, : game.size]
    if not plays.found[0] or game.too_large(point).any():
        return None
    if not game.joint(point).value(point) < below - 1e-10 * abs(finite(below)):
        return None
    point = np.clip(point, game.lower, game.upper)
    found = accepted(game, point, run, effort, below)
    return found or _by_conditions(game, point, run, effort, below, True)


def outcome_near(
    game: Game, x: Array, run: Run, effort: Effort, below: float, variational: bool = True
) -> Optimum | None:
    """The best true outcome that can be made from a point of a relaxation."""
    if has_few_pieces(game):
        return outcome_by_induction(game, x, run, effort, below)
    return _by_conditions(game, x, run, effort, below, variational)


def _by_conditions(
    game: Game, x: Array, run: Run, effort: Effort, below: float, variational: bool
) -> Optimum | None:
    base = game.joint(x)
    for landmark in (np.clip(0.0, game.lower, game.upper), game.lower, game.upper):
        x = np.where(np.abs(x - landmark) < 2e-7 * base.typical, landmark, x)
    held = base.fixing(game.integer, x)
    best = refine(game, held, x, run, effort, below, close=True) if variational else None
    reachable = base.value(x) + 2e-6 * base.objective_size(x)
    if best is not None and (best.value <= reachable or best.unbounded):
        return best
    if game.leader is None:
        return best or accepted(game, repair(base, x), run, effort, below)
    points = [repair(base, x)]
    answered = true_reaction(game, points[0], run, effort)
    points += [] if answered is points[0] else [answered]
    for point in points:
        for attempt in (_leader_held, _improved, _leader_alone):
            if attempt is _improved and best is None and below < np.inf:
                # Beside a known outcome, only a point that beats it is worth a long descent.
                continue
            best = better(best, attempt(game, point, run, effort, best.value if best else below))
            if best is not None and best.value <= reachable:
                return best
    return best


def _leader_held(game: Game, x: Array, run: Run, effort: Effort, below: float) -> Optimum | None:
    found = refine(game, game.joint(x).fixing(game.leading, x), x, run, effort, below, close=True)
    return found or accepted(game, x, run, effort, below)


def _improved(game: Game, x: Array, run: Run, effort: Effort, below: float) -> Optimum | None:
    return refine(game, game.joint(x), x, run, effort, below)


def _leader_alone(game: Game, x: Array, run: Run, effort: Effort, below: float) -> Optimum | None:
    """For followers who have no multipliers, and so no conditions to carry along."""
    found = solve_mixed(game.joint(x).fixing(~game.leading, x), x, run)
    if found is None or found.unbounded:
        return None
    return accepted(game, found.x, run, effort, below)


class _Multistart:
    def __init__(self, game: Game, best: Optimum | None, run: Run, effort: Effort) -> None:
        self.game, self.best, self.run, self.effort = game, best, run, effort
        self._limit = run.work + (4 if game.movers_integers.any() else 1) * SEARCH_NODES

    def attempt(self, start: Array, close: bool = False) -> None:
        game, best, run, effort = self.game, self.best, self.run, self.effort
        if best is None or (run.work < self._limit and not best.unbounded):
            base = game.joint(start)
            below = np.inf if best is None else best.value - 1e-12 * abs(best.value)
            best = better(best, refine(game, base, start, run, effort, below, close))
            below = below if best is None else min(below, best.value)
            if base.value(start) < below:
                best = better(best, _leader_held(game, start, run, effort, below))
            self.best = best


def improve(game: Game, best: Optimum, run: Run, effort: Effort) -> Optimum | None:
    """The best outcome next to a known one."""
    search = _Multistart(game, best, run, effort)
    search.attempt(best.x, close=True)
    return search.best


def search_locally(
    game: Game, x: Array, best: Optimum | None, run: Run, effort: Effort
) -> Optimum | None:
    """Multistart for the leader: from `x`, and from the best other regions that a survey finds."""
    search = _Multistart(game, best, run, effort)
    search.attempt(x, close=True)
    if game.leading.any():
        best = search.best
        x = x if best is None or best.unbounded else best.x
        points = survey(game, x, run, 48, (0.5, 2.0, 5.0))
        top = leader_ranks(game, points[:1])[0]
        if best is None or top < best.value - 0.1 * abs(best.value):
            points = climb(game, points[0], run)
        if best is not None and top < best.value - 1e-7 * abs(best.value):
            search.attempt(points[0], close=True)
        for start in _distinct(game, points, [x], limit=2):
            search.attempt(start)
        if search.best is None or search.best.value >= 0:
            search.attempt(first_point(game, run))
    return search.best


def search_widely(
    game: Game, x: Array, best: Optimum | None, run: Run, effort: Effort, scattered: bool
) -> Optimum | None:
    """For want of a proof: other integers of the followers, and if `scattered` many more starts."""
    search = _Multistart(game, best, run, effort)
    bounded = np.isfinite(game.upper - game.lower)[game.leading].all() or not game.movers_interact
    if scattered and bounded and game.leading.any():
        points = survey(game, x, run, 400, (0.3, 1.0, 3.0), follower_starts=6)
        for start in _distinct(game, points, [], limit=8):
            search.attempt(start)
    seen: set[bytes] = set()
    for count in range(20 if game.movers_integers.any() else 0):
        before = search.best
        for start in _other_integers(game, x if before is None else before.x, run, count == 0):
            if start[game.movers_integers].tobytes() not in seen:
                seen.add(start[game.movers_integers].tobytes())
                search.attempt(start)
        if search.best is before:
            break
    return search.best


def is_local_optimum(game: Game, best: Optimum) -> bool:
    """Whether the followers' conditions alone show that no small step helps the leader."""
    found = newton(game, game.joint(best.x).fixing(game.integer, best.x), best.x)
    return found is not None and np.allclose(found.x, best.x, rtol=1e-6, atol=1e-9)


def step_along_axes(game: Game, best: Optimum, run: Run, effort: Effort) -> Optimum:
    """Steps of the leader with exact replies, which need no conditions."""
    free = np.flatnonzero(game.leading & ~game.integer & (game.lower < game.upper))
    joint = game.joint(best.x)
    if best.unbounded or not 0 < len(free) <= _COMPASS_AXES:
        return best
    stride, started = 0.03, False
    for _ in range(_ROUNDS):
        before = best
        for k, sign in itertools.product(free, (1, -1)):
            x = best.x.copy()
            x[k] += sign * stride * max(abs(x[k]), joint.typical[k])
            x = game.completed(np.clip(x, game.lower, game.upper)[None], game.leading)[0]
            x = true_reaction(game, x, run, effort)
            below = best.value - effort.tolerance * joint.objective_size(best.x)
            if found := accepted(game, x, run, effort, below):
                best, started = found, True
                break
        stride *= 2.0 if best is not before else 0.25 if started else 0.1
        if stride < (1e-7 if started else 1e-5):
            break
    return best


def _distinct(game: Game, points: Array, known: list[Array], limit: int) -> list[Array]:
    """The first usable points that are far from each other and from the known ones."""
    chosen: list[Array] = []
    usable = leader_ranks(game, points) < np.inf
    for point in points[usable]:
        sizes = np.minimum(np.maximum(np.abs(point), game.typical(point)), game.upper - game.lower)
        if all((np.abs(point - other) > 0.25 * sizes).any() for other in known + chosen):
            chosen.append(point)
            if len(chosen) == limit:
                break
    return chosen


def _other_integers(game: Game, x: Array, run: Run, scanning: bool) -> Iterable[Array]:
    """Starts with other integers of the followers: those seen nearby, then single steps."""
    whole = game.movers_integers
    if scanning and game.leading.any():
        points = scan(game, x, run)
        ranks = leader_ranks(game, points)
        points = points[ranks <= ranks[0] + 0.01 * game.joint(x).objective_size(x)]
        _, firsts = np.unique(points[:, whole], axis=0, return_index=True)
        yield from points[np.sort(firsts)[:40]]
    for k in np.flatnonzero(whole)[:20]:
        for sign in (1, -1):
            if game.lower[k] <= x[k] + sign <= game.upper[k]:
                yield x + sign * (np.arange(game.size) == k)
