"""Keeps players off the open side of a step, where it is not shown that they can get there.

A nonlinear constraint, or a follower's reply, may touch an edge and never cross it. A point a hair
beyond then passes every tolerance, and is no outcome.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._algebra.kernel import Array
from .._algebra.magnitudes import turnover
from .._algebra.program import Program
from .._base.limits import LEADER_GAP, MARGIN, NEAR_ZERO, PLAYER_NODES_UNBOUNDED
from .._base.status import Status
from .._game.compiled import Game, Switch
from .._game.source import Row
from .._game.warrants import Fidelity, Warrant
from .._methods.settings import Settings
from .._optimise.run import OutOfTime, Run
from .._optimise.spatial import global_bound
from .._questions.deviation import Effort
from .._reductions.kinks import KINK_REWRITING
from .driver import Driver, Result

# Each costs a call of SCIP.
_MOST_STEPS = 12
# Well above what a follower's tolerance allows in its decisions, which is that share's square root.
_CLEAR = 2e-4


def without_closed_sides(game: Game, run: Run, effort: Effort) -> Game:
    """This finds the right point and proves nothing, since a sliver beyond the edge is lost."""
    doubted = {w.switch: w for w in game.warrants if w.fidelity is Fidelity.RELAXATION}
    for switch in [s for s in game.switches if s.variable in doubted][:_MOST_STEPS]:
        with suppress(OutOfTime), run.helping("search"):
            if _is_closed(game, switch, run, effort):
                lower, upper = game.lower.copy(), game.upper.copy()
                lower[switch.variable] = upper[switch.variable] = not switch.strict
                game, old = (
                    game.with_numbers(game.parameters, lower, upper),
                    doubted[switch.variable],
                )
                doubt = "a step was found to be out of reach only to a solver's accuracy"
                game.warrants = [
                    Warrant(old.rewriting, Fidelity.RESTRICTION, doubt),
                    *game.warrants,
                ]
    return game


def clear_of_edges(game: Game, points: Sequence[Array], share: float = _CLEAR) -> Game | None:
    """The game in which each doubtful step must be crossed by that share, or not at all.

    None unless one of the points claims the open side of such a step from its edge.
    """
    graph, stages = game.source.graph, [list(stage.players) for stage in game.stages]
    doubted = {w.switch: w for w in game.warrants if w.fidelity is Fidelity.RELAXATION}
    switches = [switch for switch in game.switches if switch.variable in doubted]
    claimed = [(s, x) for s in switches for x in points if _claims_from_the_edge(game, s, x)]
    if not claimed:
        return None
    for switch in switches:
        binary, index = graph.variable(switch.variable), doubted[switch.variable].stage
        margin = share * _size(game, switch, claimed[0][1])
        short = graph.sum([(-1.0, switch.past(graph))], margin)
        node = graph.product(binary if switch.strict else graph.complement(binary), short)
        place, owner = next((n, p) for n, p in enumerate(stages[index]) if p.mask & binary.mask)
        row = Row(node, equality=False, name=f"a step of {owner.name}")
        stages[index][place] = replace(owner, rows=[*owner.rows, row])
        stages[index][place].written = owner.written
    narrow = game
    for index in {doubted[switch.variable].stage for switch in switches}:
        narrow = narrow.with_stage(index, stages[index])
    narrow.pessimistic = game.pessimistic
    doubt = "a step that is only touched was taken to be out of reach"
    warrant = Warrant(KINK_REWRITING, Fidelity.RESTRICTION, doubt, as_written=True)
    narrow.warrants = [warrant, *game.warrants]
    return narrow


def _size(game: Game, switch: Switch, x: Array) -> float:
    at = np.maximum(np.abs(x), np.minimum(game.typical(x), game.natural_sizes()))
    return float(game.evaluate([turnover(game.source.graph, switch.guard)], at[None])[0, 0])


def _claims_from_the_edge(game: Game, switch: Switch, x: Array) -> bool:
    past = game.evaluate([switch.past(game.source.graph)], x[None])[0, 0]
    is_open = (x[switch.variable] > 0.5) == switch.strict
    return bool(is_open and past < _CLEAR * _size(game, switch, x))


def solve_clear_of_edges(
    game: Game,
    run: Run,
    settings: Settings,
    plan: list[str],
    start: Array | None,
    hint: Array | None,
) -> tuple[Game, Result]:
    """An answer on the edge of a doubtful step stands only if true outcomes lead up to it."""
    result, points = Driver(game, run, settings, plan).solve(start, hint), []
    if result.verdict.status is not Status.EQUILIBRIUM or result.findings is None:
        return game, result
    x = result.findings.x
    for share in (2 * _CLEAR, _CLEAR):
        if (narrow := clear_of_edges(game, [x], share)) is None:
            return game, result
        clear = Driver(narrow, run, settings, plan).solve(None, hint)
        points += [clear.findings.x] if clear.findings and clear.findings.holds else []
    assert narrow is not None
    confirmed = len(points) == 2 and _is_their_limit(game, x, points[1], points[0])
    return (game, result) if confirmed else (narrow, clear)


def _is_their_limit(game: Game, x: Array, near: Array, far: Array) -> bool:
    """Whether the payoffs at `x` are what those of two true outcomes tend to.

    `far` keeps twice as clear of the edges as `near` does.
    """
    costs = [player.cost for player in game.players if player.seats]
    nodes = [*costs, *(turnover(game.source.graph, cost) for cost in costs)]
    (here, first, second), terms = np.split(game.evaluate(nodes, np.array([x, near, far])), 2, 1)
    sizes = np.maximum(np.abs(here), NEAR_ZERO * terms.max(axis=0))
    return bool((np.abs(2 * first - second - here) <= LEADER_GAP * sizes).all())


def _is_closed(game: Game, switch: Switch, run: Run, effort: Effort) -> bool:
    graph, joint, x = game.source.graph, game.joint_program, game.ordinary()[1]
    past = switch.past(graph)
    size = float(game.evaluate([turnover(graph, past)], x[None])[0, 0])
    program = Program(joint.x, joint.p, -game.symbols([past]), joint.rows)
    problem, budget = (
        replace(game.joint(x), program=program),
        effort.budget(run, PLAYER_NODES_UNBOUNDED),
    )
    if not size > 0:
        return False
    return global_bound(problem, x, run, budget, 0.0, size, -MARGIN * size).value >= -MARGIN * size
