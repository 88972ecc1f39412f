"""Who would leave a printed point, once its rounding is allowed for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np
import pyomo.core as pyomo

from .._algebra.kernel import Array
from .._base.limits import NEGLIGIBLE
from .._game.points import with_rules
from .._game.sizes import centre_of
from .._results.roster import name_within
from .._solving.solver import Solver, solving
from .._studies.rows import solution_row
from .._subgame.last_stage.homotopy import settle
from .._subgame.subgame import Subgame


@dataclass(frozen=True)
class Figure:
    """A printed number, and one unit of its last digit."""

    value: float
    unit: float

    @classmethod
    def read(cls, text: str) -> "Figure":
        return cls(float(text), 10.0 ** int(Decimal(text).as_tuple().exponent))

    def verdict(self, computed: float) -> str:
        if isinstance(computed, int):
            return "agrees" if computed == self.value else "differs"
        units = abs(computed - self.value) / self.unit
        return "agrees" if units <= 0.5 + NEGLIGIBLE else "last digit" if units <= 1 else "differs"


class PrintedPoint:
    """`identify` names printed figures, such as prices, from which unprinted decisions follow."""

    def __init__(self, solver: Solver, figures: dict[str, Figure], identify: list[str]) -> None:
        self.solver, self.game = solver, solver.game
        self._ruled = [k for k, _ in self.game.rules]
        self._members = {member.name: member for member in self.game.source.structure.members}
        self._quantities = {
            f"{player}.{name_within(item, member.block)}": item
            for player, member in self._members.items()
            for item in member.block.component_data_objects([pyomo.Var, pyomo.Expression])
        } | {f"{player}.payoff": m.objective for player, m in self._members.items()}
        places = {c: self.game.source.position.get(id(self._quantities.get(c))) for c in figures}
        self._direct = {c: k for c, k in places.items() if k is not None and k not in self._ruled}
        self._identify = identify
        rounded = [c for c, k in self._direct.items() if not self.game.integer[k]] + identify
        with solving():
            self.x = self._point(figures)
            # For each rounded figure, the point at either end of what rounds to it.
            self._nudged = [
                [
                    self._point(figures | {c: replace(figures[c], value=figures[c].value + step)})
                    for step in (figures[c].unit / 2, -figures[c].unit / 2)
                ]
                for c in rounded
            ]

    def _point(self, figures: dict[str, Figure]) -> Array:
        game, x = self.game, centre_of(self.game)
        x[list(self._direct.values())] = [figures[column].value for column in self._direct]
        unknown = [k for k in range(game.size) if k not in [*self._direct.values(), *self._ruled]]

        def misfit(values: Array) -> list[float]:
            x[unknown] = values
            value = game.source.evaluator(x)
            return [value(self._quantities[c]) - figures[c].value for c in self._identify]

        if unknown:
            from scipy.optimize import fsolve

            x[unknown] = fsolve(misfit, x[unknown])
        return with_rules(game, x[None])[0]

    def _reaction(self, x: Array) -> Array:
        """The leader's decisions in `x`, with the followers' true answer to them."""
        with solving():
            run = self.solver.new_run(self.solver.prepare())
            x = Subgame.last(self.game, run).confirmed(x, self.solver.settings.effort)
            settled = settle(self.game, x, run)
        return x if settled is None else settled.x

    def _cost(self, player: str, x: Array) -> float:
        member = self._members[player]
        return member.sign * self.game.source.evaluator(x)(member.objective)

    def _saving(self, player: str, move: dict[str, float], x: Array) -> float:
        names = self.game.source.names
        moved = np.array([move.get(name, now) for name, now in zip(names, x, strict=True)])
        return self._cost(player, x) - self._cost(player, moved)

    def _beyond_rounding(self, gain: Callable[[Array], float]) -> bool:
        """Whether a gain exceeds what the rounding of all the figures can change it by."""
        now = gain(self.x)
        changes = [[abs(gain(point) - now) for point in pair] for pair in self._nudged]
        return bool(now > np.nan_to_num(changes).max(axis=1).sum())

    def examine(self) -> dict[str, Any]:
        solution = self.solver.examine(self.x)
        checks = solution.certificate.players
        deviators = {
            name: check.gain
            for name, check in checks.items()
            if not check.holds
            and self._beyond_rounding(partial(self._saving, name, {**check.move}))
        }
        reacted: dict[str, float] = {}
        if first := self.game.leader:
            answered = self._reaction(self.x)
            value = self.game.source.evaluator(answered)
            reacted = {column: value(item) for column, item in self._quantities.items()}
            # The followers' rounding can hide a leader's gain, and their true answer shows it.
            leader = first.parties[0].members[0].name
            best = self._cost(leader, answered) - self.solver.examine(answered).certificate.gain(
                leader
            )
            if leader not in deviators and self._beyond_rounding(
                lambda x: self._cost(leader, self._reaction(x)) - best
            ):
                deviators[leader] = self._cost(leader, answered) - best
        return {
            "values": solution_row(solution.to_dict()),
            "reacted": reacted,
            "gains": {name: check.gain for name, check in checks.items()},
            "deviators": deviators,
        }
