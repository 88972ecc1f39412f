"""The `global` method: bound from the relaxation, look for a true outcome there, cut, repeat."""

import time
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from .._algebra.kernel import Array, Kernel
from .._algebra.program import finite
from .._algebra.symbolic import entries
from .._bounds.relaxation import Master
from .._bounds.spatial import global_bound
from .._game.compiled import Game
from .._game.players import is_rational
from .._optimise.integers import solve_mixed
from .._optimise.local import Optimum, better, solve_nearby
from .._optimise.polish import repair
from .._optimise.run import Run
from .refine import accepted, objections, refine, true_reaction
from .responses import Deviation, Effort

# A leader's bound this close to its payoff makes the proof global.
LEADER_GAP = 1e-4
_AIM = 1e-6
_SIZE_LIMIT = 120


@dataclass
class Bracket:
    """The best true outcome found, and a cost that no outcome beats."""

    best: Optimum | None
    bound: float = -np.inf
    approached: bool = False

    @property
    def empty(self) -> bool:
        """Whether it is proved that there is no outcome."""
        return self.best is None and self.bound == np.inf


def default_seconds(game: Game, needed: bool) -> float:
    """The budget of a global search. It is larger when the answer rests on it."""
    if game.size > _SIZE_LIMIT:
        return 0.0
    if np.isfinite(game.upper - game.lower).all():
        return 12.0 if game.size <= 12 or needed else 3.0
    rational = game.part("rational", lambda: is_rational(game.expressions))
    return 3.0 if rational or needed else 0.0


