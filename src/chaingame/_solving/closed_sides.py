"""Closes the open side of a step that nonlinear constraints seem to keep out of reach."""

from contextlib import suppress
from dataclasses import replace

from .._algebra.magnitudes import turnover
from .._algebra.program import Program
from .._base.limits import MARGIN, PLAYER_NODES_UNBOUNDED
from .._game.compiled import Game, Switch
from .._game.warrants import Fidelity, Warrant
from .._optimise.run import OutOfTime, Run
from .._optimise.spatial import global_bound
from .._questions.deviation import Effort

# Each costs a call of SCIP.
_MOST_STEPS = 12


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
