"""The one reader of outcomes and their probabilities, for Chance and for expected_sales."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np

from .._base.errors import ModelError
from .._base.fractions import simple_fraction
from .._base.limits import TOLERANCE
from .distributions import Distribution, is_distribution

# Values with their probabilities. Each is a float, or an expression in Params.
Pairs = list[tuple[Any, Any]]


def read_outcomes(given: Any, what: str) -> Pairs | Distribution:
    """`what` names the random quantity in messages."""
    if is_distribution(given):
        return Distribution(given, what)
    if hasattr(type(given), "is_indexed") and given.is_indexed():
        raise ModelError(
            f"The outcomes of {what} are the indexed '{given.name}', which could mean its index or "
            "its entries. Pass list(x.values()) for equally likely values, or list(x.items()) for "
            "values with their probabilities."
        )
    if hasattr(given, "index") and hasattr(given, "to_frame"):
        given = _from_series(given, what)
    elif isinstance(given, Mapping) or (hasattr(given, "items") and not hasattr(given, "ctype")):
        given = list(given.items())
    listed: list[Any] = []
    if isinstance(given, Iterable) and not isinstance(given, str | bytes):
        with suppress(TypeError):
            listed = list(given)
    if not listed:
        raise ModelError(
            f"The outcomes of {what} must be a list of finite values, a mapping from values to "
            f"probabilities, or a frozen SciPy distribution, and not {given!r}."
        )
    if not all(_is_pair(entry) for entry in listed):
        listed = [(value, 1 / len(listed)) for value in listed]
    return [(_entry(value, what), _entry(weight, what)) for value, weight in listed]


def _is_pair(entry: Any) -> bool:
    if isinstance(entry, np.ndarray):
        return entry.shape == (2,)
    return isinstance(entry, tuple | list) and len(entry) == 2


def _from_series(series: Any, what: str) -> list[Any]:
    """A pandas Series holds observations, or else probabilities with the values as its index."""
    entries = series.tolist()
    try:
        # A frame's value_counts has tuples for its index, and a file may give numbers as text.
        labels = [
            key[0] if isinstance(key, tuple) and len(key) == 1 else key for key in series.index
        ]
        index = [float(label) for label in labels]
    except (TypeError, ValueError):
        if series.name not in ("count", "proportion"):
            return entries
        index = []
    numbers = [number_of(_entry(item, what), what) for item in entries]
    whole, numbered = abs(sum(numbers) - 1) <= TOLERANCE, index == list(range(len(index)))
    shares = all(0 <= number <= 1 for number in numbers)
    if whole and index and (not numbered or series.name == "proportion"):
        return list(zip(index, entries, strict=True))
    # What groupby(...).size() gives has a name for its index, and none for itself.
    counts = series.name == "count" or (series.name is None and series.index.name is not None)
    if entries and (counts or (shares and (whole or not numbered))):
        raise ModelError(
            f"The Series for {what} could hold values, or how likely those in its index are. Pass "
            "series.tolist() for equally likely values, or series.to_dict() for probabilities, "
            "which must add up to 1."
        )
    return entries


def _entry(item: Any, what: str) -> Any:
    if hasattr(type(item), "is_expression_type"):
        if item.is_fixed():
            return item
    elif item is not np.ma.masked:
        with suppress(TypeError, ValueError, OverflowError):
            if math.isfinite(float(item)):
                return float(item)
    raise _no_number(item, what)


def _no_number(item: Any, what: str) -> ModelError:
    return ModelError(
        f"Each outcome and probability of {what} must be a finite number, or an expression in "
        f"Params, and '{item}' is neither."
    )


def number_of(item: Any, what: str) -> float:
    """Its present value. Expressions are worked out in fractions, so that 1 - 0.7 - 0.3 is 0."""
    try:
        return item if isinstance(item, float) else float(_fraction(item))
    except (ArithmeticError, TypeError, ValueError):
        raise _no_number(item, what) from None


def _fraction(item: Any) -> Fraction:
    if hasattr(item, "is_expression_type"):
        item = (
            item._apply_operation([_fraction(arg) for arg in item.args])
            if item.is_expression_type()
            else item(exception=False)
        )
    return item if isinstance(item, Fraction) else simple_fraction(float(item))


def numbers_of(pairs: Sequence[tuple[Any, Any]], what: str) -> list[tuple[float | None, float]]:
    """The pairs as they are now, with all their probability. What cannot happen has no value."""
    weights = [number_of(weight, what) for _, weight in pairs]
    if min(weights) < 0:
        raise ModelError(f"An outcome of {what} has the negative probability {min(weights):g}.")
    if abs(math.fsum(weights) - 1) > TOLERANCE:
        raise ModelError(
            f"The probabilities of {what} add up to {math.fsum(weights):.10g}, and must add up "
            "to 1."
        )
    return [
        (number_of(value, what) if weight else None, weight)
        for (value, _), weight in zip(pairs, weights, strict=True)
    ]
