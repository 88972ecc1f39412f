"""Floats as the fractions that they stand for."""

import math
from collections.abc import Sequence
from fractions import Fraction

# A sum of a few decimals is within this share of its true value.
_ROUNDED = 4e-15
_LARGEST_DENOMINATOR = 1_000_000
# A sum below this share of a term has lost digits that matter.
_CANCELLED = 1e-2


def simple_fraction(value: float) -> Fraction:
    """0.3 is 3/10, and 0.333... is 1/3. Any other float is its own decimal digits."""
    value = float(value)
    fraction = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
    close = abs(fraction - Fraction(value)) <= _ROUNDED * abs(value)
    return fraction if close else Fraction(repr(value))


def decimal_sum(values: Sequence[float]) -> float:
    """Terms that cancel are added as the fractions that they stand for: 0.1 + 0.2 - 0.3 is 0."""
    total = sum(values)
    if not (total and math.isfinite(total) and abs(total) < _CANCELLED * max(map(abs, values))):
        return total
    return float(sum(map(simple_fraction, values)))
