"""Value-function cuts: bound from the relaxation, look for a true outcome there, cut, repeat."""

import itertools
from dataclasses import replace

import casadi as ca
import numpy as np

from ..._algebra.graph import Node
from ..._algebra.kernel import Array, Kernel
from ..._algebra.program import Problem, finite
from ..._algebra.symbolic import entries
from ..._base.limits import (
    CLEARLY_ZERO,
    CONVERGED,
    LEADER_GAP,
    MOST_WITH_CUTS,
    NEGLIGIBLE,
    ROUND_NODES,
    SOLVE_ROUNDING,
    SOLVER_ACCURACY,
)
from ..._game.compiled import Game
from ..._game.moves import moves_of
from ..._game.players import Player
from ..._game.problems import joint_problem, own_problem, places_of
from ..._optimise.implied import cutoff_above, within_implied_bounds
from ..._optimise.local import Optimum, better, solve_nearby
from ..._optimise.run import Budget, Run
from ..._optimise.spatial import global_bound
from ..._questions.bracket import Bracket
from ..._questions.budgets import default_nodes
from ..._questions.deviation import Deviation, Effort
from ..._subgame.outcomes import outcome_near
from ..._subgame.subgame import Subgame
from ..limits import INNER_MARGINS
from .relaxation import Master

_AIM = 1e-6
_NEARLY = 0.05
_PLAIN_ROUNDS = 6
_MOST_SWITCHES, _MOST_PIECES = 3, 64
_MENU_LIMIT, _MOST_ENUMERATED = 24, 1024


def region_of(game: Game, around: Array, best: Optimum | None = None) -> Problem:
    """The joint problem, within the bounds of all outcomes that are as good as `best`."""
    joint = joint_problem(game, around)
    if game.size > MOST_WITH_CUTS:
        return joint
    return within_implied_bounds(joint, cutoff_above(joint, best))


