"""A manufacturer leads retailers on price and advertising, with or without VMI.

Naeij & Shavandi (2010). Numbers in brackets are the paper's equations.
"""

from collections.abc import Callable
from typing import Any

import pyomo.core as pyo
from pydantic import Field

import chaingame as cg

GAMES = {
    "vmi-uniform": "vendor-managed inventory, one wholesale price (scenario 1)",
    "vmi-per-retailer": "vendor-managed inventory, a price for each retailer (scenario 2)",
    "independent-uniform": "retailers keep their own stock, one wholesale price (scenario 3)",
    "independent-per-retailer": "retailers keep their own stock, a price for each (scenario 4)",
}


class Manufacturer(cg.Record):
    production_cost: float = Field(ge=0, description="C_m, per unit")
    setup_cost: float = Field(ge=0, description="S_m, per cycle")
    holding_cost: float = Field(ge=0, description="H_m")
    capacity: float = Field(gt=0, description="P, the production rate")
    carrying_rate: float = Field(ge=0, description="i, retail holding cost per unit of value")
    ad_share: float = Field(0, ge=0, lt=1, description="t, what it pays of local advertising")


class Retailer(cg.Record):
    name: str
    market_scale: float = Field(gt=0, description="K")
    price_elasticity: float = Field(gt=1, description="rho, above 1")
    local_ad_elasticity: float = Field(gt=0, lt=1, description="alpha, between 0 and 1")
    brand_ad_elasticity: float = Field(gt=0, lt=1, description="beta, between 0 and 1")
    order_cost: float = Field(ge=0, description="S_r")
    backorder_cost: float = Field(ge=0, description="L_r")
    transport_cost: float = Field(ge=0, description="phi, per unit")
    vmi_fee: float = Field(ge=0, description="gamma, per unit")


class Case(cg.Case):
    manufacturer: Manufacturer
    retailers: list[Retailer] = Field(min_length=1)


def cobb_douglas(retailer: Retailer, price: Any, local_ads: Any, brand_ads: Any) -> Any:
    """Demand (71)."""
    ads = local_ads**retailer.local_ad_elasticity * brand_ads**retailer.brand_ad_elasticity
    return retailer.market_scale * ads * price**-retailer.price_elasticity


def build(case: Case, game: str, demand: Callable[..., Any] = cobb_douglas) -> Any:
    """`demand(retailer, price, local_ads, brand_ads)` returns a Pyomo expression."""
    vmi, uniform = game.startswith("vmi"), game.endswith("uniform")
    names, costs = [retailer.name for retailer in case.retailers], case.manufacturer
    m = pyo.ConcreteModel()
    m.manufacturer, m.retailer = plant, shops = pyo.Block(), pyo.Block(names)
    plant.wholesale_price = pyo.Var(*[] if uniform else [names], bounds=(0, None))  # P_m
    A = plant.advertising = pyo.Var(bounds=(0, None))
    C = plant.cycle = pyo.Var(bounds=(0, None))
    if vmi:
        plant.backlog = pyo.Var(names, bounds=(0, 1))  # b

    t, earnings = costs.ad_share, []
    for r in case.retailers:
        shop = shops[r.name]
        Pr = shop.price = pyo.Var(bounds=(0, None))
        a = shop.advertising = pyo.Var(bounds=(0, None))
        if not vmi:
            shop.backlog = pyo.Var(bounds=(0, 1))
        b = plant.backlog[r.name] if vmi else shop.backlog
        Pm = plant.wholesale_price if uniform else plant.wholesale_price[r.name]
        D = shop.demand = pyo.Expression(expr=demand(r, Pr, a, A))

        holding = (1 - b) ** 2 * costs.carrying_rate * Pm + b**2 * r.backorder_cost
        retail_stock = r.order_cost / C + D * C * holding / 2 + r.transport_cost * D  # (3), (40)
        # Under VMI the retailer pays a fee, and the manufacturer bears the retail stock.
        borne = r.vmi_fee * D if vmi else retail_stock
        profit = (Pr - Pm) * D - (1 - t) * a - borne  # (1), (41)
        shop.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
        shop.covers_cost = pyo.Constraint(expr=Pr >= Pm + r.vmi_fee)  # (9)

        plant_stock = costs.holding_cost * D**2 * C / (2 * costs.capacity)  # (2)
        earnings.append((Pm - costs.production_cost) * D - plant_stock - t * a)
        if vmi:
            earnings.append(borne - retail_stock)

    plant.profit = pyo.Objective(  # (4), (27), (43), (59)
        expr=sum(earnings) - costs.setup_cost / C - A, sense=pyo.maximize
    )
    if demand is not cobb_douglas:
        # Other demand functions can turn negative at a high enough price.
        plant.sells = pyo.Constraint(names, rule=lambda _, name: shops[name].demand >= 0)
    plant.output = pyo.Expression(expr=sum(shop.demand for shop in shops.values()))
    plant.capacity = pyo.Constraint(expr=plant.output <= costs.capacity)  # (5)
    return cg.Stackelberg(plant, cg.Nash(shops))


def remarks(case: Case, game: str, solution: "cg.Solution", solve: Any) -> dict[str, float | str]:
    output = solution.quantities("manufacturer")["output"]
    binds = output >= case.manufacturer.capacity * (1 - 1e-9)
    return {"capacity": "The production capacity binds."} if binds else {}
