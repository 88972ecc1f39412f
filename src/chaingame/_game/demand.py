"""Uncertain demand."""

import math
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core.expr.numeric_expr import MinExpression

from .._algebra.sales import FAMILIES, Demand, sales_expression
from .._base.errors import ModelError, UnsupportedError

_LARGEST_SHAPE = {"gamma": 10_000, "lognorm": 5}


def expected_sales(stock: Any, demand: Any) -> Any:
    """E[min(stock, demand)] as a Pyomo expression, which is concave in the stock.

    `demand` is a frozen SciPy distribution (norm, uniform, expon, gamma or lognorm), or a list of
    equally likely values. A normal demand is not cut off at zero.
    """
    number = isinstance(stock, Real)
    if not number and not (hasattr(stock, "is_expression_type") and not stock.is_indexed()):
        raise ModelError(f"The stock must be a number or one Pyomo expression, not {stock!r}.")
    if not hasattr(demand, "cdf"):
        return _from_samples(stock, demand)
    standard, location, scale = _standardised(demand)
    z = (stock - location) / scale
    return location + scale * (standard(z) if number else sales_expression(standard, z))


def _standardised(frozen: Any) -> tuple[Demand, float, float]:
    family = getattr(getattr(frozen, "dist", None), "name", None)
    if family not in FAMILIES:
        raise UnsupportedError(
            f"expected_sales takes a frozen {', '.join(FAMILIES)}, such as norm(100, 30), "
            f"and not '{family or type(frozen).__name__}'. For any other, pass a list of quantiles."
        )
    names = [*filter(None, [frozen.dist.shapes]), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    try:
        *shape, location, scale = (float(given[name]) for name in names)
    except (TypeError, ValueError):
        raise ModelError(
            f"The distribution's parameters must be single numbers: {given}."
        ) from None
    sound = math.isfinite(location) and 0 < scale < math.inf
    if not sound or not all(0 < value <= _LARGEST_SHAPE[family] for value in shape):
        limit = f", and a shape above 0 and at most {_LARGEST_SHAPE[family]}" if shape else ""
        raise ModelError(f"{family} needs a finite location, a scale above 0{limit}: {given}.")
    return Demand(family, *shape), location, scale


def _from_samples(stock: Any, samples: Any) -> Any:
    """The least of the lines on which the expected sales run between one sample and the next."""
    try:
        values = np.sort(np.array(list(samples), dtype=float))
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise ModelError("The demand must be a frozen SciPy distribution, or finite numbers.")
    if isinstance(stock, Real):
        return float(np.minimum(values, float(stock)).mean())
    count, below = len(values), np.append(0.0, np.cumsum(values))
    firsts = np.unique(values, return_index=True)[1].tolist()
    lines = [float(below[k]) / count + (count - k) / count * stock for k in firsts]
    return MinExpression([*lines, float(values.mean())])
