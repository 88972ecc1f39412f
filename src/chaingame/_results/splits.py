"""Finds coalitions whose members' single payoffs mean nothing, because a transfer is free.

The evidence is a second point that is as good for everybody who decides. Whatever differs between
the two is not determined. A transfer for which no such point is found goes unmarked.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._algebra.graph import Node, mask_of
from .._algebra.kernel import Array
from .._algebra.program import Program, finite
from .._algebra.sparse import DENSE_LIMIT
from .._base.limits import FEASIBLE, NEGLIGIBLE, PROOF_GAP, SOLVE_ROUNDING, TINY, TOLERANCE
from .._game.compiled import Game
from .._game.players import Player
from .._game.problems import joint_problem
from .._game.sizes import typical_at
from .._game.structure import Party
from .expectation import expectation_of
from .snapshot import Snapshot

# A direction is tried by these multiples of the decisions' sizes. A fee may need a large one.
_TRANSFERS = (1e-3, 1.0, 1e3, 1e6)
_GOLDEN = (5**0.5 - 1) / 2
_MOST_NAMED = 4


@dataclass(frozen=True, eq=False)
class Split:
    members: tuple[str, ...]
    # Each member's factor in the joint payoff.
    factors: tuple[float, ...]
    # The members whose payoffs are not determined.
    payoffs: tuple[str, ...]
    # The decisions and named Expressions that are not, by player. The model's own are under "".
    figures: dict[str, list[str]]
    # From the point to one that is as good.
    step: Array
    total: float


def split_note(members: Sequence[str], total: float | None = None) -> str:
    joint = "" if total is None else f", {total:.6g},"
    return (
        "The split of the coalition's payoff among "
        f"{', '.join(members[:_MOST_NAMED])}{' and others' * (len(members) > _MOST_NAMED)} is "
        "arbitrary: a transfer between them, such as a wholesale price, can change at no "
        f"cost. Only the joint payoff{joint} is determined. Use bargain or shares to divide it."
    )


def arbitrary_splits(game: Game, x: Array) -> Iterator[Split]:
    source, expansion = game.source, game.source.expansion
    # With Chance, a coalition has a copy for each thing that it can see.
    others: dict[tuple[str, ...], tuple[Party, Array]] = {}
    for player in game.players:
        for party in (party for party in player.parties if len(party.members) > 1):
            names = tuple(
                expansion.member_of[id(m.block)] if expansion else m.name for m in party.members
            )
            start = others[names][1] if names in others else x
            if (moved := _after_transfers(game, player, party, start)) is not start:
                others[names] = party, moved
    at: Any = partial(expectation_of if expansion else Snapshot, source)
    for names, (party, moved) in others.items():
        here, there, value = at(x), at(moved), source.evaluator(x)
        parts = zip(party.members, party.weights, strict=True)
        factors = tuple(party.payoff_sign * m.sign * value(weight) for m, weight in parts)
        noise = SOLVE_ROUNDING * max(abs(p.payoffs[n]) for p in (here, there) for n in names)
        figures = {
            name: _differing(here.decisions.get(name, {}), there.decisions.get(name, {}), 0.0)
            + _differing(here.quantities(name), there.quantities(name), noise)
            for name in [*here.payoffs, ""]
        }
        payoffs = tuple(_differing(here.payoffs, there.payoffs, noise))
        total = sum(f * here.payoffs[name] for f, name in zip(factors, names, strict=True))
        yield Split(names, factors, payoffs, figures, moved - x, total)


def _differing(first: dict[str, float], second: dict[str, float], noise: float) -> list[str]:
    return [
        name
        for name, value in first.items()
        if math.isfinite(value)
        and not math.isclose(value, second.get(name, value), rel_tol=NEGLIGIBLE, abs_tol=noise)
    ]


def _after_transfers(game: Game, player: Player, party: Party, x: Array) -> Array:
    """The point after each step that moves a member's payoff and no side's, and that nobody else
    feels. Without any, it is `x` itself."""
    felt = 0
    for other in (other for other in game.players if other is not player):
        felt |= other.cost.mask | other.reads
    own = np.array([k for k in player.variables.tolist() if not felt >> k & 1], dtype=int)
    costs = [player.cost]
    if len(player.parties) > 1:
        costs = game.part(("sides", player), lambda: list(map(game.source.cost, player.parties)))
    directions, sizes = _flat_directions(game, costs, own[~game.integer[own]], x)
    size, joint = sizes[player.parties.index(party)], joint_problem(game, x)
    levels, point = game.evaluate(costs, x[None])[0], x

    def payoffs(at: Array) -> Array:
        return np.array(list(map(game.source.evaluator(at), (m.objective for m in party.members))))

    # Uneven lengths keep one transfer from undoing another.
    tries = [
        [length * (1 + n * _GOLDEN % 1) * direction for length in _TRANSFERS]
        for n, direction in enumerate(directions)
    ]
    tries += [[np.eye(1, game.size, k)[0]] for k in own[game.integer[own]][:DENSE_LIMIT]]
    for steps in tries:
        for step in (way * step for step in steps for way in (1, -1)):
            moved = np.where(step != 0, np.clip(point + step, game.lower, game.upper), point)
            if (
                (np.abs(game.evaluate(costs, moved[None])[0] - levels) <= TOLERANCE * sizes).all()
                and joint.admits(moved, FEASIBLE)
                and (np.abs(payoffs(moved) - payoffs(point)) > PROOF_GAP * size).any()
            ):
                point = moved
                break
    return point


def _flat_directions(game: Game, costs: list[Node], own: Array, x: Array) -> tuple[Array, Array]:
    """Directions along which the costs are flat and the equations hold, and each cost's size."""
    scales = np.abs(game.evaluate(costs, x[None])[0])
    if not 0 < len(own) <= DENSE_LIMIT:
        return np.zeros((0, game.size)), scales
    symbols, sizes, bends = game.symbols, np.maximum(np.abs(x), typical_at(game, x))[own], []
    mask = mask_of(own)
    equations = [row.node for row in game.rows if row.equality and row.node.mask & mask]
    for n, cost in enumerate(costs):
        program = game.part(
            ("joint payoff", cost),
            lambda cost=cost: Program(symbols.x, symbols.p, symbols([cost]), symbols([])),  # type: ignore[misc]
        )
        slopes = finite(program.slopes(x, game.parameters)[1][own])
        hessian = np.zeros((game.size, game.size))
        hessian[program.hessian_at] = finite(program.curvature(x, game.parameters, 1.0, 0.0)[0])
        bend = np.vstack([hessian[np.ix_(own, own)] * sizes[:, None], slopes]) * sizes
        scales[n] = max(scales[n], np.linalg.norm(bend, 2))
        bends.append(bend / max(scales[n], TINY))
    if equations:
        shifts = np.zeros((len(own), game.size))
        shifts[np.arange(len(own)), own] = _TRANSFERS[0] * sizes
        ties = finite(game.evaluate(equations, x + shifts) - game.evaluate(equations, x - shifts)).T
        bends.append(ties / np.maximum(np.abs(ties).max(axis=1, keepdims=True), TINY))
    _, strengths, directions = np.linalg.svd(np.vstack(bends), full_matrices=False)
    flat = directions[strengths <= FEASIBLE]
    # One of these projections leads inward wherever a single bound binds.
    projections = flat.T @ flat
    projections[np.abs(projections) <= FEASIBLE] = 0.0
    steps = np.zeros((len(own), game.size))
    steps[:, own] = projections * sizes
    return steps[steps.any(axis=1)], scales
