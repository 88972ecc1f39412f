"""The question for a player who anticipates later stages."""

import math
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Problem, Program
from .._base.limits import LEADER_GAP
from .._game.compiled import Game, per_game
from .._game.players import Player
from .._game.problems import joint_problem
from .._game.views import led_by
from .._optimise.local import Optimum, better
from .bracket import Bracket
from .question import Question
from .step import Bound, Finding, Signal


@dataclass(eq=False)
class Lead(Question):
    """Its moves are whole outcomes, in which the later stages are at their best."""

    index: int = 0
    # Whether the answer itself rests on a global search, which then gets a larger budget.
    needed: bool = False
    # Whether the certificate asks the same question next, and so runs the last searches.
    provisional: bool = False

    def __post_init__(self) -> None:
        self.later = len(self.game.stages) - 1 - self.index
        if self.later == 1:
            self.game, self.index = led_by(self.game, self.player, self.x), 0
        self.signals: set[Signal] = set()
        # The latest report of a global search, and a bound on all outcomes outside some box.
        self.report, self.narrowed = Bracket(None), Bound(math.inf, "")

    def outcome(self, move: Array) -> Array:
        return move

    @property
    def start(self) -> Array:
        return self.x if self.best is None else self.best.x

    @property
    def problem(self) -> Problem:
        return self.problem_at(self.start if self.later == 1 else self.x)

    def problem_at(self, x: Array) -> Problem:
        """The player's cost over all variables, with those that its move cannot change held."""
        game, joint = self.game, joint_problem(self.game, x)
        if self.later == 1:
            return joint
        held, none = ~game.among(game.moved_by(self.index, self.player)), np.zeros(0)
        program = _own_cost(game, self.index, self.player)
        return replace(joint, program=program, row_lower=none, row_upper=none).fixing(held, x)

    @property
    def proved(self) -> bool:
        return self.bound > -math.inf and self.bracket().closes_on(self.problem)

    @property
    def settled(self) -> bool:
        if self.best is None or Signal.FINAL in self.signals:
            return Signal.FINAL in self.signals or self.bound == math.inf
        return self.best.unbounded or (Signal.POLISHED in self.signals and self.proved)

    def take(self, found: Finding) -> None:
        if isinstance(found, Signal):
            self.signals.add(found)
        elif isinstance(found, Bracket):
            self.report = found
            self.offer(found.best)
            self._prove(found.bound, found.basis)
        elif isinstance(found, Bound) and found.outside is not None:
            self.narrowed = found
        elif isinstance(found, Bound):
            self._prove(found.value, found.basis)
        elif isinstance(found, Optimum):
            self.offer(found)

    def _prove(self, bound: float, basis: str) -> None:
        """A bound that lies above a true outcome is wrong, and is dropped."""
        if self._is_refuted(self.bound):
            self.bound = -math.inf
        if bound > self.bound and not self._is_refuted(bound):
            self.bound, self.basis = bound, basis

    def _is_refuted(self, bound: float) -> bool:
        return bound > self.least and Bracket(self.best, bound).gap_on(self.problem) < -LEADER_GAP

    def bracket(self) -> Bracket:
        return replace(
            self.report,
            best=self.best,
            bound=self.bound,
            searched=self.resumed or Signal.FINAL in self.signals or bool(self.attempts),
            basis=self.basis or "bound",
            attempts=tuple(self.attempts),
        )

    def answered(self, known: Bracket | None = None) -> Bracket:
        """Runs the plan. `known` is what the provers have finished at an earlier time."""
        if known is not None and known.searched:
            if known.route or self.game.pessimistic:
                return replace(known, best=better(self.best, known.best))
            self.take(replace(known, relaxed=None))
            self.resumed, self.attempts = True, list(known.attempts)
        self.run.answer([self])
        return self.bracket()


@per_game
def _own_cost(game: Game, index: int, player: Player) -> Program:
    symbols = game.symbols
    return Program(symbols.x, symbols.p, symbols([game.stake(index, player)]), ca.SX(0, 1))
