"""Pessimistic ties above more than one stage."""

import pyomo.environ as pyo
import pytest
from pytest import approx

import chaingame as cg
from games import blocks, maximise, solved


@pytest.mark.parametrize(("ties", "level"), [("optimistic", 3), ("pessimistic", 1)])
def test_a_last_mover_who_is_indifferent_over_a_range(ties, level):
    m = blocks(a=(0, 9), b=(0, 9), c=(1, 3))
    x, y, z = m.a.v, m.b.v, m.c.v
    maximise(m.a, y - (x - 2) ** 2)
    maximise(m.b, (x + z) * y - y**2)
    maximise(m.c, x * y + 0 * z)
    solution = solved(cg.Sequential(m.a, m.b, m.c, ties=ties), proof="global")
    assert [solution[x], solution[y], solution[z]] == approx([2.25, (2.25 + level) / 2, level])


@pytest.mark.parametrize("ties", ["optimistic", "pessimistic"])
def test_a_pessimist_stops_short_of_a_middle_players_tie(ties):
    m = blocks(a=(0, 9), b=(0, 1, int), c=(0, 9))
    x, y, z = m.a.v, m.b.v, m.c.v
    maximise(m.a, x * y)
    maximise(m.b, (z - x) * y)
    maximise(m.c, -((z - 4 * y) ** 2))
    game = cg.Sequential(m.a, m.b, m.c, ties=ties)
    solution = solved(game, proof="global")
    assert solution.payoff(m.a) == approx(4, rel=1e-5)
    assert (solution[x] < 4) == ("ε-optimal" in solution.message) == (ties == "pessimistic")
    x.value, y.value, z.value = 4, 1, 4
    assert cg.verify(game).holds == (ties == "optimistic")


def test_a_pessimist_above_replies_that_are_not_polynomial():
    m = blocks(a=(0, 9), b=(0, 1, int), c=(0, 9))
    x, y, z = m.a.v, m.b.v, m.c.v
    maximise(m.a, x * y)
    maximise(m.b, (z - x) * y)
    maximise(m.c, z * pyo.exp(-z / 4))
    solution = solved(cg.Sequential(m.a, m.b, m.c, ties="pessimistic"))
    assert 4 - 1e-3 < solution.payoff(m.a) < 4


def test_rivals_who_disagree_on_a_later_tie_hide_no_earlier_move():
    m = blocks(**dict.fromkeys("labc", (0, 1, int)))
    maximise(m.l, 10 * m.l.v)
    maximise(m.a, 5 * m.a.v + m.c.v)
    maximise(m.b, 5 * m.b.v - m.c.v)
    maximise(m.c, (1 - m.l.v) * m.c.v)
    game = cg.Sequential(m.l, cg.Nash(m.a, m.b), m.c)
    assert cg.solve(game).status == "not_converged"
    m.l.v.domain = pyo.Reals
    solution = cg.solve(game, "induction")
    assert solution.status == "not_converged" and "disagree" in solution.message


def test_a_payoff_that_cancels_to_zero_is_an_outcome():
    m = blocks(**dict.fromkeys("abc", (0, 1, int)))
    maximise(m.a, m.a.v - m.b.v - m.c.v)
    maximise(m.b, -m.b.v)
    maximise(m.c, m.c.v)
    assert solved(cg.Sequential(m.a, m.b, m.c, ties="pessimistic"), proof="global")[m.a.v] == 1


def test_a_pessimist_stops_short_of_a_tie_two_stages_later():
    m = blocks(a=(0, 4), b=(0, 1), c=(0, 1, int))
    x, y, z = m.a.v, m.b.v, m.c.v
    maximise(m.a, x * z)
    maximise(m.b, z - (y - 0.5) ** 2)
    maximise(m.c, (2 - x) * z)
    solution = solved(cg.Sequential(m.a, m.b, m.c, ties="pessimistic"), proof="global")
    assert 2 - 1e-4 < solution.payoff(m.a) < 2


def test_a_pessimist_above_a_range_of_ties_that_is_not_polynomial():
    m = blocks(a=(0, 2), b=(0, 1))
    x, y = m.a.v, m.b.v
    maximise(m.a, pyo.exp(x) * y)
    maximise(m.b, (1 - x) * y)
    solution = solved(cg.Stackelberg(m.a, m.b, ties="pessimistic"), proof="global")
    assert solution[x] < 1 and solution.payoff(m.a) == approx(pyo.exp(1), rel=1e-4)
