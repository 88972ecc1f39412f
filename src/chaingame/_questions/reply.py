"""The question for a player of the last stage, who anticipates nobody."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Problem, finite, uneven
from .._base.groups import grouped
from .._base.limits import MOST_BOUNDED, PROOF_GAP, SOLVE_ROUNDING
from .._game.compiled import Game
from .._game.players import Player
from .._game.problems import own_problem, places_of
from .._game.sizes import typical_at
from .._optimise.explore import Descent
from .._optimise.integers import search_neighbours
from .._optimise.local import Optimum, solve_nearby
from .._optimise.run import Run
from .deviation import Deviation, Effort, allowance
from .question import Question
from .step import Bound, Finding, Signal

_REMEMBERED = 3


@dataclass(eq=False)
class Reply(Question):
    """Its moves hold the player's own variables only."""

    def __post_init__(self) -> None:
        game, player, x = self.game, self.player, self.x
        self.shape = places_of(game)[player][0]
        self.problem, self.now = own_problem(game, player, x), x[player.variables]
        if len(self.now) > MOST_BOUNDED or _breaks_a_shared_row(player, self.problem, self.now):
            self.problem = self.problem.with_rows_as_bounds(self.now)
        self.value = self.problem.value(self.now)
        whole = np.where(self.problem.integer, np.round(self.now), self.now)
        self.start = np.clip(whole, self.problem.lower, self.problem.upper)
        # The ends of a multistart's rough descents.
        self.rough: Descent | None = None
        self.answer: Deviation | None = None

    @property
    def settled(self) -> bool:
        return self.answer is not None

    @property
    def proved(self) -> bool:
        return self.answer is not None and self.answer.proved

    def outcome(self, move: Array) -> Array:
        point = self.x.copy()
        point[self.player.variables] = move
        return point

    def take(self, found: Finding) -> None:
        """A bound settles the question if it meets the best move."""
        if isinstance(found, Optimum):
            self.offer(found)
        elif isinstance(found, Descent):
            self.rough = found
        elif found is Signal.FINAL:
            self.answer = self.answer or self._so_far()
        elif isinstance(found, Bound):
            if found.value >= self.bound:
                self.bound, self.basis = found.value, found.basis
            check = self._so_far()
            self.answer = check if check.proved else None

    def result(self) -> Deviation:
        if self.answer is not None:
            return self.answer
        return replace(self._so_far(), attempts=tuple(self.attempts))

    def _so_far(self) -> Deviation:
        return self.remembered(self.deviation(self.best, self.bound, self.basis))

    def deviation(self, best: Optimum | None, floor: float, basis: str) -> Deviation:
        """`floor` is a proved lower bound on the player's cost."""
        problem, point = self.problem, self.x.copy()
        gain, move = (0.0 if self.value < math.inf else math.nan), self.now
        if best is not None and (best.unbounded or best.value < self.value):
            gain, move = (math.inf if best.unbounded else self.value - best.value), best.x
        point[self.player.variables] = move
        tolerance = self.tolerance_for(move, gain)
        gap = abs(min(self.value, best.value if best else math.inf) - floor)
        found = Deviation(self.player, gain, tolerance, point, rest=best.x if best else None)
        # A bound above a point that was seen is wrong, and says nothing.
        sound = floor <= min(self.value, best.value if best else math.inf)
        if gain == math.inf or not gap <= max(PROOF_GAP * problem.proof_size(move), tolerance):
            return replace(found, bound=self.value - floor if sound else math.inf)
        return replace(found, proved=True, bound=max(self.value - floor, gain), basis=basis)

    def tolerance_for(self, move: Array, gain: float) -> float:
        tolerance = allowance(self.problem, self.now, move, self.effort.tolerance)
        if fallbacks := [fallback for fallback, _ in self.player.bargaining]:
            # A surplus is a payoff less its fallback, and keeps the rounding of those.
            sizes = np.abs(finite(self.game.evaluate(fallbacks, self.x[None])))
            tolerance = max(tolerance, SOLVE_ROUNDING * float(sizes.sum()))
        if tolerance < gain < math.inf:
            return max(tolerance, 1e-3 * self.effort.tolerance * self._sway(move, gain))
        return tolerance

    def _sway(self, move: Array, gain: float) -> float:
        """How much the gain changes once the others have moved a little.

        Where they make the player indifferent, the gain here is only their rounding.
        """
        game = self.game
        shift = 0.1 * np.maximum(np.abs(self.x), typical_at(game, self.x))
        shift *= uneven(game.size)
        changes = []
        for sign in (1, -1):
            nearby = own_problem(game, self.player, self.x + sign * shift)
            changes.append(abs(nearby.value(self.now) - nearby.value(move) - gain))
        return 10 * min((change for change in changes if change < math.inf), default=0.0)

    def remembered(self, deviation: Deviation) -> Deviation:
        problem, move = self.problem, deviation.point[self.player.variables]
        seen = self.run.memory.moves.setdefault(self.player, [])
        if deviation.gain < math.inf and not same_move(problem, move, self.now):
            seen[:] = [move, *(other for other in seen if not same_move(problem, move, other))][
                :_REMEMBERED
            ]
        return deviation


def best_responses(
    game: Game, players: list[Player], x: Array, run: Run, effort: Effort
) -> list[Deviation]:
    """Re-solve each player's problem, integers and continuous variables together."""
    return best_responses_in([(game, x)], players, run, effort)[0]


def best_responses_in(
    settings: list[tuple[Game, Array]], players: list[Player], run: Run, effort: Effort
) -> list[list[Deviation]]:
    """The same for several points, each under its own numbers. Like problems go together."""
    asked = [
        {p: Reply(game, p, x, run, effort) for p in players if len(p.variables)}
        for game, x in settings
    ]
    replies = [reply for row in asked for reply in row.values()]
    for _, members in grouped(reply.shape for reply in replies):
        run.answer([replies[n] for n in members])
    return [
        [row[p].result() if p in row else _without_decisions(p, x) for p in players]
        for (_, x), row in zip(settings, asked, strict=True)
    ]


def _without_decisions(player: Player, x: Array) -> Deviation:
    return Deviation(player, 0.0, 0.0, x, proved=True, bound=0.0, basis="no decisions")


def among_neighbours(reply: Reply, best: Optimum | None) -> Optimum | None:
    nearby = partial(solve_nearby, run=reply.run)
    return best and search_neighbours(reply.problem, best, nearby, reply.run)


def nearby_response(game: Game, player: Player, x: Array, run: Run, effort: Effort) -> Deviation:
    """The best that the player finds by Newton's method and by steps of its integers."""
    reply = Reply(game, player, x, run, effort)
    best = among_neighbours(reply, solve_nearby(reply.problem, reply.start, run))
    return reply.deviation(best, -math.inf, "")


def too_large(reply: Reply, most: int = MOST_BOUNDED) -> str:
    size = reply.problem.program.size
    return f"the player has {size} variables, and it takes {most}" if size > most else ""


def _breaks_a_shared_row(player: Player, problem: Problem, x: Array) -> bool:
    """The others' last digits can do that, and so leave a player on its bound no move at all."""
    idle = ((x == problem.lower) | (x == problem.upper)).all()
    if not (idle and any(row.shared for row in player.own_rows)):
        return False
    return bool((problem.program.values(x, problem.parameters)[1] > 0).any())


def same_move(problem: Problem, first: Array, second: Array) -> bool:
    reach = 2e-3 * np.maximum(np.abs(first), 1e-1 * problem.typical)
    return bool((np.abs(first - second) <= np.where(problem.integer, 0.0, reach)).all())
