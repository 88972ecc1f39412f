"""A leader above linear or convex quadratic followers, as polynomials in scaled variables."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..._algebra.kernel import Array
from ..._algebra.polynomials import Polynomial, degree, expand, is_convex_quadratic
from ..._base.limits import CLEARLY_ZERO
from ..._game.compiled import Game
from ..._game.sizes import natural_sizes
from ..._reductions.limits import LARGEST_COEFFICIENT, ORDINARY_SIZES
from ...backends._tree import Mixed


@dataclass(frozen=True)
class Level:
    """One player. `cost` has only the terms that matter to it, divided by `unit`."""

    variables: list[int]
    cost: Polynomial
    unit: float
    rows: list[Polynomial]
    equations: list[Polynomial]


@dataclass(frozen=True)
class Bilevel:
    """The game's variables are `scale` times these. A shared row is one object for all it binds."""

    leader: Level
    followers: list[Level]
    rules: list[Polynomial]
    lower: Array
    upper: Array
    integer: Array
    scale: Array

    @property
    def levels(self) -> list[Level]:
        return [self.leader, *self.followers]

    @property
    def has_integer_followers(self) -> bool:
        return any(self.integer[follower.variables].any() for follower in self.followers)

    @property
    def has_linear_followers(self) -> bool:
        return all(degree(f.cost, set(f.variables)) <= 1 for f in self.followers)

    def relaxation(self) -> Mixed:
        """The leader's cost under everybody's constraints."""
        problem = Mixed(self.lower.tolist(), self.upper.tolist(), self.integer.tolist())
        levels = self.levels
        problem.objective = levels[0].cost
        problem.branch_first = [k for k in levels[0].variables if self.integer[k]]
        problem.rows = _distinct(row for level in levels for row in level.rows)
        problem.equations = _distinct(row for level in levels for row in level.equations)
        problem.equations += self.rules
        return problem


def _distinct(rows: Iterable[Polynomial]) -> list[Polynomial]:
    return list({id(row): row for row in rows}.values())


def polynomial_form(game: Game) -> Bilevel | None:
    """None unless each follower has linear rows and a convex quadratic cost."""
    first = game.leader
    if first is None or any(s.may_stick and not game.leading[s.variable] for s in game.switches):
        return None
    costs = [game.stake(int(player is not first), player) for player in game.players]
    found = expand([*costs, *(row.node for row in game.rows)], game.ranges(), 2)
    if found is None:
        return None
    sizes = np.minimum(natural_sizes(game), np.maximum(np.abs(game.lower), np.abs(game.upper)))
    ordinary = (
        game.integer | ((sizes > ORDINARY_SIZES[0]) & (sizes < ORDINARY_SIZES[1])) | (sizes == 0)
    )
    scale = np.where(ordinary, 1.0, 2.0 ** np.round(np.log2(sizes + ordinary)))
    found = [{t: c * math.prod(scale[k] for k in t) for t, c in p.items()} for p in found]
    rows = {row: _normalised(p)[0] for row, p in zip(game.rows, found[len(costs) :], strict=True)}
    levels = []
    for player, cost in zip(game.players, found, strict=False):
        own = [k for k in player.variables.tolist() if game.lower[k] < game.upper[k]]
        held, chosen = [rows[row] for row in player.rows], set(own)
        if player is not first:
            cost = {term: value for term, value in cost.items() if not chosen.isdisjoint(term)}
            curved = {term: value for term, value in cost.items() if chosen.issuperset(term)}
            if not is_convex_quadratic(curved) or any(degree(row, chosen) > 1 for row in held):
                return None
        inequalities = [rows[row] for row in player.rows if not row.equality]
        equations = [rows[row] for row in player.rows if row.equality]
        levels.append(Level(own, *_normalised(cost), inequalities, equations))
    if any(map(_is_faint, [*rows.values(), *(level.cost for level in levels)])):
        return None
    rules = [rows[row] for row in game.rule_rows]
    bounds = game.lower / scale, game.upper / scale
    return Bilevel(levels[-1], levels[:-1], rules, *bounds, game.integer, scale)


def _is_faint(polynomial: Polynomial) -> bool:
    """Whether SCIP would take a coefficient for zero."""
    return any(0 < abs(value) < CLEARLY_ZERO for term, value in polynomial.items() if term)


def _normalised(polynomial: Polynomial) -> tuple[Polynomial, float]:
    """Whole coefficients are kept, since solvers use them. Extreme ones are brought near 1."""
    largest = max((abs(value) for term, value in polynomial.items() if term), default=1.0)
    unit = 1.0 if 0.5 <= largest <= LARGEST_COEFFICIENT else largest
    return {term: value / unit for term, value in polynomial.items()}, unit
