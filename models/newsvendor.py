"""A supplier offers a contract to a retailer who orders once, before demand is known.

Lariviere & Porteus (2001) for the wholesale price, and Cachon (2003) for the other contracts.
"""

import math
from collections.abc import Callable
from typing import Any, Literal

import pyomo.core as pyo
from pydantic import Field

import chaingame as cg

GAMES = {
    "wholesale": "the supplier sets a wholesale price",
    "buy-back": "it also pays for each unit that is left over",
    "revenue-sharing": "it also takes a share of the retailer's revenue",
    "two-part-tariff": "it also charges a fixed fee",
    "integrated": "one owner runs the chain",
}


class Market(cg.Record):
    price: float = Field(gt=0, description="p, the retail price")
    salvage: float = Field(0, ge=0, description="v, for each unit left over")
    distribution: Literal["normal", "uniform", "exponential", "gamma", "lognormal"] = Field(
        "normal", description="normal, uniform, exponential, gamma or lognormal"
    )
    mean: float = Field(gt=0, description="mu, of demand")
    deviation: float = Field(gt=0, description="sigma, of demand (not for exponential)")


class Supplier(cg.Record):
    unit_cost: float = Field(gt=0, description="c")


class Retailer(cg.Record):
    reserved_profit: float = Field(gt=0, description="the least for which it signs a contract")


class Case(cg.Case):
    market: Market
    supplier: Supplier
    retailer: Retailer

    def faults(self) -> dict[tuple[str | int, ...], str]:
        market = self.market
        found: dict[tuple[str | int, ...], str] = {}
        if not market.salvage < self.supplier.unit_cost < market.price:
            found["supplier", "unit_cost"] = "must lie between market.salvage and market.price"
        if (
            market.distribution == "uniform"
            and market.deviation * math.sqrt(3) > market.mean * 1.0001
        ):
            found["market", "deviation"] = "a uniform demand this wide would fall below zero"
        return found


def _sales(market: Market, q: Any) -> Any:
    """S(q). The mean and the deviation stay outside the distribution, so they may be Params."""
    from scipy import stats

    mu, sigma = market.mean, market.deviation
    spread = pyo.value(sigma / mu)
    if market.distribution == "normal":
        return mu + sigma * cg.expected_sales((q - mu) / sigma, stats.norm())
    if market.distribution == "uniform":
        standard = stats.uniform(-math.sqrt(3), math.sqrt(12))
        return mu + sigma * cg.expected_sales((q - mu) / sigma, standard)
    with_mean_one = {
        "exponential": stats.expon(),
        "gamma": stats.gamma(spread**-2, scale=spread**2),
        "lognormal": stats.lognorm(math.log1p(spread**2) ** 0.5, scale=(1 + spread**2) ** -0.5),
    }
    return mu * cg.expected_sales(q / mu, with_mean_one[market.distribution])


def build(case: Case, game: str) -> Any:
    p, v, c = case.market.price, case.market.salvage, case.supplier.unit_cost
    m = pyo.ConcreteModel()
    m.supplier, m.retailer = supplier, retailer = pyo.Block(), pyo.Block()
    q = retailer.order = pyo.Var(bounds=(0, None))
    S = retailer.sales = pyo.Expression(expr=_sales(case.market, q))
    revenue = (p - v) * S + v * q

    # T, what the retailer pays the supplier.
    T = c * q
    if game != "integrated":
        w = supplier.wholesale_price = pyo.Var(bounds=(0, p))
        T = w * q
    if game == "buy-back":
        b = supplier.buy_back = pyo.Var(bounds=(0, p - v))
        T -= b * (q - S)
    if game == "revenue-sharing":
        phi = supplier.retailer_share = pyo.Var(bounds=(0, 1))
        T += (1 - phi) * revenue
    if game == "two-part-tariff":
        supplier.fee = pyo.Var(bounds=(0, None))
        T += supplier.fee

    retailer.profit = pyo.Objective(expr=revenue - T, sense=pyo.maximize)
    supplier.profit = pyo.Objective(expr=T - c * q, sense=pyo.maximize)
    if game == "integrated":
        return cg.Coalition(supplier, retailer)
    if game != "wholesale":
        supplier.signed = pyo.Constraint(expr=revenue - T >= case.retailer.reserved_profit)
    return cg.Stackelberg(supplier, retailer)


def remarks(
    case: Case, game: str, solution: "cg.Solution", solve: Callable[[Any], "cg.Solution"]
) -> dict[str, float | str]:
    total = solution.payoff("supplier") + solution.payoff("retailer")
    best = solution if game == "integrated" else solve(build(case, "integrated"))
    if best.status != "equilibrium" or best.payoff("retailer") <= 0:
        return {"total_profit": total}
    return {"total_profit": total, "efficiency": total / best.payoff("retailer")}
