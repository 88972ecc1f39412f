"""Backward induction for quadratic costs and linear constraints, in any number of stages.

Over z = (x, 1), player i pays z' H_i z / 2. Let the later stages map a history to its outcome by
z -> L z. With E_i for the player's own columns, its first-order condition is

    E_i' L' H_i L z = 0,

and it gives the only best move if E_i' L' H_i L E_i is positive definite. A stage's conditions
together give its moves as a linear function of the history, and so the map L from that stage on.
This is the Riccati recursion of a feedback Nash equilibrium.

An inequality that binds is treated as an equation. Earlier players' costs are then quadratic only
near the present path, so with later inequalities the recursion refutes and proves nothing. A path
on which none binds is an equilibrium if no inequality ever leaves a player better off than the
affine replies would. Trial moves can refute that, and the recursion is then not used.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._algebra.kernel import Array
from .._algebra.polynomials import Polynomial, degree, expand
from .._algebra.symbolic import checkpoint
from .._base.limits import FEASIBLE, TOLERANCE
from .._game.compiled import Game, per_numbers
from .._game.players import Player
from .._game.sizes import centre_of, typical_at
from .costs import costs_of
from .engine import BestMoves, Engine

# A stage's equations count as singular past this condition number.
_WORST_CONDITION = 1e10
_MOST_ROUNDS = 12
# The matrices are dense, and each player has one of its own.
_MOST_ENTRIES = 20_000_000
_MOST_POLICIES = 2_000
# The steps that are tried, in units of a decision's size.
_TRIAL_STEPS = np.outer(np.geomspace(0.01, 10, 25), (1, -1)).ravel()
_ZOOMS = 3
# An inequality helps a player if it is worth this share of what the move that meets it loses.
# In 800 random games, each of 143 slack paths that were no equilibrium had a larger share.
_HELP = 0.02


@dataclass
class QuadraticProblem:
    """Over the variables and then a 1. Each row is at most zero, and the first `equations` are
    zero."""

    own: Array
    hessian: Array
    rows: Array
    equations: int

    @property
    def inequalities(self) -> Array:
        return np.vstack([self.rows, -self.rows[: self.equations]])


@dataclass
class _Policy:
    """The stages from one on. `outcome` maps a history, with its 1, to the whole point."""

    outcome: Array
    # For each row of each of those stages, its multiplier as a function of the outcome.
    prices: Array


class Riccati(Engine):
    basis = "linear-quadratic recursion"

    def __init__(self, game: Game, polynomials: dict[object, Polynomial]) -> None:
        self.game, self._polynomials, self._hessians = game, polynomials, dict[object, Array]()
        self.problems = [[self._problem(p) for p in stage.players] for stage in game.stages]
        self._rules = [self._rows([row.node for row in s.rule_rows]) for s in game.stages]
        everyone = [problem for stage in self.problems for problem in stage]
        self._all_rows = np.vstack([self._rows([]), *(problem.rows for problem in everyone)])
        self._always = np.array(
            [k < p.equations for p in everyone for k in range(len(p.rows))], bool
        )
        self._first_row = np.cumsum([0, *(sum(len(p.rows) for p in s) for s in self.problems)])
        self._policies: dict[tuple[int, bytes], _Policy | None] = {}

    def _rows(self, nodes: list[object]) -> Array:
        rows = np.zeros((len(nodes), self.game.size + 1))
        for row, node in zip(rows, nodes, strict=True):
            for term, number in self._polynomials[node].items():
                row[term[0] if term else -1] = number
        return rows

    def _problem(self, player: Player) -> QuadraticProblem:
        game, size = self.game, self.game.size
        if player.cost not in self._hessians:
            hessian = self._hessians[player.cost] = np.zeros((size + 1, size + 1))
            for term, number in self._polynomials[player.cost].items():
                i, j = (*term, size, size)[:2]
                hessian[i, j] += number
                hessian[j, i] += number
        rows = sorted(player.rows, key=lambda row: not row.equality)
        limits = [self._rows([row.node for row in rows])]
        for k in player.variables:
            for side, end in ((-1.0, game.lower[k]), (1.0, game.upper[k])):
                if np.isfinite(end):
                    limits.append(np.zeros((1, size + 1)))
                    limits[-1][0, [k, -1]] = side, -side * end
        count = sum(row.equality for row in rows)
        return QuadraticProblem(
            player.variables, self._hessians[player.cost], np.vstack(limits), count
        )

    def is_exact(self, index: int) -> bool:
        """Whether this stage and the later ones have no inequality, and one equilibrium."""
        ruled = [k for stage in self.game.stages[index:] for k, _ in stage.rules]
        free = np.isinf(self.game.lower[ruled]) & np.isinf(self.game.upper[ruled])
        unconstrained = self._always[self._first_row[index] :].all() and free.all()
        return bool(unconstrained and self._policy(index, self._always[self._first_row[index] :]))

    @cached_property
    def is_slack(self) -> bool:
        """Whether it has a path on which no later inequality binds, and none is seen to help."""
        stages = self.game.stages[:-1]
        return any(
            not self.binds_later(x)
            and not any(self._helps(n, p, x) for n, s in enumerate(stages) for p in s.players)
            for x in self.outcomes(0, centre_of(self.game))
        )

    def _helps(self, index: int, player: Player, x: Array) -> bool:
        """Whether an inequality helps somebody after one of the player's moves, near or far."""
        checkpoint.get()()
        game, own = self.game, player.variables
        steps = np.eye(game.size)[own] * np.maximum(np.abs(x), typical_at(game, x))
        moves = x + np.kron(_TRIAL_STEPS[:, None], steps)
        moves = np.unique(np.clip(moves, game.lower, game.upper), axis=0)
        found = np.array([y for move in moves for y in self.outcomes(index + 1, move)])
        found = found[np.isfinite(costs_of(game, index, player, found)[0])] if len(found) else found
        later = self._policy(index + 1, self._always[self._first_row[index + 1] :])
        if not (later and len(found)):
            return not later
        affine = (np.column_stack([found, np.ones(len(found))]) @ later.outcome.T)[:, :-1]
        costs = [p.cost for stage in game.stages[index + 1 :] for p in stage.players]
        costs = list(dict.fromkeys([player.cost, *costs]))
        real, free, now = (game.evaluate(costs, y) for y in (found, affine, x[None]))
        allowed = _HELP * np.abs(free - now)[:, :1] + TOLERANCE * (np.abs(free) + np.abs(now))
        return bool((free - real > allowed).any())

    def _policy(self, index: int, binding: Array) -> _Policy | None:
        """`binding` marks the rows of this stage and of the later ones that hold as equations."""
        size, count = self.game.size + 1, len(self.problems)
        binding = np.append(self._always[: self._first_row[index]], binding)
        keys = [(n, binding[self._first_row[n] :].tobytes()) for n in range(count + 1)]
        if len(self._policies) > _MOST_POLICIES:
            self._policies.clear()
        self._policies[keys[-1]] = _Policy(np.eye(size), np.zeros((0, size)))
        known = next(n for n in range(index, count + 1) if keys[n] in self._policies)
        for n in reversed(range(index, known)):
            later, held = self._policies[keys[n + 1]], binding[self._first_row[n] :]
            self._policies[keys[n]] = later and self._stage(self.problems[n], n, held, later)
        return self._policies[keys[index]]

    def _stage(
        self, problems: list[QuadraticProblem], index: int | None, binding: Array, later: _Policy
    ) -> _Policy | None:
        """None unless each player's problem curves the right way, and the stage has one solution.

        Without `index` the rules are left out, as when one player deviates.
        """
        outcome, size = later.outcome, len(later.outcome)
        ruled = [] if index is None else [k for k, _ in self.game.stages[index].rules]
        chosen = np.concatenate([*(problem.own for problem in problems), ruled]).astype(int)
        equations = [np.zeros((0, size)) if index is None else self._rules[index] @ outcome]
        prices, first = [], 0
        for problem in problems:
            held, first = binding[first : first + len(problem.rows)], first + len(problem.rows)
            slopes = outcome[:, problem.own].T @ problem.hessian @ outcome
            limits = problem.rows[held] @ outcome
            normals = limits[:, problem.own]
            if np.linalg.matrix_rank(normals) < len(normals) if normals.size else len(normals):
                return None
            free = (
                np.linalg.svd(normals)[2][len(normals) :] if len(normals) else np.eye(len(slopes))
            )
            bend = np.linalg.eigvalsh(free @ slopes[:, problem.own] @ free.T)
            # Against the terms before they cancel, since what rounding leaves is no curvature.
            moved = np.abs(outcome[:, problem.own])
            gross = (moved.T @ np.abs(problem.hessian) @ moved).max(initial=0.0)
            if not (bend > gross / _WORST_CONDITION).all():
                return None
            equations += [limits, free @ slopes]
            prices.append(np.zeros((len(held), size)))
            if len(normals):
                prices[-1][held] = -np.linalg.pinv(normals.T) @ slopes
        system = np.vstack(equations)
        scale = np.abs(system[:, chosen]).max(axis=1, initial=0.0)[:, None]
        if not scale.all() or (
            len(chosen) and np.linalg.cond(system[:, chosen] / scale) > _WORST_CONDITION
        ):
            return None
        reply = -np.linalg.solve(system[:, chosen], system)
        return _Policy(outcome + outcome[:, chosen] @ reply, np.vstack([*prices, later.prices]))

    def _settled(
        self, policy_for: Callable[[Array], _Policy | None], rows: Array, always: Array, x: Array
    ) -> tuple[Array, Array] | None:
        """The outcome and the rows that bind, found by trial. None if they do not settle."""
        game, binding = self.game, always
        for _ in range(_MOST_ROUNDS):
            if (policy := policy_for(binding)) is None:
                break
            z, prices = policy.outcome @ np.append(x, 1.0), policy.prices[: len(rows)]
            broken = rows @ z > TOLERANCE * np.abs(rows) @ np.abs(z)
            pulling = prices @ z < -TOLERANCE * np.abs(prices) @ np.abs(z)
            wanted = (binding | broken) & ~pulling | always
            if (wanted == binding).all():
                inside = np.clip(z[:-1], game.lower, game.upper)
                near = np.abs(inside - z[:-1]) <= FEASIBLE * np.abs(z).max()
                return (inside, binding) if near.all() else None
            binding = wanted
        return None

    @property
    def lists_all(self) -> bool:
        return self.is_exact(0)

    def outcomes(self, index: int, x: Array) -> list[Array]:
        later = slice(self._first_row[index], None)
        found = self._settled(
            partial(self._policy, index), self._all_rows[later], self._always[later], x
        )
        return [found[0]] if found else []

    def _stationary(self, index: int, player: Player, x: Array) -> list[Array]:
        """The best move if no later inequality binds. The first trial shows the problem convex."""
        problem = self.problems[index][self.game.stages[index].players.index(player)]
        later = self._policy(index + 1, self._always[self._first_row[index + 1] :])
        always = np.arange(len(problem.rows)) < problem.equations
        found = later and self._settled(
            lambda held: self._stage([problem], None, held, later), problem.rows, always, x
        )
        return [found[0]] if found else []

    def best_moves(self, index: int, player: Player, x: Array) -> BestMoves:
        return self.attained_at(
            player, self._stationary(index, player, x) if self.is_exact(index + 1) else []
        )

    def binds_later(self, x: Array) -> bool:
        """Whether the stages after the first answer `x` with an inequality that binds."""
        later = slice(self._first_row[1], None)
        found = self._settled(
            partial(self._policy, 1), self._all_rows[later], self._always[later], x
        )
        return found is None or (found[1] != self._always[later]).any().item()

    def trials(self, index: int, player: Player, x: Array) -> Array:
        """The outcomes of moves near and far along each decision, and then near the best."""
        game, found = self.game, [x, *self._stationary(index, player, x)]
        for k in player.variables:
            marks = x[k] + _TRIAL_STEPS * max(abs(x[k]), typical_at(game, x)[k])
            marks = np.append(marks, [0.0, game.lower[k], game.upper[k]])
            for _ in range(_ZOOMS):
                marks = np.unique(np.clip(marks[np.isfinite(marks)], game.lower[k], game.upper[k]))
                points, costs = self._answered(
                    index, player, [np.where(game.among([k]), mark, x) for mark in marks]
                )
                found.append(points[best := int(costs.argmin())])
                marks = np.linspace(marks[max(best - 1, 0)], marks[: best + 2][-1], 9)
        points, costs = self._answered(index, player, found)
        return points[np.isfinite(costs)]

    def _answered(self, index: int, player: Player, moves: list[Array]) -> tuple[Array, Array]:
        found = [self.outcomes(index + 1, move) for move in moves]
        points = np.array([(own or [move])[0] for own, move in zip(found, moves, strict=True)])
        return points, np.where(
            list(map(bool, found)), costs_of(self.game, index, player, points)[0], np.inf
        )


@per_numbers
def riccati_of(game: Game) -> Riccati | None:
    """None unless the game is linear-quadratic."""
    if game.integer.any() or game.definitions or game.shared.any() or game.source.priced:
        return None
    nodes = list(dict.fromkeys(game.expressions))
    fits = len({player.cost for player in game.players}) * game.size**2 <= _MOST_ENTRIES
    found = expand(nodes, game.ranges(), 2) if fits else None
    if found is None:
        return None
    polynomials: dict[object, Polynomial] = dict(zip(nodes, found, strict=True))
    linear = all(degree(polynomials[row.node]) <= 1 for row in game.rows)
    return Riccati(game, polynomials) if linear else None
