"""What a sweep varies, and over which values."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.errors import OptionError

MAX_POINTS = 1_000_000
_FORMS = "START:STOP:COUNT, a list such as 1,2,5, or percentages such as -20%:20%:5"


@dataclass(frozen=True)
class Axis:
    """`values` are percentages around the base if `relative`."""

    name: str
    values: tuple[float, ...]
    relative: bool = False

    def actual(self, value: float, base: float) -> float:
        return _tidy(base * (1 + value / 100)) if self.relative else value


def _tidy(value: float) -> float:
    return float(f"{value:.14g}")


def parse_axis(name: str, given: Any) -> Axis:
    """From numbers, or from text as on the command line."""
    if not isinstance(given, str):
        listed = list(given) if isinstance(given, Iterable) else [given]
        return Axis(name, _numbers(name, listed, given))
    ranged = ":" in given
    parts = [part.strip() for part in given.split(":" if ranged else ",")]
    if ranged and (len(parts) != 3 or not parts[2].isdecimal() or int(parts[2]) < 1):
        raise OptionError(f"{name}={given}: expected {_FORMS}. COUNT is a whole number above 0.")
    written = parts[:2] if ranged else parts
    relative = any(part.endswith("%") for part in written)
    if relative and not all(part.endswith("%") or part == "0" for part in written):
        raise OptionError(f"{name}={given}: give every value as a percentage, or none.")
    values = _numbers(name, [part.removesuffix("%") for part in written], given)
    if ranged:
        check_size(int(parts[2]))
        values = tuple(map(_tidy, np.linspace(values[0], values[1], int(parts[2])).tolist()))
    return Axis(name, values, relative)


def _numbers(name: str, values: list[Any], given: Any) -> tuple[float, ...]:
    try:
        numbers = tuple(float(value) for value in values)
    except (TypeError, ValueError):
        raise OptionError(f"{name}={given}: expected {_FORMS}.") from None
    if not numbers or not all(map(math.isfinite, numbers)):
        raise OptionError(f"{name}={given}: needs at least one value, and only finite ones.")
    return numbers


def check_size(points: int) -> None:
    if points > MAX_POINTS:
        raise OptionError(f"The sweep has {points:,} points, past the limit of {MAX_POINTS:,}.")
