"""An interval proof for a leader whose followers' replies have no closed form.

Let the followers be smooth, with no row that can bind. Then each best reply is stationary or on a
bound, so a bound over all such points holds for the leader. Factors of known sign are taken out of
the conditions, and `faces` adds the points at which one of those may vanish.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._algebra.program import finite
from .._base.limits import CONDITION_BOXES, EVALUATION_ROUNDING, LEADER_GAP, MOST_VARIABLES
from .._game.compiled import Game
from .._game.problems import joint_problem
from .._optimise.local import Optimum, better
from .._optimise.polish import polish
from .._optimise.run import Run
from .._questions.bracket import Bracket
from .._questions.deviation import Effort
from .._questions.lead import Lead
from .._questions.step import PROVER, Finding, Step, each, unless_budgeted
from .._subgame.formulas.reduced import Reduced, may_have_formulas, reduced_by
from .._subgame.outcomes import by_pieces, outcome_near
from .bounds.boxes import COVERED, Instances, branch_and_bound_boxes
from .faces import prove_with_faces

_COVERINGS = 3
# A problem of more operations than this gets fewer boxes, in proportion.
_PLAIN_SIZE = 100


def _bracket(game: Game, reduced: Reduced, best: Optimum, run: Run, effort: Effort) -> Bracket:
    """Bounds the leader over all that meets the followers' first-order conditions."""
    result = Bracket(best, searched=True, basis=COVERED)
    budget = effort.budget(run, CONDITION_BOXES * min(1.0, _PLAIN_SIZE / len(reduced.boxes.moving)))
    for _ in range(_COVERINGS):
        run.credit("bounds", "intervals")
        cases = _instance(game, reduced, best)
        found = branch_and_bound_boxes(reduced.boxes, game.integer[reduced.own], cases, budget, run)
        result.bound = max(result.bound, float(found.bound[0]))
        for rival in found.rivals[0]:
            point = reduced.outcome(game, best.x, rival)
            if np.isfinite(point).all():
                result.best = better(
                    result.best, outcome_near(game, point, run, effort, best.value)
                )
        assert result.best is not None
        if result.best is best or result.best.unbounded or result.closes(game):
            break
        best = result.best
    return result


def _relaxation(lead: Lead) -> Reduced | None:
    game, room = lead.game, MOST_VARIABLES - len(lead.player.variables)
    if not (0 < len(game.movers) <= room and may_have_formulas(game, 0)):
        return None
    from .._subgame.formulas.first_order import last_stage_conditions

    replies = last_stage_conditions(game)
    if replies is None or not 0 < len(replies.conditions) <= room:
        return None
    reduced = reduced_by(game, lead.player, replies)
    return reduced if reduced.boxes.supported and not reduced.equality.any() else None


def _instance(game: Game, reduced: Reduced, best: Optimum) -> Instances:
    """The prices come from the piece that holds at `best`: a reply is stationary, or on a bound."""
    problem, x = reduced.problem(game, best.x), best.x[reduced.own]
    count, rows = reduced.boxes.conditions, problem.program.row_count
    replying, plain = np.arange(len(x)) >= len(x) - count, np.arange(rows) < rows - count
    cornered = replying & ((x <= problem.lower) | (x >= problem.upper))
    room = np.where(cornered[replying], np.inf, 0.0)
    piece = replace(
        problem.fixing(cornered, x),
        row_lower=np.append(problem.row_lower[plain], -room),
        row_upper=np.append(problem.row_upper[plain], room),
    )
    prices = finite(polish(piece, x, steps=6).multipliers)
    prices[plain] = np.maximum(prices[plain], 0.0)
    slack = EVALUATION_ROUNDING * problem.row_sizes(
        x, problem.program.slopes(x, problem.parameters)[3]
    )
    gap = 0.9 * LEADER_GAP * joint_problem(game, best.x).proof_size(best.x)
    case = problem.parameters, problem.lower, problem.upper, x, best.value, gap, prices, slack
    return Instances(*(np.array([part]) for part in case))


def _prove(lead: Lead) -> Iterator[Finding]:
    with lead.run.helping("search"):
        reduced = _relaxation(lead)
        assert lead.best is not None and reduced is not None
        found = _bracket(lead.game, reduced, lead.best, lead.run, lead.effort)
    yield found.best
    yield from prove_with_faces(lead, reduced, found.bound, found.basis)


def _obstacle(lead: Lead) -> str:
    unfit = "the followers have too many variables, integers, or constraints that may bind"
    return unless_budgeted(lead) or ("" if _relaxation(lead) else unfit)


CONDITIONS = Step(
    "first-order conditions",
    PROVER,
    "Bounds the leader by intervals, over all points that meet the followers' first-order "
    "conditions.",
    each(_prove),
    _obstacle,
    lambda lead: lead.best is not None and not by_pieces(lead),
)