class CutSearch:
    def __init__(
        self,
        game: Game,
        around: Array,
        run: Run,
        effort: Effort,
        variational: bool = True,
        region: Problem | None = None,
    ) -> None:
        self.game, self.run, self.effort = game, run, effort
        self.master = Master(game, around, region or joint_problem(game, around), variational)
        self._variational = variational
        self._rivals: dict[Player, list[Array]] = {}
        self._origin, self._began = run.work, run.elapsed
        for player in game.movers:
            for move in _menu(game, player):
                self.master.cut(player, move, around)

    def search(self, best: Optimum | None, budget: Budget, cutoff: float = np.inf) -> Bracket:
        """For a Nash game, the first equilibrium found ends it. The budget covers all calls."""
        game, run, master = self.game, self.run, self.master
        result = Bracket(best, searched=True)
        visited: list[Array] = []
        close_enough = stalled = 0
        while close_enough < 3:
            seconds = budget.seconds - (run.elapsed - self._began)
            if not (left := Budget(budget.work - (run.work - self._origin), seconds)):
                break
            share = Budget(0.25 * left.work + ROUND_NODES, 0.6 * left.seconds + 0.05)
            around = master.around if result.best is None else result.best.x
            size = master.base.proof_size(around) or 1.0
            limit = cutoff if result.best is None else result.best.value - _AIM * size
            problem, centre = master.problem()
            bound = global_bound(problem, centre, run, share, 0.3 * _AIM * size, size, limit)
            run.work += ROUND_NODES
            if master.valid:
                result.bound = max(result.bound, bound.value)
            if bound.x is None:
                break
            x = result.relaxed = bound.x[: game.size]
            below = cutoff if result.best is None else result.best.value
            with run.helping("responses"):
                # Beside a known outcome, a few cuts cost less than a search from each rough point.
                early = bound.finished and len(visited) < _PLAIN_ROUNDS and not _among(x, visited)
                if early and result.best and not result.closes(game) and self._separate(x):
                    self._cut_rivals(result.best.x)
                    visited.append(x)
                    continue
                found = outcome_near(game, x, run, self.effort, below, self._variational)
                result.best = better(result.best, found)
                if found is not None and (game.at_once or found.unbounded):
                    break
                if result.best is not None:
                    gap = (result.best.value - result.bound) / size
                    if gap <= 2 * _AIM:
                        break
                    close_enough += gap <= LEADER_GAP
                stalled += not bound.finished
                if _among(x, visited) or stalled > 1 or not self._separate(x):
                    break
            run.record(visited[-1] if visited else around, x, master.base.typical)
            visited.append(x)
        result.approached = result.best is not None and master.only_approached(result.best.x)
        return result

    def cut_at(self, x: Array) -> None:
        """No follower does worse than by its move in a known outcome, where that stays open."""
        for player in (player for player in self.game.movers if len(player.variables)):
            moves = self._moves(Deviation(player, 0.0, 0.0, x), x)
            for move in moves[1:2] if _is_coupled(player) else moves[:1]:
                self._cut_if_defined(player, move, x)
        self._cut_rivals(x)

    def _cut_rivals(self, x: Array) -> None:
        """The best outcome often leaves a follower torn, between moves like those seen before."""
        for player in (player for player in self.game.movers if not _is_coupled(player)):
            for move in self.run.memory.moves.get(player, []):
                rival = solve_nearby(own_problem(self.game, player, x), move, self.run)
                known = self._rivals.setdefault(player, [x[player.variables]])
                if rival is not None and not rival.unbounded and not _among(rival.x, known):
                    known.append(rival.x)
                    self._cut_if_defined(player, ca.DM(rival.x), x)

    def _cut_if_defined(self, player: Player, move: object, x: Array) -> None:
        if not self.master.may_be_undefined(player, move):
            self.master.cut(player, move, x)

    def _separate(self, x: Array) -> bool:
        complaints = Subgame.last(self.game, self.run).objections(x, self.effort)
        complaints = [c for c in complaints if np.isfinite(c.gain)]
        for complaint in complaints:
            for move in self._moves(complaint, x):
                self.master.cut(complaint.player, move, x)
        return bool(complaints)

    def _moves(self, complaint: Deviation, x: Array) -> list[object]:
        """The better move, and versions of it that stay feasible as the others move."""
        game, player = self.game, complaint.player
        problem, move = own_problem(game, player, x), complaint.point[player.variables]
        _, _, rows, jacobian = problem.program.slopes(move, problem.parameters)
        sizes = problem.row_sizes(move, jacobian, floor=1.0)
        shape, position = places_of(game)[player]
        limits = [row.node for row in shape.limits[position]]
        coupled = np.array([bool(node.mask & ~player.mask) for node in limits], bool)
        binding = rows >= -SOLVER_ACCURACY * sizes
        moves: list[object] = [ca.DM(move)]
        if problem.integer.all():
            return moves
        if (binding & coupled).any() or (player.reads and shape.rational and shape.quadratic):
            following = self._following(complaint, list(itertools.compress(limits, binding)))
            if shape.rational or not self.master.may_be_undefined(player, following):
                moves.append(following)
        if not ((binding & coupled).any() and complaint.gain):
            return moves
        loose = coupled & ~np.isfinite(problem.row_lower)
        for margin in INNER_MARGINS if loose.any() else ():
            tighter = replace(problem, row_upper=np.where(loose, -margin * sizes, 0.0))
            inner = solve_nearby(tighter, move, self.run)
            if inner is not None and inner.value <= problem.value(move) + 0.5 * complaint.gain:
                return [*moves, ca.DM(inner.x)]
        return moves

    def _following(self, complaint: Deviation, binding: list[Node]) -> object:
        """The move as a linear function of the others' decisions that keeps its binding rows.

        For a quadratic cost it also stays stationary, so it is the exact reply on that piece.
        """
        game, player, point = self.game, complaint.player, complaint.point
        symbols, own = game.symbols, player.variables
        slopes = ca.densify(ca.jacobian(symbols(binding), symbols.x).T)
        jacobian = Kernel([symbols.x, symbols.p], [slopes])(point, game.parameters)[0]
        jacobian = finite(jacobian).reshape(-1, game.size)
        free = (~game.integer & (point > game.lower) & (point < game.upper))[own]
        reaction = -np.linalg.pinv(jacobian[:, own] * free, rcond=NEGLIGIBLE) @ jacobian
        if places_of(game)[player][0].quadratic:
            curvature = ca.jacobian(
                ca.gradient(symbols([player.cost]), entries(symbols.x, own)), symbols.x
            )
            hessian = Kernel([symbols.x, symbols.p], [ca.densify(curvature.T)])
            bends = finite(hessian(point, game.parameters)[0]).reshape(-1, game.size)
            held = jacobian[:, own] * free
            along = np.diag(free * 1.0) - np.linalg.pinv(held, rcond=NEGLIGIBLE) @ held
            along[np.abs(along) < SOLVE_ROUNDING] = 0.0
            inverse = np.linalg.pinv(along @ bends[:, own] @ along, rcond=NEGLIGIBLE)
            reaction -= inverse @ along @ (bends + bends[:, own] @ reaction)
        reaction[:, own] = 0.0
        reaction[~free] = 0.0
        return ca.DM(point[own]) + ca.mtimes(ca.sparsify(ca.DM(reaction)), symbols.x - point)


