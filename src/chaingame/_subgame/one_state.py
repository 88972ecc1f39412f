"""Backward induction with whole value functions, where one number sums up the past.

At stage t one player picks one number x. The state s moves on to a s + b x, the constraints are
linear in s and x, and each player i pays a quadratic g_i(s, x). If V_i is its cost from t + 1 on,

    x(s) minimises g_mover(s, x) + V_mover(a s + b x),    and    V_i(s) = g_i + V_i at x(s).

Each V_i is quadratic on each of finitely many intervals. On one of those the mover's best x is
stationary or meets a constraint, which is a line in s. The lower envelope of those lines' costs
gives the next intervals, and so distant replies and jumps are found too. Where intervals overlap
the mover is indifferent, and the player before it may count on either.

An interval is open at a state from which the mover can just reach something better. A player who
wants that end gets its value as a limit, if it can pass the end at all, and stops just inside.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import finite
from .._algebra.symbolic import checkpoint
from .._base.errors import TooHard
from .._base.limits import FAR, LARGEST, MARGIN, NEGLIGIBLE, SOLVE_ROUNDING, SOLVER_ACCURACY
from .._game.compiled import Game
from .._game.players import Player
from .._game.sizes import centre_of
from .costs import sizes_of
from .engine import BestMoves, Engine
from .riccati import QuadraticProblem

_MOST_OPTIONS = 4_000
# Where a cell is probed. It is no simple fraction, so that no accident of round numbers lies there.
_PROBED_AT = (3 - math.sqrt(5)) / 2


@dataclass(frozen=True)
class _Piece:
    """For states from `low` to `high`. With z = (s, 1), the move is `move @ z`.

    Player i's cost from here on is `z @ values[i] @ z`, and the game goes on in the piece `then`.
    """

    low: float
    high: float
    move: Array
    values: Array
    then: "_Piece | None" = None
    # Rows over (s, x, 1) that lead there. Each is at most zero, or if `strict` below zero.
    limits: Array = field(default_factory=lambda: np.zeros((0, 3)))
    strict: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))
    # Whether `low` and `high` are left out.
    open: tuple[bool, bool] = (False, False)

    def holds(self, s: float, slack: float) -> bool:
        below, above = (-slack if end else slack for end in self.open)
        return bool(self.low - below <= s <= self.high + above)

    def played(self, s: float, size: float) -> float:
        """The move, a margin inside an open end. NaN if no move passes that end."""
        x = float(self.move @ [s, 1])
        if len(touched := self._touched(s, x, size)):
            way = -np.sign(touched[0, 1])
            ahead = self.limits[way * self.limits[:, 1] > 0]
            rooms = -(ahead @ [s, x, 1]) / np.abs(ahead[:, 1])
            x += way * min([MARGIN * max(abs(x), size), *(rooms / 2)])
        return math.nan if len(touched) and len(self._touched(s, x, size)) else x

    def _touched(self, s: float, x: float, size: float) -> Array:
        rows = self.limits[self.strict]
        return rows[rows @ [s, x, 1] >= -SOLVE_ROUNDING * np.abs(rows) @ [abs(s), abs(x) + size, 1]]


class OneState(Engine):
    """Raises TooHard unless the game has this form."""

    basis = "piecewise quadratic recursion"

    def __init__(self, game: Game, problems: list[list[QuadraticProblem]]) -> None:
        if not all(stage.alone and len(stage.variables) == 1 for stage in game.stages):
            raise TooHard
        self.game, self._order = game, [int(stage.variables[0]) for stage in game.stages]
        self._sizes = sizes_of(game)[self._order]
        count, kept = len(self._order), [*self._order, game.size]
        costs = [stage.players[0].cost for stage in game.stages]
        firsts = [t for t, cost in enumerate(costs) if cost not in costs[:t]]
        movers = [firsts.index(costs.index(cost)) for cost in costs]
        hessians = np.array([problems[t][0].hessian[np.ix_(kept, kept)] for t in firsts])
        for hessian, first in zip(hessians, firsts, strict=True):
            hessian[:first] = 0.0
        rows = [problem.inequalities[:, kept] for (problem,) in problems]
        # The state before each stage, as weights on the moves so far.
        self._states = [
            _longest(np.vstack([*hessians[:, t:count, :t], *(r[:, :t] for r in rows[t:])]))
            for t in range(count)
        ] + [np.zeros(count)]
        self._pieces = [[_Piece(-np.inf, np.inf, np.zeros(2), np.zeros((len(firsts), 2, 2)))]]
        for t in reversed(range(count)):
            checkpoint.get()()
            if rows[t][:, t + 1 : count].any():
                raise TooHard
            options = list(self._options(t, movers[t], hessians[:, t], rows[t]))
            self._pieces.insert(0, self._envelope(t, movers[t], options))
        self._require_digits(problems)

    def _require_digits(self, problems: list[list[QuadraticProblem]]) -> None:
        """Ties are told by the sizes of terms, so a payoff must not be lost among its terms."""
        game = self.game
        x, widths = self._paths(0, centre_of(game), limits=True)[0], finite(game.upper - game.lower)
        costs = game.evaluate([stage.players[0].cost for stage in game.stages], x[None])[0]
        for (problem,), cost in zip(problems, costs, strict=True):
            bends, reach = np.abs(problem.hessian[:-1, :-1]), np.maximum(np.abs(x), widths)
            if reach @ bends @ reach > FAR * max(abs(cost), widths @ bends @ widths):
                raise TooHard

    def _options(self, t: int, mover: int, slopes: Array, rows: Array) -> Iterator[_Piece]:
        """Each line that may hold the best move, with the states at which it is feasible."""
        state, after, own = self._states[t], self._states[t + 1], self._order[:t]
        # All of these are written over (s, x, 1).
        motion = np.array([[_multiples(after[None, :t], state)[0], after[t], 0], [0, 0, 1]])
        rows = np.column_stack([_multiples(rows[:, :t], state), rows[:, [t, -1]]])
        now = np.zeros((len(slopes), 3, 3))
        now[:, 1] = now[:, :, 1] = np.column_stack(
            [_multiples(slopes[:, :t], state), slopes[:, [t, -1]]]
        )
        ends = state * np.clip([self.game.lower[own], self.game.upper[own]], -LARGEST, LARGEST)
        reach = [[-1, ends.min(axis=0).sum()], [1, -ends.max(axis=0).sum()]]
        for piece in self._pieces[0]:
            sides = np.array([[-1, piece.low], [1, -piece.high]])
            ended = np.abs(sides[:, 1]) < np.inf
            limits = np.vstack([rows, sides[ended] @ motion])
            strict = np.append(np.zeros(len(rows), dtype=bool), np.extract(ended, piece.open))
            costs = now + motion.T @ piece.values @ motion
            bend, terms = costs[mover, 1, 1], abs(now[mover, 1, 1])
            boxed = (limits[:, 1] > 0).any() and (limits[:, 1] < 0).any()
            # A flat cost can tie a whole range of moves, and a concave one can fall for ever.
            if abs(bend) <= NEGLIGIBLE * terms or not (bend > 0 or boxed):
                raise TooHard
            for line in (*limits[limits[:, 1] != 0], *costs[mover, 1:2][: int(bend > 0)]):
                path = np.array([[1, 0], -line[::2] / line[1], [0, 1]])
                left = limits @ path
                left[np.abs(left) <= SOLVE_ROUNDING * np.abs(limits) @ np.abs(path)] = 0.0
                rate, level = np.vstack([left, reach]).T
                low, high = (-level / rate)[rate < 0].max(), (-level / rate)[rate > 0].min()
                if (level[rate == 0] <= 0).all() and low <= high + SOLVE_ROUNDING * abs(high):
                    values, low = path.T @ costs @ path, min(low, high)
                    option = _Piece(low, high, path[1], values, piece, limits, strict)
                    first, middle, last = (
                        math.isnan(option.played(s, self._sizes[t]))
                        for s in (low, (low + high) / 2, high)
                    )
                    if not middle:
                        yield replace(option, open=(first, last))

    def _envelope(self, t: int, mover: int, options: list[_Piece]) -> list[_Piece]:
        """The parts of the options that no other beats, without those that only repeat others."""
        if not 0 < len(options) <= _MOST_OPTIONS:
            raise TooHard
        ends = np.array([(option.low, option.high) for option in options]).T
        values = np.array([option.values for option in options])
        size, cuts, known = np.abs(self._states[t]) @ self._sizes[:t], np.unique(ends), 0
        # Ends that only rounding sets apart are one, or a beaten option would survive between them.
        cuts = cuts[np.diff(cuts, prepend=-np.inf) > SOLVE_ROUNDING * (size + np.abs(cuts))]
        low, high = cuts[np.searchsorted(cuts, ends, "right") - 1]
        left_out = np.where(np.array([option.open for option in options]).T, [low, high], np.nan)
        while len(cuts) > known:
            checkpoint.get()()
            if (known := len(cuts)) > _MOST_OPTIONS:
                raise TooHard
            near = np.clip(0.0, cuts[:-1], cuts[1:])
            ends = np.clip(
                [near - np.abs(near) - size, near + np.abs(near) + size], cuts[:-1], cuts[1:]
            )
            # Cuts and probes of the cells between them take turns.
            at = np.insert(cuts, range(1, known), ends[0] + _PROBED_AT * (ends[1] - ends[0]))
            inside = (low <= at[:, None]) & (at[:, None] <= high)
            inside &= (at[:, None, None] != left_out).all(axis=1)
            cost, terms = _at(values[:, mover], at[:, None])
            cost = np.where(inside, cost, np.inf)
            cuts = np.union1d(cuts, _crossings(values[:, mover], at, cost[1::2]))
        noise = SOLVE_ROUNDING * terms
        best = inside & (cost - noise <= (cost + noise).min(axis=1, keepdims=True))
        for n in (*range(1, len(at), 2), *range(0, len(at), 2)):
            beside = best[[k for k in (n - 1, n + 1) if 0 <= k < len(at) and not n % 2]].any(axis=0)
            kept = np.flatnonzero(beside & best[n]).tolist()
            for k in sorted(np.flatnonzero(best[n] & ~beside).tolist(), key=lambda k: cost[n, k]):
                (new, sizes), old = _at(values[k], at[n]), _at(values[kept], at[n])[0]
                kept += [k] * (np.abs(new - old) > SOLVER_ACCURACY * sizes).any(axis=1).all().item()
            best[n] = np.isin(np.arange(len(options)), kept)
            if self.game.pessimistic and _differ(values[best[n] | beside], at[n]):
                raise TooHard
        edges = np.diff(best.T, prepend=False, append=False)
        # A run that begins or ends at a probe reaches up to the next cut, and leaves that out.
        return [
            replace(options[k], low=at[a - a % 2], high=at[b - b % 2], open=(a % 2 > 0, b % 2 < 1))
            for (k, a), (_, b) in np.argwhere(edges).reshape(-1, 2, 2)
        ]

    def _paths(self, index: int, x: Array, *, limits: bool) -> list[Array]:
        """With `limits`, the moves stand on the open ends that they approach."""
        state, past = self._states[index], x[self._order[:index]]
        slack = SOLVE_ROUNDING * np.abs(state) @ (np.abs(past) + self._sizes[:index])
        found = []
        for piece in (p for p in self._pieces[index] if p.holds(float(state @ past), slack)):
            point = x.copy()
            for t, k in enumerate(self._order[index:], index):
                s = float(self._states[t] @ point[self._order[:t]])
                point[k] = piece.move @ [s, 1] if limits else piece.played(s, self._sizes[t])
                piece = piece.then or piece
            found.append(np.clip(point, self.game.lower, self.game.upper))
        return found

    def outcomes(self, index: int, x: Array) -> list[Array]:
        return [y for y in self._paths(index, x, limits=False) if np.isfinite(y).all()]

    def best_moves(self, index: int, player: Player, x: Array) -> BestMoves:
        limits, points = self._paths(index, x, limits=True), self.outcomes(index, x)
        least = self.attained_at(player, limits).least
        return BestMoves(points, least, approached=not np.array_equal(limits, points))


def _longest(rows: Array) -> Array:
    return rows[np.abs(rows).sum(axis=1).argmax()]


def _multiples(rows: Array, state: Array) -> Array:
    """Which multiple of the state each row is. If one is none, the past is more than one number."""
    found = rows @ state / (state @ state or 1.0)
    if (np.abs(rows - np.outer(found, state)) > SOLVE_ROUNDING * np.abs(rows)).any():
        raise TooHard
    return found


def _at(forms: Array, s: Array) -> tuple[Array, Array]:
    """The values of quadratic forms in (s, 1), and the sizes of their terms."""
    terms = forms[..., 0, 0] * s**2, 2 * forms[..., 0, 1] * s, forms[..., 1, 1] + 0 * s
    return np.sum(terms, axis=0), np.abs(terms).sum(axis=0)


def _differ(values: Array, s: Array) -> bool:
    costs, sizes = _at(values, s)
    return bool((np.abs(costs - costs[:1]) > SOLVER_ACCURACY * sizes).any())


def _crossings(forms: Array, at: Array, costs: Array) -> Array:
    """In each cell, the nearest states on either side at which a rival meets the probe's best."""
    low, probe, high = at[:-1:2, None], at[1::2, None], at[2::2, None]
    best = forms[costs.argmin(axis=1)][:, None]
    excess, terms = forms - best, np.abs(forms) + np.abs(best)
    a, b, c = excess[..., 0, 0], excess[..., 0, 1], excess[..., 1, 1]
    vertex = np.clip(np.nan_to_num(-b / a), low, high)
    gaps = np.array([_at(excess, s)[0] / _at(terms, s)[1] for s in (low, high, vertex)])
    beats, touches = (gaps < -SOLVE_ROUNDING).any(axis=0), np.abs(gaps) <= SOLVE_ROUNDING
    far = -(b + np.copysign(np.sqrt(b * b - a * c), b))
    # A rival that only touches the best inside the cell ties with it there.
    tangent = np.where(touches[2] & ~touches[:2].any(axis=0), vertex, np.nan)
    found = np.where(beats, [far / a, c / far], tangent)
    found = np.where((costs < np.inf) & (found > low) & (found < high), found, np.nan)
    nearest = [
        side * np.fmin.reduce(np.where(side * (found - probe) >= 0, side * found, np.nan), (0, 2))
        for side in (-1, 1)
    ]
    return np.extract(np.isfinite(nearest), nearest)
