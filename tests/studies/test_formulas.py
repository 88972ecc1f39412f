"""Formulas, and sweeps that use them."""

import time

import numpy as np
import pyomo.environ as pyo
import pytest
import sympy as sp
from pytest import approx

import chaingame as cg
from games import channel, duopoly, maximise, require, solved


def at(formula, **values):
    return float(formula.subs({s: values[s.name] for s in formula.free_symbols}))


def test_a_linear_channel():
    m, game = channel()
    formulas = cg.derive(game)
    size, slope, cost = sp.symbols("size slope cost")
    assert sp.simplify(formulas[m.maker.v] - (size + slope * cost) / (2 * slope)) == 0
    assert sp.simplify(formulas[m.maker.objective] - (size - slope * cost) ** 2 / (8 * slope)) == 0
    assert at(formulas[m.shop.v - m.maker.v], size=40, slope=2, cost=4) == approx(4)
    assert formulas.complete and (slope > 0) in formulas.conditions
    assert r"\frac" in formulas.to_latex() and "maker.v = " in str(formulas)


def test_constant_elasticity():
    m, game = channel(lambda m, p: m.size * p**-m.slope)
    assert at(cg.derive(game)[m.shop.v], slope=2, cost=5) == approx(20)


def test_a_binding_cap_stays_a_symbol_and_its_conditions_bound_the_regime():
    m, x, y, margin = duopoly(None)
    m.cap = pyo.Param(initialize=2, mutable=True)
    maximise(m.a, margin * x)
    maximise(m.b, margin * y)
    for limit in (lambda: y.setub(m.cap), lambda: (y.setub(None), require(m.b, y <= m.cap))):
        limit()
        formulas = cg.derive(cg.Nash(m.a, m.b))
        assert at(formulas[x], cap=3) == approx(4.5)
        holds = [all(c.subs("cap", cap) for c in formulas.conditions) for cap in (3.9, 4.1)]
        assert holds == [True, False]


def test_only_the_later_stage_has_a_closed_form(cli):
    result = cli("derive", "seller-buyer", "--json").json
    assert not result["complete"] and len(result["equations"]) == 2
    assert set(result["decisions"]) == {"buyer.price", "buyer.marketing"}
    assert "price_elasticity" in result["decisions"]["buyer.price"]


def test_the_algebra_stops_at_its_time_limit():
    began, formulas = time.monotonic(), cg.derive(cg.load("three-echelon").game, time_limit=0.05)
    assert "stopped after" in formulas.note and time.monotonic() - began < 15


@pytest.mark.parametrize("game", ["seller-led", "buyer-led"])
def test_rows_solved_together_are_what_separate_solves_give(game):
    values = np.linspace(1.4, 2.6, 30).tolist()
    frame = cg.sweep("seller-buyer", {"market.price_elasticity": values}, games=game)
    assert set(frame["proof"]) == {"global"} and set(frame["status"]) == {"equilibrium"}
    for k in (1, 14, 29):
        alone = solved(
            cg.load("seller-buyer", game, set={"market.price_elasticity": values[k]}).game
        )
        assert frame["seller.lot_size"][k] == approx(
            alone.decisions("seller")["lot_size"], rel=1e-8
        )


def test_a_batch_does_not_cling_to_the_first_rows_optimum():
    m, game = channel()
    m.prize = pyo.Param(initialize=0, mutable=True)
    m.maker.objective.expr += m.prize * pyo.exp(-((9 * (m.maker.v - 18)) ** 2))
    prices = cg.sweep(game, m.prize, [1, 2, 3, 400, 500, 4, 5])["maker.v"]
    assert list(prices) == approx([12, 12, 12, 18, 18, 12, 12], abs=1e-2)
