"""The later stages as one smooth system of equations, for each choice of what binds.

A regime's vector holds the game's variables and then multipliers. Its equations define the
`unknown` entries as an implicit function of the rest, so long as its guards stay at or below zero.
An earlier player optimises under those equations, which takes total derivatives through them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Program, finite
from .._algebra.symbolic import column, entries
from .._game.compiled import Game, Stage
from .._game.players import Player
from .conditions import lagrangian


@dataclass(frozen=True, eq=False)
class Regime:
    width: int
    unknown: list[int]
    equations: Any
    guards: Any
    # For a tie, the entries of the first outcome and of the rival one that it is compared with.
    rival: tuple[list[int], list[int]] | None = None
    # And what it was built from: the first regime, the rival one, and the player between them.
    between: "tuple[Regime, Regime, Player] | None" = None


@dataclass(frozen=True)
class ActiveSet:
    """What binds one player: the side of each continuous variable, and which rows are active."""

    problem: "Anticipation"
    sides: tuple[int, ...]
    active: tuple[bool, ...]


class System:
    """A program in some entries of a regime's vector, with the rest as its parameters."""

    def __init__(
        self, regimes: "Regimes", width: int, free: list[int], cost: Any, rows: Any
    ) -> None:
        self.free, self.given = free, sorted(set(range(width)) - set(free))
        z = regimes.vector(width)
        parameters = ca.vertcat(entries(z, self.given), regimes.numbers)
        self.program = Program(entries(z, free), parameters, cost, rows)

    def parameters(self, z: Array, numbers: Array) -> Array:
        return np.hstack([z[:, self.given], np.tile(numbers, (len(z), 1))])


class Anticipation(System):
    """A player's problem under a regime. Rows: the regime's equations, its own, the guards."""

    def __init__(self, regimes: "Regimes", player: Player, tail: Regime) -> None:
        game = regimes.game
        self.player, self.tail = player, tail
        self.own = [k for k in player.variables.tolist() if regimes.varying[k]]
        self.rows = player.own_rows if player in game.stages[-1].players else player.rows
        own_rows = game.symbols([row.node for row in self.rows])
        self.first_row = tail.equations.numel()
        self.first_guard = self.first_row + len(self.rows)
        self.equality = np.zeros(self.first_guard + tail.guards.numel(), dtype=bool)
        self.equality[: self.first_guard] = [True] * self.first_row + [
            r.equality for r in self.rows
        ]
        rows = column([tail.equations, own_rows, tail.guards])
        cost = game.symbols([player.cost])
        super().__init__(regimes, tail.width, self.own + tail.unknown, cost, rows)


