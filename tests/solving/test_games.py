"""The Python interface, on games whose answers are known in closed form."""

import gc
import io

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity
from pytest import approx
from scipy.optimize import brentq

import chaingame as cg
from chaingame._game.problems import shapes_of
from games import (
    blocks,
    cournot,
    duopoly,
    maximise,
    minimise,
    pennies,
    require,
    solved,
    three_firms,
)

both_methods = pytest.mark.parametrize("method", ["kkt", "best-response"])


def snapshot(model):
    text = io.StringIO()
    model.pprint(text)
    return text.getvalue()


def test_solution_reads_variables_expressions_and_payoffs():
    m = three_firms()
    a, b, c = m.firm.values()
    solution = cg.solve(cg.Stackelberg(a, cg.Nash(b, c)))
    assert (solution[a.q], solution[m.price], solution[2 * b.q]) == approx((6, 3, 4))
    assert solution.payoff(a) == solution.payoff("a") == approx(12)
    assert (solution.method, solution.backend) == ("kkt", "ipopt")
    assert solution.to_frame().loc["b", "q"] == approx(2)
    assert "equilibrium" in str(solution) and "<table" in solution._repr_html_()
    m.intercept = 100
    assert solution[m.price] == approx(3)
    solution.load()
    assert a.q.value == approx(6)


@both_methods
def test_the_same_blocks_serve_every_structure(method):
    m = three_firms()
    a, b, c = m.firm.values()
    cartel = cg.Coalition(b, c)
    assert cg.solve(cg.Nash(m.firm), method)[m.price] == approx(4)
    assert cg.solve(cg.Nash(a, cg.Nash(b, c)), method)[m.price] == approx(4)
    assert cg.solve(cg.Coalition(m.firm), method)[m.price] == approx(7)
    assert cg.solve(cg.Nash(a, cartel), method).payoff(cartel) == approx(16)
    assert cg.solve(cg.Stackelberg(cartel, a), method)[a.q] == approx(3)


def test_coalition_weighs_profits_against_costs():
    m = blocks(a=(None, None), b=None)
    maximise(m.a, -((m.a.v - 1) ** 2))
    minimise(m.b, (m.a.v - 5) ** 2)
    assert cg.solve(cg.Coalition(m.a, m.b, weights=[1, 3]))[m.a.v] == approx(4)
    assert cg.solve(cg.Coalition(m.a, m.b, weights={m.a: 3, m.b: 1}))[m.a.v] == approx(2)


@both_methods
def test_a_group_takes_a_rule_as_given_and_a_leader_anticipates_it(method):
    m = blocks(leader=(0, None), taker=(0, None))
    m.price = pyo.Var()
    maximise(m.leader, m.price * m.leader.v)
    maximise(m.taker, m.price * m.taker.v - m.taker.v**2 / 2)
    rules = [cg.Rule(m.price, 12 - m.leader.v - m.taker.v)]
    solution = cg.solve(cg.Stackelberg(m.leader, cg.Nash(m.taker, rules=rules)), method)
    assert (solution[m.leader.v], solution[m.taker.v], solution[m.price]) == approx((6, 3, 3))


@pytest.mark.parametrize("method", ["kkt", "best-response", "global"])
def test_shared_constraint_gives_the_variational_equilibrium(method):
    m = blocks(a=(0, None), b=(0, None))
    minimise(m.a, (m.a.v - 1) ** 2)
    minimise(m.b, (m.b.v - 0.5) ** 2)
    m.room = pyo.Constraint(expr=m.a.v + m.b.v <= 1)
    solution = cg.solve(cg.Nash(m.a, m.b, shared=[m.room]), method)
    assert (solution[m.a.v], solution[m.b.v]) == approx((0.75, 0.25))
    assert solution.multiplier(m.room) == approx(0.5)
    assert "room" in cg.solve(cg.Nash(m.a, m.b)).notes[0]


@both_methods
def test_shared_equality_and_shared_constraint_below_a_leader(method):
    m = three_firms()
    a, b, c = m.firm.values()
    m.quota = pyo.Constraint(expr=b.q + c.q == 2)
    solution = cg.solve(cg.Stackelberg(a, cg.Nash(b, c, shared=m.quota)), method)
    assert [solution[f.q] for f in (a, b, c)] == approx([5, 1, 1])
    assert solution.multiplier(m.quota) == approx(4)


