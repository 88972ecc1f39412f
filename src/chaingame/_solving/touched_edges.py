"""Tells an answer that true outcomes lead up to from one that only touches the edge of a step.

The rewritten game lets a player claim the open side of a step from its edge. A follower's reply, a
curved constraint or a Pareto floor may reach that edge and never cross it. A point a hair beyond
then passes every tolerance, and is no outcome. So such an answer is compared with those of games in
which each step must be crossed by a margin, or not at all.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._algebra.graph import indices_of
from .._algebra.kernel import Array
from .._algebra.magnitudes import turnover
from .._base.limits import (
    DIFFERENCE_STEP,
    FEASIBLE,
    LEADER_GAP,
    MARGIN,
    NEAR_ZERO,
    NEGLIGIBLE,
    TINY,
)
from .._base.status import Status
from .._certificate.checks import Findings
from .._game.compiled import Game, Switch
from .._game.players import Player
from .._game.sizes import natural_sizes, typical_at
from .._game.source import Row
from .._game.views import with_stage
from .._game.warrants import Fidelity, Warrant
from .._reductions.kinks import KINK_REWRITING
from .driver import Result

# Well above what a follower's tolerance allows in its decisions, which is that share's square root.
_CLEAR = 2e-4


def solve_clear_of_edges(game: Game, solve: Callable[[Game], Result]) -> tuple[Game, Result]:
    """The answer, with the game that it is about."""
    result = solve(game)
    found, status = result.findings, result.verdict.status
    if found is None or status not in (Status.EQUILIBRIUM, Status.NOT_CONVERGED):
        return game, result
    # Rivals who undercut each other have no equilibrium with a margin either.
    if status is not Status.EQUILIBRIUM and len(game.stages) == 1 < len(game.movers):
        return game, result
    points = [found.x] if status is Status.EQUILIBRIUM else [found.x, *rivals_in(found)]
    if (narrow := clear_of_edges(game, points)) is None:
        return game, result
    near = solve(narrow)
    if status is not Status.EQUILIBRIUM:
        return (narrow, near) if near.verdict.status is Status.EQUILIBRIUM else (game, result)
    far = solve(clear_of_edges(game, points, 2 * _CLEAR) or game)
    if _is_their_limit(game, found.x, near.findings, far.findings):
        return game, result
    if game.deep:
        return narrow, near
    # The replies may cross the edge by less than the margin.
    sliver = clear_of_edges(game, points, MARGIN) or game
    close = solve(sliver)
    crosses = close.findings and _stays_beyond(game, close.findings)
    return (sliver, close) if crosses else (narrow, near)


def rivals_in(findings: Findings) -> list[Array]:
    """The points with which the certificate compared its own."""
    outcomes = [bracket.best.x for bracket in findings.brackets.values() if bracket.best]
    return [deviation.point for deviation in findings.deviations] + outcomes


def clear_of_edges(game: Game, points: Sequence[Array], share: float = _CLEAR) -> Game | None:
    """The game in which each doubtful step must be crossed by that share, or not at all.

    None unless one of the points claims the open side of such a step from its edge.
    """
    graph, switches = game.source.graph, _doubtful(game)
    claiming = [x for x in points if any(_is_claimed(game, s, x, _CLEAR) for s in switches)]
    if not claiming:
        return None
    rows, closures = {}, _last_closures(game)
    for switch in switches:
        if switch.variable in closures and not _is_claimed(game, switch, claiming[0], _CLEAR):
            continue
        binary = graph.variable(switch.variable)
        short = graph.sum([(-1.0, switch.past(graph))], share * _size(game, switch, claiming[0]))
        node = graph.product(binary if switch.strict else graph.complement(binary), short)
        rows[binary.mask] = Row(node, equality=False, name="the far side of a step")

    def narrowed(player: Player) -> Player:
        if not (added := [row for binary, row in rows.items() if binary & player.mask]):
            return player
        copy = replace(player, rows=[*player.rows, *added])
        copy.written = player.written
        return copy

    narrow = game
    for index, stage in enumerate(game.stages):
        players = tuple(map(narrowed, stage.players))
        narrow = narrow if players == stage.players else with_stage(narrow, index, players)
    if frontier := game.frontier:
        narrow.frontier = replace(frontier, sides=list(map(narrowed, frontier.sides)))
    doubt = "a step that is only touched was taken to be out of reach"
    narrow.pessimistic = game.pessimistic
    narrow.warrants = [
        Warrant(KINK_REWRITING, Fidelity.RESTRICTION, doubt, as_written=True),
        *game.warrants,
    ]
    return narrow


def _doubtful(game: Game) -> list[Switch]:
    """A closure keeps one player's best value. It says nothing of what others can bring about."""
    alone = len(game.stages) == 1 and game.frontier is None
    doubted = {w.switch for w in game.warrants if not (alone and w.fidelity is Fidelity.CLOSURE)}
    return [switch for switch in game.switches if switch.variable in doubted]


