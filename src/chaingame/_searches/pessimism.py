"""The leader's best outcome when the followers break their ties against it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._algebra.kernel import Array
from .._base.errors import UnsupportedError
from .._base.limits import NEGLIGIBLE, SAME_POINT, SOLVER_ACCURACY
from .._game.compiled import Game
from .._game.moves import moves_of
from .._game.players import Player
from .._game.problems import joint_problem, own_problem
from .._game.sizes import ordinary_points
from .._game.views import with_stage
from .._optimise.local import Optimum
from .._questions.bracket import Bracket
from .._questions.lead import Lead
from .._questions.step import SEARCH, Bound, Finding, Signal, Step, each
from .._subgame.last_stage.worst_reply import coupling_rows
from .._subgame.outcomes import refine
from .._subgame.subgame import Subgame

# How strongly, relative to their own payoffs, followers are made to dislike the leader's.
_SPITE = (1e-2, 1e-4, 1e-6)
# A leader with no more moves than this has each one valued.
_FEW_MOVES = 32


def _search(lead: Lead) -> Iterator[Finding]:
    """The optimistic optimum is a bound, and slightly spiteful followers give candidates."""
    game, player, x, run, effort = lead.game, lead.player, lead.x, lead.run, lead.effort

    def hoped(variant: Game) -> Bracket:
        return Lead(variant, player, x, run, effort, needed=True).answered()

    def feared(move: Array) -> Optimum | None:
        worst = Subgame(game, 0, run).worst_outcome(player, move, effort)[0]
        return None if worst is None else Optimum(worst, joint_problem(game, worst).value(worst))

    yield Signal.FINAL
    hopeful = hoped(with_stage(game, 0, [player]))
    yield Bound(hopeful.bound, hopeful.basis)
    if hopeful.best is None:
        return
    if not hopeful.best.unbounded:
        x = hopeful.best.x
        yield feared(x)
        if lead.least <= hopeful.best.value + SAME_POINT * joint_problem(game, x).objective_size(x):
            yield Bracket(None, approached=hopeful.approached)
            return
    for row in coupling_rows(game, player):
        raise UnsupportedError(
            f"With ties='pessimistic', the leader's constraint '{row.name}' "
            "may not depend on followers who have ties. Move it to them, or use 'optimistic'."
        )
    for move in () if (few := moves_of(game, player, _FEW_MOVES)) is None else few:
        point = x.copy()
        point[player.variables] = move
        yield feared(point)
    values = []
    for spite in _SPITE:
        variant = _spiteful(game, player, x, spite)
        if spite > _SPITE[-1]:
            found = hoped(variant).best
        else:
            found = refine(variant, joint_problem(variant, x), x, run, effort, np.inf)
        if found is not None:
            x = found.x
            yield found if found.unbounded else feared(x)
            if found.unbounded:
                return
            values += [lead.least] * (lead.best is not None)
    closer = bool(values) and values[0] > values[-1] + SOLVER_ACCURACY * abs(values[-1])
    yield Bracket(None, approached=closer)


def _spiteful(game: Game, leader: Player, x: Array, spite: float) -> Game:
    graph = game.source.graph
    size = joint_problem(game, x).objective_size(x) or 1.0
    movers = []
    for player in game.movers:
        own, usual = (
            len(player.variables)
            and own_problem(game, player, y).objective_size(y[player.variables])
            for y in (x, ordinary_points(game)[1])
        )
        # At a tie, the size of a payoff is zero or rounding.
        own = own if own > NEGLIGIBLE * usual else usual
        cost = graph.sum([(1.0, player.cost), (-spite * (own or 1.0) / size, leader.cost)])
        movers.append(replace(player, cost=cost))
    return with_stage(game, 1, movers)


PESSIMISM = Step(
    "pessimistic ties",
    SEARCH,
    "Solves with followers who slightly dislike the leader. The optimistic optimum is its bound.",
    each(_search),
    lambda lead: "" if lead.game.pessimistic else "ties are optimistic",
)