@both_methods
def test_a_leaders_integer_is_not_rounded(method):
    m = blocks(leader=(0, 10, int), follower=(0, None))
    x, y = m.leader.v, m.follower.v
    # The relaxed optimum is x = 2.4, and yet 3 beats 2.
    minimise(m.leader, pyo.exp(-5 * (y - 2.4)) + 5 * (y - 2.4))
    minimise(m.follower, (y - x) ** 2)
    assert cg.solve(cg.Stackelberg(m.leader, m.follower), method)[x] == 3


def test_a_follower_may_be_a_block_inside_the_leader():
    m = pyo.ConcreteModel()
    m.x, m.inner = pyo.Var(bounds=(0, 4)), pyo.Block()
    m.inner.y = pyo.Var()
    minimise(m, (m.inner.y - 3) ** 2)
    minimise(m.inner, (m.inner.y - 2 * m.x) ** 2)
    assert cg.solve(cg.Stackelberg(m, m.inner))[m.x] == approx(1.5)


def test_fixed_variables_are_parameters():
    m = three_firms()
    m.firm["a"].q.fix(6)
    assert cg.solve(cg.Nash(m.firm["b"], m.firm["c"]))[m.price] == approx(3)
    assert cg.solve(cg.Nash(m.firm))[m.price] == approx(3)


def test_a_game_keeps_its_model_alive():
    game = cg.Nash(three_firms().firm)
    gc.collect()
    assert cg.solve(game).decisions("a") == approx({"q": 3})


@pytest.mark.parametrize("method", ["auto", "best-response"])
def test_kinked_payoffs(method):
    m = blocks(a=(0, 10), b=(0, 10))
    minimise(m.a, abs(m.a.v - 3) + 0.1 * m.a.v * m.b.v / 10)
    minimise(m.b, (m.b.v - m.a.v) ** 2)
    solution = cg.solve(cg.Nash(m.a, m.b), method)
    assert solution.status == "equilibrium"
    assert (solution[m.a.v], solution[m.b.v]) == approx((3, 3))


@pytest.mark.parametrize("method", ["kkt", "best-response", "global"])
def test_the_model_is_unchanged_by_any_solve(method):
    m, failing = three_firms(), pennies()
    m.firm["b"].q.value = 7
    before = snapshot(m), snapshot(failing)
    cg.solve(cg.Stackelberg(m.firm["a"], cg.Nash(m.firm["b"], m.firm["c"])), method)
    cg.solve(cg.Nash(m.firm), method, time_limit=1e-4)
    cg.solve(cg.Nash(failing.a, failing.b), method)
    with pytest.raises(cg.ChaingameError):
        cg.solve(cg.Nash(m.firm["a"]), method)
    cg.reformulate(cg.Nash(m.firm))
    assert (snapshot(m), snapshot(failing)) == before


def test_load_refuses_what_is_not_an_equilibrium():
    m = pennies()
    solution = cg.solve(cg.Nash(m.a, m.b))
    with pytest.raises(cg.ChaingameError, match="no_equilibrium"):
        solution.load()
    assert m.a.v.value is None
    solution.load(force=True)
    assert m.a.v.value in (0, 1)


def test_a_cycle_is_reported_with_its_points():
    m = pennies()
    solution = cg.solve(cg.Nash(m.a, m.b), "best-response", update="jacobi")
    assert "cycle of 4" in solution.message
    assert len({tuple(point.values()) for point in solution.cycle}) == 4


def test_jacobi_cycles_without_damping_and_converges_with_it():
    game = cg.Nash(three_firms().firm)
    options = {"method": "best-response", "update": "jacobi", "accelerate": False}
    stuck = cg.solve(game, damping=1, **options)
    assert stuck.status == "not_converged" and len(stuck.cycle) == 2
    assert stuck.certificate.largest_gain > 0.01
    damped = cg.solve(game, damping=0.5, **options)
    assert damped.decisions("a") == approx({"q": 3})
    assert damped.history["change"].iloc[-1] < 1e-10 < damped.history["change"].iloc[0]
    assert damped.iterations > 10


@pytest.mark.parametrize("method", ["auto", "kkt", "best-response", "global"])
@pytest.mark.parametrize("side", ["leader", "follower"])
def test_unbounded_stackelberg(method, side):
    m = blocks(leader=(0, None), follower=(0, None))
    x, y = m.leader.v, m.follower.v
    maximise(m.leader, y if side == "leader" else -x)
    minimise(m.follower, (y - x) ** 2 if side == "leader" else x - y)
    solution = cg.solve(cg.Stackelberg(m.leader, m.follower), method)
    assert solution.status == "unbounded"
    assert f"'{side}'" in solution.message and "not proved" in solution.message


