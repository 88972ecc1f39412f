"""Draws of nature, against closed forms and the same games written out by hand."""

import pickle
import random
from pathlib import Path

import pyomo.environ as pyo
import pytest
import sympy as sp
from pytest import approx
from scipy import stats

import chaingame as cg
from games import blocks, channel, duopoly, maximise, require, solved


def informed(outcomes=(48, 72), **seen):
    m, _ = channel()
    return m, cg.Sequential(m.maker, cg.Chance(m.size, outcomes, **seen), m.shop)


@pytest.mark.parametrize("seed", range(6))
def test_private_information_equals_the_game_written_out(seed):
    draw = random.Random(seed)
    costs = dict(zip(draw.sample(range(11), 3), (0.2, 0.3, 0.5), strict=True))
    sizes, cap = draw.sample(range(9, 16), 2), draw.randint(2, 5)
    m, x, y, _ = duopoly(None)
    m.size, m.cost = pyo.Param(mutable=True), pyo.Param(mutable=True)
    maximise(m.a, (m.size - x - y) * x)
    maximise(m.b, (m.size - x - y - m.cost) * y)
    require(m.b, y <= cap + m.size / 10)
    draws = cg.Chance(m.size, sizes, seen_by=m.a), cg.Chance(m.cost, costs, seen_by="b")
    solution = solved(cg.Sequential(*draws, cg.Nash(m.a, m.b)), proof="global")

    h = blocks(a=None, b=None)
    h.a.q, h.b.q = (
        pyo.Var(sizes, bounds=(0, None)),
        pyo.Var(list(costs), bounds=(0, cap + min(sizes) / 10)),
    )
    cases = [(s, c, p / 2, s - h.a.q[s] - h.b.q[c]) for s in sizes for c, p in costs.items()]
    maximise(h.a, sum(p * price * h.a.q[s] for s, _, p, price in cases))
    maximise(h.b, sum(p * (price - c) * h.b.q[c] for _, c, p, price in cases))
    right = solved(cg.Nash(h.a, h.b))
    assert solution.payoff(m.b) == approx(right.payoff(h.b))
    for s, c, _, price in cases:
        assert solution.given(m.size, s).given(m.cost, c)[m.size - x - y] == approx(right[price])


def test_a_rare_outcome_cannot_hide_a_bad_move():
    m, game = informed({60: 1 - 1e-12, 90: 1e-12})
    m.maker.v.value, m.shop.v.value = 12, 16
    assert cg.verify(game).gain(m.shop) == approx(75)
    assert cg.verify(game, plans=[(m.shop.v, (m.size / 3 + m.maker.v) / 2)]).holds
    with pytest.raises(cg.ChaingameError, match="does not see"):
        cg.verify(game, plans=[(m.maker.v, m.size / 5)])


def test_the_studies_take_a_game_with_chance():
    m, game = informed()
    solution = solved(game, proof="global")
    assert solution.derivative(m.maker.v, m.cost) == approx(0.5)
    assert solution.given(m.size, 72).derivative(m.shop.objective, m.cost) == approx(-9)
    assert pickle.loads(pickle.dumps(solution)).given(m.size, 48)[m.shop.v] == approx(14)
    assert list(solution.to_frame(outcomes=True)["shop.v"]) == approx([14, 18])
    assert list(cg.sweep(game, m.cost, [2, 6])["maker.v"]) == approx([11, 13])
    assert set(cg.compare(game, backends="ipopt")["status"]) == {"equilibrium"}
    assert "given size=48" in str(cg.explain(game))
    formulas = cg.derive(game, assume=[m.cost > 0, m.cost < 9])
    assert sp.expand(formulas.given(m.size, 48)[m.shop.v]) == 13 + sp.Symbol("cost") / 4
    solution.load()
    assert cg.verify(game).holds


@pytest.mark.parametrize(
    "law", [stats.norm(60, 3), stats.gamma(400, scale=0.15), stats.binom(72, 5 / 6)]
)
def test_a_distribution_adds_a_twelfth_of_its_variance(law):
    m, game = informed(law)
    solution = solved(game)
    assert solution.payoff(m.shop) == approx(48 + law.var() / 12)
    assert ("7 Gauss nodes" in " ".join(solution.notes)) == hasattr(law, "pdf")


def test_a_rule_and_a_coalition_follow_the_draw():
    m, _ = channel()
    m.sold = pyo.Var()
    both = cg.Nash(cg.Coalition(m.maker, m.shop), rules=[cg.Rule(m.sold, m.size - 3 * m.shop.v)])
    assert solved(cg.Sequential(cg.Chance(m.size, [48, 72]), both)).given(m.size, 72)[
        m.sold
    ] == approx(30)


@pytest.mark.parametrize(
    ("stages", "match"),
    [
        (lambda m: [cg.Chance(m.size, [1, 2], seen_by=m.maker)], "signalling"),
        (lambda m: [cg.Chance(m.size, {1: -0.5, 2: 1.5})], "negative"),
        (lambda m: [cg.Chance(m.size, {1: 0.5, 2: 0.4})], "'size' add up to 0.9"),
        (lambda m: [cg.Chance(m.fixed, [1, 2])], "mutable=True"),
        (lambda m: [cg.Chance(m.size, [1, 2])] * 2, "drawn twice"),
        (lambda m: [cg.Chance(m.size, [1, 2], seen_by="bank")], "'bank' is in seen_by"),
        (
            lambda m: [cg.Chance(m.size, range(200)), cg.Chance(m.cost, range(200))],
            "limit is 10,000",
        ),
        (lambda m: [cg.Chance(m.size, stats.cauchy())], "finite variance"),
        (lambda m: [cg.Chance(m.size, [])], "must be a list"),
    ],
)
def test_bad_draws_are_refused(stages, match):
    m, _ = channel()
    m.fixed = pyo.Param(initialize=1)
    with pytest.raises(cg.ChaingameError, match=match):
        cg.solve(cg.Sequential(*stages(m), m.maker, m.shop))


def test_the_command_line_shows_and_verifies_each_outcome(cli):
    Path("model.py").write_text(
        "from games import channel\nimport chaingame as cg\n"
        "def build(case, game):\n    m, _ = channel()\n"
        "    return cg.Sequential(m.maker, cg.Chance(m.size, [48, 72]), m.shop)\n"
    )
    ran = cli("solve", "model.py", "--outcomes", "--json")
    assert [o["players"]["shop"]["decisions"]["v"] for o in ran.json["outcomes"]] == approx(
        [14, 18]
    )
    Path("result.json").write_text(ran.out)
    assert cli("verify", "model.py", "--point", "result.json").code == 0
