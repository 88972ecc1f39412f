"""An earlier player's problem once the later stages are replaced by their formulas."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from .._algebra.graph import descendants, mask_of
from .._algebra.kernel import Array
from .._algebra.program import Problem, Program
from .._algebra.rewriting import substitute
from .._algebra.symbolic import Symbols
from .._base.limits import LEADER_BOXES, LEADER_GAP, MOST_IN_A_REPLY
from .._bounds.box_bounds import BoxProblem
from .._bounds.boxes import MOST_VARIABLES
from .._bounds.convexity import is_convex
from .._game.compiled import Game
from .._game.players import Player
from .._optimise.run import Run
from .._reductions.kinks import KINKS
from .intervals import Proved, polish_all, prove_by_intervals
from .plays import grouped
from .responses import Effort

if TYPE_CHECKING:
    from .._reductions.replies import Replies


class Reduced:
    """Its parameters are the game's, and then all the game's variables.

    Later variables without a formula follow the player's own, and their conditions end the rows.
    """

    def __init__(self, game: Game, player: Player, replies: "Replies") -> None:
        graph = game.source.graph
        private = substitute(graph, list(replies.private.values()), replies.formulas)
        formulas = replies.formulas | dict(zip(replies.private, private, strict=True))
        kept = [k for k in player.variables.tolist() if graph.variable(k) not in formulas]
        self.own = np.array([*kept, *replies.conditions], dtype=int)
        self.later, self.formulas = [node.data for node in formulas], list(formulas.values())
        cost = replies.cost or graph.own_part(player.cost, mask_of([*self.own, *self.later]))
        limits = [*replies.limits, *replies.conditions.values()]
        roots = [cost, *(row.node for row in player.rows), *limits]
        count = len(game.parameters)
        renamed = {graph.variable(k): graph.parameter(count + k) for k in range(game.size)}
        renamed |= {graph.variable(k): graph.variable(n) for n, k in enumerate(self.own.tolist())}
        cost, *rows = substitute(graph, substitute(graph, roots, formulas), renamed)
        symbols = Symbols(len(self.own), count + game.size)
        self.program = Program(symbols.x, symbols.p, symbols([cost]), symbols(rows))
        self.equality = np.array(
            [row.equality for row in player.rows] + [False] * len(limits), dtype=bool
        )
        kept_positive = [
            graph.scaled(-1.0, row) for row in rows[: len(rows) - len(replies.conditions)]
        ]
        self.boxes = BoxProblem(
            graph, cost, rows, len(self.own), kept_positive, len(replies.conditions)
        )
        self.smooth = not any(node.op in KINKS and node.mask for node in descendants([cost, *rows]))

    def problem(self, game: Game, x: Array) -> Problem:
        own, limits = self.own, np.where(self.equality, 0.0, -np.inf)
        return Problem(
            self.program,
            np.concatenate([game.parameters, x]),
            game.lower[own],
            game.upper[own],
            limits,
            np.zeros(len(limits)),
            game.integer[own],
            game.typical(x)[own],
        )

    def outcome(self, game: Game, x: Array, move: Array) -> Array:
        """`x` after the move and the later stages' replies to it."""
        x = x.copy()
        x[self.own] = move
        x[self.later] = game.evaluate(self.formulas, x[None])[0]
        return np.clip(x, game.lower, game.upper)


def may_have_formulas(game: Game, index: int) -> bool:
    """Whether the stages after `index` are worth importing SymPy for."""
    later = [player.variables for stage in game.stages[index + 1 :] for player in stage.players]
    return bool(later) and all(
        len(own) <= MOST_IN_A_REPLY and not game.integer[own].any() for own in later
    )