@both_methods
def test_payoffs_that_are_undefined_almost_everywhere(method):
    m = blocks(a=(None, None), b=(None, None), leader=(None, None), follower=(None, None))
    maximise(m.a, pyo.log(m.a.v - m.b.v / 2 - 50) - m.a.v)
    maximise(m.b, pyo.log(m.b.v - 20) - m.b.v)
    assert cg.solve(cg.Nash(m.a, m.b), method).decisions(m.a) == approx({"v": 61.5})
    maximise(m.leader, pyo.log(m.leader.v - 5) - m.follower.v)
    maximise(m.follower, pyo.log(m.follower.v - m.leader.v) - m.follower.v)
    assert cg.solve(cg.Stackelberg(m.leader, m.follower), method)[m.follower.v] == approx(7)


def test_trade_is_preferred_to_a_no_trade_equilibrium():
    m = blocks(a=(0, None), b=(0, None))
    for own, other in ((m.a, m.b), (m.b, m.a)):
        own.v.value = 0
        maximise(own, 30 * own.v ** (1 / 3) * other.v ** (1 / 3) - own.v)
    for method in ("kkt", "best-response", "global"):
        assert cg.solve(cg.Nash(m.a, m.b), method)[m.a.v] == approx(1000)


@pytest.mark.parametrize("leader", [True, False])
def test_reformulation_is_plain_pyomo(leader):
    m = three_firms()
    a, b, c = m.firm.values()
    single = cg.reformulate(cg.Stackelberg(a, cg.Nash(b, c)) if leader else cg.Nash(m.firm))
    assert len(list(single.component_data_objects(Complementarity))) == (2 if leader else 3)
    single.intercept = 25
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(single)
    for firm in single.firm.values():
        firm.q.setub(30)
    pyo.SolverFactory("scip_direct").solve(single, options={"display/verblevel": 0})
    quantities = [firm.q.value for firm in single.firm.values()]
    assert quantities == approx([12, 4, 4] if leader else [6, 6, 6], abs=1e-2)


def test_reformulation_keeps_a_movers_integer():
    m = pennies()
    single = cg.reformulate(cg.Nash(m.a, m.b), "relaxation")
    assert single.a.v.is_integer() and not single.a.objective.active


def test_players_of_one_shape_share_a_program():
    from chaingame._reductions.chain import compile_game

    assert len(shapes_of(compile_game(cg.Nash(cournot(40).firm)))) == 1


def test_constraints_that_mention_rivals():
    m = blocks(a=(0, None), b=(0, None))
    maximise(m.a, m.a.v)
    maximise(m.b, m.b.v)
    require(m.a, 2 * m.a.v + m.b.v <= 7)
    require(m.b, m.a.v + 3 * m.b.v <= 11)
    for method in ("kkt", "best-response", "global"):
        solution = cg.solve(cg.Nash(m.a, m.b), method)
        assert (solution[m.a.v], solution[m.b.v]) == approx((2, 3))


def test_a_large_game_with_a_shared_cap():
    count, cap = 420, 30_000
    m = cournot(count)
    m.cap = pyo.Constraint(expr=sum(firm.q for firm in m.firm.values()) <= cap)
    solution = solved(cg.Nash(m.firm, shared=m.cap), proof="global")

    def quantities(price):
        """Each firm's condition is quadratic in the root of its quantity."""
        margins = np.maximum(90 - cap / count - 5 * np.arange(count) / count - price, 0)
        return (count * (np.sqrt(0.075**2 + 4 * margins / count) - 0.075) / 2) ** 2

    price = brentq(lambda price: quantities(price).sum() - cap, 0, 30, xtol=1e-13)
    assert [solution[firm.q] for firm in m.firm.values()] == approx(quantities(price), abs=1e-7)
    assert solution.multipliers["cap"] == approx(price) and not solution.solver_calls


def test_many_limits_on_one_variable():
    m, x, y, margin = duopoly()
    maximise(m.a, margin * x)
    maximise(m.b, margin * y)
    require(m.a, *((k + 2) * x + y <= 9 + 2 * k for k in range(7)))
    for method in ("kkt", "best-response"):
        solution = solved(cg.Nash(m.a, m.b), method, proof="global")
        assert (solution[x], solution[y]) == approx((2, 5))
    x.value, y.value = 1.9, 5.05
    assert cg.verify(cg.Nash(m.a, m.b)).move(m.a) == approx({"a.v": 1.975})
