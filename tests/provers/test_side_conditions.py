"""Each prover by itself, on a problem just inside and just outside its condition."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import chaingame as cg
from chaingame._game.moves import moves_of
from chaingame._game.problems import own_problem, shapes_of
from chaingame._optimise.blind_spots import has_blind_spot
from chaingame._optimise.run import Budget
from chaingame._optimise.scaling import scaled_task
from chaingame._optimise.spatial import global_bound
from chaingame._provers.bounds.geometric import is_best_by_logarithms
from chaingame._provers.bounds.interval_proofs import boxes_of
from chaingame._provers.bounds.polynomial import polynomial_form
from chaingame._reductions.chain import compile_game
from chaingame._solving.solver import Solver
from chaingame._subgame.riccati import riccati_of
from games import blocks, maximise, minimise, require, solved


def firm(cost, rows=lambda x, y: [], bounds=(0, 100)):
    m = blocks(firm=bounds)
    m.firm.y = pyo.Var(bounds=bounds)
    minimise(m.firm, cost(m.firm.v, m.firm.y))
    require(m.firm, *rows(m.firm.v, m.firm.y))
    game = compile_game(cg.Nash(m.firm))
    return game, own_problem(game, game.movers[0], np.ones(2))


@pytest.mark.parametrize(
    ("cost", "blind"),
    [
        (lambda x, y: x / (x + y) + 5 / y + pyo.log(x), False),
        (lambda x, y: y * pyo.exp(5 - x) / (1 + pyo.exp(5 - x)), False),
        (lambda x, y: y * pyo.exp(-x) / (pyo.exp(-x) + 1e-11), True),
        (lambda x, y: y / (1 + pyo.exp(x)), True),
        (lambda x, y: y + 1e12 * x * pyo.exp(-x), True),
        (lambda x, y: x**4 / (x**4 + y**4), True),
        (lambda x, y: y + pyo.log(1e-10 * x), True),
        (lambda x, y: y + pyo.log(x**20), True),
        (lambda x, y: y + 1e-12 / x**4, True),
        (lambda x, y: y + 3 / x**2.5, False),
    ],
)
def test_where_scip_would_overlook_a_region(cost, blind):
    _, problem = firm(cost)
    task = scaled_task(problem, np.ones(2), np.ones(2))
    task.objective_scale = 0.01
    assert has_blind_spot(problem, task) == blind


def test_a_niche_behind_a_tiny_divisor_is_found_and_not_proved_by_scip():
    m = blocks(firm=(0, 80))
    p, q = m.firm.v, pyo.Var(bounds=(0, 300))
    m.firm.q = q
    share = pyo.exp(-p) / (pyo.exp(-p) + math.exp(-24))
    require(m.firm, q == 50 * share + 60 * pyo.exp(-((p - 35) ** 2)))
    maximise(m.firm, p * q)
    solution = solved(cg.Nash(m.firm))
    assert (solution[p], solution.certificate.proof()) == (approx(35.014, abs=1e-3), "local")


@pytest.mark.parametrize("volume", [1.0, 7e8, 1e12])
def test_scips_bound_reaches_a_plant_that_is_idle(volume):
    m = blocks(firm=None)
    made, runs = pyo.Var([0, 1], bounds=(0, None)), pyo.Var([0, 1], domain=pyo.Binary)
    m.firm.made, m.firm.runs = made, runs
    require(m.firm, made[0] + made[1] == volume, *(made[k] <= volume * runs[k] for k in made))
    minimise(m.firm, 3 * made[0] + 2 * made[1] + volume * (runs[0] + runs[1]) / 4)
    solver = Solver(cg.Nash(m.firm))
    values = {"firm.made[0]": volume, "firm.runs[0]": 1.0}
    x = np.array([values.get(name, 0.0) for name in solver.game.source.names])
    player, run = solver.game.movers[0], solver.new_run(0.0)
    problem = own_problem(solver.game, player, x)
    bound = global_bound(problem, x[player.variables], run, Budget(1e4, 10), 0.0, 3 * volume)
    assert bound.value == approx(2.25 * volume)


@pytest.mark.parametrize(("faint", "taken"), [(1e-3, True), (1e-11, False)])
def test_branch_and_cut_takes_no_coefficient_that_scip_would_drop(faint, taken):
    m = blocks(leader=(0, 5, int), follower=(0, 5, int))
    m.follower.bulk = pyo.Var(bounds=(0, 1e12), domain=pyo.Integers)
    maximise(m.leader, m.leader.v + m.follower.v)
    maximise(m.follower, m.follower.v + faint * m.follower.bulk)
    game = compile_game(cg.Stackelberg(m.leader, m.follower))
    assert (polynomial_form(game) is not None) == taken


@pytest.mark.parametrize(
    ("cost", "row", "proved"),
    [
        (lambda x, y: x + 1 / y, lambda x, y: y <= x, True),
        # At x = 0 the row holds for every y, and then the cost falls to zero.
        (lambda x, y: x**0.01 * 100 + 1 / y, lambda x, y: x * y <= x * x, False),
    ],
)
def test_logarithms_do_not_reach_a_row_that_vanishes(cost, row, proved):
    game, problem = firm(cost, lambda x, y: [row(x, y)])
    shape = shapes_of(game)[0]
    rows = [(node, False) for node in shape.rows]
    assert is_best_by_logarithms(shape.cost, rows, problem, np.ones(2)) == proved


@pytest.mark.parametrize(
    ("cost", "steep", "undefined"),
    [
        (lambda x, y: pyo.sqrt(x) + 1 / y, [False, False], [False, True]),
        (lambda x, y: pyo.sqrt(pyo.sqrt(x)) + y**0.3, [True, True], [False, False]),
        (lambda x, y: 1 / (x + y) + x, [False, False], [False, False]),
        (lambda x, y: pyo.log(x * y + x), [False, False], [True, False]),
    ],
)
def test_what_boxes_know_of_zero(cost, steep, undefined):
    game, problem = firm(cost)
    boxes = boxes_of(game, shapes_of(game)[0])
    numbers = boxes.numbers(problem.parameters[None])
    assert boxes.steep_at_zero(numbers).tolist() == steep
    assert boxes.undefined_at_zero(numbers).tolist() == undefined


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_the_table_of_moves_does_not_depend_on_the_units(unit):
    m = blocks(a=(0, 9, int))
    require(m.a, 0.1 * unit * m.a.v <= 0.7 * unit)
    maximise(m.a, m.a.v)
    game = compile_game(cg.Nash(m.a))
    assert moves_of(game, game.movers[0], 100).max() == 7


@pytest.mark.parametrize(("extra", "unique"), [(0.0, False), (0.5, True)])
def test_rounding_is_no_curvature_in_the_recursion(extra, unique):
    m = blocks(a=(None, None), b=(None, None), c=(None, None))
    maximise(m.a, m.b.v - m.a.v**2)
    # The last player answers 0.1 b, so the middle one's terms cancel.
    maximise(m.b, 3 * m.b.v * m.c.v - (0.1 * 3 + 1e-16 + extra) * m.b.v**2)
    maximise(m.c, -((m.c.v - 0.1 * m.b.v) ** 2))
    game = compile_game(cg.Sequential(m.a, m.b, m.c))
    assert bool(riccati_of(game).outcomes(1, np.zeros(3))) == unique
