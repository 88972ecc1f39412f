"""Games on which a claim could be false, each with its right answer."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from pytest import approx
from scipy.optimize import brentq

import awkward_games
import chaingame as cg
from chaingame._game.problems import joint_problem
from chaingame._optimise.local import Optimum
from chaingame._questions.bracket import Bracket
from chaingame._solving.solver import Solver
from games import blocks, calendar, duopoly, maximise, minimise, require, solved


# In 160 and 450 the follower stops just short of a fee.
# In 1706 and 1901 the follower leaves at the zero of a root. In 246 it is indifferent to leaving.
@pytest.mark.parametrize("seed", [*range(20), 160, 246, 450, 1706, 1901])
def test_generated_games_against_brute_force(seed):
    game = awkward_games.generate(seed)
    model, declared = awkward_games.build(game)
    assert not awkward_games.false_claim(game, model, solved(declared))


def test_the_judge_catches_a_wrong_point():
    game = awkward_games.generate(4)
    model, declared = awkward_games.build(game)
    model.leader.x.setub(0.5)
    assert "the leader gets" in awkward_games.false_claim(game, model, solved(declared))


def test_a_fee_at_a_quantity_that_the_buyer_must_take():
    m = blocks(seller=(0, 8), buyer=(0, 16))
    require(m.buyer, m.buyer.v >= m.seller.v)
    fee = pyo.Expr_if(m.buyer.v >= 8, 25, 0)
    maximise(m.buyer, (6 - m.buyer.v) * m.buyer.v - fee)
    maximise(m.seller, fee + m.buyer.v - 0.2 * m.seller.v**2)
    assert solved(cg.Stackelberg(m.seller, m.buyer)).payoff(m.seller) == approx(20.2)


def test_a_rebate_beyond_a_capacity_is_never_paid():
    m = blocks(buyer=(0, None))
    require(m.buyer, m.buyer.v <= 30)
    maximise(m.buyer, (10 - 0.5 * m.buyer.v) * m.buyer.v + pyo.Expr_if(m.buyer.v > 30, 900, 0))
    assert solved(cg.Nash(m.buyer))[m.buyer.v] == approx(10)


def test_an_entrant_with_a_nearly_fixed_cost_stays_out():
    m, x, y, margin = duopoly(12)
    maximise(m.a, margin * x - 18 * x**0.04)
    maximise(m.b, margin * y)
    solution = solved(cg.Stackelberg(m.a, m.b))
    assert (solution[x], solution[y]) == (0, approx(6))


def test_a_ration_below_the_minimum_order_shuts_the_retailer_out():
    m = blocks(maker=(1, 9), shop=(0, 20))
    q = m.shop.v
    require(m.shop, q * (q - 4) >= 0, q <= m.maker.v)
    maximise(m.shop, (14 - q) * q)
    maximise(m.maker, -q - 0.1 * m.maker.v)
    assert solved(cg.Stackelberg(m.maker, m.shop))[q] == approx(0, abs=1e-9)


def test_a_middle_player_without_a_share_helps_the_first():
    m = blocks(owner=(0, 0.5), middle=(0, 12), shop=(0, 12))
    share, sold = m.owner.v, 12 - m.shop.v
    maximise(m.shop, (m.shop.v - m.middle.v) * sold)
    maximise(m.middle, share * m.middle.v * sold)
    maximise(m.owner, 5 * sold + share)
    solution = solved(cg.Sequential(m.owner, m.middle, m.shop))
    assert solution.payoff(m.owner) == approx(30)


def test_a_small_rate_in_a_wide_box_is_checked_at_its_own_size():
    m = blocks(plant=(0, 1))
    minimise(m.plant, (1e6 * m.plant.v - 2) ** 2 + 1)
    m.plant.v.value = 3e-6
    assert cg.verify(cg.Nash(m.plant)).gain(m.plant) == approx(1)


@pytest.mark.parametrize("units", [40_000, 123_457])
def test_a_limit_far_away_is_still_a_limit(units):
    m = blocks(firm=(0, None, int), agency=(0, None, int))
    require(m.agency, m.agency.v <= m.firm.v / units)
    require(m.firm, m.agency.v <= 2)
    maximise(m.agency, m.agency.v)
    maximise(m.firm, m.firm.v - m.agency.v)
    assert solved(cg.Stackelberg(m.firm, m.agency))[m.firm.v] == 3 * units - 1


def test_a_followers_rounding_is_no_gain_for_its_leader():
    m = blocks(seller=None, buyer=None)
    w, q = m.seller.w, m.buyer.q = (
        pyo.Var([1, 2], bounds=(0, None)),
        pyo.Var(range(3), bounds=(0, None)),
    )
    maximise(m.seller, w[1] * (q[0] + q[1]) + w[2] * q[2])
    later = q[1] + q[2]
    maximise(
        m.buyer,
        (1.2 - q[0] - w[1]) * q[0] - (w[1] + 1.5) * q[1] + (1.2 - later) * later - w[2] * q[2],
    )
    w.set_values({1: 0.6, 2: 0.6})
    q.set_values({0: 0.3, 1: 0, 2: 0.3})
    assert cg.verify(cg.Stackelberg(m.seller, m.buyer), proof_time=0).holds


def test_a_move_without_a_pure_reply_is_noted():
    m = blocks(leader=(0, 1, int), a=(0, 1, int), b=(0, 1, int))
    match = (2 * m.a.v - 1) * (2 * m.b.v - 1) * m.leader.v
    maximise(m.a, 2 * match + m.a.v)
    maximise(m.b, m.b.v - 2 * match)
    maximise(m.leader, 50 * m.leader.v)
    assert "pure strategies" in " ".join(solved(cg.Stackelberg(m.leader, cg.Nash(m.a, m.b))).notes)


def test_an_inner_disjunction_has_no_effect_while_its_outer_one_is_off():
    m = blocks(a=(0, 30))
    m.a.mode = Disjunct([0, 1])
    for mode, floors in zip(m.a.mode.values(), [(14, 10), (13, 7)], strict=True):
        mode.either = Disjunction(expr=[[m.a.v >= floor] for floor in floors])
    m.a.either = Disjunction(expr=list(m.a.mode.values()))
    minimise(m.a, m.a.v)
    assert solved(cg.Nash(m.a))[m.a.v] == approx(7)


def test_a_capped_price_does_not_clear_its_market():
    m, x, y, margin = duopoly()
    m.permit = pyo.Var(bounds=(0, 1))
    maximise(m.a, (margin - m.permit) * x)
    maximise(m.b, (margin - m.permit) * y)
    m.market = Complementarity(expr=complements(m.permit >= 0, x + y <= 6))
    assert cg.solve(cg.Nash(m.a, m.b, rules=[m.market])).status != "equilibrium"


def test_a_variable_fixed_outside_its_bounds_is_infeasible():
    m, x, y, margin = duopoly(2)
    maximise(m.a, margin * x)
    maximise(m.b, margin * y)
    y.fix(5, skip_validation=True)
    assert cg.solve(cg.Nash(m.a, m.b)).status == "infeasible"


def test_a_formula_is_claimed_only_in_its_regime():
    m, x, y, margin = duopoly(None)
    m.cost = pyo.Param(initialize=5, mutable=True)
    maximise(m.a, margin * x)
    maximise(m.b, (margin - m.cost) * y)
    formulas = cg.derive(cg.Stackelberg(m.a, m.b))
    holds = [
        all(c.subs("cost", cost) for c in formulas.conditions) for cost in (3.9, 4.1, 5.9, 6.1)
    ]
    assert holds == [False, True, True, False] and formulas[x].subs("cost", 5) == 7


def test_a_false_gain_hides_no_true_one():
    """Motta (1993). As the qualities meet, rounding promises a huge profit."""
    m = blocks(high=(0, 1), low=(0, 1))
    high, low = m.high.v, m.low.v
    m.high.p, m.low.p = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    require(m.low, low <= high)
    split = (m.high.p - m.low.p) / (high - low)
    maximise(m.high, m.high.p * (1 - split) - high**2 / 2)
    maximise(m.low, m.low.p * (split - m.low.p / low) - low**2 / 2)
    # The low firm and both prices are at their best. The high quality should be near 0.2536.
    h = high.value = 0.3
    s = low.value = brentq(
        lambda s: h**2 * (4 * h - 7 * s) / (4 * h - s) ** 3 - s, 0, h, xtol=1e-15
    )
    m.high.p.value, m.low.p.value = 2 * h * (h - s) / (4 * h - s), s * (h - s) / (4 * h - s)
    qualities = cg.Nash(cg.Move(m.high, high), cg.Move(m.low, low))
    found = cg.verify(cg.Sequential(qualities, cg.Nash(m.high, m.low)))
    assert not found.holds
    assert found.players["high"].gain == approx(1.09e-3, rel=0.02)


@pytest.mark.parametrize("lot", [1e-13, 1e-8, -1e-13])
def test_a_rounding_error_over_a_tiny_lot_is_no_income(lot):
    m = blocks(supplier=(0, 100), shop=(0, None))
    m.shop.lot = pyo.Var(bounds=(0, None))
    demand = 60_000 - 1000 * m.shop.v
    require(m.shop, demand >= 0)
    maximise(m.supplier, m.supplier.v * demand - 3000 * demand / m.shop.lot)
    maximise(m.shop, (m.shop.v - m.supplier.v) * demand - m.shop.lot)
    m.supplier.v.value, m.shop.v.value = 70, 60 + np.sign(lot) * 1e-10
    m.shop.lot.set_value(lot, skip_validation=True)
    found = cg.verify(cg.Nash(m.supplier, m.shop), proof_time=0)
    assert any("rounding error" in violation for violation in found.violations)


@pytest.mark.parametrize("unit", [1e-4, 1e-3, 1])
def test_logit_prices_in_any_unit(unit):
    m = blocks(a=(0, None), b=(0, None), c=(0, None))
    shops = [m.a, m.b, m.c]
    pulls = [pyo.exp(5 + k - 0.1 * shop.v / unit) for k, shop in enumerate(shops)]
    for shop, cost, pull in zip(shops, (20, 25, 30), pulls, strict=True):
        maximise(shop, (shop.v / unit - cost) * pull / (1 + sum(pulls)) / 100)
    assert solved(cg.Nash(*shops))[m.a.v] == approx(32.95655 * unit)


@pytest.mark.parametrize("seed", [8, 17, 20])
def test_a_cycle_from_a_calendar(seed):
    """Each cut holds with equality at the optimum, where SCIP's rounding could cut it off."""
    game, cost, least = calendar(seed)
    assert solved(game)[cost] == approx(least, rel=1e-4)


