"""Exact derivatives of an equilibrium."""

import pyomo.environ as pyo
import pytest
from pytest import approx

import chaingame as cg
from games import duopoly, maximise, require, solved, three_firms, tiers

GAMES = [
    ("seller-buyer", game) for game in ("seller-led", "buyer-led", "cooperative", "bargaining")
]
GAMES += [
    ("three-echelon", "nash"),
    ("vmi-advertising", "independent-uniform"),
    ("perishable", None),
]
PATHS = {
    "seller-buyer": ["market.price_elasticity"],
    "three-echelon": ["retailers.r1.price_slope"],
    "vmi-advertising": ["retailers.r2.local_ad_elasticity"],
    "perishable": ["producer.wholesale_cap", "retailers.r1.decay_rate"],
}


@pytest.mark.parametrize(("model", "game"), GAMES)
def test_elasticities_match_central_differences(model, game, cli):
    arguments = ["--game", game] if game else []
    rows = {
        row["parameter"]: row
        for row in cli("sensitivity", model, *arguments, "--json").json["rows"]
    }
    for row in (rows[path] for path in PATHS[model]):
        ends = cg.sweep(model, {row["parameter"]: "-0.001%,0.001%"}, games=game, proof_time=0)
        assert not row["message"]
        for column in set(row) & set(ends) - {"message", row["parameter"]}:
            low, high = ends[column]
            assert row[column] == approx((high - low) / abs(high + low) / 1e-5, rel=1e-5, abs=1e-6)


def test_three_stages_and_a_parameter_outside_the_game():
    m, chain = tiers(3)
    m.levy, m.rate = (pyo.Param(initialize=2, mutable=True) for _ in range(2))
    chain[0].objective.expr -= m.levy * (36 - chain[2].v)
    solution = solved(cg.Sequential(*chain))
    m.levy = 30
    assert [solution.derivative(tier.v, m.levy) for tier in chain] == approx([1 / 2, 1 / 4, 1 / 8])
    assert solution.derivative(m.rate * chain[0].v, m.rate) == approx(21)


def test_a_change_of_regime_has_no_derivative():
    m, x, y, margin = duopoly()
    m.cap = pyo.Param(initialize=4, mutable=True)
    maximise(m.a, margin * x)
    maximise(m.b, margin * y)
    require(m.b, y <= m.cap)
    with pytest.raises(cg.ChaingameError, match="no derivative in 'cap'.*change of regime"):
        solved(cg.Nash(m.a, m.b)).derivative(x, m.cap)
    for cap, slope in ((3, -0.5), (5, 0)):
        m.cap = cap
        assert solved(cg.Nash(m.a, m.b)).derivative(x, m.cap) == approx(slope)


def test_the_derivative_follows_a_followers_indifference():
    m, x, y, margin = duopoly()
    m.entry = pyo.Param(initialize=4, mutable=True)
    maximise(m.a, margin * x)
    maximise(m.b, margin * y - pyo.Expr_if(y > 0, m.entry, 0))
    # The leader makes 12 - 2 sqrt(entry).
    assert solved(cg.Stackelberg(m.a, m.b)).derivative(x, m.entry) == approx(-0.5)


def test_what_the_equilibrium_leaves_open_has_no_derivative():
    m = three_firms()
    solution = solved(cg.Coalition(m.firm))
    assert solution.derivative(m.price, m.intercept) == approx(0.5)
    with pytest.raises(cg.ChaingameError, match="no derivative"):
        solution.derivative(m.firm["a"].q, m.intercept)
    with pytest.raises(cg.ChaingameError, match="mutable=True"):
        solution.derivative(m.price, m.firm["a"].q)
