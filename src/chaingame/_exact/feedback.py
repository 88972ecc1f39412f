"""Backward induction for quadratic payoffs and linear constraints, in any number of stages.

Each stage's reply is an affine function of the decisions before it, as in a Riccati recursion. With
inequalities, it is affine for each choice of those that bind.
"""

from dataclasses import dataclass

import numpy as np

from chaingame._base.limits import MAX_STAGES

from .._algebra.kernel import Array
from .._algebra.polynomials import Polynomial, degree, expand
from .._base.limits import FEASIBLE, TOLERANCE
from .._game.compiled import Game
from .._game.players import Player

# A stage's equations count as singular past this condition number.
_WORST_CONDITION = 1e10
_MOST_ROUNDS = 12
_REMEMBERED = 2_000


@dataclass
class _Problem:
    """Over the variables and then a 1. Each row is at most zero, and the first `equations` are
    zero."""

    own: Array
    hessian: Array
    rows: Array
    equations: int


@dataclass
class _Policy:
    """The stages from one on. `outcome` maps a history, with its 1, to the whole point."""

    outcome: Array
    # For each row of each of those stages, its multiplier as a function of the outcome.
    prices: Array


class Feedback:
    def __init__(self, game: Game, polynomials: dict[object, Polynomial]) -> None:
        self.game, self._polynomials, self._hessians = game, polynomials, dict[object, Array]()
        self._problems = [[self._problem(p) for p in stage.players] for stage in game.stages]
        self._rules = [self._rows([row.node for row in s.rule_rows]) for s in game.stages]
        everyone = [problem for stage in self._problems for problem in stage]
        self._all_rows = np.vstack([self._rows([]), *(problem.rows for problem in everyone)])
        self._always = np.array(
            [k < p.equations for p in everyone for k in range(len(p.rows))], bool
        )
        self._first_row = np.cumsum([0, *(sum(len(p.rows) for p in s) for s in self._problems)])
        self._policies: dict[tuple[int, bytes], _Policy | None] = {}

    def _rows(self, nodes: list[object]) -> Array:
        rows = np.zeros((len(nodes), self.game.size + 1))
        for row, node in zip(rows, nodes, strict=True):
            for term, number in self._polynomials[node].items():
                row[term[0] if term else -1] = number
        return rows

    def _problem(self, player: Player) -> _Problem:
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
        return _Problem(player.variables, self._hessians[player.cost], np.vstack(limits), count)

    def is_unconstrained(self, index: int) -> bool:
        """Whether no inequality limits this stage or a later one."""
        ruled = [k for stage in self.game.stages[index:] for k, _ in stage.rules]
        free = np.isinf(self.game.lower[ruled]) & np.isinf(self.game.upper[ruled])
        return bool(self._always[self._first_row[index] :].all() and free.all())

    def _policy(self, index: int, binding: Array) -> _Policy | None:
        size, count = self.game.size + 1, len(self._problems)
        keys = [(n, binding[self._first_row[n] :].tobytes()) for n in range(count + 1)]
        if len(self._policies) > _REMEMBERED:
            self._policies.clear()
        self._policies[keys[-1]] = _Policy(np.eye(size), np.zeros((0, size)))
        known = next(n for n in range(index, count + 1) if keys[n] in self._policies)
        for n in reversed(range(index, known)):
            later, held = self._policies[keys[n + 1]], binding[self._first_row[n] :]
            self._policies[keys[n]] = later and self._stage(self._problems[n], n, held, later)
        return self._policies[keys[index]]

    def _stage(
        self, problems: list[_Problem], index: int | None, binding: Array, later: _Policy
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

    def play(self, index: int, x: Array) -> Array | None:
        """The stages from `index` on, after the history in `x`.

        The inequalities that bind are found by trial. None if they do not settle.
        """
        game, binding, first = self.game, self._always.copy(), self._first_row[index]
        for _ in range(_MOST_ROUNDS):
            if (policy := self._policy(index, binding)) is None:
                return None
            z = policy.outcome @ np.append(x, 1.0)
            rows = self._all_rows[first:]
            broken = rows @ z > TOLERANCE * np.abs(rows) @ np.abs(z)
            pulling = policy.prices @ z < -TOLERANCE * np.abs(policy.prices) @ np.abs(z)
            wanted = (binding[first:] | broken) & ~pulling | self._always[first:]
            if (wanted == binding[first:]).all():
                inside = np.clip(z[:-1], game.lower, game.upper)
                near = np.abs(inside - z[:-1]) <= FEASIBLE * np.abs(z).max()
                return inside if near.all() else None
            binding[first:] = wanted
        return None

    def best_move(self, index: int, player: Player, x: Array) -> Array | None:
        """If the later stages are unconstrained, and so is the player's best move."""
        problem = self._problems[index][self.game.stages[index].players.index(player)]
        later = self._policy(index + 1, self._always)
        held = np.arange(len(problem.rows)) < problem.equations
        policy = later and self._stage([problem], None, held, later)
        if policy is None:
            return None
        z = policy.outcome @ np.append(x, 1.0)
        return z[:-1] if (problem.rows[~held] @ z <= 0).all() else None


def feedback_of(game: Game) -> Feedback | None:
    """None unless the game is linear-quadratic."""
    known = game.part("feedback", dict)
    if game.numbers not in known:
        known.clear()
        known[game.numbers] = _built(game.with_numbers(game.parameters, game.lower, game.upper))
    return known[game.numbers]


def _built(game: Game) -> Feedback | None:
    if game.integer.any() or game.shared.any() or game.definitions or game.source.priced:
        return None
    nodes = list(dict.fromkeys(game.expressions))
    found = expand(nodes, game.ranges(), 2)
    if found is None:
        return None
    polynomials: dict[object, Polynomial] = dict(zip(nodes, found, strict=True))
    linear = all(degree(polynomials[row.node]) <= 1 for row in game.rows)
    return Feedback(game, polynomials) if linear else None


def long_feedback(game: Game) -> Feedback | None:
    """For a game with so many stages that numerical backward induction would take too long."""
    return feedback_of(game) if len(game.stages) >= MAX_STAGES else None
