"""The certificate fails what is wrong, and says how far it proves what is right."""

import pyomo.environ as pyo
import pytest
from pytest import approx

import chaingame as cg
from games import blocks, maximise, minimise, require, three_firms


def at(m, *quantities):
    for firm, quantity in zip(m.firm.values(), quantities, strict=True):
        firm.q.set_value(quantity, skip_validation=True)


def test_gains_and_better_moves():
    m = three_firms()
    at(m, 6, 2, 2)
    certificate = cg.verify(cg.Nash(m.firm))
    assert not certificate.holds
    assert certificate.gain(m.firm["a"]) == approx(4)
    assert certificate.move(m.firm["a"]) == approx({"firm[a].q": 4})
    assert certificate.gain(m.firm["b"]) == approx(0, abs=1e-12)
    assert certificate.proof() == "global"


def test_a_leaders_deviation_includes_the_reaction():
    m = three_firms()
    a, b, c = m.firm.values()
    game = cg.Stackelberg(a, cg.Nash(b, c))
    at(m, 3, 3, 3)
    assert cg.verify(game).gain(a) == approx(3)
    assert list(cg.verify(game).move(a).values()) == approx([6, 2, 2])
    at(m, 6, 2, 2)
    assert cg.verify(game).holds


@pytest.mark.parametrize(
    ("value", "complaint"), [(-1, "outside"), (1.5, "not an integer"), (4, "a.rows[1] is broken")]
)
def test_infeasible_points_fail(value, complaint):
    m = blocks(a=(0, 9, int))
    minimise(m.a, (m.a.v - value) ** 2)
    require(m.a, m.a.v <= 3)
    m.a.v.set_value(value, skip_validation=True)
    certificate = cg.verify(cg.Nash(m.a))
    assert not certificate.holds
    assert complaint in certificate.violations[0]


def test_a_steep_root_excuses_no_violation():
    m = blocks(a=(0, 9))
    minimise(m.a, m.a.v)
    require(m.a, m.a.v**0.1 >= 1)
    m.a.v.value = 1e-100
    assert "a.rows[1] is broken" in cg.verify(cg.Nash(m.a)).violations[0]


def test_an_undefined_payoff_fails():
    m = blocks(a=(None, 5))
    maximise(m.a, pyo.log(m.a.v))
    m.a.v.value = -1
    assert cg.verify(cg.Nash(m.a)).violations == ("a.objective is undefined",)


def test_a_narrow_distant_optimum_is_found():
    m = blocks(a=(0, 1000))
    maximise(m.a, pyo.exp(-((m.a.v - 1) ** 2)) + 2 * pyo.exp(-100 * (m.a.v - 777) ** 2))
    m.a.v.value = 1
    assert cg.verify(cg.Nash(m.a)).gain(m.a) == approx(1)


def test_a_price_at_which_demand_underflows_fails():
    m = blocks(a=(0, None))
    maximise(m.a, m.a.v * pyo.exp(-m.a.v / 10))
    m.a.v.value = 1e11
    assert cg.verify(cg.Nash(m.a)).move(m.a) == approx({"a.v": 10})


def test_a_large_constant_in_a_payoff_hides_no_gain():
    m = blocks(a=(0, 10))
    maximise(m.a, 1e12 - (m.a.v - 2) ** 2)
    m.a.v.value = 2.01
    assert not cg.verify(cg.Nash(m.a)).holds


def test_a_wrong_multiplier_behind_an_active_bound():
    m = blocks(a=(-1, 1))
    minimise(m.a, 2 * m.a.v**2 + m.a.v)
    require(m.a, m.a.v**2 <= 1)
    m.a.v.value = 1
    assert cg.verify(cg.Nash(m.a)).gain(m.a) == approx(3.125)


def test_a_huge_cycle_with_no_demand_fails():
    instance = cg.load("three-echelon")
    m = instance.model
    for firm in [*m.supplier.values(), *m.retailer.values()]:
        firm.margin.value, firm.multiplier.value = 0, 1
    m.manufacturer.cycle.value = 3e12
    for retailer in instance.case.retailers:
        m.manufacturer.margin[retailer.name].value = 0
        slack = pyo.value(m.retailer[retailer.name].demand) / retailer.price_slope
        m.manufacturer.margin[retailer.name].value = slack
    certificate = cg.verify(instance.game)
    assert not certificate.players["manufacturer"].holds


def test_without_a_budget_the_proof_is_local():
    m = blocks(a=(-2, 2))
    minimise(m.a, m.a.v**4 - 2 * m.a.v**2 + m.a.v / 10)
    proved, searched = (cg.solve(cg.Nash(m.a), proof_time=budget) for budget in (None, 0))
    assert (proved.certificate.proof(), searched.certificate.proof()) == ("global", "local")
    assert proved[m.a.v] == approx(searched[m.a.v]) and proved[m.a.v] < -1
    assert proved.certificate.players["a"].bound < 1e-5


def test_binding_caps_are_reported():
    m = three_firms()
    m.firm["a"].q.setub(1)
    bounds = cg.solve(cg.Nash(m.firm)).certificate.binding_bounds
    assert bounds == ("firm[a].q is at its upper bound 1",)


def test_a_dominated_point_is_not_pareto_efficient():
    cooperative = cg.load("seller-buyer", "cooperative")
    cg.solve(cooperative.game).load()
    assert cg.verify(cooperative.game).holds
    cooperative.model.seller.lot_size.value = 238.3
    certificate = cg.verify(cooperative.game)
    assert certificate.gain("seller") > 1 and certificate.gain("buyer") > 1


def test_the_others_rounding_leaves_an_idle_player_its_move():
    m = blocks(a=(0, None), b=(0, None))
    maximise(m.a, m.a.v)
    maximise(m.b, m.b.v - m.b.v**2)
    m.cap = pyo.Constraint(expr=m.a.v + m.b.v <= 30_000)
    m.a.v.value, m.b.v.value = 30_000 + 1e-11, 0
    certificate = cg.verify(cg.Nash(m.a, m.b, shared=m.cap))
    assert certificate.holds and certificate.players["b"].basis == "convexity"


def test_a_tie_that_rounding_tips_is_no_tiny_decision():
    m = blocks(maker=(0, 20), shop=(0, 10))
    maximise(m.maker, m.maker.v * m.shop.v)
    maximise(m.shop, (10 - m.maker.v) * m.shop.v)
    m.maker.service = pyo.Constraint(expr=m.shop.v >= 1)
    m.maker.v.value, m.shop.v.value = 10 + 2e-15, 10
    assert cg.verify(cg.Stackelberg(m.maker, m.shop)).holds
