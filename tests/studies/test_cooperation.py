import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import chaingame as cg
from games import blocks, maximise, minimise


def pie():
    m = blocks(a=(0, 10), b=(0, 10))
    maximise(m.a, m.a.v)
    maximise(m.b, m.b.v)
    m.pie = pyo.Constraint(expr=m.a.v + m.b.v <= 10)
    return m


def test_frontier_of_seller_and_buyer():
    frame = cg.pareto(cg.load("seller-buyer").game, levels=[0, 100, 158.4657, 200, 300])
    assert set(frame["status"]) == {"equilibrium"}
    assert list(frame["buyer.payoff"]) == approx(
        [464.817, 352.098, 286.726, 240.481, 129.704], abs=6e-4
    )
    assert (frame["seller.wholesale_price"][2], frame["lambda"][2]) == approx(
        (3, 0.52725), abs=1e-5
    )


def test_an_endless_frontier_is_cut_where_a_side_breaks_even():
    frame = cg.pareto(cg.load("seller-buyer").game, points=3)
    assert (frame["seller.payoff"][0], frame["buyer.payoff"][2]) == approx((0, 0), abs=1e-6)


def test_a_nonconvex_frontier_comes_out_whole():
    m = blocks(a=(0, 1), b=None)
    maximise(m.a, m.a.v**2)
    maximise(m.b, (1 - m.a.v) ** 2)
    frame = cg.pareto(m.a, m.b, points=5)
    assert list(frame["a.payoff"]) == approx([0, 0.25, 0.5, 0.75, 1], abs=1e-8)
    assert list(frame["b.payoff"]) == approx((1 - np.sqrt(frame["level"])) ** 2, abs=1e-6)


def test_frontier_of_costs():
    m = blocks(a=(None, None), b=None)
    minimise(m.a, (m.a.v - 1) ** 2 + 5)
    minimise(m.b, (m.a.v - 3) ** 2 + 5)
    frame = cg.pareto(m.a, m.b, points=3)
    assert set(frame["status"]) == {"equilibrium"}
    assert list(frame["a.v"]) == approx([3, 1 + 2**0.5, 1], abs=1e-5)


@pytest.mark.parametrize(("weights", "share"), [(None, 5.5), ((3, 1), 7.25)])
def test_bargaining_splits_the_surplus_by_weight(weights, share):
    m = pie()
    solution = cg.bargain(m.a, m.b, disagreement={m.a: 2, m.b: 1}, weights=weights, shared=m.pie)
    assert (solution[m.a.v], solution[m.b.v]) == approx((share, 10 - share))


def test_bargaining_without_a_surplus_is_infeasible():
    m = pie()
    assert cg.bargain(m.a, m.b, disagreement=[6, 6], shared=m.pie).status == "infeasible"


def test_bargaining_leaves_both_better_off_than_seller_led():
    instance = cg.load("seller-buyer", "seller-led")
    fallback = cg.solve(instance.game)
    deal = cg.bargain(instance.model.seller, instance.model.buyer, disagreement=fallback)
    assert deal.status == "equilibrium"
    assert all(deal.payoff(side) > fallback.payoff(side) + 70 for side in ("seller", "buyer"))
    on_frontier = cg.pareto(instance.game, levels=[deal.payoff("seller")])
    assert on_frontier["buyer.payoff"][0] == approx(deal.payoff("buyer"))
    assert cg.bargain(instance.game).payoff("seller") == approx(deal.payoff("seller"))
