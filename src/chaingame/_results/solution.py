"""The result of a solve."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from pyomo.core import BooleanVar

from .._algebra.kernel import Array
from .._base.errors import ChaingameError, OptionError
from .._base.status import Status
from .._game.declarations import Coalition
from .._optimise.step_log import StepRecord
from .analysis import Analysis
from .certificate import Certificate
from .display import (
    has_arbitrary_payoff,
    joint_payoffs,
    outcome_row,
    plain_text,
    solution_view,
    undetermined,
)
from .expectation import Expectation
from .marks import ARBITRARY, JOINT, for_readers, marks, remembering
from .naming import shared_names, unused
from .roster import Roster
from .snapshot import Snapshot
from .splits import Split, split_note


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """A snapshot: `solution[variable or expression]` is its value at the point found.

    Later edits to the model do not change it, and it can be copied and pickled.
    """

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
    _point: Snapshot | Expectation | None
    _steps: list[tuple[float, Array]] = field(default_factory=list)
    _cycle: list[Array] = field(default_factory=list)
    # Who found the point: the backend's name, or else the part of chaingame that did.
    solved_by: str = ""
    # The backend's own last `stop`, its `calls` and `seconds`, and its `error` before polishing.
    backend_work: Mapping[str, Any] = field(default_factory=dict)
    _analysis: Analysis | None = None
    _binding: tuple[str, ...] = ()
    # The methods, searches and provers that ran, in order, each with its time and its finding.
    steps: tuple[StepRecord, ...] = ()
    # The coalitions whose split of the joint payoff is arbitrary.
    _splits: tuple[Split, ...] = ()

    def _found(self) -> Snapshot | Expectation:
        if self._point is None:
            raise ChaingameError(f"There is no point: the status is {self.status}. {self.message}")
        return self._point

    def __getitem__(self, item: Any) -> Any:
        if not hasattr(item, "is_expression_type") and not isinstance(item, int | float | dict):
            raise OptionError(f"Index a solution by a Pyomo variable or expression, not {item!r}.")
        if isinstance(item, dict) or (hasattr(item, "is_indexed") and item.is_indexed()):
            return {index: self[entry] for index, entry in item.items()}
        twin = item.get_associated_binary() if hasattr(item, "get_associated_binary") else None
        return self._found().evaluate(item if twin is None else twin)

    def given(self, param: Any, value: float) -> "Solution":
        """The solution once `Chance` has set the Param to this value. It chains for several draws.

        Values and payoffs are then expectations over the other draws. The certificate stays that of
        the whole game.
        """
        point = self._found()
        if not isinstance(point, Expectation):
            raise OptionError("given() is for a game with a Chance stage, and this one has none.")
        return replace(self, _point=point.after(param, value))

    def payoff(self, player: Any) -> float:
        """The value of the player's objective, as it is written. A coalition's is its sum."""
        point = self._found()
        if isinstance(player, Coalition) and id(player) in point.parties:
            return point.parties[id(player)]
        return point.payoffs[self._roster.name(player)]

    def multiplier(self, constraint: Any) -> float:
        """What one more unit of a shared constraint is worth to each player whom it binds."""
        name = label = getattr(constraint, "name", constraint)
        if not isinstance(constraint, str) and self._roster._structure is not None:
            name = shared_names(self._roster._structure).get(id(constraint))
        if name not in self.multipliers:
            known = ", ".join(list(self.multipliers)[:10])
            raise OptionError(
                f"'{label}' is not a shared constraint with a common multiplier here."
                + f" Those that have one are: {known}." * bool(known)
            )
        return self.multipliers[name]

    def decisions(self, player: Any) -> dict[str, float]:
        """The values of the variables in a player's block, by their names within it."""
        return dict(self._found().decisions[self._roster.name(player)])

    def quantities(self, player: Any = None) -> dict[str, float]:
        """The named Expressions in a player's block, or with no argument in the model itself."""
        return dict(self._found().quantities("" if player is None else self._roster.name(player)))

    def derivative(self, item: Any, param: Any) -> Any:
        """How `item` changes with a mutable Param, as the equilibrium follows and integers stay.

        It comes from the equilibrium's own conditions. At a change of regime there is none, and an
        error says so.
        """
        if hasattr(item, "is_indexed") and item.is_indexed():
            return {index: self.derivative(entry, param) for index, entry in item.items()}
        if self.status is not Status.EQUILIBRIUM:
            raise ChaingameError(f"The status is {self.status}, so there is no derivative.")
        if self._analysis is None:
            raise ChaingameError("A pickled Solution has no model. Take derivatives beforehand.")
        given = getattr(self._point, "given", {})
        for split in self._splits:
            if self._analysis.moves_along(item, split.step, given):
                raise ChaingameError(
                    "There is no derivative: the equilibrium leaves this undetermined. "
                    + split_note(split.members)
                )
        return self._analysis.derivative(item, param, given)

    @property
    def players(self) -> list[str]:
        return list(self._roster.players)

    @property
    def iterations(self) -> int:
        return len(self._steps)

    @cached_property
    def history(self) -> Any:
        """A frame with each iteration's largest relative change and the variables after it."""
        import pandas as pd

        names, shown = (self._point.names, self._point.visible) if self._point else ([], [])
        rows = [[change, *x[shown]] for change, x in self._steps]
        index = pd.RangeIndex(1, len(rows) + 1, name="iteration")
        return pd.DataFrame(rows, index, ["change", *names])

    @property
    def cycle(self) -> list[dict[str, float]]:
        """The points that best response kept returning to, if it cycled."""
        return [
            dict(zip(point.names, x[point.visible].tolist(), strict=True))
            for x in self._cycle
            for point in [self._found()]
        ]

    def load(self, force: bool = False) -> None:
        """Write the point into the model's variables, and its prices into any `dual` Suffix."""
        if self.status is not Status.EQUILIBRIUM and not force:
            raise ChaingameError(
                f"The status is {self.status}, so the point is not loaded. {self.message} "
                "Use load(force=True) to load it anyway."
            )
        point = self._found()
        assignments = point.assignments()
        if assignments is None or self._analysis is None:
            raise ChaingameError("A pickled Solution has no model to load into. Use decisions().")
        for var, value in assignments:
            if var.ctype is BooleanVar:
                var.set_value(value > 0.5)
            else:
                # The expectation of an integer need not be whole.
                whole = (
                    var.is_integer() and math.isfinite(value) and not isinstance(point, Expectation)
                )
                var.set_value(round(value) if whole else value, skip_validation=True)
        self._analysis.load_prices(point.evaluate)

    def _outcomes(self) -> list[tuple[dict[str, Any], "Solution"]]:
        point = self._point
        if not isinstance(point, Expectation):
            return []
        return [
            (
                {"given": s.values, "label": s.label, "probability": point.probability(s)},
                replace(self, _point=point.only(s)),
            )
            for s in point.scenarios
        ]

    def to_dict(self, *, outcomes: bool = False) -> dict[str, Any]:
        """Plain data, as the command line's JSON has it. `outcomes` adds each outcome of
        `Chance`."""
        if outcomes:
            listed = [
                head
                | {
                    "players": {
                        n: {
                            "payoff": one.payoff(n),
                            "decisions": one.decisions(n),
                            "derived": one.quantities(n),
                        }
                        for n in self.players
                    },
                    "derived": one.quantities(),
                }
                for head, one in self._outcomes()
            ]
            return self.to_dict() | {"outcomes": listed}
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
            "binding": list(self._binding),
            "solved_by": self.solved_by,
            "backend_work": dict(self.backend_work),
            "arbitrary_splits": list(map(self._plain_split, self._splits)),
            "steps": [asdict(step) for step in self.steps],
        }

    def _plain_split(self, split: Split | tuple[tuple[str, ...], float]) -> dict[str, Any]:
        if isinstance(split, tuple):  # As release 0.3.0 pickled it.
            return {"members": list(split[0]), "payoff": split[1]}
        parts = zip(split.factors, split.members, strict=True)
        return {
            "members": list(split.members),
            "payoff": sum(factor * self.payoff(name) for factor, name in parts),
            "payoffs": list(split.payoffs),
            "figures": {name: list(loose) for name, loose in split.figures.items() if loose},
        }

    def to_frame(self, *, outcomes: bool = False) -> Any:
        """One row for each player: payoff, gain, proof, decisions and named expressions.

        With `outcomes`, there is one row for each outcome of `Chance`, with its probability.
        Where a coalition's split is arbitrary, the column `arbitrary` names the cells that are.
        """
        import pandas as pd

        result = self.to_dict(outcomes=outcomes)
        splits, rows = result["arbitrary_splits"], {}
        if outcomes:
            return remembering(pd.DataFrame(outcome_row(o, splits) for o in result["outcomes"]))
        for name, entry in result["players"].items():
            row = {key: entry[key] for key in ("payoff", "gain", "proof")}
            row |= joint_payoffs([split for split in splits if name in split["members"]])
            loose, marked = undetermined(splits, name), []
            for key, value in (entry["decisions"] | entry["derived"]).items():
                row[column := unused(key, row) + "_" * (key in (ARBITRARY, JOINT))] = value
                marked += [column] * (key in loose)
            rows[name] = row | marks(["payoff"] * has_arbitrary_payoff(splits, name) + marked)
        frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("player")
        return remembering(frame[sorted(frame.columns, key=lambda name: name == ARBITRARY)].copy())

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_analysis": None}

    def __copy__(self) -> "Solution":
        return replace(self)

    def __deepcopy__(self, _: Any) -> "Solution":
        """Nothing in it changes, so a copy shares its contents and still knows the model."""
        return replace(self)

    def __repr__(self) -> str:
        return plain_text(solution_view(self.to_dict()))

    def _repr_html_(self) -> str:
        from html import escape

        lines = [f"<b>{self.status}</b>: {escape(self.message)}", *map(escape, self.notes)]
        table = for_readers(self.to_frame()).to_html(na_rep="")
        return "<p>" + "<br>".join(lines) + "</p>" + table
