"""Suppliers, a manufacturer and retailers set margins and replenishment multipliers.

Huang & Huang (2010). Numbers in brackets are the paper's equations.
"""

from collections.abc import Callable
from typing import Any

import pyomo.core as pyo
from pydantic import Field, NonNegativeFloat

import chaingame as cg

GAMES = {
    "nash": "everybody moves at once (the paper's nested game)",
    "centralized": "one decision maker maximises total profit",
    "manufacturer-led": "the manufacturer leads, and suppliers and retailers play Nash",
}


class Manufacturer(cg.Record):
    setup_cost: float = Field(gt=0, description="S_m, per production run")
    order_cost: float = Field(ge=0, description="O_m, per order of materials")
    fixed_cost: float = Field(ge=0, description="R_m, per year")


class Supplier(cg.Record):
    name: str
    unit_cost: float = Field(ge=0, description="c_s")
    order_cost: float = Field(ge=0, description="O_s")
    holding_cost: float = Field(ge=0, description="h_s")
    plant_holding_cost: float = Field(ge=0, description="h_mr, for this material at the plant")
    fixed_cost: float = Field(ge=0, description="R_s, per year")


class Retailer(cg.Record):
    name: str
    market_scale: float = Field(gt=0, description="A")
    price_slope: float = Field(gt=0, description="e")
    order_cost: float = Field(ge=0, description="O_r")
    holding_cost: float = Field(ge=0, description="h_r")
    fixed_cost: float = Field(ge=0, description="R_r, per year")
    production_cost: float = Field(ge=0, description="c_m, for this retailer's product")
    plant_holding_cost: float = Field(ge=0, description="h_mp, for this product at the plant")
    capacity: float = Field(gt=0, description="P, units of this product a year")
    usage: dict[str, NonNegativeFloat] = Field(description="delta, by supplier")
    cross_price_slope: float = Field(0, ge=0, description="g, on the rivals' mean price; below e")


class Case(cg.Case):
    manufacturer: Manufacturer
    suppliers: list[Supplier] = Field(min_length=1)
    retailers: list[Retailer] = Field(min_length=1)

    def faults(self) -> dict[tuple[str | int, ...], str]:
        known = [supplier.name for supplier in self.suppliers]
        found: dict[tuple[str | int, ...], str] = {
            (
                "retailers",
                row,
                "usage",
                name,
            ): f"'{name}' is not a supplier ({', '.join(known[:9])})"
            for row, retailer in enumerate(self.retailers)
            for name in retailer.usage
            if name not in known
        }
        used = {name for r in self.retailers for name, amount in r.usage.items() if amount}
        for row, name in enumerate(known):
            if name not in used:
                found["suppliers", row, "name"] = f"no retailer's usage includes '{name}'"
        for row, retailer in enumerate(self.retailers):
            if retailer.cross_price_slope >= retailer.price_slope:
                found["retailers", row, "cross_price_slope"] = "must be below price_slope"
        return found


