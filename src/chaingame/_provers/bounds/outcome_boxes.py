"""Interval branch-and-bound over the outcomes of a small game with one leader.

A box goes if the leader does no better there than at a known outcome, if a follower's cost has a
slope of one sign, or if a follower would rather make a rival move.
"""

import itertools

import numpy as np

from ..._algebra.graph import Node, descendants, indices_of
from ..._algebra.kernel import Array
from ..._algebra.polynomials import collected
from ..._algebra.rewriting import needs_positive, substitute
from ..._base.limits import HAIR, LARGEST, SMALL_DECISION
from ..._game.compiled import Game, per_game
from ..._game.players import Player
from ..._game.sizes import natural_sizes
from ..._intervals.box_bounds import BoxBounds, BoxProblem, bound_boxes
from ..._subgame.formulas.faces import Box
from ..limits import FAR_OUT
from .boxes import SMALLEST, BoxSearch, Instances, down_to_zero, in_logarithms, shares

_AWAY = 1e10 * LARGEST
_NEIGHBOURS = 4


def stated_variables(game: Game) -> list[int]:
    players = (p.as_written for p in game.players)
    nodes = [node for p in players for node in (p.cost, *(row.node for row in p.rows))]
    owned = {k for player in game.players for k in player.as_written.variables.tolist()}
    return sorted(owned | {k for node in nodes for k in indices_of(node.mask)})


def _boxes(game: Game, cost: Node, rows: list[Node]) -> BoxProblem:
    graph, stated = game.source.graph, stated_variables(game)
    renamed = {graph.variable(k): graph.variable(n) for n, k in enumerate(stated)}
    cost, *rows = substitute(graph, [cost, *rows], renamed)
    return BoxProblem(graph, cost, rows, len(stated), ())


def _moved(game: Game, player: Player, nodes: list[Node], move: list[Node]) -> list[Node]:
    graph = game.source.graph
    own = map(graph.variable, player.variables.tolist())
    return substitute(graph, nodes, dict(zip(own, move, strict=True)))


class Regret:
    """What a follower would save by a rival move, which follows the game's parameters."""

    def __init__(self, game: Game, player: Player) -> None:
        graph, count = game.source.graph, len(game.parameters)
        self.player, rows = player, [row.node for row in player.own_rows]
        move = [graph.parameter(count + n) for n in range(len(player.variables))]
        rival, *limits = _moved(game, player, [player.cost, *rows], move)
        self.saving = _boxes(game, graph.difference(player.cost, rival), rows)
        rooms = [graph.scaled(-1.0, limit) for limit in limits if limit.mask]
        for node in descendants([rival], set(descendants([player.cost]))):
            risky = graph.sum([(1.0, node.args[0])], 1.0) if node.op == "log1p" else None
            if (risky := risky or needs_positive(node)) and risky.mask and node.op != "div":
                rooms.append(risky)
        # Where all of these are at least zero, the move is open to the follower.
        self.rooms = [_boxes(game, room, []) for room in rooms]
        self.supported = all(boxes.supported for boxes in [self.saving, *self.rooms])


