"""Mistakes get a ChaingameError that names the component."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

import chaingame as cg
from games import blocks, maximise, minimise, three_firms, tiers


def refused(game, match, **options):
    with pytest.raises(cg.ChaingameError, match=match):
        cg.solve(game, **options)


@pytest.fixture
def m():
    return three_firms()


def test_no_objective_or_two(m):
    m.firm["b"].objective.deactivate()
    refused(cg.Nash(m.firm), r"firm\[b\]' has no objective")
    m.firm["b"].objective.activate()
    m.firm["b"].second = pyo.Objective(expr=m.firm["b"].q)
    refused(cg.Nash(m.firm), r"2 active objectives.*firm\[b\]\.second")


def test_variable_without_an_owner(m):
    refused(cg.Nash(m.firm["a"], m.firm["b"]), r"firm\[c\]\.q', which no player")


def test_block_twice(m):
    refused(cg.Nash(m.firm, m.firm["a"]), r"firm\[a\]' is in the game twice")
    refused(cg.Stackelberg(m.firm["c"], cg.Coalition(m.firm)), r"firm\[c\]' is in the game twice")


@pytest.mark.parametrize(
    ("make", "options", "match"),
    [
        (lambda v: pyo.atan(v) - v / 2, {"backend": "scip"}, r"a\.objective' uses atan"),
        (lambda v: v * float("nan"), {}, r"a\.objective' holds nan"),
    ],
)
def test_expression_that_a_backend_cannot_take(make, options, match):
    m = blocks(a=(0, 2))
    maximise(m.a, make(m.a.v))
    refused(cg.Nash(m.a), match, **options)


def test_parameter_without_a_value():
    m = blocks(a=(0, 2))
    m.cost = pyo.Param(mutable=True)
    minimise(m.a, m.cost * m.a.v)
    refused(cg.Nash(m.a), "'cost' has no value")


def test_components_that_a_player_cannot_hold(m):
    firm = m.firm["a"]
    firm.time = ContinuousSet(bounds=(0, 1))
    firm.stock = pyo.Var(firm.time)
    firm.rate = DerivativeVar(firm.stock)
    refused(cg.Nash(m.firm), r"firm\[a\]\.rate\[0\]' is a DerivativeVar.*Discretise")


def test_moves_that_make_no_sense(m):
    a, b, c = m.firm.values()
    refused(cg.Sequential(cg.Move(a, b.q), b, c), r"firm\[b\]\.q', which is not owned by")
    refused(cg.Sequential(cg.Move(a, a.q), cg.Nash(b, c), cg.Move(a, a.q)), "in two Moves")
    pairs = [cg.Bargain(a, other, disagreement=[0, 0]) for other in (b, c)]
    refused(cg.Nash(pairs), "sits at several bargains")


def test_structures_that_cannot_be_certified(m):
    a, b, c = m.firm.values()
    refused(cg.Sequential(*tiers(6)[1]), "This game has 6 stages", method="kkt")
    refused(cg.Coalition(a, cg.Stackelberg(b, c)), "cannot stand here")
    refused(cg.Nash(m.price), "must be a Pyomo block")
    refused(cg.Coalition(a, b, c, weights=[1, 2]), "one number for each of the 3")


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"method": "best_response"}, "Did you mean 'best-response'"),
        ({"backend": "ipop"}, "Did you mean 'ipopt'"),
        ({"backend": "pyomo:absent"}, "not installed"),
        ({"method": "global", "backend": "ipopt"}, "backend='scip'"),
        ({"complementarity": "sos1", "backend": "ipopt"}, "backend='scip'"),
        ({"time_limit": -1}, "time_limit"),
        ({"damping": 2}, "damping"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"max_iterations": None}, "max_iterations must be a whole number"),
        ({"solver_options": "tol=1"}, "solver_options must map"),
        ({"dampin": 1}, "Did you mean 'damping'"),
    ],
)
def test_bad_options(m, options, match):
    refused(cg.Nash(m.firm), match, **options)


def test_slices_and_numpy_numbers_are_no_errors(m):
    solution = cg.solve(cg.Nash(m.firm[:]), time_limit=np.int64(30), seed=np.int64(1))
    assert solution[m.price] == pytest.approx(4)


def test_a_model_is_not_yet_a_game():
    for model in ("seller-buyer", cg.load("seller-buyer")):
        refused(model, r"pass load\(MODEL\)\.game")


def test_verify_needs_values(m):
    with pytest.raises(cg.ChaingameError, match=r"firm\[a\]\.q' has none"):
        cg.verify(cg.Nash(m.firm))
