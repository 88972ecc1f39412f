"""A seller and a buyer set prices, marketing and a lot size.

Esmaeili, Aryanezhad & Zeephongsekul (2009). Numbers in brackets are the paper's equations.
"""

from typing import Any, Self

import pyomo.core as pyo
from pydantic import Field, model_validator

import chaingame as cg

GAMES = {
    "seller-led": "the seller leads",
    "buyer-led": "the buyer leads, and the wholesale price follows a markup rule",
    "cooperative": "the Pareto-efficient point at the agreed price",
    "pareto": "the buyer's best while the seller earns its reserved profit",
    "bargaining": "Nash bargaining, with seller-led as the fallback",
}


class Market(cg.Record):
    scale: float = Field(gt=0, description="k")
    price_elasticity: float = Field(gt=1, description="alpha, above 1 + beta")
    marketing_elasticity: float = Field(gt=0, lt=1, description="beta, between 0 and 1")
    carrying_rate: float = Field(gt=0, description="i, a year's holding cost per unit of value")

    @model_validator(mode="after")
    def _demand_is_elastic(self) -> Self:
        if self.price_elasticity <= 1 + self.marketing_elasticity:
            raise ValueError(
                "price_elasticity must exceed 1 + marketing_elasticity, or the buyer's profit "
                "has no maximum"
            )
        return self


class Seller(cg.Record):
    production_cost: float = Field(gt=0, description="C_S, per unit")
    setup_cost: float = Field(gt=0, description="A_S, per lot")
    production_ratio: float = Field(ge=1, description="u, production rate over demand rate")
    markup: float = Field(1.25, ge=1, description="R (buyer-led)")
    agreed_price: float = Field(3, gt=0, description="V (cooperative)")
    reserved_profit: float = Field(0, description="the seller's least profit (pareto)")
    bargaining_power: float = Field(0.5, gt=0, lt=1, description="the seller's weight (bargaining)")


class Buyer(cg.Record):
    order_cost: float = Field(ge=0, description="A_b, per order")
    shortage_cost: float | None = Field(
        None, gt=0, description="pi, per unit backordered for a year; without it, no shortages"
    )


class Case(cg.Case):
    market: Market
    seller: Seller
    buyer: Buyer


def build(case: Case, game: str) -> Any:
    m = pyo.ConcreteModel()
    m.seller, m.buyer = seller, buyer = pyo.Block(), pyo.Block()
    V = seller.wholesale_price = pyo.Var(bounds=(0, None))
    Q = seller.lot_size = pyo.Var(bounds=(0, None))
    P = buyer.price = pyo.Var(bounds=(0, None))
    M = buyer.marketing = pyo.Var(bounds=(0, None))

    market, i = case.market, case.market.carrying_rate
    C_S, A_S, u = case.seller.production_cost, case.seller.setup_cost, case.seller.production_ratio
    D = buyer.demand = pyo.Expression(  # (1)
        expr=market.scale * P**-market.price_elasticity * M**market.marketing_elasticity
    )
    holding = i * V
    if case.buyer.shortage_cost is not None:
        b = buyer.backlog = pyo.Var(bounds=(0, 1))  # the share of each lot that is backordered
        holding = (1 - b) ** 2 * i * V + b**2 * case.buyer.shortage_cost
    buyer.profit = pyo.Objective(  # (3)
        expr=(P - V - M - case.buyer.order_cost / Q) * D - 0.5 * holding * Q, sense=pyo.maximize
    )
    seller.profit = pyo.Objective(  # (8)
        expr=(V - C_S - A_S / Q) * D - 0.5 * i * C_S * Q / u, sense=pyo.maximize
    )

    if game == "seller-led":
        return cg.Stackelberg(seller, buyer)
    if game == "buyer-led":
        break_even = C_S + A_S / Q + 0.5 * i * C_S * Q / (u * D)  # (11)
        markup = cg.Rule(V, case.seller.markup * break_even)  # (12)
        return cg.Stackelberg(buyer, cg.Nash(seller, rules=[markup]))
    if game == "cooperative":
        return cg.Pareto(seller, buyer, agreed=(V, case.seller.agreed_price))
    if game == "pareto":
        return cg.Pareto(seller, buyer, floor=(seller, case.seller.reserved_profit))
    power = case.seller.bargaining_power
    fallback = cg.Stackelberg(seller, buyer)
    return cg.Bargain(seller, buyer, disagreement=fallback, weights=(power, 1 - power))
