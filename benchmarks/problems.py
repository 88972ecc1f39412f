"""Games of any size, from fixed seeds."""

import random
from typing import Any

import pyomo.environ as pyo

import chaingame as cg
from chaingame.models import three_echelon, vmi_advertising


def cournot(n: int) -> cg.Nash:
    m = pyo.ConcreteModel()
    m.firm = pyo.Block(range(n))
    for firm in m.firm.values():
        firm.q = pyo.Var(bounds=(0, None))
    price = 100 - sum(firm.q for firm in m.firm.values()) / n
    for i, firm in m.firm.items():
        profit = price * firm.q - (10 + 5 * i / n) * firm.q - 0.05 * firm.q**1.5
        firm.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return cg.Nash(m.firm)


def _varied(rows: list[dict[str, Any]], prefix: str, count: int) -> list[dict[str, Any]]:
    """Copies of the paper's rows, with each number but the elasticities moved by up to a fifth."""
    draw = random.Random(count)
    return [
        {
            key: value * draw.uniform(0.8, 1.2)
            if isinstance(value, float) and "elasticity" not in key
            else value
            for key, value in rows[k % len(rows)].items()
        }
        | {"name": f"{prefix}{k + 1}"}
        for k in range(count)
    ]


def three_echelon_case(retailers: int) -> three_echelon.Case:
    """A tenth as many suppliers as retailers, and three materials in each product."""
    data = cg.load("three-echelon").case.model_dump()
    data["suppliers"] = _varied(data["suppliers"], "s", retailers // 10)
    data["retailers"] = _varied(data["retailers"], "r", retailers)
    draw, names = random.Random(retailers), [row["name"] for row in data["suppliers"]]
    for row in data["retailers"]:
        row["usage"] = {name: draw.randint(1, 3) for name in draw.sample(names, 3)}
    for key in ("setup_cost", "order_cost"):
        data["manufacturer"][key] *= retailers / 2
    return three_echelon.Case(**data)


def vmi_case(retailers: int) -> vmi_advertising.Case:
    """The paper's two markets, split among many retailers."""
    data = cg.load("vmi-advertising").case.model_dump()
    if retailers > 2:
        data["retailers"] = _varied(data["retailers"], "r", retailers)
        for row in data["retailers"]:
            row["market_scale"] *= (2 / retailers) ** (1 - row["local_ad_elasticity"])
    return vmi_advertising.Case(**data)
