"""The peers: what a careful researcher would write for one game, with no certificate."""

from typing import Any

import casadi as ca
import numpy as np

QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "bound_relax_factor": 0}}


def cournot(n: int) -> float:
    """Minimises the complementarity gap. Returns the total quantity."""
    q = ca.SX.sym("q", n)
    cost = 10 + 5 * np.arange(n) / n
    loss = (ca.sum1(q) + q) / n + cost + 0.075 * ca.sqrt(q) - 100
    solver = ca.nlpsol("kkt", "ipopt", {"x": q, "f": ca.dot(q, loss), "g": loss}, QUIET)
    return float(ca.sum1(solver(x0=1, lbx=0, lbg=0)["x"]))


def vmi_per_retailer(case: Any) -> float:
    """The retailers' conditions are simplified on paper, and the start is near the answer."""

    def column(name: str) -> Any:
        return np.array([getattr(retailer, name) for retailer in case.retailers])

    n, plant = len(case.retailers), case.manufacturer
    Pm, b, Pr, a = (ca.SX.sym(name, n) for name in ("Pm", "b", "Pr", "a"))
    A, C = ca.SX.sym("A"), ca.SX.sym("C")
    rho, alpha, fee = column("price_elasticity"), column("local_ad_elasticity"), column("vmi_fee")
    D = column("market_scale") * a**alpha * A ** column("brand_ad_elasticity") * Pr**-rho
    holding = (1 - b) ** 2 * plant.carrying_rate * Pm + b**2 * column("backorder_cost")
    margin = Pm + fee - plant.production_cost - column("transport_cost") - C * holding / 2
    profit = ca.sum1(D * (margin - plant.holding_cost * D * C / (2 * plant.capacity)))
    profit -= A + (plant.setup_cost + column("order_cost").sum()) / C
    rows = ca.vertcat(rho * (Pr - Pm - fee) - Pr, alpha * (Pr - Pm - fee) * D / a - 1, ca.sum1(D))
    nlp = {"x": ca.vertcat(Pm, b, Pr, a, A, C), "f": -profit, "g": rows}
    prices = (70 + fee) * rho / (rho - 1)
    reach = column("market_scale") * 6e5 ** column("brand_ad_elasticity") * prices**-rho
    ads = (alpha * (prices - 70 - fee) * reach) ** (1 / (1 - alpha))
    start = np.concatenate([np.repeat([70, 0.03], n), prices, ads, [6e5, 0.03 * n**0.5]])
    limits = np.append(np.zeros(2 * n), plant.capacity)
    found = ca.nlpsol("kkt", "ipopt", nlp, QUIET)(x0=start, lbx=0, lbg=0, ubg=limits)
    return -float(found["f"])


def seller_led_with_gekko(scale: float) -> float:
    """Rebuilds and solves one point. Returns the seller's profit."""
    from gekko import GEKKO

    m = GEKKO(remote=False)
    V, Q, P, M = (m.Var(start, lb=0.01) for start in (6, 250, 19, 1.7))
    D = scale * P**-1.7 * M**0.15
    m.Equations([0.55 * P == 1.7 * (V + 40 / Q), 0.55 * M == 0.15 * (V + 40 / Q)])
    m.Maximize((V - 1.5 - 140 / Q) * D - 0.5 * 0.1 * 1.5 * Q / 1.1)
    m.options.SOLVER = 1
    m.solve(disp=False)
    m.cleanup()
    return -m.options.OBJFCNVAL
