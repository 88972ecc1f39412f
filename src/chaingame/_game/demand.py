"""Uncertain demand."""

import math
from fractions import Fraction
from numbers import Real
from typing import Any

from pyomo.core.expr.numeric_expr import MinExpression

from .._algebra.sales import FAMILIES, Demand, sales_expression
from .._base.errors import ModelError, UnsupportedError
from .distributions import Distribution, is_discrete, is_distribution
from .lotteries import Pairs, numbers_of, read_outcomes

_LARGEST_SHAPE = {"gamma": 10_000, "lognorm": 5}


def expected_sales(stock: Any, demand: Any) -> Any:
    """E[min(stock, demand)] as a Pyomo expression, which is concave in the stock.

    `demand` is a frozen norm, uniform, expon, gamma or lognorm from SciPy, or has outcomes as
    `Chance` takes them: equally likely values, values with their probabilities, or a discrete
    distribution. A normal demand is not cut off at zero.
    """
    number = isinstance(stock, Real)
    if not number and not (hasattr(stock, "is_expression_type") and not stock.is_indexed()):
        raise ModelError(f"The stock must be a number or one Pyomo expression, not {stock!r}.")
    if not is_distribution(demand) or is_discrete(demand):
        read = read_outcomes(demand, "the demand")
        return _from_outcomes(stock, read.pairs if isinstance(read, Distribution) else read)
    standard, location, scale = _standardised(demand)
    z = (stock - location) / scale
    return location + scale * (standard(z) if number else sales_expression(standard, z))


def _standardised(frozen: Any) -> tuple[Demand, float, float]:
    frozen = _classic(frozen)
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


def _classic(law: Any) -> Any:
    """SciPy's newer Normal and Uniform, as frozen distributions."""
    from scipy import stats

    if hasattr(stats, "Normal") and isinstance(law, stats.Normal):
        return stats.norm(law.mean(), law.standard_deviation())
    if hasattr(stats, "Uniform") and isinstance(law, stats.Uniform):
        return stats.uniform(law.a, law.b - law.a)
    return law


def _from_outcomes(stock: Any, pairs: Pairs) -> Any:
    """The least of the lines on which the expected sales run between one outcome and the next."""
    if not all(isinstance(weight, float) for _, weight in pairs):
        raise UnsupportedError(
            "The probabilities in expected_sales must be numbers. To vary one, write "
            "m.p * expected_sales(q, [low]) + (1 - m.p) * expected_sales(q, [high])."
        )
    numbers = numbers_of(pairs, "the demand")
    if not all(isinstance(value, float) for value, _ in pairs):
        return sum(weight * MinExpression([stock, value]) for value, weight in pairs if weight)
    masses: dict[float, Fraction] = {}
    for value, weight in numbers:
        if value is not None:
            masses[value] = masses.get(value, 0) + Fraction(weight)
    total = sum(masses.values())
    lines, below, above = [], Fraction(0), Fraction(1)
    for value, mass in sorted(masses.items()):
        lines.append(float(below) + float(above) * stock)
        below, above = below + mass / total * Fraction(value), above - mass / total
    lines.append(float(below))
    return float(min(lines)) if isinstance(stock, Real) else MinExpression(lines)
