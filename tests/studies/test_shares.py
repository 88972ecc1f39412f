"""Coalitions' worths and their splits, and maps of regions."""

from pathlib import Path

import pyomo.environ as pyo
import pytest
from pytest import approx

import chaingame as cg
from games import DUOPOLY, cournot, duopoly, maximise, minimise, three_firms


def test_three_cournot_firms():
    m = three_firms()
    found = cg.shares(m.firm)
    assert [found.worth[group] for group in ("a", ("b", "c"), ("a", "b", "c"))] == approx(
        [9, 16, 36]
    )
    assert found.shapley == approx(dict.fromkeys("abc", 12)) == found.nucleolus
    assert found.in_core(found.shapley) and found.proved
    assert not found.in_core([8, 14, 14]) and not found.in_core({"a": 13, "b": 13, "c": 13})


@pytest.mark.parametrize(
    ("estate", "split"), [(100, [100 / 3] * 3), (200, [50, 75, 75]), (300, [50, 100, 150])]
)
def test_the_nucleolus_of_a_bankruptcy_is_the_talmud_rule(estate, split):
    claims = {"a": 100, "b": 200, "c": 300}
    found = cg.shares(
        *claims, worth=lambda group: max(0, estate - 600 + sum(map(claims.get, group)))
    )
    assert list(found.nucleolus.values()) == approx(split)


def test_gloves_and_a_majority():
    gloves = cg.shares(*"abr", worth=lambda group: float("r" in group and len(group) > 1))
    assert gloves.shapley["r"] == approx(2 / 3) and gloves.nucleolus["r"] == approx(1)
    assert not gloves.in_core(gloves.shapley)
    assert "core is empty" in str(cg.shares(*"abc", worth=lambda group: float(len(group) > 1)))


def test_too_many_players_and_a_missing_worth():
    with pytest.raises(cg.ChaingameError, match="at most 10 players"):
        cg.shares(cournot(11).firm)
    with pytest.raises(cg.ChaingameError, match=r"None for \['b'\]"):
        cg.shares("a", "b", worth={"a": 1})


def test_shares_of_a_model_file(cli):
    Path("duopoly.py").write_text(DUOPOLY)
    result = cli("shares", "duopoly.py", "--json").json
    assert sum(result["shapley"].values()) == approx(result["worth"][-1]["worth"])


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_maps_of_regions():
    m, x, y, margin = duopoly(None)
    m.cost, m.cap = pyo.Param(initialize=0, mutable=True), pyo.Param(initialize=9, mutable=True)
    maximise(m.a, margin * x)
    minimise(m.b, (m.cost - margin) * y)
    m.b.limit = pyo.Constraint(expr=y <= m.cap)
    games = {"nash": cg.Nash(m.a, m.b), "b leads": cg.Stackelberg(m.b, m.a)}
    frame = cg.sweep(games, [(m.cost, [0, 1]), (m.cap, [1, 9])])
    assert legend(cg.plot(frame, regions="b")) == ["b leads", "nash = b leads"]
    assert legend(cg.plot(frame, regions="binding")) == ["b.limit", "nothing binds"]
    with pytest.raises(cg.ChaingameError, match="two parameters"):
        cg.plot(cg.sweep(games, m.cost, [0]), regions="b")
