"""The result of a solve."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pyomo.core import Expression

from .._algebra.evaluate import Evaluator
from .._algebra.kernel import Array
from .._base.errors import ChaingameError, OptionError
from .._base.status import Status
from .._game.declarations import Coalition
from .._game.reading import payoff_sign
from .certificate import Certificate
from .roster import Roster, name_within


@dataclass(frozen=True)
class Point:
    """Values of the game's variables, frozen with the parameters that they were found under."""

    variables: list[Any]
    values: Array
    evaluate: Evaluator


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """`solution[variable or expression]` is its value at the point found."""

    status: Status
    message: str
    certificate: Certificate
    method: str
    backend: str
    seconds: float
    certificate_seconds: float
    notes: tuple[str, ...]
    # Who else took part, by role, and how often each solver was called.
    helpers: Mapping[str, tuple[str, ...]]
    solver_calls: Mapping[str, int]
    # For a Pareto point, the weight of each side.
    weights: Mapping[str, float]
    # The multipliers of shared constraints, by name.
    multipliers: Mapping[str, float]
    _roster: Roster
    _point: Point | None
    _steps: list[tuple[float, Array]] = field(default_factory=list)
    _cycle: list[Array] = field(default_factory=list)

    def _found(self) -> Point:
        if self._point is None:
            raise ChaingameError(f"There is no point: the status is {self.status}. {self.message}")
        return self._point

    def __getitem__(self, item: Any) -> Any:
        if not hasattr(item, "is_expression_type") and not isinstance(item, int | float):
            raise OptionError(f"Index a solution by a Pyomo variable or expression, not {item!r}.")
        if hasattr(item, "is_indexed") and item.is_indexed():
            return {index: self[entry] for index, entry in item.items()}
        return self._found().evaluate(item)

    def payoff(self, player: Any) -> float:
        """The value of the player's objective, as it is written. A coalition's is its sum."""
        if isinstance(player, Coalition) and id(player) in self._roster.seats:
            return self._seat_payoff(self._roster.seats[id(player)])
        return self[self._roster.members[self._roster.name(player)].objective]

    def _seat_payoff(self, seat: Any) -> float:
        parts = zip(seat.members, seat.weights, strict=True)
        return payoff_sign(seat) * sum(self[w] * m.sign * self.payoff(m.block) for m, w in parts)

    def multiplier(self, constraint: Any) -> float:
        """What one more unit of a shared constraint is worth to each player whom it binds."""
        name = getattr(constraint, "name", constraint)
        if name not in self.multipliers:
            raise OptionError(f"'{name}' is not a shared constraint with a common multiplier here.")
        return self.multipliers[name]

    def decisions(self, player: Any) -> dict[str, float]:
        """The values of the variables in a player's block, by their names within it."""
        member = self._roster.members[self._roster.name(player)]
        return {
            name_within(var, member.block): int(value) if var.is_integer() and whole else value
            for var in member.variables
            if not var.fixed or var.value is not None
            for value in [self[var]]
            for whole in [float(value).is_integer()]
        }

    def quantities(self, player: Any = None) -> dict[str, float]:
        """The named Expressions in a player's block, or with no argument in the model itself."""
        members = self._roster.members
        if player is not None:
            block = members[self._roster.name(player)].block
        else:
            block = next(iter(members.values())).block.model()
        found = {}
        for expression in block.component_data_objects(Expression, descend_into=False):
            try:
                found[name_within(expression, block)] = self[expression]
            except ChaingameError:
                self._found()
        return found

    @property
    def players(self) -> list[str]:
        return list(self._roster.members)

    @property
    def iterations(self) -> int:
        return len(self._steps)

    @cached_property
    def history(self) -> Any:
        """A frame with each iteration's largest relative change and the variables after it."""
        import pandas as pd

        names = [] if self._point is None else [var.name for var in self._point.variables]
        rows = [[change, *x[: len(names)]] for change, x in self._steps]
        index = pd.RangeIndex(1, len(rows) + 1, name="iteration")
        return pd.DataFrame(rows, index, ["change", *names])

    @property
    def cycle(self) -> list[dict[str, float]]:
        """The points that best response kept returning to, if it cycled."""
        names = [var.name for var in self._found().variables] if self._cycle else []
        return [dict(zip(names, x.tolist(), strict=True)) for x in self._cycle]

    def load(self, force: bool = False) -> None:
        """Write the point into the model's variables."""
        if self.status is not Status.EQUILIBRIUM and not force:
            raise ChaingameError(
                f"The status is {self.status}, so the point is not loaded. {self.message} "
                "Use load(force=True) to load it anyway."
            )
        point = self._found()
        for var, value in zip(point.variables, point.values.tolist(), strict=True):
            whole = var.is_integer() and math.isfinite(value)
            var.set_value(round(value) if whole else value, skip_validation=True)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as the command line's JSON has it."""
        players = {}
        for name, check in self.certificate.players.items() if self._point else ():
            players[name] = {
                "payoff": self.payoff(name),
                "gain": check.gain,
                "proof": str(check.proof),
                "decisions": self.decisions(name),
                "derived": self.quantities(name),
                "tolerance": check.tolerance,
                "gain_bound": check.bound,
                "basis": check.basis,
                "better_move": dict(check.move),
            }
        derived = self.quantities() if self._point else {}
        if self.weights:
            derived["lambda"] = next(iter(self.weights.values()))
            derived["weighted_payoff"] = sum(w * self.payoff(n) for n, w in self.weights.items())
        return {
            "format": 1,
            "status": str(self.status),
            "message": self.message,
            "method": self.method,
            "backend": self.backend,
            "seconds": self.seconds,
            "players": players,
            "derived": derived,
            "multipliers": dict(self.multipliers),
            "violations": list(self.certificate.violations),
            "binding_bounds": list(self.certificate.binding_bounds),
            "notes": list(self.notes),
            "cycle": self.cycle,
            "helpers": {role: list(names) for role, names in self.helpers.items()},
            "iterations": self.iterations,
            "solver_calls": dict(self.solver_calls),
            "certificate_seconds": self.certificate_seconds,
        }

    def to_frame(self) -> Any:
        """One row for each player: payoff, gain, proof, decisions and named expressions."""
        import pandas as pd

        rows = {
            name: {key: entry[key] for key in ("payoff", "gain", "proof")}
            | entry["decisions"]
            | entry["derived"]
            for name, entry in self.to_dict()["players"].items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("player")

    def __reduce__(self) -> Any:
        raise ChaingameError("A Solution is tied to its model. Store to_dict() or to_frame().")

    def __repr__(self) -> str:
        from .display import plain_text, solution_view

        return plain_text(solution_view(self.to_dict()))

    def _repr_html_(self) -> str:
        from html import escape

        lines = [f"<b>{self.status}</b>: {escape(self.message)}", *map(escape, self.notes)]
        return "<p>" + "<br>".join(lines) + "</p>" + self.to_frame().to_html(na_rep="")
