"""An earlier player's problem once the later stages are replaced by their formulas."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..._algebra.graph import descendants, indices_of, mask_of
from ..._algebra.kernel import Array
from ..._algebra.program import Problem, Program
from ..._algebra.rewriting import substitute, with_rows_factored_out
from ..._algebra.symbolic import Symbols
from ..._base.groups import grouped
from ..._base.limits import MOST_IN_A_REPLY, MOST_VARIABLES
from ..._game.compiled import Game
from ..._game.players import Player
from ..._game.sizes import natural_sizes, typical_at
from ..._intervals.box_bounds import BoxProblem
from ..._reductions.kinks import KINKS
from .faces import Box

if TYPE_CHECKING:
    from .replies import Replies

# Past so many stages, its fractions are so long that one step takes minutes.
_MOST_FOR_SYMPY = 16


class Reduced:
    """Its parameters are the game's, and then all the game's variables.

    Later variables without a formula follow the player's own, and their conditions end the rows.
    """

    def __init__(self, game: Game, player: Player, replies: "Replies") -> None:
        graph, self.replies, self.player = game.source.graph, replies, player
        self._faces: tuple[bytes, list[int]] = (b"", [])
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
            typical_at(game, x)[own],
            natural=natural_sizes(game)[own],
        )

    def faces(self, game: Game, x: Array) -> list[int] | None:
        """What the formulas leave out after the history in `x`.

        None if a middle player's formula has passed over such a face, which it might prefer.
        """
        if self._faces[0] != game.numbers:
            self._faces = game.numbers, self.replies.faces(Box(game))
        index = game.stage_of(self.player)
        moved = mask_of(game.moved_by(index, self.player))
        met = [face for face in self._faces[1] if not x[list(indices_of(face & ~moved))].any()]
        deep = index < len(game.stages) - 2
        return None if deep and any(face & moved & ~self.player.mask for face in met) else met

    def outcome(self, game: Game, x: Array, move: Array) -> Array:
        """`x` after the move and the later stages' replies to it."""
        x = x.copy()
        x[self.own] = move
        x[self.later] = game.evaluate(self.formulas, x[None])[0]
        return np.clip(x, game.lower, game.upper)


def may_have_formulas(game: Game, index: int) -> bool:
    """Whether the stages after `index` are worth importing SymPy for."""
    later = [player.variables for stage in game.stages[index + 1 :] for player in stage.players]
    few = len(game.stages) - index <= _MOST_FOR_SYMPY
    return bool(later and few) and all(
        len(own) <= MOST_IN_A_REPLY and not game.integer[own].any() for own in later
    )


def least_on_face(game: Game, index: int, player: Player, x: Array, face: int) -> float:
    """What the player's cost cannot fall below there, whatever it and the later players do."""
    graph, moved = game.source.graph, game.among(game.moved_by(index, player))
    box = Box(game.with_numbers(game.parameters, *np.where(moved, [game.lower, game.upper], x)))
    limits = [row.node for row in game.rows if not row.equality]
    cost, *rows = box.on(face, [game.stake(index, player), *limits])
    # A demand that a row keeps from being negative is not negative in the cost either.
    zero, slacks = graph.constant(0.0), [graph.scaled(-1.0, row) for row in rows]
    kept = {slack: graph.node("max", (slack, zero)) for slack in slacks if slack.mask}
    (cost,) = substitute(graph, [with_rows_factored_out(graph, cost, rows)], kept)
    return box.ranges(face, 0)(cost)[0]


def known_replies(game: Game, index: int) -> "Replies | None":
    if not may_have_formulas(game, index):
        return None
    from .replies import replies_after

    return replies_after(game, index)


def reduced_problem(game: Game, index: int, player: Player) -> Reduced | None:
    replies = known_replies(game, index)
    if replies is None or not (count := len(player.variables)):
        return None
    # A variable that was eliminated leaves its terms, so a large problem must lose half.
    small = count <= MOST_VARIABLES or count - len(replies.private) <= MOST_VARIABLES / 2
    return reduced_by(game, player, replies) if small else None


def reduced_by(game: Game, player: Player, replies: "Replies") -> Reduced:
    nodes = (
        *replies.formulas.values(),
        *replies.limits,
        *replies.conditions.values(),
        replies.cost,
        # The same formulas may rest on other signs, and so leave out other faces.
        frozenset(replies.signs),
        replies.positive,
    )
    return game.part(("reduced", player, *nodes), lambda: Reduced(game, player, replies))


def reduced_problems(games: list[Game]) -> Iterator[tuple[Reduced, Array]]:
    """The games, which differ only in their numbers, grouped by their leader's reduced problem."""
    first, player = games[0], games[0].players[-1]
    reduced = reduced_problem(first, 0, player)
    if reduced and have_same_bounds(games) and reduced.replies.hold(Box(first, games).ranges()):
        return iter([(reduced, np.arange(len(games)))])
    return grouped(reduced_problem(game, 0, player) for game in games)


def have_same_bounds(games: list[Game]) -> bool:
    return len({game.lower.tobytes() + game.upper.tobytes() for game in games}) == 1
