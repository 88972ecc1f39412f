"""Linear, convex quadratic and integer followers are solved exactly."""

import itertools
import os
import signal
import subprocess
import sys
from pathlib import Path

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import linprog

import chaingame as cg
from chaingame._algebra.program import Problem, Program
from chaingame._optimise.scaling import scaled_task
from games import blocks, channel, maximise, minimise, require, solved


def interdiction(count, seed=0):
    value, weight, effort = np.random.default_rng(seed).integers(5, 400, (3, count))
    m = blocks(leader=None, follower=None)
    x = m.leader.x = pyo.Var(range(count), domain=pyo.Binary)
    y = m.follower.y = pyo.Var(range(count), domain=pyo.Binary)

    def total(numbers, chosen):
        return sum(int(number) * chosen[k] for k, number in enumerate(numbers))

    require(m.leader, total(effort, x) <= effort.sum() // 3)
    require(m.follower, total(weight, y) <= weight.sum() // 2, *(x[k] + y[k] <= 1 for k in x))
    minimise(m.leader, total(value, y))
    maximise(m.follower, total(value, y))
    return m, cg.Stackelberg(m.leader, m.follower), (value, weight, effort)


@pytest.mark.parametrize("seed", range(3))
def test_knapsack_interdiction_matches_enumeration(seed):
    m, game, (value, weight, effort) = interdiction(10, seed)
    picks = np.array(list(itertools.product((0, 1), repeat=10)))
    bans, packs = (
        picks[picks @ effort <= effort.sum() // 3],
        picks[picks @ weight <= weight.sum() // 2],
    )
    solution = solved(game, proof="global")
    assert solution.payoff(m.leader) == ((bans @ packs.T == 0) * (packs @ value)).max(axis=1).min()
    assert "branch-and-cut" in solution.notes[0]


def test_at_the_time_limit_the_follower_is_at_its_best():
    m, game, _ = interdiction(120)
    solution = cg.solve(game, time_limit=4)
    assert solution.status == "time_limit" and "open gap" in solution.message
    assert solution.certificate.players["follower"].holds and not solution.certificate.holds
    assert 0 < solution.certificate.players["leader"].bound < solution.payoff(m.leader)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a pseudo-terminal and signals")
def test_a_terminal_sees_the_gap_and_ctrl_c_returns_the_incumbent():
    script = (
        "import chaingame as cg, test_branch_and_cut as t; print(cg.solve(t.interdiction(120)[1]))"
    )
    paths = {"PYTHONPATH": os.pathsep.join(map(str, Path(__file__).parents[:2]))}
    screen, terminal = os.openpty()
    streams = {"stdout": subprocess.PIPE, "stderr": terminal, "env": os.environ | paths}
    with subprocess.Popen([sys.executable, "-c", script], **streams) as process:
        os.close(terminal)
        try:
            line = os.read(screen, 1000)
            process.send_signal(signal.SIGINT)
            out = process.communicate(timeout=20)[0]
        finally:
            process.kill()
            os.close(screen)
    assert b"incumbent" in line and b"gap" in line
    assert out.startswith(b"time_limit: The solve was interrupted") and b"y[0] = " in out


def test_a_supplier_above_scenario_demand():
    draws = np.sort(np.random.default_rng(1).uniform(20, 180, 60))
    m = blocks(supplier=(0, None), retailer=(0, None))
    w, q = m.supplier.v, m.retailer.v
    m.retailer.sold = pyo.Var(range(60), bounds=lambda _, k: (0, draws[k]))
    require(m.retailer, *(sold <= q for sold in m.retailer.sold.values()))
    maximise(m.retailer, sum(m.retailer.sold.values()) / 6 - w * q)
    maximise(m.supplier, (w - 2) * q)
    solution = solved(cg.Stackelberg(m.supplier, m.retailer), proof="global")
    assert solution.payoff(m.supplier) == approx(((10 - np.arange(60) / 6 - 2) * draws).max())
    assert "strong duality" in solution.notes[0]


def test_a_quadratic_follower_with_two_hundred_variables():
    tops = np.random.default_rng(2).uniform(5, 20, 200)
    m = blocks(leader=(0, None), follower=None)
    q = m.follower.q = pyo.Var(range(200), bounds=(0, None))
    maximise(m.follower, sum((tops[k] - m.leader.v - q[k]) * q[k] for k in q))
    maximise(m.leader, m.leader.v * sum(q.values()))
    prices = np.linspace(0, 20, 20001)
    best = (prices * np.maximum(tops - prices[:, None], 0).sum(axis=1) / 2).max()
    assert solved(cg.Stackelberg(m.leader, m.follower), proof="global").payoff(m.leader) == approx(
        best
    )


def test_an_offer_is_accepted_at_a_tie_and_the_fee_is_bounded():
    m, game = channel()
    m.maker.fee, m.shop.signs = pyo.Var(bounds=(0, None)), pyo.Var(domain=pyo.Binary)
    m.maker.objective.expr = m.shop.signs * (m.maker.objective.expr + m.maker.fee)
    m.shop.objective.expr = m.shop.signs * (m.shop.objective.expr - m.maker.fee - 30)
    solution = solved(game)
    assert (solution[m.maker.v], solution[m.maker.fee], solution[m.shop.signs]) == approx(
        (4, 162, 1)
    )


def random_bilevel(seed):
    """Two variables below one. An equation may be given twice, and a variable may be pinned."""
    draw = np.random.default_rng(seed)
    rows, limits = draw.integers(-3, 4, (3, 3)), draw.integers(2, 9, 3)
    tie, top, low = draw.integers(1, 3, 3), draw.integers(-4, 5, 3), draw.integers(-4, 5, 2)
    curved, equation, whole = seed % 2, seed % 3 == 0, seed % 5 == 4
    m = blocks(leader=(0, 4, int) if whole else (0, 4), follower=None)
    m.follower.y = pyo.Var([0, 1], bounds=(0, 4), domain=pyo.Integers if whole else pyo.Reals)
    m.follower.pinned, m.follower.fixed = pyo.Var(bounds=(1, 1)), pyo.Var(initialize=0)
    m.follower.fixed.fix()
    z = [m.leader.v, *m.follower.y.values()]

    def dot(numbers, values=z):
        return sum(int(n) * v for n, v in zip(numbers, values, strict=True)) + m.follower.fixed

    relations = [
        dot(row) <= int(limit) * m.follower.pinned for row, limit in zip(rows, limits, strict=True)
    ]
    relations += [k * dot(tie) == k * 6 for k in (1, 2, -3)] * equation
    require(m.follower, *relations)
    minimise(m.leader, dot(top))
    minimise(m.follower, dot(low, z[1:]) + curved * (z[1] ** 2 + z[2] ** 2))
    x, a, b = np.meshgrid(*[np.linspace(0, 4, 5 if whole else 121)] * 3, indexing="ij")
    grid = np.array([x, a, b])
    feasible = (np.tensordot(rows, grid, 1) <= limits[:, None, None, None] + 1e-9).all(axis=0)
    feasible &= np.abs(np.tensordot(tie, grid, 1) - 6) < 1e-9 if equation else True
    costs = np.where(feasible, low[0] * a + low[1] * b + curved * (a**2 + b**2), np.inf)
    best_replies = feasible & (costs <= costs.min(axis=(1, 2), keepdims=True) + 1e-9)
    outcomes = np.tensordot(top, grid, 1)[best_replies]
    return m, outcomes.min(initial=np.inf), whole, (rows, limits, tie, low, curved, equation)


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", 30))))
def test_random_bilevel_games_match_brute_force(seed):
    m, best, whole, (rows, limits, tie, low, curved, equation) = random_bilevel(seed)
    # A local method would try every restart on a game that has no outcome.
    method = (
        "auto"
        if whole or best == np.inf
        else ["auto", "kkt", "best-response", "global"][seed // 2 % 4]
    )
    solution = cg.solve(cg.Stackelberg(m.leader, m.follower), method)
    if best == np.inf or (method in ("kkt", "best-response") and solution.status != "equilibrium"):
        assert (
            solution.status in ("infeasible", "not_converged") and "crash" not in solution.message
        )
        return
    assert solution.status == "equilibrium" and solution.certificate.proof() == "global"
    assert solution.payoff(m.leader) == approx(best, abs=1e-9 if whole else 0.9)
    x, y = solution[m.leader.v], np.array(list(solution[m.follower.y].values()))
    slopes = low + 2 * curved * y
    held = {"A_eq": [tie[1:]], "b_eq": [6 - tie[0] * x]} if equation else {}
    found = linprog(slopes, rows[:, 1:], limits - rows[:, 0] * x + 1e-9, bounds=(0, 4), **held)
    assert whole or slopes @ y <= found.fun + 1e-6


def test_ipopt_is_never_handed_more_equations_than_free_variables():
    x, none = ca.SX.sym("x", 3), np.zeros(0)
    rows = ca.vertcat(x[0] + x[1] - 3, 2 * x[0] + 2 * x[2] - 6, x[0] - x[1] - 1, x[1] - x[2])
    program = Program(x, ca.SX(0, 1), x[0], rows)
    bounds, limits = (np.array([0.0, 1, 1]), np.array([9.0, 1, 1])), (np.zeros(4),) * 2
    problem = Problem(program, none, *bounds, *limits, np.zeros(3, bool), np.ones(3))
    task = scaled_task(problem, np.ones(3), np.ones(3))
    assert task._surplus_equations().sum() == 3
    assert cg.backends.find("ipopt").solve(task).x == approx([2, 1, 1])


def best_over_all_pieces(cost, own_cost, rows, limits, extra, extra_limit):
    """Each set of binding rows that can price the follower's cost gives one linear program."""
    best, count = np.inf, len(own_cost)
    everything = {"A_ub": np.vstack([rows, extra]), "b_ub": np.append(limits, extra_limit)}
    for size in range(1, count + 1):
        for chosen in map(list, itertools.combinations(range(len(rows)), size)):
            piece = everything | {"A_eq": rows[chosen], "b_eq": limits[chosen]}
            prices = linprog(np.zeros(size), A_eq=rows[chosen, -count:].T, b_eq=-own_cost)
            if prices.success and linprog(0 * cost, **piece).success:
                found = linprog(cost, **piece)
                best = min(best, found.fun if found.success else -np.inf)
    return best


# On 12, 17, 40, 42 and 46, SCIP by itself drops an unbounded node, and on 44 it stays in one.
@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5, 12, 17, 40, 42, 44, 46])
def test_linear_games_without_upper_bounds(seed):
    draw = np.random.default_rng(seed)
    left, right = draw.integers(-9, 10, (4, 3)), draw.integers(-9, 10, (4, 3))
    limits, cost = draw.integers(-20, 60, 4), draw.integers(-9, 10, 6)
    own_cost, extra = draw.integers(-5, 6, 3), draw.integers(-9, 10, 6)
    extra_limit = int(draw.integers(-30, 30))
    rows = np.vstack([np.hstack([left, right]), -np.eye(6)[3:]])
    best = best_over_all_pieces(
        cost, own_cost, rows, np.append(limits, [0] * 3), extra, extra_limit
    )

    m = blocks(leader=None, follower=None)
    m.leader.x, m.follower.y = (pyo.Var(range(3), bounds=(0, None)) for _ in range(2))
    z = [*m.leader.x.values(), *m.follower.y.values()]

    def total(numbers):
        return sum(float(n) * v for n, v in zip(numbers[::-1], z[::-1], strict=False))

    minimise(m.leader, total(cost))
    minimise(m.follower, total(own_cost))
    require(m.leader, total(extra) <= extra_limit)
    require(m.follower, *(total(rows[r]) <= int(limits[r]) for r in range(4)))
    solution = cg.solve(cg.Stackelberg(m.leader, m.follower))
    assert solution.status == {np.inf: "infeasible", -np.inf: "unbounded"}.get(best, "equilibrium")
    assert not np.isfinite(best) or solution.payoff(m.leader) == approx(best)


@pytest.mark.parametrize(("sign", "status"), [(1, "equilibrium"), (-1, "unbounded")])
def test_integer_followers_under_a_relaxation_without_end(sign, status):
    m = blocks(leader=(0, None, int), follower=(0, None, int))
    x, y = m.leader.v, m.follower.v
    minimise(m.leader, 2 * x - y)
    # The relaxation falls for ever in both, but a follower who minimises stays low.
    minimise(m.follower, sign * y)
    require(m.follower, y >= x + 5, y <= 3 * x + 5)
    solution = cg.solve(cg.Stackelberg(m.leader, m.follower))
    assert solution.status == status and (sign < 0 or solution.payoff(m.leader) == -5)


@pytest.mark.parametrize(("sign", "name"), [(1, "leader"), (-1, "follower")])
def test_who_is_unbounded_in_an_endless_integer_region(sign, name):
    m = blocks(leader=(0, None, int), follower=(0, None, int))
    x, y = m.leader.v, m.follower.v
    minimise(m.leader, 2 * x - y)
    minimise(m.follower, sign * y)
    require(m.follower, 2 * y >= 7 * x + 5)
    solution = cg.solve(cg.Stackelberg(m.leader, m.follower))
    assert solution.status == "unbounded" and f"'{name}'" in solution.message


def test_a_coefficient_beside_a_huge_penalty_is_not_taken_for_rounding():
    m = blocks(a=(0, 1, int), b=(0, 1, int))
    x, y = m.a.v, m.b.v
    z = m.b.z = pyo.Var(domain=pyo.Binary)
    maximise(m.a, 10 * y + x)
    maximise(m.b, 1e12 * (z - x) - 2e12 * z * (1 - x) - 0.01 * y)
    assert solved(cg.Stackelberg(m.a, m.b), proof="global").payoff(m.a) == 1
