"""Each rewriting holds under a condition, and a claim is no stronger than its weakest link."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MinExpression
from pytest import approx
from scipy import stats

import chaingame as cg
from chaingame._certificate.label import label
from chaingame._game.sizes import centre_of
from chaingame._game.warrants import Fidelity, Warrant
from chaingame._questions.deviation import Deviation
from chaingame._reductions.chain import compile_game
from chaingame._subgame.formulas.faces import Box
from chaingame._subgame.formulas.replies import replies_after
from games import blocks, maximise, require, solved


def chain():
    m = blocks(maker=(0, 10), shop=(0, 10))
    maximise(m.maker, m.maker.v * m.shop.v)
    maximise(m.shop, (10 - m.shop.v - m.maker.v) * m.shop.v)
    return m, cg.Stackelberg(m.maker, m.shop)


@pytest.mark.parametrize(
    ("fidelity", "proofs"),
    [
        (Fidelity.EXACT, ["global", "global", "global"]),
        (Fidelity.CLOSURE, ["global", "global", "global"]),
        (Fidelity.RELAXATION, ["local", "global", "local"]),
        (Fidelity.RESTRICTION, ["local", "local", "local"]),
        (Fidelity.UNPROVED, ["local", "local", "local"]),
    ],
)
def test_the_label_is_the_weakest_link(fidelity, proofs):
    _m, declared = chain()
    game = replace(compile_game(declared), warrants=[Warrant("a rewriting", fidelity, "why", 1)])
    checks = [
        Deviation(player, 0.0, 0.0, centre_of(game), proved=True, basis="intervals")
        for player in (game.leader, *game.movers)
    ]
    assert [label(game, check).proof for check in (*checks, None)] == proofs
    assert label(game, replace(checks[1], proved=False)).proof == "local"


def test_a_bargain_is_no_surer_than_its_disagreement_point():
    m = blocks(a=(0, 10), b=(0, 10))
    maximise(m.a, m.a.v * pyo.sin(m.a.v) - m.b.v)
    maximise(m.b, m.b.v * (4 - m.b.v) - m.a.v / 10)
    unproved = cg.solve(cg.Nash(m.a, m.b), proof_time=0)
    assert (unproved.status, unproved.certificate.proof()) == ("equilibrium", "local")
    deal = solved(cg.Bargain(m.a, m.b, disagreement=unproved))
    assert deal.certificate.proof() == "local"
    assert "disagreement payoffs" in deal.message
    proved = solved(cg.Bargain(m.a, m.b, disagreement=cg.Nash(m.a, m.b)))
    assert proved.certificate.proof() == "global"


def commission(weight, count):
    """The agent chooses 3, unless its weight is zero. The owner would like 6."""
    m = blocks(owner=None, agent=(0, 6))
    s = m.owner.s = pyo.Var(range(count), bounds=(0, 1))
    y = m.agent.v
    maximise(m.owner, y - sum((part - 0.75) ** 2 for part in s.values()))
    maximise(m.agent, (weight(s) + 1) * (6 - y) * y - 6 * y + y**2)
    return m, cg.Stackelberg(m.owner, m.agent)


@pytest.mark.parametrize(
    ("weight", "faces"),
    [
        (lambda s: s[0] + s[1] + s[2], [0b111]),
        (lambda s: s[0] * s[1] + s[0] * s[2], [0b001, 0b110]),
        (lambda s: s[0] + s[1] + s[2] + 1, []),
    ],
)
def test_a_formula_names_the_faces_that_it_leaves_out(weight, faces):
    m, declared = commission(weight, 3)
    game = compile_game(declared)
    place = [game.source.names.index(part.name) for part in m.owner.s.values()]
    masks = [sum(1 << k for n, k in enumerate(place) if face >> n & 1) for face in faces]
    assert sorted(replies_after(game, 0).faces(Box(game))) == sorted(masks)


@pytest.mark.parametrize("count", [1, 3])
def test_a_tie_where_all_parts_of_pay_are_zero(count):
    m, game = commission(lambda s: sum(s.values()), count)
    assert solved(game).payoff(m.owner) == approx(6 - count * 0.75**2)


def test_exact_induction_finds_a_tie_where_a_sum_of_squares_is_zero():
    m, game = commission(lambda s: (s[0] - 0.5) ** 2 + (s[1] - 0.25) ** 2, 2)
    solution = solved(game, method="induction")
    assert solution.payoff(m.owner) == approx(6 - 0.25**2 - 0.5**2)
    assert solution.certificate.proof() == "global"


def rebate(limits):
    """A rebate above 10 units, from two sources. Without it the buyer takes 8 - price in all."""
    m = blocks(seller=(2, 8), buyer=(0, None))
    other = m.buyer.other = pyo.Var(bounds=(0, None))
    total = m.buyer.v + other
    require(m.buyer, *limits(m.buyer.v, other))
    maximise(m.buyer, (8 - total / 2 - m.seller.v) * total + pyo.Expr_if(total > 10, 90, 0))
    maximise(m.seller, m.seller.v * total)
    return m, cg.Stackelberg(m.seller, m.buyer)


def test_a_threshold_that_linear_constraints_together_keep_out_of_reach():
    m, game = rebate(lambda a, b: [2 * a + b <= 15, a + 2 * b <= 15])
    solution = solved(game)
    assert (solution.payoff(m.seller), solution.certificate.proof()) == (approx(16), "global")


def test_behind_a_curved_constraint_the_point_is_right_and_not_proved():
    m, game = rebate(lambda a, b: [a**2 + b**2 <= 50])
    solution = solved(game)
    assert (solution.payoff(m.seller), solution.certificate.proof()) == (approx(16), "local")


def lease(revenue):
    m = blocks(owner=(1, 9), tenant=(0, None))
    m.tenant.space = pyo.Constraint(expr=m.tenant.v <= m.owner.v)
    maximise(m.tenant, revenue(m.tenant.v))
    return m, cg.dual(m.tenant.space) * m.owner.v


def test_the_shadow_price_of_a_tenant_with_a_fixed_cost():
    # The tenant opens from a space of 5 on, and the owner's (12 - K) K - 6 K falls from 3 on.
    m, rent = lease(lambda q: 12 * q - q**2 / 2 - pyo.Expr_if(q > 0, 47.5, 0))
    maximise(m.owner, rent - 6 * m.owner.v)
    assert solved(cg.Stackelberg(m.owner, m.tenant))[m.owner.v] == approx(5)


def test_the_shadow_price_of_a_tenant_with_increasing_returns():
    m, rent = lease(lambda q: 6 * q + q**2 / 2)
    maximise(m.owner, rent - 2 * m.owner.v**2)
    assert solved(cg.Stackelberg(m.owner, m.tenant))[m.owner.v] == approx(3)


def test_a_model_is_called_exact_only_without_steps_and_nodes():
    m, game = chain()
    assert cg.reformulate(game, "sos1").kkt.exact
    m.maker.objective.expr -= pyo.Expr_if(m.maker.v >= 4, 5, 0)
    assert not cg.reformulate(game, "sos1").kkt.exact
    m, _ = chain()
    m.shock = pyo.Param(initialize=0, mutable=True)
    m.shop.objective.expr += m.shock * m.shop.v
    drawn = cg.Sequential(m.maker, cg.Chance(m.shock, stats.uniform(-9, 9)), m.shop)
    single = cg.reformulate(drawn, "sos1")
    assert not single.kkt.exact
    assert "Gauss nodes" in single.kkt.doc


@pytest.mark.parametrize("unit", [1.0, 1e-4])
def test_the_list_of_equilibria_does_not_depend_on_the_units(unit):
    # The replies (v**2 + 6) / 5, capped at 3.1, meet at 2, 3 and 3.1.
    m = blocks(a=(0, 5), b=(0, 5))
    for me, you in ((m.a, m.b), (m.b, m.a)):
        maximise(me, -((me.v / unit - ((you.v / unit) ** 2 + 6) / 5) ** 2))
        require(me, me.v <= 3.1 * unit)
    found = cg.equilibria(cg.Nash(m.a, m.b))
    assert sorted(solution[m.a.v] / unit for solution in found) == approx([2, 3, 3.1])


def test_a_leader_sees_the_reply_of_a_large_follower():
    # With 45 markets, the shop serves those whose value is above the price: 23 at a price of 23.
    m = blocks(maker=(0, None), shop=None)
    sold = m.shop.sold = pyo.Var(range(1, 46), bounds=(0, 1))
    maximise(m.shop, sum((value - m.maker.v) * sold[value] for value in sold))
    maximise(m.maker, m.maker.v * sum(sold.values()))
    game = cg.Stackelberg(m.maker, m.shop)
    assert solved(game, proof_time=0).payoff(m.maker) > 0.95 * 23**2


@pytest.mark.parametrize(("quits", "payoff"), [(0.0, 7.75), (0.25, 7.9375)])
def test_a_tie_once_the_follower_has_left(quits, payoff):
    m = blocks(owner=(0, 1), agent=(0, 8))
    s, y = m.owner.v, m.agent.v
    q = m.agent.q = pyo.Var(bounds=(0, 5))
    maximise(m.owner, y - (s - 0.5) ** 2)
    maximise(m.agent, q * (4 * (s - quits) - (y - 4) ** 2) - q**2)
    assert solved(cg.Stackelberg(m.owner, m.agent)).payoff(m.owner) == approx(payoff, rel=1e-5)


@pytest.mark.parametrize(("edge", "payoff"), [(5, 12.5), (4.999, 100.01), (4, 108)])
def test_a_bonus_needs_a_reply_that_crosses_the_edge(edge, payoff):
    m, game = chain()
    m.maker.objective.expr += pyo.Expr_if(m.shop.v > edge, 100, 0)
    solution = solved(game)
    assert solution.payoff(m.maker) == approx(payoff, rel=1e-5)


def test_a_follower_who_has_left_orders_nothing_at_all():
    m, game = chain()
    m.maker.v.setub(20)
    m.maker.objective.expr += m.maker.v + pyo.Expr_if(m.shop.v > 0, 3, 0)
    solution = solved(game)
    assert solution.payoff(m.maker) == approx(21)
    solution.load()
    assert cg.verify(game).holds


def test_a_reply_that_rests_on_the_edge_earns_no_bonus():
    # The order is 5 for prices from 4.9 to 5.1.
    m = blocks(maker=(0, 10), shop=(0, 10))
    w, q = m.maker.v, m.shop.v
    maximise(m.maker, 10 * w + pyo.Expr_if(q > 5, 100, 0))
    maximise(m.shop, (15 - w - q) * q - 0.1 * abs(q - 5))
    solution = solved(cg.Stackelberg(m.maker, m.shop))
    assert 148.7 < solution.payoff(m.maker) < 149
    assert solution.certificate.proof() == "local"


def test_a_leaders_own_step_that_the_reply_rules_out():
    m, game = chain()
    require(m.maker, m.shop.v >= 2.5)
    m.maker.objective.expr += 4 * m.shop.v + pyo.Expr_if(m.maker.v > 5, 30, 0)
    assert solved(game).payoff(m.maker) == approx(24.5)


def test_a_threshold_that_leader_and_follower_share():
    m, game = chain()
    m.maker.objective.expr += pyo.Expr_if(m.shop.v > 5, 100, 0)
    m.shop.objective.expr += 6 * m.shop.v - pyo.Expr_if(m.shop.v > 5, 8 * (m.shop.v - 5), 0)
    assert solved(game).payoff(m.maker) == approx(32)


def test_a_last_mover_who_reads_the_middle_players_step():
    m, _ = chain()
    m.last = pyo.Block()
    q = m.last.q = pyo.Var(bounds=(0, 10))
    maximise(m.last, (2 + pyo.Expr_if(m.shop.v > 5, 16, 0) - q) * q)
    m.maker.objective.expr += 10 * q
    assert solved(cg.Sequential(m.maker, m.shop, m.last)).payoff(m.maker) == approx(22.5)


def test_a_pareto_floor_on_the_edge_of_a_step():
    m = blocks(a=(0, 10), b=None)
    maximise(m.a, 30 * pyo.ceil(m.a.v / 5) - (m.a.v - 2) ** 2)
    maximise(m.b, 10 - m.a.v)
    assert solved(cg.Pareto(m.a, m.b, floor=(m.b, 5))).payoff(m.a) == approx(30)


def test_an_edge_at_which_nothing_jumps_keeps_its_proof():
    # Each firm sells its capacity at the price that clears the market, whoever is cheaper.
    m = blocks(a=(0, 12), b=(0, 12))
    for own, rival, capacity in ((m.a, m.b, 2), (m.b, m.a, 3)):
        wanted = 12 - own.v - pyo.Expr_if(own.v < rival.v, 0, 5 - capacity)
        maximise(own, own.v * MinExpression([capacity, wanted]))
    assert solved(cg.Nash(m.a, m.b), proof="global")[m.a.v] == approx(7)


def test_a_bonus_for_any_amount_of_one_of_two_exclusive_goods():
    m = blocks(firm=(0, 10))
    x, y = m.firm.v, pyo.Var(bounds=(0, 10))
    m.firm.y = y
    require(m.firm, x * (y - 2) <= 0)
    maximise(m.firm, y + pyo.Expr_if(x > 0, 50, 0))
    assert solved(cg.Nash(m.firm)).payoff(m.firm) == approx(52)


def test_a_pessimistic_leader_values_each_of_few_moves():
    m = blocks(a=(0, 3, int), b=(0, 3, int))
    u, x = m.a.v, pyo.Var(bounds=(0, 3), domain=pyo.Integers)
    v, y = m.b.v, pyo.Var(bounds=(0, 3), domain=pyo.Integers)
    m.a.x, m.b.y = x, y
    require(m.b, 3 * u - 4 * x + v - 4 * y <= 1)
    maximise(m.a, 20 + 4 * u - 5 * y)
    maximise(m.b, 2e5 * v + (x - 3) * y)
    assert solved(cg.Stackelberg(m.a, m.b, ties="pessimistic")).payoff(m.a) == 28


def test_pessimistic_ties_in_an_expanded_payoff():
    m, _ = commission(lambda s: s[0], 1)
    m.owner.objective.expr = m.agent.v - m.owner.s[0]
    game = cg.Stackelberg(m.owner, m.agent, ties="pessimistic")
    assert solved(game).payoff(m.owner) == approx(3, rel=1e-3)


def test_a_bargain_inherits_nodes_and_arbitrary_splits():
    m, _ = chain()
    m.shock = pyo.Param(initialize=0, mutable=True)
    m.shop.objective.expr += m.shock * m.shop.v
    drawn = solved(
        cg.Sequential(m.maker, cg.Chance(m.shock, stats.uniform(-1, 2), nodes=2), m.shop)
    )
    deal = solved(cg.Bargain(m.maker, m.shop, disagreement=drawn))
    assert deal.certificate.players["maker"].basis.endswith("for the Gauss nodes")
    m.shock.value = -4
    joint = solved(cg.Coalition(m.maker, m.shop))
    m.shock.value = 0
    deal = solved(cg.Bargain(m.maker, m.shop, disagreement=joint))
    assert deal.certificate.proof() == "local"
    assert "arbitrary split" in deal.message