def _is_coupled(player: Player) -> bool:
    return any(row.node.mask & ~player.mask for row in player.own_rows)


def _among(x: Array, points: list[Array]) -> bool:
    return any(np.allclose(x, other, rtol=CLEARLY_ZERO, atol=CONVERGED) for other in points)


def _menu(game: Game, player: Player) -> list[Array]:
    """Every move of a follower who picks among a few, so that all its cuts come at once."""
    moves = (
        moves_of(game, player, _MOST_ENUMERATED)
        if not game.at_once and len(player.variables)
        else None
    )
    return list(moves) if moves is not None and len(moves) <= _MENU_LIMIT else []


def few_replies(game: Game) -> bool:
    """Whether the followers together have only a few moves, as when each picks from a menu."""
    replying = ~game.leading
    counts = (game.upper - game.lower + 1)[replying]
    return bool(game.integer[replying].all() and 1 < counts.prod() <= _MOST_PIECES)


def bracket_by_pieces(
    game: Game, best: Optimum, run: Run, effort: Effort, region: Problem, *, needed: bool
) -> Bracket:
    """A search for each of a few replies, or settings of switches, all within one budget.

    SCIP simplifies what is fixed beforehand, and not what it fixes by branching.
    """
    switches = [s.variable for s in game.switches if region.open_integers[s.variable]]
    switches = switches if len(switches) <= _MOST_SWITCHES else []
    if few_replies(game):
        switches = np.flatnonzero(~game.leading).tolist()
    budget = effort.budget(run, default_nodes(game, region, needed=needed))
    if not (budget and switches):
        return bracket(game, best.x, best, run, effort, region, needed=needed)
    result, work, began = Bracket(best, np.inf, searched=True), run.work, run.elapsed
    ranges = [np.arange(game.lower[k], game.upper[k] + 1) for k in switches]
    for setting in itertools.product(*ranges):
        assert result.best is not None
        x = result.best.x.copy()
        x[switches] = setting
        piece = region.fixing(game.among(switches), x)
        search = CutSearch(game, x, run, effort, region=piece)
        search.cut_at(result.best.x)
        left = Budget(budget.work - (run.work - work), budget.seconds - (run.elapsed - began))
        found = search.search(result.best, left)
        if found.best is not None and found.best.unbounded:
            return Bracket(found.best, searched=True)
        found.approached |= result.approached and found.best is result.best
        result = replace(found, bound=min(found.bound, result.bound))
    return result


def bracket(
    game: Game,
    around: Array,
    best: Optimum | None,
    run: Run,
    effort: Effort,
    region: Problem | None = None,
    *,
    needed: bool = False,
) -> Bracket:
    """Search globally, or in `region`, within a budget."""
    if effort.proof_time == 0 or game.deep or (best is not None and best.unbounded):
        return Bracket(best)
    given, region = region, region or region_of(game, around, best)
    budget = effort.budget(run, default_nodes(game, region, needed=needed))
    if not budget:
        return Bracket(best)
    search = CutSearch(game, around, run, effort, region=region)
    if best is not None and not game.at_once:
        search.cut_at(best.x)
    result = search.search(best, budget)
    if best is not None and LEADER_GAP < result.gap_on(joint_problem(game, around)) < _NEARLY:
        # SCIP's path turns on small things, so a near miss gets a second try without those cuts.
        again = CutSearch(game, around, run, effort, region=given).search(result.best, budget)
        result = replace(again, bound=max(again.bound, result.bound))
    if result.empty and game.at_once and game.shared.any():
        result = CutSearch(game, around, run, effort, variational=False).search(None, budget)
        if result.best is not None:
            run.note(
                "No variational equilibrium exists, so in this one the players have unequal "
                "multipliers on their shared constraint."
            )
    return result
