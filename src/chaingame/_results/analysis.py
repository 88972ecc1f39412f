"""Prices and derivatives at an equilibrium, from its own conditions."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import casadi as ca
import numpy as np
from pyomo.core import Suffix

from .._algebra.from_pyomo import Reader
from .._algebra.graph import Graph, Node
from .._algebra.kernel import Array, Kernel
from .._algebra.program import finite
from .._algebra.symbolic import Symbols, column, sparse_jacobian
from .._base.errors import ChaingameError, ModelError, OptionError, UnsupportedError
from .._base.limits import (
    CLEARLY_ZERO,
    NEAR_ZERO,
    NEGLIGIBLE,
    SAME_POINT,
    SOLVE_ROUNDING,
    SOLVER_ACCURACY,
    TINY,
)
from .._game.compiled import Game
from .._game.prices import PRICES, Price, dual
from .._game.sizes import typical_at
from .._game.source import HiddenParam, written_bounds
from .._optimise.run import Run
from .._subgame.active_set import RegimeAt, regime_at
from .._subgame.regimes import Regime, numbers_of, regimes_of
from .._subgame.subgame import Subgame
from ..backends._registry import find

_MOST_DENSE = 800


class Analysis:
    """`game` keeps the numbers of the solve. `follow(param)` gives the fallbacks' slopes."""

    def __init__(
        self,
        game: Game,
        x: Array,
        values: Callable[[Any], float],
        follow: Callable[[Any], Mapping[int, float]],
    ) -> None:
        self._game, self._x, self._values, self._follow = game, x, values, follow
        self._tangents: dict[int, tuple[Any, Array]] = {}

    @cached_property
    def _standing(self) -> RegimeAt:
        with np.errstate(all="ignore"):
            return regime_at(self._game, self._x)

    def price(self, constraint: Any) -> float:
        found = self._prices.get(id(constraint))
        if found is None:
            raise ModelError(
                f"'{constraint.name}' has no price here: it binds no player, or its owner's best "
                "move lies at a jump."
            )
        return found

    @cached_property
    def _prices(self) -> dict[int, float]:
        prices: dict[int, float] = {}
        for row, (player, multiplier) in self._standing.multipliers.items():
            if row.component is not None:
                sign = player.parties[0].payoff_sign if len(player.parties) == 1 else -1.0
                if player.utility_slope is not None:
                    multiplier *= self._game.evaluate([player.utility_slope], self._x[None])[0, 0]
                key = id(row.component)
                prices[key] = prices.get(key, 0.0) - sign * row.side * multiplier
        return prices

    def load_prices(self, evaluate: Callable[[Any], float]) -> None:
        structure = self._game.source.structure
        constraints = [c for member in structure.members for c in member.constraints]
        for constraint in constraints + [shared.constraint for shared in structure.shared]:
            suffixes = list(_dual_suffixes(constraint))
            if suffixes or id(constraint) in PRICES:
                price = dual(constraint)
                try:
                    price.set_value(evaluate(price))
                except ChaingameError:
                    price.set_value(None)
                for suffix in suffixes:
                    suffix.pop(constraint, None)
                    if price.value is not None:
                        suffix[constraint] = price.value

    def derivative(self, item: Any, param: Any, given: Mapping[int, int] = {}) -> float:
        if (expansion := self._game.source.expansion) is not None:
            expansion.require_undrawn(param)
            expansion.draws.require_steady(lambda leaf: leaf is param)
            item = expansion.expected(item, given)
        variable = getattr(param, "is_variable_type", bool)()
        mutable = getattr(param, "is_parameter_type", bool)() and param.parent_component().mutable
        if not (mutable or (variable and param.fixed)):
            raise OptionError(
                f"'{getattr(param, 'name', param)}' is neither one entry of a Param with "
                "mutable=True nor a fixed variable, so nothing can be differentiated by it."
            )
        if id(param) not in self._tangents:
            with np.errstate(all="ignore"):
                self._tangents[id(param)] = (param, self._tangent(param))
        tangent, slopes = self._tangents[id(param)][1], self._slopes(item)
        weights = self._by_position(slopes, len(tangent))
        linearised = self._linearised
        drift = np.abs(weights @ linearised.loose).max(initial=0.0)
        if drift > SAME_POINT * np.abs(weights) @ linearised.scale:
            raise ChaingameError(
                "There is no derivative: the equilibrium leaves this undetermined."
            )
        return float(weights @ tangent + slopes.get(id(param), 0.0)) + 0.0

    def moves_along(self, item: Any, step: Array, given: Mapping[int, int]) -> bool:
        if (expansion := self._game.source.expansion) is not None:
            item = expansion.expected(item, given)
        terms = self._by_position(self._slopes(item), len(step)) * step
        # The slope of a sum in which the transfer cancels is rounding.
        noise = NEGLIGIBLE * abs(self._values(item)) if terms.any() else 0.0
        return bool(abs(terms.sum()) > SAME_POINT * np.abs(terms).sum() + noise)

    def _by_position(self, slopes: Mapping[int, float], size: int) -> Array:
        position, weights = self._game.source.position, np.zeros(size)
        for key in slopes.keys() & position.keys():
            weights[position[key]] = slopes[key]
        return weights

    def _slopes(self, item: Any) -> dict[int, float]:
        """The partial derivatives of an expression at the point, by the id of each leaf."""
        if not hasattr(item, "is_expression_type"):
            if not isinstance(item, int | float):
                raise OptionError(f"Differentiate a Pyomo variable or expression, not {item!r}.")
            return {}
        graph = Graph()
        leaves: list[Any] = []

        def stranger(var: Any) -> Node:
            if isinstance(var, Price):
                raise UnsupportedError("The derivative of a dual value is not computed.")
            leaves.append(var)
            return graph.variable(len(leaves) - 1)

        reader = Reader(graph, stranger)
        node = reader.read(item, HiddenParam("the expression"))
        symbols = Symbols(len(leaves), len(reader.parameters))
        inputs = ca.vertcat(symbols.x, symbols.p)
        gradient = Kernel([inputs], [ca.densify(ca.gradient(symbols([node]), inputs))])
        leaves += reader.parameters
        slopes = gradient([self._values(leaf) for leaf in leaves])[0]
        return dict(zip(map(id, leaves), slopes.tolist(), strict=True))

    @cached_property
    def _linearised(self) -> "_Linearised":
        with np.errstate(all="ignore"):
            found = Subgame(self._game, 0, Run(find("ipopt"))).conditions(self._x)
        if found.regime is None:
            raise ChaingameError("There is no derivative: no smooth conditions hold at this point.")
        return _Linearised(self._game, found.regime, found.z)

    def _tangent(self, param: Any) -> Array:
        game, source = self._game, self._game.source
        hidden = self._follow(param)
        moves = [hidden.get(id(p), float(p is param)) for p in source.reader.parameters]
        shifts = np.zeros((2, game.size))
        for k, var in enumerate(source.variables):
            for side, end in written_bounds(var).items():
                shifts[max(side, 0), k] = self._slopes(end).get(id(param), 0.0)
        return self._linearised.tangent(np.array(moves), shifts * ~game.integer, param.name)


