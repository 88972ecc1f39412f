"""The game as one problem in its variables and the movers' multipliers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from ..._algebra.kernel import Array, Kernel
from ..._algebra.program import Problem, Program, finite
from ..._algebra.sparse import DENSE_LIMIT
from ..._algebra.symbolic import column, entries
from ..._base.limits import CLEARLY_ZERO, NEAR_ZERO, NEARBY
from ..._game.compiled import Game
from ..._game.players import Player
from ..._game.problems import joint_program_of
from ..conditions import Conditions, conditions_of

TREATMENTS = ("relaxation", "fischer-burmeister", "sos1")
_SLACK_CHARGE = 10.0


@dataclass(frozen=True)
class Alternative:
    """A move, seen from `origin`, that its player must not prefer to what it does.

    Where `relative` is set, the move keeps its distance from the player's decision as that shifts.
    """

    player: Player
    move: Array
    origin: Array
    relative: Array

    @property
    def numbers(self) -> Array:
        return np.concatenate([self.move - self.relative * self.origin, self.relative])


def regret(game: Game, player: Player, move: Any) -> Any:
    """How much the player would save by making `move`, as an expression."""
    cost = game.symbols([game.source.graph.own_part(player.cost, player.mask)])
    return cost - ca.substitute(cost, entries(game.symbols.x, player.variables), move)


def _program(conditions: Conditions, treatment: str, deviators: tuple[Player, ...]) -> Program:
    """Rows: the game's, stationarity, one for each alternative, one for each signed multiplier."""
    game, signed = conditions.game, np.flatnonzero(conditions.signed)
    joint = joint_program_of(game)
    moves, regrets = [], []
    for player in deviators:
        offset, relative = (ca.SX.sym("move", len(player.variables)) for _ in range(2))
        moves += [offset, relative]
        regrets.append(regret(game, player, offset + relative * entries(joint.x, player.variables)))
    price_sizes, slack_sizes = ca.SX.sym("price", len(signed)), ca.SX.sym("slack", len(signed))
    smoothing = ca.SX.sym("smoothing")
    prices = entries(conditions.prices, signed) / price_sizes
    slacks = entries(conditions.slacks, signed) / slack_sizes
    z = ca.vertcat(joint.x, conditions.prices)
    exclusive = []
    if treatment == "sos1":
        copies = ca.SX.sym("copy", len(signed))
        exclusive = [(game.size + int(k), z.numel() + n) for n, k in enumerate(signed)]
        z, pairs = ca.vertcat(z, copies), slacks - copies
    elif treatment == "fischer-burmeister":
        pairs = prices + slacks - ca.sqrt(prices**2 + slacks**2 + 2 * smoothing)
    else:
        pairs = prices * slacks
    p = ca.vertcat(joint.p, conditions.limits, price_sizes, slack_sizes, smoothing, *moves)
    stationarity = conditions.cost_slopes + conditions.priced_slopes
    if (positive := game.positive[conditions.variables]).any():
        # The slope in a logarithm is the variable times the slope in the variable.
        own = entries(joint.x, conditions.variables)
        stationarity = column(
            [
                s * v if p else s
                for s, v, p in zip(
                    ca.vertsplit(stationarity), ca.vertsplit(own), positive, strict=True
                )
            ]
        )
    rows = column([joint.rows, stationarity, *regrets, pairs])
    objective = joint.objective
    if not game.aim.mask and treatment == "relaxation":
        # With nothing to minimise, an interior-point solver would drift off to where payoffs fade.
        objective = (smoothing > 0) * ca.sum1(pairs)
    return Program(z, p, objective, rows, exclusive)


