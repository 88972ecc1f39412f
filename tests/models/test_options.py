"""The papers' open problems, against answers that are computed without chaingame."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import fsolve, minimize

import chaingame as cg
from games import solved


def best_of(profit, start):
    options = {"xatol": 1e-10, "fatol": 1e-10, "maxiter": 20_000, "maxfev": 20_000}
    found = minimize(
        lambda u: -profit(*np.exp(u)), np.log(start), method="Nelder-Mead", options=options
    )
    return np.exp(found.x), -found.fun


def test_planned_shortages():
    chain = cg.load("seller-buyer", "bargaining", set={"buyer.shortage_cost": 0.5})
    solution = solved(cg.Stackelberg(chain.model.seller, chain.model.buyer), proof="global")
    V, Q = solution.decisions("seller").values()
    assert solution.decisions("buyer")["backlog"] == approx(0.1 * V / (0.1 * V + 0.5))
    holding = 0.1 * V * 0.5 / (0.1 * V + 0.5)
    _, profit = best_of(
        lambda P, M: (P - V - M - 40 / Q) * 3500 * P**-1.7 * M**0.15 - holding * Q / 2, [19, 2]
    )
    assert solution.payoff("buyer") == approx(profit) and profit > 204.2


def test_cross_price_competition():
    chain = cg.load("three-echelon", set={"retailers.*.cross_price_slope": 300})
    solution, m, rows = solved(chain.game, proof="global"), chain.model, chain.case.retailers
    cycle = solution[m.manufacturer.cycle]
    paid = np.array([solution[m.manufacturer.price[r.name]] for r in rows])
    stock = np.array(
        [cycle * r.holding_cost / 2 / solution[m.retailer[r.name].multiplier] for r in rows]
    )
    size, slope = np.array([[r.market_scale, r.price_slope] for r in rows]).T
    prices = fsolve(lambda p: size - slope * p + 300 * p[::-1] - slope * (p - paid - stock), paid)
    assert [solution[m.retailer[r.name].price] for r in rows] == approx(prices)
    with pytest.raises(cg.ChaingameError, match="below price_slope"):
        cg.load("three-echelon", set={"retailers.r1.cross_price_slope": 1600})


def test_a_share_of_local_advertising():
    chain = cg.load(
        "vmi-advertising",
        set={
            "manufacturer.ad_share": 0.2,
            "retailers.*.price_elasticity": 2.2,
            "retailers.*.market_scale": 9_000,
        },
    )
    rows, plant = chain.case.retailers, chain.case.manufacturer

    def profit(w, brand, cycle):
        total = -brand - plant.setup_cost / cycle
        for r in rows:
            rho, alpha = r.price_elasticity, r.local_ad_elasticity
            price = rho * (w + r.vmi_fee) / (rho - 1)
            reach = r.market_scale * brand**r.brand_ad_elasticity * price**-rho
            ads = (alpha * price / rho * reach / 0.8) ** (1 / (1 - alpha))
            sold, held = reach * ads**alpha, 1 / (1 / (0.2 * w) + 1 / r.backorder_cost)
            margin = w + r.vmi_fee - 20 - r.transport_cost - cycle * held / 2
            total += (margin - 4 * sold * cycle / 1e5) * sold - r.order_cost / cycle - 0.2 * ads
        return total

    decisions, best = best_of(profit, [40, 1e5, 0.1])
    solution = solved(chain.game, proof="global")
    assert solution.payoff("manufacturer") == approx(best)
    assert list(solution.decisions("manufacturer").values())[:3] == approx(decisions, rel=1e-4)
