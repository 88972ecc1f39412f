"""What the user can choose about a solve."""

import math
from dataclasses import dataclass
from numbers import Real

from .._base.errors import OptionError, require_count, suggestion
from .._base.limits import TOLERANCE, UNASSISTED_TOLERANCE
from .._questions.deviation import Effort
from .._subgame.last_stage.complementarity import TREATMENTS

METHODS = ("auto", "kkt", "best-response", "global", "induction")
UPDATES = ("gauss-seidel", "jacobi")


@dataclass(frozen=True)
class Settings:
    method: str = "auto"
    complementarity: str = "auto"
    update: str = "gauss-seidel"
    damping: float | None = None
    max_iterations: int = 500
    accelerate: bool = True
    tolerance: float | None = None
    proof_time: float | None = None
    time_limit: float | None = None
    require: str = "local"
    assist: bool = True

    def __post_init__(self) -> None:
        choices: dict[str, tuple[str, ...]] = {
            "method": METHODS,
            "complementarity": ("auto", *TREATMENTS),
            "update": UPDATES,
        }
        choices["require"] = ("local", "global")
        if self.assist not in (True, False):
            raise OptionError(f"assist must be True or False, not {self.assist!r}.")
        for name, known in choices.items():
            value = getattr(self, name)
            if value not in known:
                raise OptionError(
                    f"There is no {name} '{value}'. {suggestion(str(value), list(known))}"
                )
        self._require("damping", 0, 1, "above 0 and at most 1")
        require_count("max_iterations", self.max_iterations)
        self._require("tolerance", 0, 1, "above 0 and at most 1")
        self._require("time_limit", 0, math.inf, "a number of seconds above 0")
        if self.proof_time != 0:
            self._require("proof_time", 0, math.inf, "a number of seconds, 0 or more")

    def _require(self, name: str, low: float, high: float, wanted: str) -> None:
        value = getattr(self, name)
        if value is not None and not (isinstance(value, Real) and low < float(value) <= high):
            raise OptionError(f"{name} must be {wanted}, not {value!r}.")

    @property
    def effort(self) -> Effort:
        default = TOLERANCE if self.assist else UNASSISTED_TOLERANCE
        return Effort(self.tolerance or default, self.proof_time)
