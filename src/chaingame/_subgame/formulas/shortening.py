"""A game without its last stage, whose replies are put in as formulas.

Where each last mover has one best reply y(x) after every history x, the earlier players face the
costs f(x, y(x)), and the two games have the same equilibria. A mover who also has a binary z has a
formula y_z(x) for each value. With optimistic ties the one player before it may then choose z
itself, among the values with

    cost(x, y_z(x), z) <= cost(x, y_v(x), v)    for every value v.

A face on which a formula is not shown to be the only best reply rules the shortening out, and
so does a history after which one of those costs has no value.
"""

import itertools
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from ..._algebra.graph import Node, mask_of
from ..._algebra.kernel import Array
from ..._algebra.rewriting import substitute
from ..._base.errors import TooHard
from ..._base.limits import FEASIBLE, MAX_STAGES, MOST_IN_A_REPLY
from ..._game.compiled import Game, per_numbers
from ..._game.players import Player
from ..._game.points import completed
from ..._game.sizes import centre_of
from ..._game.source import Row
from ..._game.views import with_stage
from ..._game.warrants import Fidelity
from ..._reductions.kinks import reduce_kinks
from ..._reductions.step_edges import landed
from .faces import Box

if TYPE_CHECKING:
    from .replies import Replies

_MOST_BINARIES = 2


class Shortened:
    """`game` keeps the numbering of the variables. Those that are gone are held at some value."""

    def __init__(self, whole: Game) -> None:
        graph, self.whole = whole.source.graph, whole
        self.players = {p: replace(p.as_written) for s in whole.stages[:-1] for p in s.players}
        self.formulas, binaries, limits = _last_replies(whole)
        for player in self.players.values():
            nodes = [player.cost, *(row.node for row in player.rows)]
            player.cost, *nodes = substitute(graph, nodes, self.formulas)
            player.rows = [replace(r, node=n) for r, n in zip(player.rows, nodes, strict=True)]
        rows = [Row(node, equality=False, name="a later player's best reply") for node in limits]
        for player in whole.stages[-2].players:
            self.players[player].extend(binaries, [replace(row) for row in rows])
        stages = tuple(
            replace(stage, players=tuple(map(self.players.__getitem__, stage.players)), groups=())
            for stage in whole.stages[:-1]
        )
        self._kept = whole.among(k for stage in stages for k in stage.variables)
        self._kept |= whole.lower == whole.upper
        source, ends = whole.source.detached(), (whole.lower, whole.upper)
        source.narrowed = dict(enumerate(np.where(self._kept, ends, centre_of(whole)).T.tolist()))
        chosen = {k: node for k, node in whole.definitions.items() if self._kept[k]}
        game = Game(source, stages, whole.pessimistic, definitions=chosen)
        self.game = replace(game, warrants=reduce_kinks(game), stages=stages)

    def entered(self, points: Array) -> Array:
        """Points of the whole game, as points of this one."""
        game, size = self.game, self.whole.size
        inside = np.tile(centre_of(game), (len(points), 1))
        inside[:, :size] = points
        return completed(
            game, np.clip(inside, game.lower, game.upper), np.arange(game.size) >= size
        )

    def restored(self, points: Array) -> Array:
        """Points of this game, with the last stage's replies."""
        whole, later = self.whole, [variable.data for variable in self.formulas]
        found = points[:, : whole.size].copy()
        for n in range(len(points)) if self.game.switches or self.game.count_edges else ():
            found[n] = landed(self.game, points[n], self._is_as_written)[0][: whole.size]
        found[:, later] = whole.evaluate(list(self.formulas.values()), found)
        return completed(whole, np.clip(found, whole.lower, whole.upper), ~self._kept)

    def _is_as_written(self, x: Array) -> bool:
        players = self.game.players
        nodes = [node for p in players for node in (p.cost, p.as_written.cost)]
        costs = self.game.evaluate(nodes, x[None])[0]
        return bool(np.allclose(costs[::2], costs[1::2], rtol=FEASIBLE, atol=0))


