"""Real gains are not put down to rounding, in any units."""

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import chaingame as cg
from chaingame._algebra.program import Problem, Program
from chaingame._optimise.polish import polish
from games import blocks, maximise, minimise, require, solved


@pytest.mark.parametrize(("unit", "money"), [(1, 1), (1e4, 1e-6), (1e-3, 1e5)])
@pytest.mark.parametrize("steepness", [1e9, 1e13])
def test_a_steep_slope_hides_no_gain(steepness, unit, money):
    m = blocks(a=(0, 9 * unit))
    x = m.a.v / unit
    minimise(m.a, money * (steepness * x * (x - 4) ** 2 - x))
    m.a.v.value = 0
    certificate = cg.verify(cg.Nash(m.a))
    assert not certificate.holds and certificate.gain(m.a) == approx(4 * money, rel=1e-3)


@pytest.mark.parametrize("size", [1e7, 1e10, 1e17])
@pytest.mark.parametrize("by_rows", [False, True])
def test_an_endless_race_has_no_equilibrium_far_out(size, by_rows):
    m = blocks(a=(0, None), b=(0, None))
    for own, other in ((m.a, m.b), (m.b, m.a)):
        minimise(own, own.v if by_rows else (own.v - other.v - 1) ** 2)
        require(own, *[own.v >= other.v + 1] * by_rows)
        own.v.value = size
    assert not cg.verify(cg.Nash(m.a, m.b)).holds


def test_a_limit_that_is_only_approached_is_no_equilibrium():
    m = blocks(a=(0, None), b=(0, None))
    minimise(m.a, m.a.v)
    minimise(m.b, m.b.v)
    require(m.a, m.a.v * m.b.v >= 3)
    require(m.b, m.a.v + m.b.v >= 2)
    m.a.v.value, m.b.v.value = 3e9, 1e-9
    assert not cg.verify(cg.Nash(m.a, m.b)).holds
    assert cg.solve(cg.Nash(m.a, m.b)).status != "equilibrium"


def test_a_large_saddle_fails_the_curvature_test():
    x = ca.SX.sym("x", 500)
    ends, none = np.full(500, 9.0), np.zeros(0)
    for sign, minimum in ((1, True), (-1, False)):
        program = Program(
            x, ca.SX(0, 1), ca.sumsqr(x[1:] - 1) + sign * (x[0] - 1) ** 2, ca.SX(0, 1)
        )
        problem = Problem(program, none, -ends, ends, none, none, ends < 0, ends / 9)
        assert polish(problem, np.ones(500)).minimum is minimum


@pytest.mark.parametrize("method", ["auto", "kkt", "best-response", "global"])
def test_where_no_trade_pays_every_method_says_so(method):
    chain = cg.load("seller-buyer", set={"market.scale": 5, "market.price_elasticity": 3.5})
    solution = cg.solve(chain.game, method)
    assert solution.status == "unbounded" and solution.message.startswith("No trade pays")


def test_a_market_that_is_closed_at_a_finite_price_has_an_equilibrium():
    m = blocks(maker=(0, None), shop=(0, None))
    maximise(m.maker, (m.maker.v - 30) * m.shop.v)
    maximise(m.shop, (20 - m.shop.v - m.maker.v) * m.shop.v)
    assert solved(cg.Stackelberg(m.maker, m.shop))[m.shop.v] == approx(0, abs=1e-9)


def test_a_bound_that_is_plainly_broken_is_not_called_rounding():
    m = blocks(a=(0, 1))
    maximise(m.a, m.a.v)
    m.a.v.set_value(2, skip_validation=True)
    assert list(cg.verify(cg.Nash(m.a)).violations) == ["a.v = 2 is outside [0, 1]"]