def ties_at_zero(game: Game) -> bool:
    """Whether an earlier decision of zero leaves a mover indifferent to what others care about.

    Formulas and conditions are derived for sizes above zero, and would miss those outcomes.
    """

    def found() -> bool:
        earlier = [p for stage in game.stages[:-1] for p in stage.players]
        cares = [node for p in earlier for node in (p.cost, *(row.node for row in p.rows))]
        nodes = [*(mover.cost for mover in game.movers), *cares]
        owners = [n for n, mover in enumerate(game.movers) for _ in mover.variables]
        moved = [k for mover in game.movers for k in mover.variables.tolist()]
        plain = game.natural_sizes() * (0.5 + np.arange(game.size) * 0.618 % 1)
        points = np.tile(np.clip(plain, game.lower, game.upper), (len(moved) + 1, 1))
        points[np.arange(len(moved)), moved] *= 0.9
        for k in np.flatnonzero(game.leading & (game.lower == 0)):
            values = game.evaluate(nodes, np.where(np.arange(game.size) == k, 0.0, points))
            changes = np.abs(values[:-1] - values[-1])
            flat = changes[np.arange(len(moved)), owners] == 0
            if (changes[flat, len(game.movers) :] > 0).any():
                return True
        return False

    return bool(game.part(("ties at zero", game.lower.tobytes()), found))


def known_replies(game: Game, index: int) -> "Replies | None":
    if not may_have_formulas(game, index):
        return None
    from .._reductions.replies import replies_after

    return replies_after(game, index)


def replied(game: Game, points: Array) -> Array | None:
    """The points with a lone leader's followers at their best, if formulas give that."""
    replies = known_replies(game, 0) if game.leader else None
    if replies is None:
        return None
    points, later = points.copy(), [variable.data for variable in replies.formulas]
    points[:, later] = game.evaluate(list(replies.formulas.values()), points)
    return np.clip(points, game.lower, game.upper)


def reduced_problem(game: Game, index: int, player: Player) -> Reduced | None:
    replies = known_replies(game, index)
    if replies is None or not (count := len(player.variables)):
        return None
    # A variable that was eliminated leaves its terms, so a large problem must lose half.
    small = count <= MOST_VARIABLES or count - len(replies.private) <= MOST_VARIABLES / 2
    return reduced_by(game, player, replies) if small and not ties_at_zero(game) else None


def reduced_by(game: Game, player: Player, replies: "Replies") -> Reduced:
    nodes = (
        *replies.formulas.values(),
        *replies.limits,
        *replies.conditions.values(),
        replies.cost,
    )
    return game.part(("reduced", player, *nodes), lambda: Reduced(game, player, replies))


def prove_reduced(
    reduced: Reduced, problems: list[Problem], starts: list[Array], run: Run, effort: Effort
) -> list[Proved]:
    """The best move near each start or wherever intervals find one, and a bound on all moves."""
    found = [Proved(best) for best in polish_all(problems, starts, run)]
    open_cases: list[tuple[Problem, Proved]] = []
    for problem, case in zip(problems, found, strict=True):
        # Once one of a kind is not seen to be convex, intervals take the rest as well.
        plain = reduced.smooth and not open_cases and not problem.open_integers.any()
        convex = plain and is_convex(problem)
        if convex and case.best is not None and case.best.stationary:
            case.bound, case.basis = case.best.value, "convexity"
        else:
            open_cases.append((problem, case))
    budget = effort.budget(run, LEADER_BOXES)
    prove_by_intervals(reduced.boxes, open_cases, 0.9 * LEADER_GAP, budget, run)
    return found


def reduced_problems(games: list[Game]) -> Iterator[tuple[Reduced, Array]]:
    """The games, which differ only in their numbers, grouped by their leader's reduced problem."""
    first = games[0]
    reduced = first.leader and reduced_problem(first, 0, first.leader)
    if reduced and all(
        (g.lower == first.lower).all() and (g.upper == first.upper).all() for g in games
    ):
        from .._reductions.replies import covered_ranges, replies_after

        replies = replies_after(first, 0)
        if replies is not None and replies.hold(covered_ranges(first, games)):
            return iter([(reduced, np.arange(len(games)))])
    return grouped(game.leader and reduced_problem(game, 0, game.leader) for game in games)