def test_a_cliff_does_not_widen_the_gap_of_a_proof():
    """Stock decays for 34 years, so a hair's change of the price moves the payoffs by 1e13."""
    m = blocks(supplier=(0, None), retailer=(0, None))
    m.retailer.cycle, m.retailer.spend = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    w, p, cycle = m.supplier.v, m.retailer.v, m.retailer.cycle
    demand, decay = 54_600 - 1086 * p, 0.04 + 0.65 * pyo.exp(-m.retailer.spend / 1800)
    lot = demand / decay * (pyo.exp(decay * cycle) - 1)
    maximise(m.supplier, ((w - 17) * lot - 500) / cycle)
    maximise(m.retailer, p * demand - (400 + w * lot) / cycle - m.retailer.spend)
    game = Solver(cg.Stackelberg(m.supplier, m.retailer)).game
    cliff = np.array([55, 54_600 / 1086, 34, 0])
    joint = joint_problem(game, cliff)
    assert joint.objective_size(cliff) > 1e13
    # The supplier can earn more than 1e5, so a bound that allows that proves nothing.
    assert not Bracket(Optimum(cliff, joint.value(cliff)), -1e5).closes(game)


def test_an_efficient_point_far_above_the_floor_is_not_the_other_sides_best():
    # The second side has peaks near 1 and 4. Both are efficient, and the floor allows the higher.
    m = blocks(first=(0, 5), second=(0, 0))
    x = m.first.v
    maximise(m.first, -x)
    maximise(m.second, x / 10 - ((x - 1) * (x - 4)) ** 2)
    game = cg.Pareto(m.first, m.second, floor=(m.first, -4.5))
    x.value, m.second.v.value = brentq(lambda t: 2 * (t - 1) * (t - 4) * (2 * t - 5) - 0.1, 1, 2), 0
    assert not cg.verify(game).holds
    assert solved(game)[x] == approx(4, abs=0.01)
