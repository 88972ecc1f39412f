"""The game in the form that is handed whole to a solver: one problem, integers included.

First-order conditions say nothing of an integer. So whoever leads takes the last stage's integers,
and must keep each from losing to its neighbours n - 1 and n + 1. Under a leader, the follower's
continuous decisions are chosen anew at each neighbour, by a copy of it with conditions of its own.
That is a relaxation, and each better reply that turns up adds one more copy (Zeng & An 2014).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._algebra.graph import Node, descendants, mask_of
from .._algebra.kernel import Array
from .._algebra.program import uneven
from .._algebra.rewriting import needs_positive, substitute
from .._base.limits import DIFFERENCE_STEP, FEASIBLE
from .._game.compiled import Game, Stage, Switch
from .._game.players import Player
from .._game.sizes import natural_sizes
from .._game.source import Row

_SECANT_STEPS = 30
# Two pieces are compared at this share of a decision on either side of their edge.
_ACROSS = 1e-4


class SingleLevel:
    """`game` has the variables of the one given, and then the copies. Its movers have no integers.

    `replies` holds, for each mover, whole moves whose integers it must not prefer.
    """

    def __init__(self, game: Game, replies: Mapping[Player, Sequence[Array]] = {}) -> None:
        self._given, self._source = game, game.source.detached()
        # For each copy, the variable that it copies.
        self.originals = list(range(game.size))
        self._copies: list[Player] = []
        self._rows: list[Row] = []
        # Whether an edge lost its multiplier on the word of `is_smooth`, which proves nothing.
        self.joins_pieces = False
        whole = game.integer & ~game.leading
        movers = [self._continuous(player, replies.get(player, ())) for player in game.movers]
        stages = [replace(game.stages[-1], players=(*movers, *self._copies), groups=())]
        if not game.at_once or whole.any():
            nobody = Player("", [], np.zeros(0, dtype=int), game.source.graph.constant(0.0), [])
            leader = game.leader or nobody
            own = np.append(leader.variables, np.flatnonzero(whole))
            stages.insert(
                0, Stage((replace(leader, variables=own, rows=leader.rows + self._rows),))
            )
        self.game = replace(game, source=self._source, stages=tuple(stages))
        self.game.positive = _never_zero(self.numbered(game))

    def numbered(self, game: Game) -> Game:
        """With that game's parameters and bounds."""
        return self.game.with_numbers(
            game.parameters, game.lower[self.originals], game.upper[self.originals]
        )

    def _continuous(self, player: Player, replies: Sequence[Array]) -> Player:
        game, graph = self._given, self._source.graph
        whole = [k for k in player.variables.tolist() if game.integer[k]]
        smooth = mask_of(
            s.variable for s in game.switches if s.variable in whole and is_smooth(game, player, s)
        )
        # Where two pieces meet smoothly, their edge holds nobody back, and so has no multiplier.
        edges = [row for row in player.rows if row.node.mask & smooth and row.component is None]
        self._rows += edges
        self.joins_pieces |= bool(smooth)
        rows = [row for row in player.rows if row not in edges]
        mover = replace(
            player, variables=player.variables[~game.integer[player.variables]], rows=rows
        )
        for k in (k for k in whole if game.lower[k] < game.upper[k]):
            if not any(row.node.mask >> k & 1 for row in player.rows):
                for label, neighbour in self._neighbours(k):
                    name = f"{game.source.names[k]} {label}"
                    self._compare(
                        player, {k: neighbour}, name, anew=not game.at_once and not smooth
                    )
        for n, reply in enumerate(replies, 1):
            values = dict(zip(player.variables.tolist(), reply.tolist(), strict=True))
            self._compare(
                player,
                {k: graph.constant(values[k]) for k in whole},
                f"{player.name} at reply {n}",
                anew=True,
            )
        return mover

    def _neighbours(self, k: int) -> Iterator[tuple[str, Node]]:
        """At a bound the neighbour is the integer itself. In between, it moves smoothly."""
        game, graph = self._given, self._source.graph
        n = graph.variable(k)
        if game.upper[k] - game.lower[k] == 1:
            yield "switched", graph.sum([(-1.0, n)], game.upper[k] + game.lower[k])
            return
        for way, end in ((-1.0, game.lower[k]), (1.0, game.upper[k])):
            terms = [(1.0, n)]
            if np.isfinite(end):
                near = graph.sum([(way, n)], 1 - way * end)
                doubled = graph.sum([(1.0, near), (1.0, graph.function("abs", near))])
                terms.append((-way / 4, graph.power(doubled, graph.constant(2))))
            yield f"{'-+'[way > 0]} 1", graph.sum(terms, way)

    def _compare(self, player: Player, integers: dict[int, Node], name: str, *, anew: bool) -> None:
        """The player must not prefer these integers, with its other decisions as they are or
        `anew`."""
        game, source, graph = self._given, self._source, self._source.graph
        changes = {graph.variable(k): node for k, node in integers.items()}
        own = []
        for k in player.variables[~game.integer[player.variables]].tolist() if anew else ():
            own.append(source.hidden(f"{source.names[k]} at {name}", game.lower[k], game.upper[k]))
            changes[graph.variable(k)] = graph.variable(own[-1])
            self.originals.append(k)
        stake = graph.own_part(player.cost, mask_of(node.data for node in changes))
        cost, *nodes = substitute(graph, [stake, *(row.node for row in player.own_rows)], changes)
        if own:
            rows = [
                Row(node, row.equality, f"{row.name} at {name}")
                for row, node in zip(player.own_rows, nodes, strict=True)
                if node.mask & mask_of(own)
            ]
            self._copies.append(Player(name, [], np.array(own), cost, rows))
        self._rows.append(
            Row(graph.difference(stake, cost), equality=False, name=f"no gain from {name}")
        )