class _Rivals:
    """A follower's known replies, each with the outcome where it was seen."""

    def __init__(self, game: Game, regret: Regret, positive: Array, zeros: Array) -> None:
        self.game, self.regret, self.positive, self.zeros = game, regret, positive, zeros
        self.own = np.isin(stated_variables(game), regret.player.variables)
        self.player, self.points = regret.player, np.zeros((0, game.size))

    def add(self, points: Array) -> None:
        """A reply on the edge of a step or of a row is moved by a hair to its better side."""
        game, own = self.game, self.player.variables
        nudges = np.array(list(itertools.product((0, HAIR, -HAIR), repeat=len(own))))
        trials = np.repeat(points[:, None], len(nudges), axis=1)
        moves = trials[..., own] * (1 + nudges * ~game.integer[own])
        trials[..., own] = np.clip(moves, game.lower[own], game.upper[own])
        costs = self._costs(trials)
        points = trials[np.arange(len(points)), costs.argmin(axis=1)][costs.min(axis=1) < np.inf]
        points = np.vstack([self.points, points])
        parameters = np.hstack([np.tile(game.parameters, (len(points), 1)), points[:, own]])
        self.problems = [self.regret.saving, *self.regret.rooms]
        numbers = [problem.numbers(parameters) for problem in self.problems]
        usable = np.isfinite(np.hstack(numbers)).all(axis=1)
        self.points, self.numbers = points[usable], [table[usable] for table in numbers]

    def _costs(self, trials: Array) -> Array:
        nodes = [self.player.cost, *(row.node for row in self.player.own_rows)]
        values = self.game.evaluate(nodes, trials.reshape(-1, self.game.size))
        open_to_it = np.isfinite(values[:, 0]) & (values[:, 1:] <= 0).all(axis=1)
        return np.where(open_to_it, values[:, 0], np.inf).reshape(trials.shape[:2])

    def _best_at(self, middles: Array, leading: list[int]) -> Array:
        """Of the replies to the nearest decisions of the leader, the best at each point."""
        sizes = SMALL_DECISION * natural_sizes(self.game)[leading]
        here, known = (np.arcsinh(x[:, leading] / sizes) for x in (middles, self.points))
        distances = np.abs(here[:, None] - known).sum(axis=2)
        count = min(_NEIGHBOURS, len(known))
        near = np.argpartition(distances, count - 1, axis=1)[:, :count]
        trials, own = np.repeat(middles[:, None], count, axis=1), self.player.variables
        trials[..., own] = self.points[:, own][near]
        return np.asarray(near[np.arange(len(near)), self._costs(trials).argmin(axis=1)])

    def bounds(self, low: Array, high: Array, middles: Array, leading: list[int]) -> BoxBounds:
        """`infeasible` marks the boxes that the follower would leave."""
        chosen = self._best_at(middles, leading)
        (kernel, *given), *limits = (
            (problem.kernel(table, self.positive), table[chosen], none, none)
            for problem, table in zip(self.problems, self.numbers, strict=True)
            for none in [np.zeros((len(low), len(problem.rows)))]
        )
        found = bound_boxes(kernel, low, high, *given)
        found.infeasible = found.bound > 0
        found.rising &= self.own
        found.falling &= self.own
        zeros = self.zeros & found.infeasible[:, None]
        if wider := down_to_zero(kernel, low, high, zeros, *given):
            found.infeasible[wider[0]] &= wider[1].bound > 0
        # Its own zero changes no slope's sign, but another's zero may leave it indifferent.
        zeros = self.zeros & (found.rising | found.falling).any(axis=1, keepdims=True)
        if wider := down_to_zero(
            kernel, low, high, zeros & ~(self.own & (self.own.sum() == 1)), *given
        ):
            found.rising[wider[0]] &= wider[1].rising
            found.falling[wider[0]] &= wider[1].falling
        whole = np.where(self.zeros & (low <= SMALLEST), 0.0, low)
        for room, *numbers in limits:
            found.infeasible &= bound_boxes(room, whole, high, *numbers).bound >= 0
        return found