def _last_closures(game: Game) -> set[int]:
    """The switches of last movers who are shown to be able to cross wherever they claim to."""
    last = len(game.stages) - 1
    exact = (w for w in game.warrants if w.fidelity is Fidelity.CLOSURE and w.stage == last)
    return {warrant.switch for warrant in exact}


def _size(game: Game, switch: Switch, x: Array) -> float:
    at = np.maximum(np.abs(x), np.minimum(typical_at(game, x), natural_sizes(game)))
    return float(game.evaluate([turnover(game.source.graph, switch.guard)], at[None])[0, 0])


def _is_claimed(game: Game, switch: Switch, x: Array, share: float) -> bool:
    past = game.evaluate([switch.past(game.source.graph)], x[None])[0, 0]
    is_open = (x[switch.variable] > 0.5) == switch.strict
    on_edge = is_open and past < share * _size(game, switch, x)
    return bool(on_edge) and not _is_harmless(game, switch, x)


def _is_harmless(game: Game, switch: Switch, x: Array) -> bool:
    """Whether nothing jumps at the edge as written, or a last mover crosses it for its own gain."""
    if game.frontier is not None or switch.variable not in game.definitions:
        return False
    condition, graph = game.definitions[switch.variable], game.source.graph
    scale = np.maximum(np.abs(x), typical_at(game, x)) * ~game.integer
    axes = scale * (np.array(list(indices_of(condition.mask)))[:, None] == np.arange(game.size))
    guard, *moved = game.evaluate([condition.args[0]], np.vstack([x, x + DIFFERENCE_STEP * axes]))[
        :, 0
    ]
    slopes = (np.array(moved) - guard) / DIFFERENCE_STEP
    wanted = NEGLIGIBLE * np.abs(slopes).sum() * np.array([[-1.0], [1.0]]) - guard
    sides = np.clip(x + slopes @ axes * wanted / (slopes @ slopes + TINY), game.lower, game.upper)
    if game.evaluate([condition], sides)[:, 0].tolist() != [1, 0]:
        return False
    players = [p.as_written for p in game.players]
    nodes = [game.stake(game.stage_of(p), p.as_written) for p in game.players]
    nodes += [row.node for player in players for row in player.rows]
    values = game.evaluate([*nodes, *(turnover(graph, n) for n in nodes)], sides)
    (below, above), (sizes, _) = np.split(values, 2, axis=1)
    gains = (above - below if switch.strict else below - above) > FEASIBLE * sizes
    owner = next(n for n, p in enumerate(game.players) if p.mask >> switch.variable & 1)
    willing = switch.variable in _last_closures(game) and gains[owner]
    return bool(willing or (np.abs(below - above) <= FEASIBLE * sizes).all())


def _is_their_limit(game: Game, x: Array, near: Findings | None, far: Findings | None) -> bool:
    """Whether the payoffs at `x` are what those at the margin and at twice the margin tend to."""
    if not (near and far and near.holds and far.holds):
        return False
    stakes = [game.stake(game.stage_of(p), p) for p in game.players if p.parties]
    nodes = [*stakes, *(turnover(game.source.graph, stake) for stake in stakes)]
    values = game.evaluate(nodes, np.array([x, near.x, far.x]))
    (here, first, second), terms = np.split(values, 2, axis=1)
    sizes = np.maximum(np.abs(here), NEAR_ZERO * terms.max(axis=0))
    return bool((np.abs(2 * first - second - here) <= LEADER_GAP * sizes).all())


def _stays_beyond(game: Game, findings: Findings) -> bool:
    """Whether the steps are still crossed once each last mover is at its best to the last digit."""
    x = findings.x.copy()
    if not findings.holds or any(found.rest is None for found in findings.movers):
        return False
    for found in findings.movers:
        own = ~game.integer[found.player.variables]
        x[found.player.variables[own]] = np.asarray(found.rest)[own]
    return not any(_is_claimed(game, switch, x, MARGIN / 2) for switch in _doubtful(game))
