"""A producer leads competing retailers, and both product and materials decay.

Rajabi, Mozafari & Naimi-Sadigh (2021). Numbers in brackets are the paper's equations.
"""

import math
from typing import Any, Literal

import pyomo.core as pyo
from pydantic import Field, field_validator

import chaingame as cg

GAMES = {"producer-led": "the producer leads, and the retailers play Nash"}

# Below this decay rate, formulas that divide by it lose their digits, and a series takes over.
_SMALL_RATE = 1e-4
_SERIES_TERMS = 20


class Producer(cg.Record):
    production_rate: float = Field(gt=0, description="um")
    production_cost: float = Field(ge=0, description="C, per unit")
    setup_cost: float = Field(ge=0, description="Sm, per retailer's order")
    holding_cost: float = Field(ge=0, description="chm")
    decay_rate: float = Field(ge=0, description="beta")
    decay_cost: float = Field(ge=0, description="cdm")
    wholesale_cap: float | None = Field(None, gt=0, description="without one there is no optimum")

    @field_validator("wholesale_cap", mode="before")
    @classmethod
    def _infinite_is_no_cap(cls, cap: Any) -> Any:
        return None if cap == math.inf else cap


class Material(cg.Record):
    name: str
    price: float = Field(ge=0, description="P")
    usage: float = Field(ge=0, description="w, per unit of product")
    order_cost: float = Field(ge=0, description="Aa")
    holding_cost: float = Field(ge=0, description="cha")
    decay_rate: float = Field(ge=0, description="sigma")
    decay_cost: float = Field(ge=0, description="cda")


class Retailer(cg.Record):
    name: str
    market_scale: float = Field(gt=0, description="k")
    price_elasticity: float = Field(gt=1, description="gamma, above 1")
    cross_elasticity: float = Field(ge=0, lt=1, description="alpha, from 0 to below 1")
    order_cost: float = Field(ge=0, description="A")
    holding_cost: float = Field(ge=0, description="ch")
    decay_rate: float = Field(ge=0, description="theta")
    decay_cost: float = Field(ge=0, description="cd")


class Case(cg.Case):
    profit: Literal["per-cycle", "per-time"] = Field(
        "per-cycle", description="per-cycle as in the paper, or per-time"
    )
    producer: Producer
    materials: list[Material] = Field(default_factory=list)
    retailers: list[Retailer] = Field(min_length=1)


def _stock_time(rate: float, time: Any) -> Any:
    """(exp(rate * time) - rate * time - 1) / rate**2: the stock held to meet a unit of demand."""
    if abs(pyo.value(rate)) >= _SMALL_RATE:
        return (pyo.exp(rate * time) - rate * time - 1) / rate**2
    terms = range(_SERIES_TERMS if pyo.value(rate) else 1)
    return sum((rate * time) ** n / math.factorial(n + 2) for n in terms) * time**2


def _lead_time(rate: float, output_time: Any) -> Any:
    """(3.24): how long production takes when `output_time` would do without decay."""
    if pyo.value(rate) >= _SMALL_RATE:
        return -pyo.log(1 - rate * output_time) / rate
    terms = range(_SERIES_TERMS if pyo.value(rate) else 1)
    return sum((rate * output_time) ** n / (n + 1) for n in terms) * output_time


def build(case: Case, game: str) -> Any:
    p, um = case.producer, case.producer.production_rate
    names, materials = [r.name for r in case.retailers], [j.name for j in case.materials]
    m = pyo.ConcreteModel()
    m.producer, m.retailer = plant, shops = pyo.Block(), pyo.Block(names)
    pm = plant.wholesale_price = pyo.Var(names, bounds=(0, p.wholesale_cap))
    n = plant.orders = pyo.Var(materials, domain=pyo.PositiveIntegers)
    t = plant.lead_time = pyo.Expression(names)
    plant.can_deliver = pyo.Constraint(names)
    for shop in shops.values():
        shop.price = pyo.Var(bounds=(0, None))  # PR
        shop.cycle = pyo.Var(bounds=(0, None))  # T

    earnings, periods = {}, {}
    for r in case.retailers:
        shop = shops[r.name]
        PR, T = shop.price, shop.cycle
        rivals = [shops[other].price for other in names if other != r.name]
        # The rivals' geometric mean, to the power alpha.
        competition = pyo.prod(price ** (r.cross_elasticity / len(rivals)) for price in rivals)
        D = shop.demand = pyo.Expression(  # (3.4)
            expr=r.market_scale * PR**-r.price_elasticity * competition
        )
        held = _stock_time(r.decay_rate, T)
        q = shop.order_size = pyo.Expression(expr=D * (T + r.decay_rate * held))  # (3.22)
        stock_cost = (r.holding_cost + r.decay_cost * r.decay_rate) * D * held
        periods[r.name] = T if case.profit == "per-time" else 1
        shop.profit = pyo.Objective(  # (3.6)
            expr=(T * PR * D - stock_cost - r.order_cost - pm[r.name] * q) / periods[r.name],
            sense=pyo.maximize,
        )

        t[r.name] = _lead_time(p.decay_rate, q / um)
        if pyo.value(p.decay_rate):
            plant.can_deliver[r.name] = p.decay_rate * q / um <= 1
        stock = um * _stock_time(-p.decay_rate, t[r.name])
        plant_cost = (p.holding_cost + p.decay_cost * p.decay_rate) * stock + p.setup_cost
        earnings[r.name] = pm[r.name] * q - p.production_cost * um * t[r.name] - plant_cost

    busy = sum(t.values())
    Ta = plant.material_cycle = pyo.Expression(materials)
    Q = plant.material_order = pyo.Expression(materials)
    TJ = 0
    for j in case.materials:
        Ta[j.name] = busy / n[j.name]  # (3.26)
        stock = j.usage * um * _stock_time(j.decay_rate, Ta[j.name])
        Q[j.name] = j.usage * um * Ta[j.name] + j.decay_rate * stock  # (3.25)
        stock_cost = (j.holding_cost + j.decay_cost * j.decay_rate) * stock
        TJ += n[j.name] * (j.order_cost + stock_cost + j.price * Q[j.name])  # (3.21)

    if case.profit == "per-time":
        # Each retailer's order bears its share of the materials, and recurs once in its cycle.
        total = sum((earnings[i] - TJ * t[i] / busy) / periods[i] for i in names)
    else:
        total = sum(earnings.values()) - TJ  # (3.17)
    plant.profit = pyo.Objective(expr=total, sense=pyo.maximize)
    return cg.Stackelberg(plant, cg.Nash(shops))


def remarks(case: Case, game: str, solution: "cg.Solution", solve: Any) -> dict[str, float | str]:
    cap, prices = case.producer.wholesale_cap, solution.decisions("producer")
    capped = [
        r.name
        for r in case.retailers
        if cap is not None and prices[f"wholesale_price[{r.name}]"] >= cap * (1 - 1e-9)
    ]
    if not capped:
        return {}
    return {
        "cap": f"producer.wholesale_cap binds for {', '.join(capped)}: the answer depends on it."
    }