@per_numbers
def shortened(game: Game) -> Shortened | None:
    """None unless the last stage has formulas that hold everywhere."""
    plain = not (game.shared.any() or game.source.priced or game.markets or game.is_altered)
    plain &= all(w.fidelity is not Fidelity.RESTRICTION for w in game.warrants)
    last = mask_of(game.stages[-1].variables)
    ruled = any(node.mask & last for stage in game.stages[:-1] for _, node in stage.rules)
    small = all(len(player.as_written.variables) <= MOST_IN_A_REPLY for player in game.movers)
    with suppress(TooHard):
        return (
            Shortened(game)
            if 1 < len(game.stages) <= MAX_STAGES and plain and small and not ruled
            else None
        )
    return None


def _last_replies(game: Game) -> tuple[dict[Node, Node], list[int], list[Node]]:
    """The formulas, the binaries that they hold, and what must not be above zero."""
    movers = [player.as_written for player in game.movers]
    binaries = [k for player in movers for k in player.variables.tolist() if game.integer[k]]
    if not binaries:
        replies = _covering(game, movers)
        return replies.formulas, [], replies.limits
    own = mask_of(game.stages[-1].variables)
    apart = not (game.stages[-1].rules or any(player.reads & own for player in movers))
    if game.pessimistic or not (apart and game.stages[-2].alone):
        raise TooHard
    parts = [_by_binaries(game, player) for player in movers]
    formulas = {variable: node for found, _ in parts for variable, node in found.items()}
    return formulas, binaries, [node for _, regrets in parts for node in regrets]


def _covering(game: Game, movers: list[Player]) -> "Replies":
    from .replies import Derivation, Replies

    last = len(game.stages) - 1
    variant = with_stage(game, last, movers)
    replies = Derivation(variant, Replies({}, []), Box(variant).ranges(), last).stage()
    # The formulas say nothing of the terms that a mover cannot move, which may have no value.
    others = [game.source.graph.rest(player.cost, player.mask) for player in movers]
    if replies.faces(box := Box(variant)) or not box.has_values(others):
        raise TooHard
    return replies


def _by_binaries(game: Game, player: Player) -> tuple[dict[Node, Node], list[Node]]:
    """One mover's formulas, blended over its binaries, and its regrets."""
    graph, own = game.source.graph, player.variables
    binaries, rest = own[game.integer[own]].tolist(), own[~game.integer[own]].tolist()
    if (
        len(binaries) > _MOST_BINARIES
        or game.lower[binaries].any()
        or (game.upper[binaries] != 1).any()
    ):
        raise TooHard
    felt = [
        n for p in game.players for n in (p.as_written.cost, *(r.node for r in p.as_written.rows))
    ]
    cases = []
    for setting in itertools.product((0.0, 1.0), repeat=len(binaries)):
        held = {
            graph.variable(k): graph.constant(v) for k, v in zip(binaries, setting, strict=True)
        }
        cost, *nodes = substitute(graph, [player.cost, *(row.node for row in player.rows)], held)
        rows = [replace(row, node=node) for row, node in zip(player.rows, nodes, strict=True)]
        # A decision that nobody feels, such as the price of a closed shop, may be anything.
        read = substitute(graph, felt, held)
        moved = [k for k in rest if any(node.mask >> k & 1 for node in read)]
        replies = _covering(
            game, [replace(player, variables=np.array(moved, int), cost=cost, rows=rows)]
        )
        if not all(Box(game).ranges(0, 0)(limit)[1] <= 0 for limit in replies.limits):
            raise TooHard
        sides = (z if value.data else graph.complement(z) for z, value in held.items())
        on = reduce(graph.product, sides, graph.constant(1.0))
        cases.append((on, replies.formulas, substitute(graph, [cost], replies.formulas)[0]))
    if not Box(game).has_values([n for _, found, cost in cases for n in (cost, *found.values())]):
        raise TooHard
    blended, centre = {}, centre_of(game)
    for variable in map(graph.variable, rest):
        known = [found[variable] for _, found, _ in cases if variable in found]
        usual = known[0] if known else graph.constant(centre[variable.data])
        changes = (
            (1.0, graph.product(on, graph.difference(found.get(variable, usual), usual)))
            for on, found, _ in cases
        )
        blended[variable] = graph.sum([(1.0, usual), *changes])
    pairs = itertools.permutations(cases, 2)
    return blended, [graph.product(on, graph.difference(a, b)) for (on, _, a), (_, _, b) in pairs]
