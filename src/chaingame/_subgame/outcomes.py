"""Makes true outcomes of points: those in which the followers really are at their best."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Problem, finite
from .._base.limits import (
    CONVERGED,
    FAR,
    LEADER_GAP,
    PROOF_GAP,
    SEARCH_NODES,
    SOLVE_ROUNDING,
    SOLVER_ACCURACY,
    SUM_ROUNDING,
)
from .._game.compiled import Game
from .._game.players import Player
from .._game.points import payoffs_defined
from .._game.problems import joint_problem, own_problem
from .._game.sizes import beyond_reach, natural_sizes, ordinary_points, rounding_in
from .._optimise.integers import solve_mixed
from .._optimise.local import Optimum, better, solve_locally
from .._optimise.polish import repair
from .._optimise.run import Run
from .._questions.bracket import Bracket
from .._questions.deviation import Deviation, Effort
from .._questions.lead import Lead
from .._questions.reply import best_responses
from .._questions.step import Finding
from .last_stage.complementarity import Alternative
from .last_stage.homotopy import settle, solve_conditions
from .limits import AT_A_BOUND, FAR_TOLERANCES, PASSABLE_TOLERANCES, REACHED, SAME_MOVE, STRICTER
from .subgame import Subgame

_REFINEMENTS = 30
_FEW_DECISIONS, _FEW_KINKS = 2, 16


def is_real(game: Game, x: Array) -> bool:
    """Whether the leader's payoff is more than a rounding error that a huge factor has blown up."""
    if not (first := game.leader):
        return True
    if game.source.priced and np.delete(beyond_reach(game, x), game.source.visible).any():
        # Multipliers can run off along a ray, where their setter's tolerance excuses anything.
        return False
    joint = joint_problem(game, x)
    doubt = float(rounding_in(game, 0, first, x[None])[0])
    if doubt <= LEADER_GAP * abs(joint.value(x)):
        return True
    return doubt <= LEADER_GAP * min(map(joint.objective_size, ordinary_points(game)))


def accepted(game: Game, x: Array, run: Run, effort: Effort, below: float) -> Optimum | None:
    """`x`, if it is feasible, costs the leader less than `below`, and no mover objects."""
    joint = joint_problem(game, x)
    if (
        joint.value(x) < below
        and joint.admits(x)
        and payoffs_defined(game, x[None])[0]
        and is_real(game, x)
        and not Subgame.last(game, run).objections(x, effort)
    ):
        run.memory.keep(game, x, joint.value(x))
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
    for _ in range(_REFINEMENTS):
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
            complaints = [
                c for c in Subgame.last(game, run).objections(found.x, effort) if c.gain < np.inf
            ]
            if game.at_once or not complaints or len(alternatives) > 8:
                return None
            alternatives += [_alternative(game, complaint, found.x) for complaint in complaints]
            continue
        if not is_real(game, found.x):
            break
        complaints = Subgame.last(game, run).objections(found.x, strict)
        if not complaints:
            run.memory.keep(game, found.x, found.value)
            return found
        if all(
            complaint.gain <= PASSABLE_TOLERANCES * complaint.tolerance for complaint in complaints
        ):
            passable = found
        stuck = bool(alternatives) and np.allclose(found.x, x, rtol=SOLVE_ROUNDING, atol=0)
        if game.at_once or stuck or any(not np.isfinite(c.gain) for c in complaints):
            break
        for complaint in complaints:
            alternatives = _with(alternatives, _alternative(game, complaint, found.x))
        x, close = found.x, False
    return None if passable is None else accepted(game, passable.x, run, effort, below)


def runs_away(game: Game, x: Array, run: Run, effort: Effort) -> bool:
    """Whether the followers go along with a far point that a solver ran off to."""
    settled = settle(game, x, run)
    far = x if settled is None else settled.x
    joint = joint_problem(game, far)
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
    problem, own = own_problem(game, player, x), player.variables
    now = problem.value(x[own])
    moves = [np.clip(0.0, problem.lower, problem.upper), *ordinary_points(game)[:, own]]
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


