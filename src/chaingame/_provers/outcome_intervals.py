"""Narrows down where a small game's best outcome can lie, often until it is proved.

A box goes only if intervals show that the leader does no better there, or that a follower would
leave each of its points. So the least bound on the remaining boxes holds for every outcome.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Problem
from .._base.limits import LEADER_GAP, NEARBY, OUTCOME_BOXES
from .._game.compiled import Game
from .._game.problems import joint_problem
from .._game.sizes import typical_at
from .._intervals.ranges import Ranges
from .._optimise.local import Optimum
from .._questions.lead import Lead
from .._questions.step import PROVER, Bound, Finding, Step, each, unless_budgeted
from .._subgame.costs import costs_of
from .._subgame.outcomes import outcome_by_induction
from .._subgame.subgame import Subgame
from .bounds.boxes import COVERED
from .bounds.outcome_boxes import OutcomeSearch, leaders_boxes, regrets_of, stated_variables

_MOST_DECIDED = 4
_MOST_OPEN = 12_000
_REPLIES = 40
_NEIGHBOURHOOD = np.outer([1, -1], 10.0 ** -np.arange(0.5, 7, 0.5)).ravel()


def _obstacle(lead: Lead) -> str:
    game = lead.game
    if (game.lower < game.upper)[stated_variables(game)].sum() > _MOST_DECIDED:
        return f"the game has more than {_MOST_DECIDED} decisions"
    equations = any(row.equality for p in game.movers for row in p.as_written.own_rows)
    if equations or game.rules or game.shared.any():
        return "the followers have rules, equality constraints or shared constraints"
    return unless_budgeted(lead)


def _narrow(lead: Lead, best: Optimum) -> Iterator[Finding]:
    game, run, effort = lead.game, lead.run, lead.effort
    stated, joint = stated_variables(game), joint_problem(game, best.x)
    budget = effort.budget(run, OUTCOME_BOXES)
    offset = game.evaluate([lead.player.cost], best.x[None])[0, 0] - joint.value(best.x)
    level, gap = best.value + offset, 0.9 * LEADER_GAP * joint.proof_size(best.x)
    boxes = leaders_boxes(game, best.x, level)
    if not (boxes.supported and all(regret.supported for regret in regrets_of(game))):
        return
    run.credit("bounds", "intervals")
    search, later = OutcomeSearch(game, boxes, best.x, level, gap), Subgame(game, 1, run)
    low, high, owner, bound = search.lower, search.upper, np.zeros(1, int), np.full(1, -np.inf)
    spent, due, deadline = 0, 0, run.elapsed + budget.seconds
    while len(low) and spent < budget.work and len(low) < _MOST_OPEN and run.elapsed < deadline:
        run.check()
        if spent >= due:
            sample = search.middles(low, high)[run.random.permutation(len(low))[:_REPLIES]]
            # Any move is a sound rival, so replies that did not settle are kept.
            points = later.play(sample if spent else _around(game, best.x))[0]
            for rivals in search.rivals_of:
                rivals.add(points)
            costs = costs_of(game, 0, lead.player, points)[0]
            if costs.min(initial=np.inf) < best.value - 0.1 * gap:
                nearest = points[costs.argmin()]
                best = outcome_by_induction(game, nearest, run, effort, best.value) or best
            search.best[:], due = best.value + offset, 2 * spent + 1500
        spent += len(low)
        low, high, owner, bound = search.examine(low, high, owner, bound)
    yield best
    outside, inside = min(float(search.floor[0] - offset), best.value), math.inf
    if len(low):
        x = best.x[None, stated]
        hull = search.hull(np.vstack([low, x]), np.vstack([high, x]))
        yield Bound(outside, COVERED, _with_added(game, joint, *hull))
        inside = float(bound.min() - offset)
    yield Bound(min(outside, inside), COVERED)


def _prove(lead: Lead) -> Iterator[Finding]:
    assert lead.best is not None
    with lead.run.helping("search"):
        yield from _narrow(lead, lead.best)


def _around(game: Game, x: Array) -> Array:
    """Small and large steps of each of the leader's decisions, since ties tend to be close."""
    axes = np.eye(game.size)[[k for k in stated_variables(game) if game.leading[k]]]
    steps = np.append(_NEIGHBOURHOOD, [0, 1, 3, 10, 100, -0.6, -0.9])[:, None, None] * axes
    points = x + steps.reshape(-1, game.size) * np.maximum(np.abs(x), 0.1 * typical_at(game, x))
    points = np.clip(np.where(game.integer, np.round(points), points), game.lower, game.upper)
    return np.unique(points, axis=0)


def _with_added(game: Game, joint: Problem, lower: Array, upper: Array) -> Problem:
    """Some room is left for a solver's tolerances. A kink's variable stays in the kink's range."""
    room = NEARBY * np.minimum(
        np.maximum(np.abs(lower), joint.typical), np.abs(upper) + joint.typical
    )
    room = np.where(game.integer, 0.0, room)
    lower, upper = np.maximum(lower - room, game.lower), np.minimum(upper + room, game.upper)
    ranges = Ranges(lambda k: (lower[k], upper[k]), lambda k: game.parameters[k])
    for k in set(game.definitions) - set(stated_variables(game)):
        node = game.definitions[k]
        if not game.integer[k]:
            lower[k], upper[k] = np.clip(ranges(node), lower[k], upper[k])
        elif node.op in ("le", "lt"):
            low, high = ranges(game.source.graph.difference(*node.args))
            lower[k], upper[k] = high < 0, low <= 0
    return replace(joint, lower=lower, upper=upper)


OUTCOME_INTERVALS = Step(
    "outcome intervals",
    PROVER,
    "Rules out boxes of whole outcomes, in which the leader does worse or a follower would leave.",
    each(_prove),
    _obstacle,
    lambda lead: lead.best is not None,
)