def is_smooth(game: Game, player: Player, switch: Switch) -> bool:
    """Whether the two pieces have one value and one slope on their edge, at three uneven points."""
    own = [
        k for k in player.variables.tolist() if switch.guard.mask >> k & 1 and not game.integer[k]
    ]
    if not own or any(
        row.node.mask >> switch.variable & 1 and row.component for row in player.rows
    ):
        return False
    for shift in range(3):
        x = np.clip(
            natural_sizes(game) * np.roll(uneven(game.size + 2), shift)[2:], game.lower, game.upper
        )
        x, k = np.where(game.integer, np.round(x), x), own[0]
        for _ in range(_SECANT_STEPS):
            points = np.tile(x, (2, 1))
            points[1, k] += (step := DIFFERENCE_STEP * (abs(x[k]) or 1.0))
            here, there = game.evaluate([switch.guard], points)[:, 0]
            x[k] -= here * step / (there - here) if there != here else np.nan
        points = np.tile(x, (2, 3, 1))
        points[1, :, switch.variable], points[0, :, switch.variable] = 1.0, 0.0
        points[:, :, k] += np.array([-1, 0, 1]) * _ACROSS * (abs(x[k]) or 1.0)
        costs = game.evaluate([player.cost], points.reshape(6, -1)).reshape(2, 3)
        before, on, after = costs[1] - costs[0]
        # A difference that is of second order is the same on both sides.
        noise = FEASIBLE * _ACROSS**2 * np.abs(costs).max()
        if not max(abs(on), abs(after - before)) <= 10 * _ACROSS * abs(after + before) + noise:
            return False
    return True


def _never_zero(game: Game) -> Array:
    """Decisions at whose zero a payoff, or their owner's slope, has no value."""
    found, ranges = np.zeros(game.size, dtype=bool), game.ranges()
    for player in game.players:
        for node in descendants([player.cost]):
            power = (
                0.5 if node.op == "sqrt" else ranges(node.args[1])[1] if node.op == "pow" else -1.0
            )
            waiting = [needs_positive(node)] if power < 1 and power != 0 else []
            while waiting:
                if (part := waiting.pop()) is None:
                    continue
                scaled = part.op == "sum" and len(part.args) == 1 and not part.data[0]
                waiting += part.args if part.op == "mul" or scaled else ()
                if part.op == "var" and (power < 0 or part.mask & player.mask):
                    found[part.data] = True
    return found & (game.lower >= 0) & (game.lower < game.upper) & ~game.integer


def single_level(game: Game, replies: Mapping[Player, Sequence[Array]]) -> SingleLevel:
    whole = game.integer & ~game.leading
    moves = tuple((player, move.tobytes()) for player, known in replies.items() for move in known)
    ends = np.concatenate(
        [game.lower[whole], game.upper[whole], game.lower == 0, game.lower < game.upper]
    )
    return game.part(("single level", moves, ends.tobytes()), lambda: SingleLevel(game, replies))