class Lifted:
    """The complementarity problem within the bounds of `base`, scaled around the point `x`.

    Its vectors `z` hold the game's variables and then the multipliers.
    """

    def __init__(
        self, game: Game, base: Problem, x: Array, alternatives: Sequence[Alternative] = ()
    ) -> None:
        self.game, self.base, self.x = game, base, np.clip(x, base.lower, base.upper)
        self.conditions = conditions = conditions_of(game)
        self._alternatives = alternatives
        self._limits = conditions.limit_values()
        self._signed = conditions.signed
        self.price_sizes = self.slack_sizes = np.ones(len(self._limits))
        self._measure()

    def _program(self, treatment: str) -> Program:
        deviators = tuple(alternative.player for alternative in self._alternatives)
        key = (self.conditions, treatment, deviators)
        return self.game.part(key, lambda: _program(*key))

    def _parameters(self, smoothing: float = 0.0) -> Array:
        sizes = self.price_sizes[self._signed], self.slack_sizes[self._signed]
        moves = [alternative.numbers for alternative in self._alternatives]
        return np.concatenate([self.base.parameters, self._limits, *sizes, [smoothing], *moves])

    def _measure(self) -> None:
        """Size each slack by its terms, and each multiplier by the forces that it must balance."""
        game, conditions, program = self.game, self.conditions, self._program("relaxation")
        sizes = np.maximum(
            np.abs(self.x), np.where(self.x == 0, 1.0, NEAR_ZERO) * self.base.typical
        )
        on_edge = (self.x == game.lower) & ~game.integer & (game.lower < game.upper)
        z = np.concatenate([self.x + NEARBY * sizes * on_edge, np.zeros(len(self._limits))])
        _, _, rows, jacobian = program.slopes(z, self._parameters())
        rows_at, columns_at = program.jacobian_at
        jacobian, primal = np.abs(finite(jacobian)), columns_at < game.size
        terms = jacobian[primal] * sizes[columns_at[primal]]
        row_sizes = np.abs(finite(rows)) + np.bincount(rows_at[primal], terms, len(rows))

        first, count = len(game.rows), len(conditions.variables)
        forces, own_sizes = row_sizes[first : first + count], sizes[conditions.variables]
        own_sizes = np.where(game.positive[conditions.variables], 1.0, own_sizes)
        strongest = np.zeros(len(game.movers))
        np.maximum.at(strongest, conditions.owners, forces * own_sizes)
        strongest[strongest == 0] = 1.0
        forces = np.where(forces > 0, forces, strongest[conditions.owners] / own_sizes)
        priced = ~primal & (rows_at < first + count) & (jacobian > 0)
        prices = np.full(len(self._limits), np.inf)
        balancing = forces[rows_at[priced] - first] / jacobian[priced]
        np.minimum.at(prices, columns_at[priced] - game.size, balancing)
        self.price_sizes = np.where(np.isfinite(prices), prices, 1.0)
        on_rows = conditions.row_of >= 0
        slacks = np.where(on_rows, row_sizes[conditions.row_of], sizes[conditions.variable_of])
        self.slack_sizes = np.maximum(np.where(slacks > 0, slacks, 1.0), self._slacks(self.x))

    def _slacks(self, x: Array) -> Array:
        conditions, symbols = self.conditions, self.game.symbols
        kernel = self.game.part(
            (conditions, "slacks"),
            lambda: Kernel([symbols.x, symbols.p, conditions.limits], [conditions.slacks]),
        )
        return finite(kernel(x, self.base.parameters, self._limits)[0])

    def shares(self, z: Array) -> tuple[Array, Array]:
        """The multipliers and the slacks, relative to their sizes."""
        size = self.game.size
        prices = z[size : size + len(self._limits)]
        return prices / self.price_sizes, self._slacks(z[:size]) / self.slack_sizes

    def start(self, nearness: float = NEARBY) -> tuple[Array, Array]:
        """A vector for the point, and which constraints look active there."""
        active = self._slacks(self.x) <= nearness * self.slack_sizes
        prices = np.where(active & self._signed, 0.5 * self.price_sizes, 0.0)
        return np.concatenate([self.x, prices]), active

    def fitted_start(self) -> Array:
        """A vector for the point, with the multipliers that come nearest to meeting the
        conditions."""
        from scipy.optimize import lsq_linear

        size, count, program = self.game.size, len(self._limits), self._program("relaxation")
        z, slacks = (
            np.append(self.x, np.zeros(count)),
            self.shares(np.append(self.x, np.zeros(count)))[1],
        )
        if not 0 < count <= DENSE_LIMIT:
            return self.start()[0]
        _, _, rows, values = program.slopes(z, self._parameters())
        jacobian = program.dense(values)
        balanced = len(self.game.rows) + np.arange(len(self.conditions.variables))
        pulls = jacobian[balanced, size:] * self.price_sizes
        scale = np.maximum(np.abs(pulls).max(axis=1), np.abs(finite(rows[balanced])))
        scale[scale == 0] = 1.0
        # A constraint with slack is charged for its multiplier.
        matrix = np.vstack(
            [pulls / scale[:, None], np.diag(_SLACK_CHARGE * np.maximum(slacks, 0) * self._signed)]
        )
        target = np.append(-finite(rows[balanced]) / scale, np.zeros(count))
        shares = lsq_linear(matrix, target, (np.where(self._signed, 0.0, -np.inf), np.inf)).x
        return np.append(self.x, shares * self.price_sizes)

    def undecided(self, z: Array) -> Array:
        """The pairs in which both the multiplier and the slack vanish."""
        prices, slacks = self.shares(z)
        return self._signed & (prices <= CLEARLY_ZERO) & (slacks <= CLEARLY_ZERO)

    def problem(self, treatment: str, smoothing: float) -> Problem:
        """With complementarity relaxed or smoothed by `smoothing`, or exact under SOS1."""
        base, program = self.base, self._program(treatment)
        pairs, copies = int(self._signed.sum()), len(program.exclusive)
        balanced, regrets = len(self.conditions.variables), len(self._alternatives)
        limits = (-np.inf, smoothing) if treatment == "relaxation" else (0.0, 0.0)
        added = len(self._limits) + copies
        row_lower = np.repeat([0.0, -np.inf, limits[0]], [balanced, regrets, pairs])
        row_upper = np.repeat([0.0, 0.0, limits[1]], [balanced, regrets, pairs])
        return Problem(
            program,
            self._parameters(smoothing),
            np.concatenate([base.lower, np.where(self._signed, 0.0, -np.inf), np.zeros(copies)]),
            np.concatenate([base.upper, np.full(added, np.inf)]),
            np.concatenate([base.row_lower, row_lower]),
            np.concatenate([base.row_upper, row_upper]),
            np.concatenate([base.integer, np.zeros(added, dtype=bool)]),
            np.concatenate([base.typical, self.price_sizes, np.ones(copies)]),
            np.arange(program.size) >= self.game.size,
            np.append(self.game.positive, np.zeros(added, dtype=bool)),
        )

    def with_copies(self, z: Array) -> Array:
        """`z` with the copies of the slacks that SOS1 works on."""
        return np.concatenate([z, np.maximum(self.shares(z)[1][self._signed], 0.0)])

    def piece(self, active: Array) -> Problem:
        """The smooth problem in which the `active` constraints bind and the rest have no price."""
        problem, conditions = self.problem("relaxation", np.inf), self.conditions
        lower, upper = problem.lower.copy(), problem.upper.copy()
        row_lower = problem.row_lower.copy()
        upper[self.game.size + np.flatnonzero(self._signed & ~active)] = 0.0
        row_lower[conditions.row_of[active & (conditions.row_of >= 0)]] = 0.0
        bound = active & (conditions.row_of < 0)
        held = conditions.variable_of[bound]
        lower[held] = upper[held] = self._limits[bound]
        parameters = self._parameters()
        return replace(problem.within(lower, upper), row_lower=row_lower, parameters=parameters)
