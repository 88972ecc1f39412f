"""Looks far along each endless decision, where a leader's rows may open up a second region.

Random points almost never meet such rows, and a descent stays in the region where it starts.
"""

import itertools
from dataclasses import replace

import numpy as np

from .._algebra.kernel import Array
from .._base.limits import FAR
from .._game.compiled import Game
from .._game.points import completed
from .._game.problems import joint_problem
from .._game.sizes import natural_sizes
from .._game.source import Row
from .._game.views import with_stage
from .._optimise.local import Optimum, better
from .._questions.lead import Lead
from .._questions.step import SEARCH, Step, each, unless_budgeted
from .._subgame.last_stage.homotopy import follow_once
from .._subgame.outcomes import accepted
from .._subgame.subgame import Subgame
from .limits import CLEAR_GAIN
from .local.improvement import improve, is_local_optimum

_MOST_ENDLESS = 8
_FIRST_STEP = 10.0
_RUNG_GROWTH = 4.0
_CONVINCING = 3
_RUNGS = 12


def _far_out(lead: Lead) -> Optimum:
    game, best = lead.game, lead.best
    assert best is not None
    continuous = np.flatnonzero(game.leading & ~game.integer).tolist()
    axes = [k for k in continuous if k not in game.definitions]
    if len(axes) > _MOST_ENDLESS:
        return best
    aim = _aiming_below(
        lead, best.value - CLEAR_GAIN * joint_problem(game, best.x).objective_size(best.x)
    )
    sizes = np.maximum(np.abs(best.x), natural_sizes(game))
    for k, (sign, ends) in itertools.product(axes, ((1, game.upper), (-1, game.lower))):
        if np.isinf(ends[k]):
            x = best.x.copy()
            x[k] += sign * _FIRST_STEP * sizes[k]
            if found := _reach(lead, aim, x, k, best.value):
                return _follow_out(lead, best, found, k)
    return best


def _follow_out(lead: Lead, home: Optimum, best: Optimum, axis: int) -> Optimum:
    """Further out each time, for as long as the gain over `home` doubles."""
    game, rungs = lead.game, 0
    while rungs < _RUNGS:
        aim = _aiming_below(lead, 2 * best.value - home.value)
        x = np.where(game.integer, best.x, home.x + _RUNG_GROWTH * (best.x - home.x))
        found = _reach(lead, aim, np.clip(x, game.lower, game.upper), axis, best.value)
        if found is None:
            break
        best, rungs = found, rungs + 1
    best = better(best, improve(game, best, lead.run, lead.effort)) or best
    sizes = np.maximum(np.abs(home.x), natural_sizes(game))
    grown = rungs >= _CONVINCING and (np.abs(best.x) > FAR * sizes)[game.leading].any()
    return replace(best, unbounded=True) if grown and not is_local_optimum(game, best) else best


def _reach(lead: Lead, aim: Game, x: Array, axis: int, below: float) -> Optimum | None:
    """A true outcome at the level of `aim`, with one decision held as in `x`."""
    game, run, effort = lead.game, lead.run, lead.effort
    x = completed(game, x[None], game.leading)[0]
    x = Subgame.last(game, run).confirmed(x, replace(effort, proof_time=0.0))
    held = game.integer | (np.arange(game.size) == axis)
    found = follow_once(aim, joint_problem(aim, x).fixing(held, x), x, run)
    return None if found is None else accepted(game, found.x, run, effort, below)


def _stated_rows(lead: Lead) -> list[Row]:
    """The leader's own, without those that reductions added."""
    return [row for row in lead.player.rows if row.component is not None]


def _aiming_below(lead: Lead, level: float) -> Game:
    """The leader must keep its cost under `level`, and breaks its rows as little as it can."""
    game, leader, stated = lead.game, lead.player, _stated_rows(lead)
    graph = game.source.graph
    zero, two = graph.constant(0.0), graph.constant(2.0)
    excess = [r.node if r.equality else graph.node("max", (r.node, zero)) for r in stated]
    rows = [row for row in leader.rows if row not in stated]
    rows.append(
        Row(graph.sum([(1.0, game.stake(0, leader))], -level), equality=False, name="level")
    )
    cost = graph.sum((1.0, graph.power(node, two)) for node in excess)
    return with_stage(game, 0, [replace(leader, cost=cost, rows=rows)])


FAR_REGIONS = Step(
    "far regions",
    SEARCH,
    "Looks far along each unbounded decision for a second region that the leader's constraints "
    "allow.",
    each(lambda lead: [_far_out(lead)]),
    lambda lead: (
        unless_budgeted(lead) or ("" if _stated_rows(lead) else "the leader has no constraints")
    ),
    lambda lead: lead.best is not None,
)
