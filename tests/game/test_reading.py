"""Ordinary Pyomo is read as it is meant, and nothing is left out in silence."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pytest import approx

import chaingame as cg
from games import blocks, duopoly, maximise, minimise, require, solved, three_firms


def competing():
    m, x, y, margin = duopoly()
    maximise(m.a, margin * x)
    maximise(m.b, margin * y)
    return m, x, y


def test_a_model_for_each_player():
    first, second = pyo.ConcreteModel(), pyo.ConcreteModel()
    first.q, second.q = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    for firm in (first, second):
        maximise(firm, (12 - first.q - second.q) * firm.q)
    solution = solved(cg.Stackelberg(first, second))
    assert solution.players == ["player1", "player2"]
    assert (solution.payoff(first), solution.payoff(second)) == approx((18, 9))
    assert solution.decisions(second) == approx({"q": 3})
    first.q.value, second.q.value = 4, 4
    move = cg.verify(cg.Stackelberg(first, second)).move(first)
    assert move == approx({"player1.q": 6, "player2.q": 3})


@pytest.mark.parametrize(
    "make",
    [
        lambda m: pyo.Constraint(expr=m.a.v + m.b.v <= 6),
        lambda m: Complementarity(expr=complements(m.a.v >= 0, m.b.v >= 0)),
        lambda m: Disjunction(expr=[[m.a.v <= 1], [m.a.v >= 7]]),
        lambda m: pyo.SOSConstraint(rule=lambda _: [m.a.v, m.b.v], sos=1),
    ],
)
@pytest.mark.parametrize("nested", [False, True])
def test_a_restriction_that_binds_nobody_is_named(make, nested):
    m, x, y = competing()
    m.network = pyo.Block()
    (m.network if nested else m).limit = make(m)
    solution = solved(cg.Nash(m.a, m.b))
    assert any("limit' binds nobody" in note for note in solution.notes)
    solution.load()
    assert "limit' binds nobody" in str(cg.verify(cg.Nash(m.a, m.b)))


def test_a_transformed_disjunction_that_binds_nobody_keeps_its_name():
    m, x, _ = competing()
    x.setub(10)
    m.limit = Disjunction(expr=[[x <= 1], [x >= 7]])
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    assert any("'limit' binds nobody" in note for note in solved(cg.Nash(m.a, m.b)).notes)


def test_a_follower_without_variables_is_named():
    m = blocks(leader=(0, 5), follower=None)
    maximise(m.leader, m.leader.v)
    minimise(m.follower, m.leader.v)
    assert "'follower' owns no variable" in solved(cg.Stackelberg(m.leader, m.follower)).notes[-1]


def test_a_ranged_row_with_variable_sides():
    m, x, y = competing()
    m.b.band = pyo.Constraint(expr=pyo.inequality(x - 9, y, x / 4))
    solution = solved(cg.Nash(m.a, m.b))
    assert (solution[x], solution[y]) == approx((16 / 3, 4 / 3))


def test_an_empty_expression_matters_only_if_it_is_used():
    m, x, _ = competing()
    m.a.later = pyo.Expression()
    assert solved(cg.Nash(m.a, m.b)).to_dict()["players"]["a"]["derived"] == {}
    m.a.objective.expr = x + m.a.later
    with pytest.raises(cg.ChaingameError, match=r"a\.later', which is still empty"):
        cg.solve(cg.Nash(m.a, m.b))


def test_infinity_is_no_limit_until_it_is_changed():
    m, x, y = competing()
    m.cap = pyo.Param(initialize=math.inf, mutable=True)
    require(m.b, y <= m.cap)
    assert solved(cg.Nash(m.a, m.b))[y] == approx(4)
    assert list(cg.sweep(cg.Nash(m.a, m.b), m.cap, [2, 9])["b.v"]) == approx([2, 4])
    m.a.objective.expr = m.cap * x
    with pytest.raises(cg.ChaingameError, match="'cap' is infinite"):
        cg.solve(cg.Nash(m.a, m.b))


def test_a_discretised_differential_equation():
    m = blocks(a=None)
    m.a.time = ContinuousSet(bounds=(0, 2))
    m.a.stock, m.a.effort = pyo.Var(m.a.time), pyo.Var(m.a.time, bounds=(0, 9))
    m.a.rate = DerivativeVar(m.a.stock)
    m.a.law = pyo.Constraint(m.a.time, rule=lambda a, t: a.rate[t] == a.effort[t])
    m.a.stock[0].fix(0)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4)
    maximise(m.a, 6 * m.a.stock[2] - sum(m.a.effort[t] ** 2 for t in m.a.time if t) / 2)
    assert solved(cg.Nash(m.a))[m.a.stock[2]] == approx(6)


def test_a_slice_is_a_stage():
    m = three_firms()
    m.owner = pyo.Block()
    m.owner.fee = pyo.Var(bounds=(0, None))
    for firm in m.firm.values():
        firm.objective.expr -= m.owner.fee * firm.q
    maximise(m.owner, m.owner.fee * sum(firm.q for firm in m.firm.values()))
    assert solved(cg.Stackelberg(m.owner, m.firm[:]))[m.owner.fee] == approx(6)


def test_printing_a_game_shows_the_order_of_moves():
    a, b, c = (m := three_firms()).firm.values()
    game = cg.Stackelberg(cg.Move(a, a.q), cg.Stackelberg(cg.Nash(b, c), m.firm["a"]))
    lines = ["1. Move(firm[a], firm[a].q)", "2. Nash(firm[b], firm[c])", "3. firm[a]"]
    assert str(game).splitlines() == lines