class Regimes:
    """Builds regimes as they are met, and keeps them."""

    def __init__(self, game: Game) -> None:
        self.game, self.varying = game, ~game.integer & (game.lower < game.upper)
        self._bounded = {-1: np.isfinite(game.lower), 1: np.isfinite(game.upper)}
        self._limits = {side: ca.SX.sym("limit", game.size) for side in (-1, 1)}
        self.numbers = ca.vertcat(game.symbols.p, self._limits[-1], self._limits[1])
        self._entries = ca.vertsplit(game.symbols.x)
        self.end = Regime(game.size, [], ca.SX(0, 1), ca.SX(0, 1))
        self._built: dict[Any, Any] = {}

    def vector(self, width: int) -> Any:
        self._entries += [ca.SX.sym("extra") for _ in range(width - len(self._entries))]
        return column(self._entries[:width])

    def _once(self, key: Any, build: Callable[[], Any]) -> Any:
        if key not in self._built:
            self._built[key] = build()
        return self._built[key]

    def problem(self, player: Player, tail: Regime) -> Anticipation:
        return self._once((player, tail), lambda: Anticipation(self, player, tail))

    def system(self, regime: Regime) -> System:
        """The regime's equations and then its guards, in its unknowns."""
        rows = column([regime.equations, regime.guards])
        return self._once(regime, lambda: System(self, regime.width, regime.unknown, 0, rows))

    def equations(self, regime: Regime) -> System:
        parts = regime.width, regime.unknown, 0, regime.equations
        return self._once((regime, "equations"), lambda: System(self, *parts))

    def stage(
        self, active_sets: tuple[ActiveSet, ...], stage: Stage | None = None
    ) -> tuple[Regime, list[list[int]]]:
        """The regime from one stage earlier, and where each player's multipliers lie in it.

        Without `stage`, its rules are left out, as when one player deviates.
        """
        return self._once((active_sets, stage), lambda: self._stage(active_sets, stage))

    def _stage(
        self, active_sets: tuple[ActiveSet, ...], stage: Stage | None
    ) -> tuple[Regime, list[list[int]]]:
        tail, x = active_sets[0].problem.tail, self._entries
        unknown, equations, guards = list(tail.unknown), [tail.equations], []
        places: dict[Any, int] = {}
        limits: dict[Any, tuple[Any, bool]] = {}
        positions = []
        for active_set in active_sets:
            problem, mine = active_set.problem, []
            rows = ca.vertsplit(problem.program.rows)
            for r, (row, active) in enumerate(zip(rows, active_set.active, strict=True)):
                own = problem.first_row <= r < problem.first_guard
                name = problem.rows[r - problem.first_row] if own else r - problem.first_guard
                if r >= problem.first_row:
                    limits[name] = (row, active or limits.get(name, (row, False))[1])
                if active:
                    key = name if own else (problem, r)
                    mine.append(places.setdefault(key, tail.width + len(places)))
            positions.append(mine)
            prices = entries(self.vector(tail.width + len(places)), mine)
            binding = np.flatnonzero(active_set.active)
            priced = [(prices, entries(problem.program.rows, binding))]
            whole = lagrangian(problem.program.objective, priced, ca.dot)
            slopes = ca.densify(ca.gradient(whole, problem.program.x))
            equations.append(entries(slopes, range(len(problem.own), len(problem.free))))
            guards.append(-entries(prices, np.flatnonzero(~problem.equality[binding])))
            for n, (k, side) in enumerate(zip(problem.own, active_set.sides, strict=True)):
                if side:
                    guards.append(side * slopes[n])
                    continue
                unknown.append(k)
                equations.append(slopes[n])
                guards += [s * (x[k] - self._limits[s][k]) for s in (-1, 1) if self._bounded[s][k]]
        for row, active in limits.values():
            (equations if active else guards).append(row)
        if stage is not None:
            unknown += [k for k, _ in stage.rules]
            equations.append(self.game.symbols([row.node for row in stage.rule_rows]))
            guards += [
                s * (x[k] - self._limits[s][k])
                for k, _ in stage.rules
                for s in (-1, 1)
                if self._bounded[s][k]
            ]
        width = tail.width + len(places)
        unknown += places.values()
        return Regime(width, unknown, column(equations), column(guards)), positions

    def tie(self, tail: Regime, rival: Regime, player: Player, moved: list[int]) -> Regime:
        """`tail`, guarded so that the player does not prefer its move under `rival`.

        That move changes the variables in `moved`. Their copies and its multipliers come last.
        """

        def build() -> Regime:
            copied = moved + list(range(self.game.size, rival.width))
            width = tail.width + len(copied)
            place = dict(zip(copied, range(tail.width, width), strict=True))
            z, cost = self.vector(max(width, rival.width)), self.game.symbols([player.cost])
            both = column([cost, rival.equations])
            both = ca.substitute(both, entries(z, copied), entries(z, place.values()))
            return Regime(
                width,
                tail.unknown + [place[k] for k in rival.unknown],
                column([tail.equations, entries(both, range(1, both.numel()))]),
                column([tail.guards, cost - both[0]]),
                (moved, [place[k] for k in moved]),
                (tail, rival, player),
            )

        return self._once((tail, rival, player), build)


def regimes_of(game: Game) -> Regimes:
    flags = np.isfinite(game.lower), np.isfinite(game.upper), game.lower < game.upper
    return game.part(("regimes", np.concatenate(flags).tobytes()), lambda: Regimes(game))


def numbers_of(game: Game) -> Array:
    """The values of `Regimes.numbers`."""
    return np.concatenate([game.parameters, finite(game.lower), finite(game.upper)])


def widened(z: Array, width: int) -> Array:
    return z if z.shape[1] >= width else np.hstack([z, np.zeros((len(z), width - z.shape[1]))])
