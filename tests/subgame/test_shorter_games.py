"""Three tiers and bargains, in which the last stage is replaced by its formulas."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import chaingame as cg
from chaingame._reductions.chain import compile_game
from chaingame._subgame.formulas.shortening import shortened
from games import blocks, maximise, require, solved


def outlet(entry=0, shelf=None, ties="optimistic", caps=(100, 150, 200)):
    m = blocks(**{name: (0, cap) for name, cap in zip("sdr", caps, strict=True)})
    sold = 1000 * pyo.exp(-m.r.v / 20)
    if entry:
        m.r.open = pyo.Var(domain=pyo.Binary)
        sold *= m.r.open
    maximise(m.s, (m.s.v - 5) * sold)
    maximise(m.d, (m.d.v - m.s.v) * sold)
    maximise(m.r, (m.r.v - m.d.v) * sold - (entry and entry * m.r.open))
    require(m.r, *([sold <= shelf] if shelf else []))
    return m, cg.Sequential(m.s, m.d, m.r, ties=ties)


@pytest.mark.parametrize(("entry", "price"), [(1500, 20 * (math.log(40 / 3) - 1)), (100, 25)])
def test_an_entry_cost_under_exponential_demand(entry, price):
    m, game = outlet(entry)
    assert solved(game, proof="global")[m.s.v] == approx(price, rel=1e-4)


def test_a_capacity_under_exponential_demand():
    m, game = outlet(shelf=20)
    # The shelf is just full at a retail price of 20 ln 50, which is two margins of 20 above w.
    assert solved(game, proof="global")[m.s.v] == approx(20 * math.log(50) - 40, rel=1e-4)


@pytest.mark.parametrize(
    ("entry", "shelf", "price"),
    [(1500, None, 20 * (math.log(40 / 3) - 1)), (100, 20, 20 * math.log(50) - 40)],
)
def test_exponential_demand_needs_no_caps_on_the_prices(entry, shelf, price):
    m, game = outlet(entry, shelf, caps=[None] * 3)
    assert solved(game, proof="global")[m.s.v] == approx(price, rel=1e-4)


def test_the_shorter_game_restores_the_last_reply():
    form = shortened(compile_game(outlet(1500)[1]))
    assert len(form.game.stages) == 2
    assert form.restored(form.entered(np.array([[10.0, 30, 0, 1]])))[0] == approx([10, 30, 50, 1])


def test_a_tie_or_a_pessimist_rules_the_shortening_out():
    assert shortened(compile_game(outlet(1500, ties="pessimistic")[1])) is None
    m = blocks(a=(0, 1), b=(0, 1), c=(0, 8))
    maximise(m.a, m.c.v - m.a.v)
    maximise(m.b, m.c.v - (m.b.v - m.a.v) ** 2)
    maximise(m.c, m.b.v * (8 - m.c.v) * m.c.v)
    assert shortened(compile_game(cg.Sequential(m.a, m.b, m.c))) is None


def chain(highest=20):
    m = blocks(s=(0, 10), d=(0, highest), r=(0, 10))
    w, t, q = m.s.v, m.d.v, m.r.v
    maximise(m.s, w * q)
    maximise(m.d, (t - w) * q)
    maximise(m.r, (10 - q - t) * q)
    return m


@pytest.mark.parametrize(("outside", "price"), [([0, 0], 5), ([1, 2], 5), ([4, 5], 4)])
@pytest.mark.parametrize("power", [0.5, 0.37])
def test_a_supplier_above_a_bargain(outside, price, power):
    m = chain()
    deal = cg.Bargain(m.d, m.r, disagreement=outside, weights=[power, 1 - power])
    solution = solved(cg.Stackelberg(m.s, deal), proof="global")
    surplus = (10 - price) ** 2 / 4 - sum(outside)
    assert solution[m.s.v] == approx(price, rel=1e-5)
    assert solution.payoff(m.d) == approx(outside[0] + power * surplus, rel=1e-4)


def test_a_transfer_that_may_meet_its_bound_has_no_formula():
    m = chain(highest=6)
    game = cg.Stackelberg(m.s, cg.Bargain(m.d, m.r, disagreement=[0, 0]))
    (step,) = (s for s in cg.explain(game).steps["s"] if s.name == "closed forms")
    assert "no closed form" in step.reason


def test_a_bargain_in_the_middle():
    m = chain()
    deal = cg.Bargain(cg.Move(m.d, m.d.v), cg.Move(m.r), disagreement=[0, 0])
    solution = solved(cg.Sequential(m.s, deal, m.r), proof="global")
    assert [solution[m.s.v], solution[m.d.v]] == approx([5, 6.25], rel=1e-4)


def test_an_entry_cost_and_a_capacity_together():
    m, game = outlet(100, shelf=20)
    assert solved(game)[m.s.v] == approx(20 * math.log(50) - 40, rel=1e-3)


def test_a_bargain_in_which_one_side_can_gain_nothing_is_still_efficient():
    m = chain(highest=4)
    m.s.v.fix(4)
    assert solved(cg.Bargain(m.d, m.r, disagreement=[0, 0]))[m.r.v] == approx(3, rel=1e-4)


@pytest.mark.parametrize(
    ("more", "first", "payoff"),
    [
        (lambda x, y, q, z: (8 - y) * q + pyo.sqrt(y - 7 * z) - z, 4, 8),
        (lambda x, y, q, z: (8 - y) * q + pyo.log(z), 4, 8),
    ],
)
def test_a_last_mover_whose_payoff_has_no_value_at_one_setting(more, first, payoff):
    m = blocks(a=(0, 8), b=(0, 8), c=(0, 8))
    x, y, q = m.a.v, m.b.v, m.c.v
    m.c.z = pyo.Var(domain=pyo.Binary)
    maximise(m.a, x * q)
    maximise(m.b, (y - x) * q)
    maximise(m.c, more(x, y, q, m.c.z) - q**2 / 2)
    game = cg.Sequential(m.a, m.b, m.c)
    assert shortened(compile_game(game)) is None
    solution = solved(game, proof_time=0)
    assert [solution[x], solution.payoff(m.a)] == approx([first, payoff], rel=1e-4)


def test_a_backends_points_in_the_shorter_game_are_accounted_for():
    m = blocks(a=(0, 4), b=(0, 4), c=(0, 4))
    x, y, q = m.a.v, m.b.v, m.c.v
    z = m.c.z = pyo.Var(domain=pyo.Binary)
    maximise(m.a, x * q)
    maximise(m.b, q - y)
    maximise(m.c, (2 + 2 * z - y) * q - q**2 / 2 - z * x)
    assert solved(cg.Sequential(m.a, m.b, m.c), "best-response").payoff(m.a) == approx(16)


@pytest.mark.parametrize(("unit", "worth"), [(1, 7), (0.1, 0.7), (0.03, 0.21)])
@pytest.mark.parametrize("as_param", [False, True])
def test_a_leader_takes_all_of_a_finite_bargains_surplus(unit, worth, as_param):
    m = blocks(s=(0, 9, int), d=(0, 9, int), r=(0, 1, int))
    price, fee, trades = m.s.v, m.d.v, m.r.v
    if as_param:
        unit = m.unit = pyo.Param(initialize=unit, mutable=True)
    maximise(m.s, price * trades)
    maximise(m.d, unit * fee - unit * price * trades)
    maximise(m.r, worth * trades - unit * fee)
    game = cg.Stackelberg(m.s, cg.Bargain(m.d, m.r, disagreement=[0, 0], weights=[1, 4]))
    assert solved(game, proof="global").payoff(m.s) == 7


def test_a_finite_bargain_with_no_surplus_for_one_side_is_still_efficient():
    m = blocks(s=(0, 5, int), d=(0, 1, int), r=(0, 1, int))
    maximise(m.s, m.s.v - m.r.v / 2)
    maximise(m.d, 3 * m.d.v - m.s.v)
    maximise(m.r, 1 + m.r.v)
    solution = solved(
        cg.Stackelberg(m.s, cg.Bargain(m.d, m.r, disagreement=[0, 0])), proof="global"
    )
    assert [solution[m.s.v], solution[m.r.v]] == [3, 1]


def test_a_face_in_the_followers_decisions_is_a_question_of_its_own():
    m = blocks(s=(0, 25), d=(0, 100), r=(0, 20))
    w, t, q = m.s.v, m.d.v, m.r.v
    # From w = 20 on nothing is sold, and then the bargain may as well name any price.
    maximise(m.s, (w - 2) * q + t)
    maximise(m.d, (t - w) * q)
    maximise(m.r, (20 - q - t) * q)
    game = cg.Stackelberg(m.s, cg.Bargain(m.d, m.r, disagreement=[0, 0]))
    assert solved(game, proof="global").payoff(m.s) == approx(100)


@pytest.mark.parametrize(("ties", "payoff"), [("optimistic", 1), ("pessimistic", 0)])
def test_two_deals_tie_beside_a_large_outside_option(ties, payoff):
    m = blocks(s=(0, 1, int), d=(0, 7, int), r=None)
    m.pie = pyo.Param(initialize=5000.7, mutable=True)
    maximise(m.s, m.s.v * (2 * m.d.v - 7))
    maximise(m.d, m.pie - 0.1 * m.d.v)
    maximise(m.r, 0.1 * m.d.v)
    game = cg.Stackelberg(m.s, cg.Bargain(m.d, m.r, disagreement=[5000, 0]), ties=ties)
    assert solved(game, proof="global").payoff(m.s) == payoff
