"""Chance and expected_sales read outcomes alike, and the error of a quadrature is not hidden."""

import re

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MinExpression
from pytest import approx
from scipy import stats

import chaingame as cg
from games import blocks, maximise, solved

OBSERVED = [2.3, 6.3, 6.3, 6.3]
FORMS = [
    OBSERVED,
    np.array(OBSERVED),
    {2.3: 0.25, 6.3: 0.75, 0: 0},
    [(2.3, 0.25), (6.3, 0.75)],
    [[2.3, 0.25], [6.3, 0.75]],
    np.array([[2.3, 0.25], [6.3, 0.75]]),
    pd.Series(OBSERVED),
    pd.Series(OBSERVED, index=range(2020, 2024)),
    pd.Series(OBSERVED, index=list("abcd")),
    pd.Series(OBSERVED).value_counts(normalize=True),
    pd.DataFrame({"d": OBSERVED}).value_counts(normalize=True),
    pd.Series({"2.3": 0.25, "6.3": 0.75}),
    stats.rv_discrete(values=([2.3, 6.3], [0.25, 0.75])),
    stats.rv_discrete(values=([0.2, 4.2], [0.25, 0.75]))(loc=2.1),
    stats.rv_discrete(values=([0, 4], [0.25, 0.75]))(2.3),
]


def shop(payoff, outcomes, **options):
    m = blocks(a=(0, 2000))
    m.d = pyo.Param(initialize=1, mutable=True)
    maximise(m.a, payoff(m.a.v, m.d))
    return m, cg.Sequential(m.a, cg.Chance(m.d, outcomes, **options))


def guess(q, d):
    return -((q - d) ** 2)


@pytest.mark.parametrize("outcomes", FORMS)
def test_each_form_means_the_same(outcomes):
    assert cg.expected_sales(4.3, outcomes) == approx(3.8)
    m, game = shop(guess, outcomes)
    assert solved(game)[m.a.v] == approx(5.3)


NEWER = [stats.Normal(mu=9, sigma=2), stats.Uniform(a=1, b=4)] if hasattr(stats, "Normal") else []
NEWER += [stats.Binomial(n=9, p=0.3)] if hasattr(stats, "Binomial") else []


@pytest.mark.parametrize(
    "law", [stats.binom(9, 0.3, 0.1), stats.poisson(mu=900, loc=0.7), stats.randint(2, 5), *NEWER]
)
def test_a_distribution_keeps_its_moments(law):
    m, game = shop(guess, law)
    solution = solved(game)
    variance = law.var() if hasattr(law, "var") else law.variance()
    assert (solution[m.a.v], -solution.payoff(m.a)) == approx((law.mean(), variance))
    assert cg.expected_sales(5000, law) == approx(law.mean())


def test_a_newsvendor_with_poisson_demand():
    m, law = blocks(a=(0, 100)), stats.poisson(6)
    maximise(m.a, 10 * cg.expected_sales(m.a.v, law) - 3 * m.a.v)
    assert solved(cg.Nash(m.a), proof="global")[m.a.v] == approx(law.ppf(0.7))


class Leaky(stats.rv_discrete):
    def _pmf(self, k):
        return 0.2 + 0 * k


@pytest.mark.parametrize(
    ("outcomes", "match"),
    [
        ({8: 3, 12: 1}, "add up to 4"),
        (pd.Series({8: 0.5, 12: 0.4}), "could hold values"),
        (pd.Series([0.5, 0.25, 0.25]), "could hold values"),
        (pd.Series(OBSERVED).value_counts(), "could hold values"),
        (pd.DataFrame({"d": OBSERVED}).value_counts(), "could hold values"),
        (pd.DataFrame({"d": OBSERVED}).groupby("d").size(), "could hold values"),
        (pd.DataFrame({"d": OBSERVED}), "finite number"),
        ([1, np.nan], "finite number"),
        (np.ma.array([1, 2], mask=[0, 1]), "finite number"),
        (np.array(3.0), "must be a list"),
        (pyo.Param([1, 2], initialize=5), "its index or its entries"),
        (Leaky(a=0, b=3), "total probability of 0.8"),
    ],
)
def test_what_is_unclear_or_incomplete_is_refused(outcomes, match):
    with pytest.raises(cg.ChaingameError, match=match):
        cg.expected_sales(1, outcomes)
    with pytest.raises(cg.ChaingameError, match=match):
        cg.solve(shop(guess, outcomes)[1])


def estimate(solution):
    notes = " ".join(solution.notes)
    assert "exactly" not in notes
    return float(re.search(r"more than (\S+)\. That is an estimate", notes)[1])


@pytest.mark.parametrize(
    ("law", "ratio"),
    [
        (stats.lognorm(2, scale=20), 0.5),
        (stats.pareto(2.5, scale=9), 0.8),
        (stats.norm(90, 20), 0.97),
    ],
)
def test_the_estimate_is_near_the_error_at_a_kink(law, ratio):
    m, game = shop(lambda q, d: MinExpression([q, d]) - (1 - ratio) * q, law)
    solution = solved(game)
    error = abs(solution.payoff(m.a) - law.expect(lambda d: d, ub=law.ppf(ratio)))
    assert error / 1.5 <= estimate(solution) <= 3 * error


def test_the_estimate_sees_variance_beyond_the_last_quantile():
    m, game = shop(guess, stats.t(2.2, loc=5))
    solution = solved(game)
    assert estimate(solution) == approx(11 + solution.payoff(m.a), rel=0.05)


@pytest.mark.parametrize("shape", [0.01, 3])
def test_the_estimate_is_small_where_the_rule_is_exact(shape):
    assert estimate(solved(shop(guess, stats.gamma(shape))[1])) < 1e-8


def test_tails_that_are_left_out_are_mentioned():
    assert "far tails of 'd'" in " ".join(solved(shop(guess, stats.poisson(3))[1]).notes)
