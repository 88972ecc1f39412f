"""All equilibria of a game whose first stage has few moves."""

import pyomo.environ as pyo
import pytest

import chaingame as cg
from games import blocks, maximise


def entry(cost):
    m = blocks(a=(0, 12), b=(0, 12))
    for own in (m.a, m.b):
        own.enters = pyo.Var(domain=pyo.Binary)
    for own, other in ((m.a, m.b), (m.b, m.a)):
        maximise(
            own, own.v * (12 * own.enters - own.enters * other.v) - cost(own.v) - 20 * own.enters
        )
    first = cg.Nash(*(cg.Move(own, own.enters) for own in (m.a, m.b)))
    return m, cg.Sequential(first, cg.Nash(m.a, m.b))


@pytest.mark.parametrize("cost", [lambda q: q**2, lambda q: q**2 + pyo.exp(q / 12) / 10])
def test_one_of_two_firms_enters(cost):
    m, game = entry(cost)
    found = cg.equilibria(game)
    assert found.complete, found.message
    assert sorted((x[m.a.enters], x[m.b.enters]) for x in found) == [(0, 1), (1, 0)]


def test_a_continuum_below_the_first_stage_is_never_complete():
    assert not cg.equilibria(entry(lambda q: 0 * q)[1], limit=3).complete


def test_a_table_and_a_riccati_recursion_list_all():
    m = blocks(**dict.fromkeys("abc", (0, 1, int)))
    maximise(m.a, m.c.v - m.a.v)
    maximise(m.b, m.b.v)
    maximise(m.c, -((m.c.v - m.a.v) ** 2))
    found = cg.equilibria(cg.Sequential(m.a, m.b, m.c))
    assert found.complete and sorted(solution[m.a.v] for solution in found) == [0, 1]
    m = blocks(**dict.fromkeys("abc", (None, None)))
    for firm in (m.a, m.b, m.c):
        maximise(firm, (8 - m.a.v - m.b.v - m.c.v) * firm.v)
    found = cg.equilibria(cg.Sequential(m.a, m.b, m.c))
    assert found.complete and [round(solution[m.c.v], 6) for solution in found] == [1]