def outcome_by_induction(
    game: Game, x: Array, run: Run, effort: Effort, below: float, sampled: bool = False
) -> Optimum | None:
    """The leader's best from its decision in `x`, and if `sampled` from all over its range."""
    (point,), (found,) = Subgame(game, 0, run).play(x[None], searching=sampled)
    if not found or beyond_reach(game, point).any():
        return None
    if not joint_problem(game, point).value(point) < below - CONVERGED * abs(finite(below)):
        return None
    return accepted(game, point, run, effort, below) or _by_conditions(
        game, point, run, effort, below, (with_leader_held, _improved)
    )


def outcome_near(
    game: Game, x: Array, run: Run, effort: Effort, below: float, variational: bool = True
) -> Optimum | None:
    """The best true outcome that can be made from a point of a relaxation."""
    if has_few_pieces(game):
        return outcome_by_induction(game, x, run, effort, below)
    attempts = (with_leader_held, _improved, _leader_alone)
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
    base = joint_problem(game, x)
    for landmark in (np.clip(0.0, game.lower, game.upper), game.lower, game.upper):
        x = np.where(np.abs(x - landmark) < AT_A_BOUND * base.typical, landmark, x)
    held = base.fixing(game.integer, x)
    best = refine(game, held, x, run, effort, below, close=True) if variational else None
    reachable = base.value(x) + REACHED * base.objective_size(x)
    if best is not None and (best.value <= reachable or best.unbounded):
        return best
    if game.at_once:
        return best or accepted(game, repair(base, x), run, effort, below)
    points = [repair(base, x)]
    answered = Subgame.last(game, run).confirmed(points[0], effort)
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


def with_leader_held(
    game: Game, x: Array, run: Run, effort: Effort, below: float
) -> Optimum | None:
    found = refine(
        game, joint_problem(game, x).fixing(game.leading, x), x, run, effort, below, close=True
    )
    return found or accepted(game, x, run, effort, below)


def _improved(game: Game, x: Array, run: Run, effort: Effort, below: float) -> Optimum | None:
    return refine(game, joint_problem(game, x), x, run, effort, below)


def _leader_alone(game: Game, x: Array, run: Run, effort: Effort, below: float) -> Optimum | None:
    """For followers who have no multipliers, and so no conditions to carry along."""
    problem = joint_problem(game, x).fixing(~game.leading, x)
    found = solve_locally(problem.fixing(game.integer, x), x, run)
    if problem.open_integers.any() and not (found and found.unbounded):
        found = solve_mixed(problem, x, run)
    if found is None or found.unbounded:
        return None
    return accepted(game, found.x, run, effort, below)


def by_pieces(lead: Lead) -> bool:
    """Whether induction has met each piece on which the replies jump, as no solver's path does."""
    best, game = lead.best, lead.game
    return bool(
        has_few_pieces(game) and best and (np.abs(best.x) <= FAR * natural_sizes(game)).all()
    )


def as_outcome(lead: Lead, point: Array) -> Optimum | None:
    """For a prover's point. Above one stage, the replies are checked like those of any search."""
    if lead.later > 1:
        return Optimum(point, lead.problem.value(point))
    with lead.run.helping("search"):
        below = lead.least - SUM_ROUNDING * abs(lead.least) if lead.best else lead.least
        return accepted(lead.game, point, lead.run, lead.effort, below)


def has_few_pieces(game: Game) -> bool:
    """Whether a leader's followers have steps, and all so few decisions that each piece is met."""
    stated = (game.lower < game.upper) & ~game.among(game.definitions)
    stepped = any(not game.leading[switch.variable] for switch in game.switches)
    few = (stated & game.leading).sum() <= _FEW_DECISIONS and (
        stated & ~game.leading
    ).sum() <= 2 * _FEW_DECISIONS
    return bool(game.leader and stepped and few and len(game.definitions) <= _FEW_KINKS)


def secured(lead: Lead, points: list[Array], *, limits: bool) -> Iterator[Finding]:
    """The outcomes among `points`. If those may be mere `limits`, also some beside them."""
    here = Subgame(lead.game, lead.index, lead.run)
    for point in points:
        worst = here.worst_outcome(lead.player, point, lead.effort)[0] if limits else point
        yield None if worst is None else as_outcome(lead, worst)
        if limits and lead.least > lead.problem.value(point) + PROOF_GAP * lead.problem.proof_size(
            point
        ):
            for nearby in itertools.islice(here.off_a_tie(lead.player, point), 1):
                yield Bracket(as_outcome(lead, nearby), approached=True)