class OutcomeSearch(BoxSearch):
    """Boxes that cannot beat `level`, the leader's whole cost at `x`, by `gap` are dropped."""

    def __init__(self, game: Game, problem: BoxProblem, x: Array, level: float, gap: float) -> None:
        self.game, self.x, self.stated = game, x, stated_variables(game)
        regrets = regrets_of(game)
        lower, upper, whole = (a[self.stated] for a in (game.lower, game.upper, game.integer))
        jumps = np.any([whole, problem.stepped, *(r.saving.stepped for r in regrets)], axis=0)
        positive, none = in_logarithms(lower, upper, jumps), np.zeros(len(problem.rows))
        case = game.parameters, lower, upper, x[self.stated], level, gap, none, none
        cases = Instances(*(np.array([part]) for part in case))
        super().__init__(problem, problem.numbers(cases.parameters), cases, whole, positive)
        box = Box(game)
        self.zeros &= [not box.has_no_value(1 << k) for k in self.stated]
        self.rivals_of = [_Rivals(game, regret, positive, self.zeros[0]) for regret in regrets]
        self._leading = [k for k in self.stated if game.leading[k]]

    def middles(self, low: Array, high: Array) -> Array:
        wide = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
        points = np.tile(self.x, (len(low), 1))
        middles = np.clip(np.where(self.positive, np.sqrt(np.abs(low * high)), wide), low, high)
        points[:, self.stated] = np.where(self.integer, np.round(middles), middles)
        return points

    def hull(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Bounds for all the game's variables that hold these boxes."""
        lower, upper = self.game.lower.copy(), self.game.upper.copy()
        low, high = low.min(axis=0), high.max(axis=0)
        least = np.where(self.positive, SMALLEST, -LARGEST)
        lower[self.stated] = np.where(low > least, low, lower[self.stated])
        upper[self.stated] = np.where(high < LARGEST, high, upper[self.stated])
        return lower, upper

    def _bounds(self, low: Array, high: Array, owner: Array) -> BoxBounds:
        found, middles = super()._bounds(low, high, owner), self.middles(low, high)
        # Neither a box's centre nor a slope of the leader's cost says what the followers do.
        found.value[:], found.rising[:], found.falling[:] = np.inf, False, False
        found.scores = self._as_shares(found, low, high)
        for rivals in (rivals for rivals in self.rivals_of if len(rivals.points)):
            theirs = rivals.bounds(low, high, middles, self._leading)
            found.infeasible |= theirs.infeasible
            found.rising |= theirs.rising
            found.falling |= theirs.falling
            found.scores += self._as_shares(theirs, low, high)
        return found

    def _as_shares(self, found: BoxBounds, low: Array, high: Array) -> Array:
        """Where a slope is infinite, only the widths are left to go by."""
        lost = ~np.isfinite(found.scores).all(axis=1, keepdims=True)
        return shares(np.where(lost, self._widths(low, high), found.scores))


@per_game
def regrets_of(game: Game) -> list[Regret]:
    followers = [player.as_written for player in game.movers if len(player.variables)]
    return [Regret(game, player) for player in followers]


def leaders_boxes(game: Game, x: Array, level: float) -> BoxProblem:
    """The leader's cost, under rows that hold at each outcome that costs it `level` or less.

    No follower does worse than at a corner of its box, such as no trade. Added to the leader's
    cost, that regret cancels what they pay each other, which keeps huge prices out.
    """
    graph, (*followers, leader) = game.source.graph, (p.as_written for p in game.players)
    rows = [row.node for p in (leader, *followers) for row in p.rows if not row.equality]
    if np.isinf(game.upper - game.lower)[leader.variables].any():
        free = [player for player in followers if len(player.variables) and not player.own_rows]
        regrets = [node for player in free if (node := _regret_at_corner(game, player, x))]
        joint = graph.sum([(1.0, node) for node in (leader.cost, *regrets)], -level)
        rows += [*regrets, collected(graph, joint, game.ranges())] if regrets else []
    return _boxes(game, leader.cost, list(dict.fromkeys(rows)))


def _regret_at_corner(game: Game, player: Player, x: Array) -> Node | None:
    """For the corner that serves it best when the leader asks too much, if that is always open."""
    graph, own, ranges = game.source.graph, player.variables, game.ranges()
    box = np.clip([game.lower, game.upper], -_AWAY, _AWAY)
    far = np.where(game.leading, np.clip(FAR_OUT * x, game.lower, game.upper), x)
    points = np.tile(far, (2 ** len(own), 1))
    points[:, own] = list(itertools.product(*box[:, own].T))
    costs = game.evaluate([player.cost], points)[:, 0]
    corner = points[np.where(np.isfinite(costs), costs, np.inf).argmin(), own]
    (rival,) = _moved(game, player, [player.cost], list(map(graph.constant, corner)))
    risky = [node for node in descendants([rival]) if node.mask and node.op != "var"]
    doubtful = [
        n
        for n in risky
        if n.op == "log1p" or ((a := needs_positive(n)) and a.mask and ranges(a)[0] <= 0)
    ]
    return (
        None if doubtful or not np.isfinite(costs).any() else graph.difference(player.cost, rival)
    )
