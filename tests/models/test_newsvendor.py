"""Expected sales, and contracts against Cachon (2003) and Lariviere & Porteus (2001)."""

import math

import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy import stats
from scipy.optimize import brentq

import chaingame as cg
from games import blocks, maximise, solved

DEMANDS = [
    stats.norm(100, 30),
    stats.uniform(20, 160),
    stats.expon(loc=5, scale=90),
    stats.gamma(0.6, scale=150),
    stats.gamma(a=400, scale=0.25),
    stats.lognorm(0.5, 10, 80),
]


@pytest.mark.parametrize("demand", DEMANDS, ids=lambda d: d.dist.name)
def test_values_and_slopes_match_scipy(demand):
    m = blocks(shop=(0, None))
    sales = cg.expected_sales(m.shop.v, demand)
    for stock in (0.0, 3.0, 60.0, 101.0, 250.0, 1e7):
        m.shop.v.value = stock
        least = demand.ppf(1e-16)
        short = (
            demand.expect(lambda d, q=stock: q - d, ub=stock, lb=least)
            if least < stock < 1e6
            else 0
        )
        right = demand.mean() if stock > 1e6 else stock - short
        assert (
            pyo.value(sales)
            == cg.expected_sales(stock, demand)
            == approx(right, rel=1e-7, abs=1e-9)
        )
    m.cost = pyo.Param(initialize=3, mutable=True)
    maximise(m.shop, 10 * sales - m.cost * m.shop.v)
    solution = solved(cg.Nash(m.clone().shop), proof="global")
    assert solution.decisions("shop")["v"] == approx(demand.ppf(0.7), rel=1e-9)
    assert solution.certificate.players["shop"].basis == "convexity"
    slope = solved(cg.Nash(m.shop)).derivative(m.shop.v, m.cost)
    assert slope == approx(-0.1 / demand.pdf(demand.ppf(0.7)), rel=1e-8)


def test_samples():
    m, samples = blocks(shop=(0, None)), [30, 10, 20, 20, 50]
    m.shop.v.value = 25
    assert (
        pyo.value(cg.expected_sales(m.shop.v, samples))
        == approx(20)
        == cg.expected_sales(25, samples)
    )
    maximise(m.shop, 10 * cg.expected_sales(m.shop.v, samples) - 3 * m.shop.v)
    assert solved(cg.Nash(m.shop), proof="global")[m.shop.v] == approx(30)


@pytest.mark.parametrize(
    ("demand", "match"),
    [
        (stats.beta(2, 4), "not 'beta'"),
        (stats.norm, "frozen"),
        (stats.norm(1, -1), "scale"),
        ([], "finite"),
        ("abc", "finite"),
    ],
)
def test_other_demands_are_refused(demand, match):
    with pytest.raises(cg.ChaingameError, match=match):
        cg.expected_sales(1, demand)


def test_a_uniform_market_keeps_three_quarters(cli):
    uniform = ["--set", "market.distribution=uniform", "--set", f"market.deviation={100 / 3**0.5}"]
    result = cli("solve", "newsvendor", *uniform, "--json").json
    assert result["derived"]["efficiency"] == approx(0.75)
    assert result["players"]["supplier"]["decisions"]["wholesale_price"] == approx(6)


FROZEN = {
    "normal": stats.norm(100, 30),
    "exponential": stats.expon(scale=100),
    "gamma": stats.gamma(100 / 9, scale=9),
    "lognormal": stats.lognorm(math.log(1.09) ** 0.5, scale=100 / 1.09**0.5),
}


@pytest.mark.parametrize("name", FROZEN)
def test_the_wholesale_price_meets_its_failure_rate_condition(name):
    d = FROZEN[name]
    order = brentq(lambda q: 10 * (d.sf(q) - q * d.pdf(q)) - 2, 1, 99)
    solution = solved(cg.load("newsvendor", set={"market.distribution": name}).game)
    assert solution.decisions("retailer")["order"] == approx(order)


@pytest.mark.parametrize("game", ["buy-back", "revenue-sharing", "two-part-tariff"])
def test_contracts_coordinate(game):
    data, d = {"market.salvage": 1}, FROZEN["normal"]
    solution = solved(cg.load("newsvendor", game, set=data).game)
    order = d.ppf(8 / 9)
    share = 150 / (9 * (order - d.expect(lambda x: order - x, ub=order)) - order)
    terms = {
        "buy-back": {"buy_back": 9 * (1 - share), "wholesale_price": 9 * (1 - share) + 1 + share},
        "revenue-sharing": {"retailer_share": share, "wholesale_price": 2 * share},
        "two-part-tariff": {"wholesale_price": 2, "fee": 150 / share - 150},
    }
    assert solution.decisions("retailer")["order"] == approx(order)
    assert solution.decisions("supplier") == approx(terms[game], rel=1e-5)
