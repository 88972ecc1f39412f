"""Descents from many starts, for a player of the last stage."""

from collections.abc import Iterator

import numpy as np

from .._base.groups import grouped
from .._base.limits import NEARBY, SOLVE_ROUNDING
from .._game.problems import places_of
from .._optimise.explore import Descent
from .._optimise.local import Optimum, better, finish, solve_nearby
from .._questions.reply import Reply, among_neighbours, same_move
from .._questions.step import SEARCH, Finding, Signal, Step
from .._subgame.last_stage.rough_replies import candidates

_STARTS = 16
_EXACT_SOLVES = 4


def _search(replies: list[Reply]) -> Iterator[tuple[Reply, Finding]]:
    for _, members in grouped(id(reply.x) for reply in replies):
        first = replies[members[0]]
        places = np.array([places_of(first.game)[replies[n].player][1] for n in members])
        moves = candidates(first.game, first.shape, places, first.x[None], first.run, _STARTS)
        for k, n in enumerate(members):
            own = Descent(moves.x[:, k], moves.value[:, k], moves.violation[:, k])
            yield from ((replies[n], found) for found in _take_up(replies[n], own))


def _take_up(reply: Reply, moves: Descent) -> Iterator[Finding]:
    problem, run = reply.problem, reply.run
    yield moves
    yield from _solve_from(reply, moves)
    # Near a tie, a rival move is too close for a bound to find, so those seen before are tried.
    for move in run.memory.moves.get(reply.player, []):
        yield solve_nearby(problem, move, run)
        if problem.admits(move, SOLVE_ROUNDING):
            yield Optimum(move, problem.value(move))
    if problem.open_integers.any():
        # Exact neighbours, because a solver's bound is too coarse to tell close ones apart.
        yield among_neighbours(reply, reply.best)
    endless = reply.best is not None and reply.best.unbounded
    if (reply.effort.first_gain or endless) and reply.deviation(reply.best, -np.inf, "").matters:
        yield Signal.FINAL


def _solve_from(reply: Reply, moves: Descent) -> Iterator[Finding]:
    """Solve exactly from the rough moves that might beat the best so far."""
    problem, run, rank = reply.problem, reply.run, moves.rank()
    tried = [] if reply.best is None else [reply.best.x]

    def worth_trying() -> float:
        best = reply.best
        return np.inf if best is None else best.value + NEARBY * problem.objective_size(best.x)

    limit = worth_trying()
    for k in np.argsort(rank):
        done = len(tried) > _EXACT_SOLVES or (reply.best is not None and reply.best.unbounded)
        if done or rank[k] == np.inf or rank[k] > limit:
            break
        if not any(same_move(problem, moves.x[k], other) for other in tried):
            tried.append(moves.x[k])
            found = solve_nearby(problem, moves.x[k], run)
            if found is None or not (found.stationary or found.unbounded):
                found = better(found, finish(problem, moves.x[k], run))
            yield found
            limit = worth_trying()


MULTISTART = Step(
    "multistart",
    SEARCH,
    "Descends from starts of many magnitudes, and steps each integer up and down.",
    _search,
)
