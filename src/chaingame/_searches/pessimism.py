"""The leader's best outcome when the followers break their ties against it."""

from dataclasses import dataclass, replace

import numpy as np

from chaingame._base.limits import FEASIBLE, NEGLIGIBLE, SAME_POINT, SOLVER_ACCURACY

from .._algebra.graph import Node
from .._algebra.kernel import Array
from .._base.errors import UnsupportedError
from .._game.compiled import Game
from .._game.moves import moves_of
from .._game.source import Row
from .._optimise.local import Optimum, better
from .._optimise.run import Run
from .._questions.deviation import Effort
from .._questions.lead import Bracket, Lead, best_outcome
from .._questions.step import SEARCH, Step, each
from .local.outcomes import refine

# How strongly, relative to their own payoffs, followers are made to dislike the leader's.
_SPITE = (1e-2, 1e-4, 1e-6)
# A leader with no more moves than this has each one valued.
_FEW_MOVES = 32


def _pessimistic(game: Game, x: Array, run: Run, effort: Effort) -> Bracket:
    """The optimistic optimum is a bound, and slightly spiteful followers give candidates."""
    hopeful = best_outcome(
        game.with_stage(0, [game.stages[0].players[0]]), x, None, run, effort, needed=True
    )
    hopeful = replace(hopeful, route="")
    if hopeful.best is None or hopeful.best.unbounded:
        spite_from = x
        best = None
        if hopeful.best is None:
            return hopeful
    else:
        spite_from = hopeful.best.x
        best = worst_reaction(game, spite_from, run, effort).outcome
        size = game.joint(spite_from).objective_size(spite_from)
        if best is not None and best.value <= hopeful.best.value + SAME_POINT * size:
            return replace(hopeful, best=best)
    if _coupling_rows(game):
        raise UnsupportedError(
            f"With ties='pessimistic', the leader's constraint '{_coupling_rows(game)[0].name}' "
            "may not depend on followers who have ties. Move it to them, or use 'optimistic'."
        )
    assert game.leader is not None
    few = moves_of(game, game.leader, _FEW_MOVES)
    for move in () if few is None else few:
        point = spite_from.copy()
        point[game.leader.variables] = move
        best = better(best, worst_reaction(game, point, run, effort).outcome)
    values = []
    for spite in _SPITE:
        variant = _spiteful(game, spite_from, spite)
        if spite > _SPITE[-1]:
            found = best_outcome(variant, spite_from, None, run, effort, needed=True).best
        else:
            with run.helping("search"):
                found = refine(variant, variant.joint(spite_from), spite_from, run, effort, np.inf)
        if found is not None and found.unbounded:
            return Bracket(found)
        if found is not None:
            spite_from = found.x
            best = better(best, worst_reaction(game, found.x, run, effort).outcome)
            values += [] if best is None else [best.value]
    approached = (
        best is not None
        and len(values) > 1
        and values[0] > values[-1] + SOLVER_ACCURACY * abs(values[-1])
    )
    return Bracket(best, hopeful.bound, approached)


def _coupling_rows(game: Game) -> list[Row]:
    assert game.leader is not None
    return [row for row in game.leader.rows if row.node.mask & ~game.leader.mask]


def _spiteful(game: Game, x: Array, spite: float) -> Game:
    graph, leader = game.source.graph, game.leader
    assert leader is not None
    size = game.joint(x).objective_size(x) or 1.0
    movers = []
    for player in game.movers:
        own, usual = (
            len(player.variables) and game.problem(player, y).objective_size(y[player.variables])
            for y in (x, game.ordinary()[1])
        )
        # At a tie, the size of a payoff is zero or rounding.
        own = own if own > NEGLIGIBLE * usual else usual
        cost = graph.sum([(1.0, player.cost), (-spite * (own or 1.0) / size, leader.cost)])
        movers.append(replace(player, cost=cost))
    return game.with_stage(1, movers)


def _extreme_reaction(
    game: Game, x: Array, target: Node, run: Run, effort: Effort
) -> tuple[Array | None, bool]:
    """The followers' equilibrium, at the leader's decision in `x`, that maximises `target`.

    Also says whether that is proved.
    """
    assert game.leader is not None
    leader = replace(game.leader, cost=game.source.graph.sum([(-1.0, target)]), rows=[])
    variant = game.part(("extreme", target), lambda: game.with_stage(0, [leader]))
    bounds = (np.where(game.leading, x, side) for side in (game.lower, game.upper))
    variant = variant.with_numbers(game.parameters, *bounds)
    found = best_outcome(variant, x, None, run, effort, needed=True)
    best = found.best
    return None if best is None or best.unbounded else best.x, found.closes(variant)


@dataclass(frozen=True)
class Worst:
    """No `outcome` if some reaction breaks a constraint of the leader, or none is the worst."""

    outcome: Optimum | None
    proved: bool = False


def worst_reaction(game: Game, x: Array, run: Run, effort: Effort) -> Worst:
    """The leader's decision in `x` with the reaction that suits it least."""
    assert game.leader is not None
    graph, kept = game.source.graph, True
    with run.helping("search"):
        for row in _coupling_rows(game):
            for sign in (1.0, -1.0) if row.equality else (1.0,):
                point, proved = _extreme_reaction(
                    game, x, graph.scaled(sign, row.node), run, effort
                )
                if point is None or not game.joint(point).admits(point, FEASIBLE):
                    return Worst(None)
                kept &= proved
        point, proved = _extreme_reaction(game, x, game.leader.cost, run, effort)
    if point is None:
        return Worst(None)
    return Worst(Optimum(point, game.joint(point).value(point)), proved and kept)


def _search(lead: Lead) -> None:
    found = _pessimistic(lead.game, lead.x, lead.run, lead.effort)
    lead.best, lead.final = None, True
    lead.take_up(found)


PESSIMISM = Step(
    "pessimistic ties",
    SEARCH,
    "Solves with followers who slightly dislike the leader. The optimistic optimum is its bound.",
    each(_search),
    lambda lead: "" if lead.game.pessimistic else "ties are optimistic",
)
