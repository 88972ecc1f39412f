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
