"""Games as members of a stage, and stages in which nothing can be chosen."""

import pyomo.environ as pyo
import pytest
from pytest import approx

import chaingame as cg
from games import blocks, calendar, maximise, solved, tiers


def chains():
    m = blocks(**dict.fromkeys(["m1", "m2", "r1", "r2"], (0, None)))
    m.top = pyo.Param(initialize=22, mutable=True)
    for maker, shop in ((m.m1, m.r1), (m.m2, m.r2)):
        maximise(maker, (maker.v - 2) * shop.v)
        maximise(shop, (m.top - m.r1.v - m.r2.v - maker.v) * shop.v)
    return m, cg.Stackelberg(m.m1, m.r1), cg.Stackelberg(m.m2, m.r2)


def test_chain_against_chain():
    m, first, second = chains()
    solution = solved(cg.Nash(first, second), proof="global")
    assert [solution[m.m1.v], solution[m.r2.v]] == approx([10, 4])
    assert solution.derivative(m.r1.v, m.top) == approx(1 / 5)
    solution.load()
    assert cg.verify(cg.Nash(first, second)).holds
    # With public contracts a maker counts on the rival's retreat, and so would cut its price.
    assert not cg.verify(cg.Sequential(cg.Nash(m.m1, m.m2), cg.Nash(m.r1, m.r2))).holds


def test_a_chain_against_one_firm_below_a_supplier():
    m = blocks(**dict.fromkeys(["s", "maker", "shop", "firm"], (0, None)))
    c, w, q, y = m.s.v, m.maker.v, m.shop.v, m.firm.v
    maximise(m.s, c * (q + y))
    maximise(m.maker, (w - c) * q)
    maximise(m.shop, (28 - q - y - w) * q)
    maximise(m.firm, (28 - q - y - c) * y)
    game = cg.Stackelberg(m.s, cg.Nash(cg.Stackelberg(m.maker, m.shop), m.firm))
    solution = solved(game, proof="global")
    assert [solution[c], solution[q], solution[y]] == approx([14, 2, 6])


def test_chains_with_exponential_demand():
    m = blocks(**dict.fromkeys(["m1", "m2", "r1", "r2"], (0, 50)))
    for maker, shop, rival in ((m.m1, m.r1, m.r2), (m.m2, m.r2, m.r1)):
        sold = pyo.exp(-shop.v / (2 + rival.v / 10))
        maximise(maker, (maker.v - 4) * sold)
        maximise(shop, (shop.v - maker.v) * sold)
    solution = solved(cg.Nash(cg.Stackelberg(m.m1, m.r1), cg.Stackelberg(m.m2, m.r2)))
    assert [solution[m.m1.v], solution[m.r1.v]] == approx([7, 10], rel=1e-5)


def test_what_cannot_stand_beside_a_game_is_named():
    m, first, second = chains()
    m.last, m.cap = pyo.Block(), pyo.Constraint(expr=m.r1.v + m.r2.v <= 5)
    maximise(m.last, m.r1.v)
    for game, cause in [
        (cg.Sequential(cg.Nash(first, second), m.last), "must be the last one"),
        (cg.Nash(first, second, shared=m.cap), "no shared"),
        (cg.Sequential(cg.Chance(m.top, [20, 24]), cg.Nash(first, second)), "with Chance"),
        (cg.Nash(first, cg.Stackelberg(m.m2, m.r2, ties="pessimistic")), "same ties"),
        (cg.Nash(first, cg.Sequential(m.m2, m.last, m.r2)), "nothing to choose"),
        (cg.Nash(first, cg.Stackelberg(m.r1, m.r2)), "twice"),
    ]:
        with pytest.raises(cg.ChaingameError, match=cause):
            cg.solve(game)


@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("lots", [False, True])
def test_a_stage_with_one_move_changes_no_answer_and_no_proof(place, lots):
    game = calendar(0)[0] if lots else cg.Sequential(*tiers(2, lambda p: 900 * p**-2.5)[1])
    first, stages = game.stages[0], list(game.stages)
    idle = first.model().idle = pyo.Block()
    idle.v = pyo.Var(bounds=(1, 1))
    maximise(idle, idle.v - first.v)
    stages.insert(place, idle)
    plain, longer = solved(game, proof="global"), solved(cg.Sequential(*stages), proof="global")
    assert longer.payoff(first) == approx(plain.payoff(first)) and longer[idle.v] == 1


def test_a_first_stage_with_no_decision_selects_among_the_rivals_equilibria():
    m = blocks(g=None, a=(0, 1, int), b=(0, 1, int), c=(0, 1))
    maximise(m.g, m.a.v + m.b.v)
    for rival in (m.a, m.b):
        maximise(rival, (2 * m.a.v - 1) * (2 * m.b.v - 1))
    maximise(m.c, m.c.v)
    assert solved(cg.Sequential(m.g, cg.Nash(m.a, m.b), m.c), proof="global").payoff(m.g) == 2


def test_rival_chains_with_exponential_demand():
    m = blocks(**dict.fromkeys(["first", "second", "one", "two"], (0, None)))
    chains = [(m.first, m.one, m.two), (m.second, m.two, m.one)]
    for maker, shop, rival in chains:
        sold = 100 * pyo.exp(rival.v / 20 - shop.v / 4)
        maximise(maker, (maker.v - 1) * sold)
        maximise(shop, (shop.v - maker.v) * sold)
    game = cg.Nash(*(cg.Stackelberg(maker, shop) for maker, shop, _ in chains))
    solution = solved(game, proof="global")
    assert [solution[m.first.v], solution[m.two.v]] == approx([5, 9]) and solution.method == "kkt"
