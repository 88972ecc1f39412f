"""Local improvement of the leader's decision, with followers who really are at their best."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from chaingame._base.limits import CONVERGED, NEGLIGIBLE, SOLVE_ROUNDING, SOLVER_ACCURACY
from chaingame._optimise.local import solve_locally
from chaingame._searches.limits import (
    AT_A_BOUND,
    FAR_TOLERANCES,
    PASSABLE_TOLERANCES,
    REACHED,
    SAME_MOVE,
    STRICTER,
)

from ..._algebra.kernel import Array
from ..._algebra.program import Problem, finite
from ..._base.limits import LEADER_GAP, SEARCH_NODES
from ..._game.compiled import Game
from ..._game.curvature import is_smaller_as_written
from ..._game.players import Player
from ..._optimise.integers import solve_mixed
from ..._optimise.local import Optimum, better
from ..._optimise.polish import repair
from ..._optimise.run import Run
from ..._questions.deviation import Deviation, Effort
from ..._questions.reply import best_responses, nearby_response
from ..._reductions.complementarity import Alternative
from ..induction.induction import Induction
from ..induction.piece_starts import has_few_pieces
from .homotopy import newton, settle, solve_conditions
from .pattern_search import leader_ranks

_ROUNDS = 30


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


def is_real(game: Game, x: Array) -> bool:
    """Whether the leader's payoff is more than a rounding error that a huge factor has blown up."""
    if game.leader is None:
        return True
    if game.source.priced and np.delete(game.too_large(x), game.source.visible).any():
        # Multipliers can run off along a ray, where their setter's tolerance excuses anything.
        return False
    joint = game.joint(x)
    doubt = float(game.doubt(0, game.leader, x[None])[0])
    if doubt <= LEADER_GAP * abs(joint.value(x)):
        return True
    return doubt <= LEADER_GAP * min(map(joint.objective_size, game.ordinary()))


def accepted(game: Game, x: Array, run: Run, effort: Effort, below: float) -> Optimum | None:
    """`x`, if it is feasible, costs the leader less than `below`, and no mover objects."""
    joint = game.joint(x)
    if (
        joint.value(x) < below
        and joint.admits(x)
        and is_real(game, x)
        and not objections(game, x, run, effort)
    ):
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
    strict = replace(effort, tolerance=STRICTER * effort.tolerance)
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
        if not is_real(game, found.x):
            break
        complaints = objections(game, found.x, run, strict)
        if not complaints:
            run.keep(game, found.x, found.value)
            return found
        if all(
            complaint.gain <= PASSABLE_TOLERANCES * complaint.tolerance for complaint in complaints
        ):
            passable = found
        stuck = bool(alternatives) and np.allclose(found.x, x, rtol=SOLVE_ROUNDING, atol=0)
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
    if any(_would_withdraw(game, player, far) for player in game.movers):
        return False
    # Far out the point is rough, so a small gain passes unless the move would spoil the outcome.
    moves = best_responses(game, game.movers, far, run, replace(effort, proof_time=0.0))
    for move in (move for move in moves if move.matters):
        lost = joint.value(move.point) - joint.value(far)
        if not (
            move.gain <= FAR_TOLERANCES * move.tolerance and lost < 0.5 * abs(joint.value(far))
        ):
            return False
    return True


def _would_withdraw(game: Game, player: Player, x: Array) -> bool:
    """Whether a plain move saves most of a huge loss. No descent finds the way back that far."""
    if not len(player.variables):
        return False
    problem, own = game.problem(player, x), player.variables
    now = problem.value(x[own])
    moves = [np.clip(0.0, problem.lower, problem.upper), *game.ordinary()[:, own]]
    return now > 0 and any(problem.value(y) < now / 2 and problem.admits(y, 0.0) for y in moves)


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
        if old.player is new.player and np.allclose(
            old.move, new.move, rtol=SAME_MOVE, atol=SOLVER_ACCURACY
        ):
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
    if not game.joint(point).value(point) < below - CONVERGED * abs(finite(below)):
        return None
    point = np.clip(point, game.lower, game.upper)
    found = accepted(game, point, run, effort, below)
    return found or _by_conditions(game, point, run, effort, below, (_leader_held, _improved))


def outcome_near(
    game: Game, x: Array, run: Run, effort: Effort, below: float, variational: bool = True
) -> Optimum | None:
    """The best true outcome that can be made from a point of a relaxation."""
    if has_few_pieces(game):
        return outcome_by_induction(game, x, run, effort, below)
    attempts = (_leader_held, _improved, _leader_alone)
    return _by_conditions(game, x, run, effort, below, attempts, variational)


def _by_conditions(
    game: Game,
    x: Array,
    run: Run,
    effort: Effort,
    below: float,
    attempts: Sequence[Callable[..., Optimum | None]],
    variational: bool = True,
) -> Optimum | None:
    base = game.joint(x)
    for landmark in (np.clip(0.0, game.lower, game.upper), game.lower, game.upper):
        x = np.where(np.abs(x - landmark) < AT_A_BOUND * base.typical, landmark, x)
    held = base.fixing(game.integer, x)
    best = refine(game, held, x, run, effort, below, close=True) if variational else None
    reachable = base.value(x) + REACHED * base.objective_size(x)
    if best is not None and (best.value <= reachable or best.unbounded):
        return best
    if game.leader is None:
        return best or accepted(game, repair(base, x), run, effort, below)
    points = [repair(base, x)]
    answered = true_reaction(game, points[0], run, effort)
    points += [] if answered is points[0] else [answered]
    for point in points:
        for attempt in attempts:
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
    problem = game.joint(x).fixing(~game.leading, x)
    found = solve_locally(problem.fixing(game.integer, x), x, run)
    if problem.open_integers.any() and not (found and found.unbounded):
        found = solve_mixed(problem, x, run)
    if found is None or found.unbounded:
        return None
    return accepted(game, found.x, run, effort, below)


class Multistart:
    def __init__(self, game: Game, best: Optimum | None, run: Run, effort: Effort) -> None:
        self.game, self.best, self.run, self.effort = game, best, run, effort
        self._limit = run.work + (4 if game.movers_integers.any() else 1) * SEARCH_NODES

    def attempt(self, start: Array, close: bool = False) -> None:
        game, best, run, effort = self.game, self.best, self.run, self.effort
        if best is None or (run.work < self._limit and not best.unbounded):
            base = game.joint(start)
            below = np.inf if best is None else best.value - SOLVE_ROUNDING * abs(best.value)
            best = better(best, refine(game, base, start, run, effort, below, close))
            below = below if best is None else min(below, best.value)
            if base.value(start) < below:
                best = better(best, _leader_held(game, start, run, effort, below))
            self.best = best


def improve(game: Game, best: Optimum, run: Run, effort: Effort) -> Optimum | None:
    """The best outcome next to a known one."""
    search = Multistart(game, best, run, effort)
    search.attempt(best.x, close=True)
    return search.best


def is_local_optimum(game: Game, best: Optimum) -> bool:
    """Whether the followers' conditions alone show that no small step helps the leader."""
    found = newton(game, game.joint(best.x).fixing(game.integer, best.x), best.x)
    return found is not None and np.allclose(found.x, best.x, rtol=SOLVER_ACCURACY, atol=NEGLIGIBLE)


def distinct_starts(game: Game, points: Array, known: list[Array], limit: int) -> list[Array]:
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
