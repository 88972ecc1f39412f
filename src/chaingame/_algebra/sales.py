"""Expected sales, E[min(stock, demand)], for demands with a location of 0 and a scale of 1.

Each formula is written once, for CasADi, so its derivatives are exact and its values agree.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import casadi as ca
from pyomo.core.expr.numeric_expr import UnaryFunctionExpression

from .kernel import Kernel

FAMILIES = ("norm", "uniform", "expon", "gamma", "lognorm")
# The gamma's series is summed where its tail is above this, and is as long as that takes.
_SALES_TAIL = 1e-18
_LEAST_STOCK = 1e-100


@dataclass(frozen=True)
class Demand:
    family: str
    shape: float = 1.0

    def sales(self, z: Any) -> Any:
        if self.family == "norm":
            return z * _normal_tail(z) - ca.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        if self.family == "uniform":
            return ca.if_else(z <= 0, z, ca.if_else(z >= 1, 0.5, z - z**2 / 2))
        # Stock below the least demand is all sold.
        x = ca.if_else(z > _LEAST_STOCK, z, _LEAST_STOCK)
        return ca.if_else(z > _LEAST_STOCK, self._positive(x), z)

    def chance_of_more(self, z: Any) -> Any:
        """The slope of the sales."""
        stock = ca.SX.sym("stock")
        return ca.substitute(ca.gradient(self.sales(stock), stock), stock, ca.SX(z))

    def _positive(self, x: Any) -> Any:
        a = self.shape
        if self.family == "expon":
            return -ca.expm1(-x)
        if self.family == "lognorm":
            d = ca.log(x) / a
            return math.exp(a**2 / 2) * _normal_tail(a - d) + x * _normal_tail(d)
        from scipy.special import gammainccinv

        end = float(gammainccinv(a + 1, _SALES_TAIL))
        inside = ca.if_else(x < end, x, end)
        count = int(max(end - a, 0) + 10 * math.sqrt(end) + 20)
        # The stock left over is x^(a+1) e^-x / Gamma(a+2) times the sum of (n+1) x^n / (a+2)_n.
        series = ca.SX(count + 1)
        for n in range(count, 0, -1):
            series = n + series * inside / (a + 1 + n)
        left = ca.exp((a + 1) * ca.log(inside) - inside - math.lgamma(a + 2)) * series
        return ca.if_else(x < end, inside - left, a)

    def __call__(self, z: float) -> float:
        return float(_kernel(self)(z)[0][0]) if not math.isnan(z) else z


def _normal_tail(z: Any) -> Any:
    return (1 - ca.erf(z / math.sqrt(2))) / 2


@lru_cache(maxsize=256)
def _kernel(demand: Demand) -> Kernel:
    z = ca.SX.sym("z")
    return Kernel([z], [demand.sales(z)])


def sales_expression(demand: Demand, stock: Any) -> Any:
    """To Pyomo it is a function like `exp`, and the demand is what it calls."""
    shape = f"({demand.shape!r})" * (demand.family in ("gamma", "lognorm"))
    return UnaryFunctionExpression((stock,), f"expected_sales[{demand.family}{shape}]", demand)