def build(case: Case, game: str) -> Any:
    suppliers = {supplier.name: supplier for supplier in case.suppliers}
    retailers = {retailer.name: retailer for retailer in case.retailers}
    m = pyo.ConcreteModel()
    m.supplier, m.manufacturer = pyo.Block(list(suppliers)), pyo.Block()
    m.retailer = pyo.Block(list(retailers))
    for firm in [*m.supplier.values(), *m.retailer.values()]:
        firm.margin = pyo.Var(bounds=(0, None))  # G
        firm.multiplier = pyo.Var(domain=pyo.PositiveIntegers)  # K for suppliers, k for retailers
    plant = m.manufacturer
    plant.margin = pyo.Var(list(retailers), bounds=(0, None))  # G_m
    T = plant.cycle = pyo.Var(bounds=(0, None))

    for name, s in suppliers.items():
        m.supplier[name].price = pyo.Expression(expr=m.supplier[name].margin + s.unit_cost)  # (13)
    plant.price = pyo.Expression(list(retailers))
    m.demand_range = pyo.Constraint(list(retailers))
    needs: dict[str, list[Any]] = {name: [] for name in suppliers}
    plant_profits = []
    for name, r in retailers.items():
        shop = m.retailer[name]
        materials = sum(amount * m.supplier[v].price for v, amount in r.usage.items())
        plant.price[name] = plant.margin[name] + materials + r.production_cost  # (8)
        shop.price = pyo.Expression(expr=shop.margin + plant.price[name])  # (3)
    prices = sum(shop.price for shop in m.retailer.values())
    for name, r in retailers.items():
        shop = m.retailer[name]
        demand = r.market_scale - r.price_slope * shop.price  # (15)
        if pyo.value(r.cross_price_slope) and len(retailers) > 1:
            demand += r.cross_price_slope * (prices - shop.price) / (len(retailers) - 1)
        D = shop.demand = pyo.Expression(expr=demand)
        m.demand_range[name] = pyo.inequality(0, D, r.capacity)  # (6)
        k = shop.multiplier
        stock_cost = T * D * r.holding_cost / (2 * k) + r.order_cost * k / T
        shop.profit = _profit(shop.margin * D - stock_cost - r.fixed_cost)  # (1)

        product_stock = T / 2 * D * (1 + 1 / k - D / r.capacity) * r.plant_holding_cost
        material_rate = sum(
            amount * suppliers[v].plant_holding_cost for v, amount in r.usage.items()
        )
        material_stock = T * D**2 / (2 * r.capacity) * material_rate
        plant_profits.append(plant.margin[name] * D - product_stock - material_stock)
        for v, amount in r.usage.items():
            needs[v].append(amount * D)

    costs = case.manufacturer
    setups = (costs.setup_cost + costs.order_cost) / T
    plant.profit = _profit(sum(plant_profits) - setups - costs.fixed_cost)  # (7)
    for name, s in suppliers.items():
        firm = m.supplier[name]
        K, sold = firm.multiplier, pyo.Expression(expr=sum(needs[name]))
        firm.demand = sold
        stock_cost = (K - 1) * T * sold * s.holding_cost / 2 + s.order_cost / (K * T)
        firm.profit = _profit(firm.margin * sold - stock_cost - s.fixed_cost)  # (11)

    if game == "manufacturer-led":
        # Otherwise it could price one product out, and let D >= 0 hold the suppliers' prices down.
        plant.keeps_retailer = pyo.Constraint(list(retailers))
        for name, r in retailers.items():
            plant.keeps_retailer[name] = m.retailer[name].profit.expr + r.fixed_cost >= 0
        return cg.Stackelberg(plant, cg.Nash(m.supplier, m.retailer, shared=m.demand_range))
    if game == "centralized":
        return cg.Nash(cg.Coalition(m.supplier, plant, m.retailer), shared=m.demand_range)
    return cg.Nash(cg.Nash(cg.Nash(m.supplier), plant), m.retailer, shared=m.demand_range)


def _profit(expression: Any) -> Any:
    return pyo.Objective(expr=expression, sense=pyo.maximize)


def remarks(
    case: Case, game: str, solution: "cg.Solution", solve: Callable[[Any], "cg.Solution"]
) -> dict[str, float | str]:
    total = sum(solution.payoff(name) for name in solution.players)
    if game != "centralized":
        return {"total_profit": total}
    found: dict[str, float | str] = {
        "total_profit": total,
        "transfers": "Transfer prices are undetermined: margins, wholesale prices and single "
        "profits are one split of many. Retail prices, cycles and the total are determined.",
    }
    rivalry = solve(build(case, "nash"))
    if rivalry.status == "equilibrium" and total > 0:
        nash_total = sum(rivalry.payoff(name) for name in rivalry.players)
        found |= {"nash_total_profit": nash_total, "efficiency": nash_total / total}
    return found