class _Linearised:
    """A regime's equations and guards, linearised in its vector and in the game's numbers."""

    def __init__(self, game: Game, regime: Regime, z: Array) -> None:
        from scipy.sparse import csr_array, diags_array

        regimes, self._game, self._regime, self._z = regimes_of(game), game, regime, z
        inputs = ca.vertcat(regimes.vector(regime.width), regimes.numbers)
        rows = column([regime.equations, regime.guards])
        jacobian = sparse_jacobian(rows, inputs)
        self._point = np.concatenate([z, numbers_of(game)])
        self._rows, entries = Kernel([inputs], [rows, jacobian])(self._point)
        at = jacobian.sparsity().get_triplet()
        self._jacobian = csr_array((finite(entries), at), shape=jacobian.shape)
        self._count = count = regime.equations.numel()
        typical = np.append(typical_at(game, z[: game.size]), np.ones(len(z) - game.size))
        self.scale = np.maximum(np.abs(z), NEAR_ZERO * typical)
        self._sizes = abs(self._jacobian) @ np.append(self.scale, np.abs(numbers_of(game)))
        self._columns = self.scale[regime.unknown]
        square = self._jacobian[:count][:, regime.unknown] @ diags_array(self._columns)
        self._norms = np.maximum(abs(square).sum(axis=1), TINY)
        self._matrix = diags_array(1 / self._norms) @ square
        self._solve, free = _factorised(self._matrix)
        # Directions in which the equations leave the point free.
        self.loose = np.zeros((len(z), free.shape[1]))
        self.loose[regime.unknown] = free * self._columns[:, None]

    def tangent(self, parameters: Array, shifts: Array, name: str) -> Array:
        """How the vector moves with the parameters and the bounds."""
        game, unknown, count, x = self._game, self._regime.unknown, self._count, self._z
        step, x = np.zeros(len(x)), x[: game.size]
        nearer = np.abs(x - game.lower) <= np.abs(game.upper - x)
        step[: game.size] = np.where(nearer, shifts[0], shifts[1])
        step[unknown] = 0.0
        moves = np.concatenate([step, parameters, *shifts])
        pushed = np.where(self._norms > TINY, (self._jacobian @ moves)[:count] / self._norms, 0)
        answer = self._solve(-pushed)
        moves[unknown] = answer * self._columns
        drift, terms = self._jacobian @ moves, abs(self._jacobian) @ np.abs(moves)
        binding = (np.arange(len(drift)) < count) | (self._rows >= -CLEARLY_ZERO * self._sizes)
        # Rounding in the largest entry of the step reaches all the others.
        noise = NEGLIGIBLE * np.abs(answer).max(initial=0.0) * self._sizes
        if (binding & (np.abs(drift) > SOLVER_ACCURACY * terms + noise)).any():
            raise ChaingameError(
                f"There is no derivative in '{name}': the equilibrium lies at a change of regime, "
                "where a constraint starts or stops binding."
            )
        return moves[: len(step)]


def _factorised(matrix: Any) -> tuple[Callable[[Array], Array], Array]:
    """A least-squares solver, and a basis of the null space."""
    from scipy.sparse.linalg import splu

    count, size = matrix.shape
    if count == size > _MOST_DENSE:
        with suppress(RuntimeError):
            return splu(matrix.tocsc()).solve, np.zeros((size, 0))
    if not count or not size:
        return lambda _: np.zeros(size), np.eye(size)
    left, values, right = np.linalg.svd(matrix.toarray())
    rank = int((values > SOLVE_ROUNDING * values[0]).sum())
    inverse = right[:rank].T @ (left[:, :rank] / values[:rank]).T
    return partial(np.dot, inverse), right[rank:].T


def _dual_suffixes(constraint: Any) -> Iterator[Any]:
    block = constraint.parent_block()
    while block is not None:
        suffix = block.component("dual")
        if suffix is not None and suffix.ctype is Suffix and suffix.import_enabled():
            yield suffix
        block = block.parent_block()