class CutSearch:
    def __init__(
        self, game: Game, around: Array, run: Run, effort: Effort, variational: bool = True
    ) -> None:
        self.game, self.run, self.effort = game, run, effort
        self.master = Master(game, around, variational)
        self._variational = variational

    def search(self, best: Optimum | None, seconds: float, cutoff: float = np.inf) -> Bracket:
        """For a Nash game, the first equilibrium found ends the search."""
        game, run, master = self.game, self.run, self.master
        deadline, result = time.monotonic() + seconds, Bracket(best)
        visited: list[Array] = []
        close_enough = 0
        while (left := deadline - time.monotonic()) > 0 and close_enough < 3:
            around = master.around if result.best is None else result.best.x
            size = master.base.objective_size(around) or 1.0
            limit = cutoff if result.best is None else result.best.value - _AIM * size
            problem, centre = master.problem()
            bound = global_bound(
                problem, centre, run, 0.6 * left + 0.05, 0.3 * _AIM * size, size, limit
            )
            if master.valid:
                result.bound = max(result.bound, bound.value)
            if bound.x is None:
                break
            x = bound.x[: game.size]
            with run.helping("responses"):
                found = self._outcome_near(x, cutoff if result.best is None else result.best.value)
                result.best = better(result.best, found)
                if found is not None and (game.leader is None or found.unbounded):
                    break
                if result.best is not None:
                    gap = (result.best.value - result.bound) / size
                    if gap <= 2 * _AIM:
                        break
                    close_enough += gap <= LEADER_GAP
                repeated = any(np.allclose(x, other, rtol=1e-8, atol=1e-10) for other in visited)
                if repeated or not self._separate(x):
                    break
            run.record(visited[-1] if visited else around, x, master.base.typical)
            visited.append(x)
        result.approached = result.best is not None and master.only_approached(result.best.x)
        return result

    def _outcome_near(self, x: Array, below: float) -> Optimum | None:
        """The best true outcome that can be made from a point of the relaxation."""
        game, run, effort = self.game, self.run, self.effort
        base = game.joint(x)
        for landmark in (np.clip(0.0, game.lower, game.upper), game.lower, game.upper):
            x = np.where(np.abs(x - landmark) < 2e-7 * base.typical, landmark, x)
        best = refine(game, base, x, run, effort, below, close=True) if self._variational else None
        reachable = base.value(x) + 2 * _AIM * base.objective_size(x)
        if best is not None and (best.value <= reachable or best.unbounded):
            return best
        if game.leader is None:
            return best or accepted(game, repair(base, x), run, effort, below)
        points = [repair(base, x)]
        answered = true_reaction(game, points[0], run, effort)
        points += [] if answered is points[0] else [answered]
        for point in points:
            for attempt in (self._held, self._improved, self._leader_alone):
                best = better(best, attempt(point, below if best is None else best.value))
        return best

    def _held(self, x: Array, below: float) -> Optimum | None:
        game, run, effort = self.game, self.run, self.effort
        held = game.joint(x).fixing(game.leading, x)
        found = refine(game, held, x, run, effort, below, close=True)
        return found or accepted(game, x, run, effort, below)

    def _improved(self, x: Array, below: float) -> Optimum | None:
        return refine(self.game, self.game.joint(x), x, self.run, self.effort, below)

    def _leader_alone(self, x: Array, below: float) -> Optimum | None:
        """For followers who have no multipliers, and so no conditions to carry along."""
        game = self.game
        found = solve_mixed(game.joint(x).fixing(~game.leading, x), x, self.run)
        if found is None or found.unbounded:
            return None
        return accepted(game, found.x, self.run, self.effort, below)

    def _separate(self, x: Array) -> bool:
        complaints = objections(self.game, x, self.run, self.effort)
        complaints = [c for c in complaints if np.isfinite(c.gain)]
        for complaint in complaints:
            for move in self._moves(complaint, x):
                self.master.cut(complaint.player, move, x)
        return bool(complaints)

    def _moves(self, complaint: Deviation, x: Array) -> list[object]:
        """The better move, and versions of it that stay feasible as the others move."""
        game, player = self.game, complaint.player
        problem, move = game.problem(player, x), complaint.point[player.variables]
        _, _, rows, jacobian = problem.program.slopes(move, problem.parameters)
        sizes = problem.row_sizes(move, jacobian, floor=1.0)
        coupled = np.array([bool(row.node.mask & ~player.mask) for row in player.own_rows], bool)
        binding = rows >= -1e-6 * sizes
        moves: list[object] = [ca.DM(move)]
        if not (binding & coupled).any() or problem.integer.all():
            return moves
        if game.places[player][0].rational:
            moves.append(self._following(complaint, binding))
        loose = coupled & ~np.isfinite(problem.row_lower)
        for margin in (0.3, 0.1, 0.03, 1e-2, 1e-3, 1e-4) if loose.any() else ():
            tighter = replace(problem, row_upper=np.where(loose, -margin * sizes, 0.0))
            inner = solve_nearby(tighter, move, self.run)
            if inner is not None and inner.value <= problem.value(move) + 0.5 * complaint.gain:
                return [*moves, ca.DM(inner.x)]
        return moves

    def _following(self, complaint: Deviation, binding: Array) -> object:
        """The move as a linear function of the others' decisions that keeps its binding rows."""
        game, player, point = self.game, complaint.player, complaint.point
        symbols, own = game.symbols, player.variables
        rows = symbols([row.node for row in player.own_rows])
        slopes = ca.densify(ca.jacobian(entries(rows, np.flatnonzero(binding)), symbols.x).T)
        jacobian = Kernel([symbols.x, symbols.p], [slopes])(point, game.parameters)[0]
        jacobian = finite(jacobian).reshape(-1, game.size)
        free = (~game.integer & (point > game.lower) & (point < game.upper))[own]
        reaction = -np.linalg.pinv(jacobian[:, own] * free, rcond=1e-9) @ jacobian
        reaction[:, own] = 0.0
        reaction[~free] = 0.0
        return ca.DM(point[own]) + ca.mtimes(ca.sparsify(ca.DM(reaction)), symbols.x - point)


def withdraw(game: Game) -> None:
    """Forget the best outcome of earlier searches, which a certificate has rejected."""
    game.memo.pop("pessimistic", None)
    if "bracket" in game.memo:
        game.memo["bracket"].best = None


def bracket(
    game: Game, around: Array, best: Optimum | None, run: Run, effort: Effort, needed: bool = False
) -> Bracket:
    """Search globally. What one search has shown about the game is kept for the next."""
    known = game.memo.get("bracket")
    if known is not None:
        kept = better(known.best, best)
        return Bracket(kept, known.bound, known.approached)
    seconds = effort.seconds(run, default_seconds(game, needed))
    if seconds <= 0 or (best is not None and best.unbounded):
        return Bracket(best)
    result = CutSearch(game, around, run, effort).search(best, seconds)
    if result.empty and game.leader is None and game.shared.any():
        result = CutSearch(game, around, run, effort, variational=False).search(None, seconds)
        if result.best is not None:
            run.note("No variational equilibrium exists, so this one has unequal multipliers.")
    game.memo["bracket"] = result
    return result
