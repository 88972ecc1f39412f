"""Each kind of proof can fail, and what it calls enclosed or convex is so."""

import os
import subprocess
import sys

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import chaingame as cg
from chaingame._algebra.graph import Graph, descendants
from chaingame._algebra.kernel import Kernel
from chaingame._algebra.program import Problem, Program
from chaingame._algebra.sales import FAMILIES, Demand
from chaingame._algebra.symbolic import Symbols
from chaingame._game.problems import joint_problem
from chaingame._intervals.box_bounds import BoxProblem, bound_boxes
from chaingame._intervals.convexity import is_convex
from chaingame._intervals.ranges import Ranges
from chaingame._optimise.polish import polish
from chaingame._optimise.scaling import scaled_task
from chaingame._provers.bounds.geometric import is_best_by_logarithms
from chaingame._reductions.chain import compile_game
from chaingame._subgame.formulas.replies import replies_after
from games import blocks, channel, maximise, minimise, require, solved


def alone(cost, bounds=(0, None)):
    m = blocks(a=bounds)
    minimise(m.a, cost(m.a.v))
    return m, cg.Nash(m.a), m.a, m.a.v


def leading(demand):
    m, game = channel(demand)
    return m, game, m.maker, m.maker.v


KINDS = {
    "convexity": lambda: alone(lambda x: (x - 4) ** 2 - 9),
    "convexity in logarithms": lambda: alone(lambda p: -(p - 2) * 90 * p**-2.5),
    "intervals": lambda: alone(lambda p: -(p - 2) * pyo.exp(-p / 7)),
    "bound": lambda: alone(lambda x: pyo.sin(3 * x) + x / 9 - 3, (0, 9)),
    "enumeration": lambda: alone(lambda x: (x - 400) ** 2 / 1e3 - 1, (0, 999, int)),
    "intervals, for a leader": lambda: leading(lambda m, p: 90 * p**-2.5),
    "intervals, above no closed form": lambda: leading(lambda m, p: 9 / (1 + pyo.exp(p - 9))),
    "bound, for a leader": lambda: leading(lambda m, p: 60 - 3 * p),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_point_a_thousandth_short_of_the_best_is_refuted(kind):
    m, game, player, decision = KINDS[kind]()
    best = solved(game, proof="global")
    assert best.certificate.players[player.name].basis.split(",")[0] == kind.split(",")[0]
    for step in 0.01 * 1.5 ** np.arange(30):
        decision.fix(best[decision] + (1 if decision.is_integer() else step))
        short = solved(game)
        if abs(short.payoff(player) / best.payoff(player) - 1) > 0.999e-3:
            break
    decision.unfix()
    short.load()
    certificate = cg.verify(game)
    assert not certificate.holds
    assert certificate.gain(player) == approx(abs(short.payoff(player) - best.payoff(player)))


def test_intervals_find_a_narrow_well_without_bounds():
    m, game, player, x = alone(lambda x: (x - 2) ** 2 / 1e6 - 9 * pyo.exp(-((x - 913.7) ** 2)))
    solution = solved(game, proof="global")
    assert solution[x] == approx(913.7, abs=1e-3)
    assert solution.certificate.players["a"].basis.startswith("intervals")


def test_intervals_find_a_leaders_second_market():
    m, game = channel()
    m.maker.objective.expr += 500 * pyo.exp(-((40 * (m.maker.v - 17.77)) ** 2))
    assert solved(game, proof="global")[m.maker.v] == approx(17.77, abs=1e-3)


def test_a_stationary_point_is_no_reply_if_it_is_the_worst_move():
    m, game = channel()
    assert replies_after(compile_game(game), 0) is not None
    m.slope = -3
    assert replies_after(compile_game(game), 0) is None


def test_intervals_find_a_second_market_above_no_closed_form():
    m, game = channel(lambda m, p: 9 / (1 + pyo.exp(p - 9)))
    m.maker.objective.expr += 50 * pyo.exp(-((400 * (m.shop.v - 11.77)) ** 2))
    assert solved(game, proof="global")[m.shop.v] == approx(11.77, abs=1e-3)


def test_conditions_cover_a_reply_on_its_bound():
    m = blocks(a=(0, None), b=(0, None))
    minimise(m.b, pyo.exp(m.b.v) + m.b.v**2 + (m.a.v - 5) * m.b.v)
    # The follower leaves from 4 on, and the leader's best lies in a narrow well beyond that.
    minimise(m.a, (m.a.v - 1) ** 2 / 100 + m.b.v - 9 * pyo.exp(-((300 * (m.a.v - 23.4)) ** 2)))
    solution = solved(cg.Stackelberg(m.a, m.b), proof="global")
    assert [solution[m.a.v], solution[m.b.v]] == approx([23.4, 0], abs=1e-4)


def test_a_stationary_point_that_is_no_best_reply_is_not_the_answer():
    m = blocks(a=(0, None), b=(None, None))
    minimise(m.b, m.b.v**4 - 2 * m.b.v**2 + (m.a.v / (1 + m.a.v)) ** 0.5 * m.b.v / 9 - m.b.v)
    minimise(m.a, (m.a.v - 1) ** 2 + m.b.v + 1)
    assert solved(cg.Stackelberg(m.a, m.b), proof="global")[m.b.v] > 1


def test_a_leaders_own_cycle_is_eliminated_and_still_checked():
    m, game = channel(lambda m, p: 900 * p**-2.5)
    cycle = m.maker.cycle = pyo.Var(bounds=(0, None))
    m.maker.objective.expr -= 0.2 / cycle + 0.1 * cycle * 900 * m.shop.v**-2.5
    assert len(replies_after(compile_game(game), 0).private) == 1
    solution = solved(game, proof="global")
    assert solution[cycle] == approx(solution[(2 / 900 * m.shop.v**2.5) ** 0.5])
    solution.load()
    cycle.value *= 1.05
    gain = solution.payoff(m.maker) - pyo.value(m.maker.objective)
    assert cg.verify(game).gain(m.maker) == approx(gain)


def test_two_gains_are_not_convex_in_logarithms():
    m, game, player, x = alone(lambda x: -6 * x**0.5 + 11 * x - 6.5 * x**1.5 + x**2)
    solution = solved(game, proof="global")
    assert "logarithms" not in solution.certificate.players["a"].basis and solution[x] > 9


def random_node(graph, draw, depth):
    if not depth:
        return graph.variable(int(draw.integers(2)))
    a, b = (random_node(graph, draw, int(draw.integers(depth))) for _ in range(2))
    number = graph.constant(draw.choice([-2, -1.3, -1, 0.4, 2, 3]))
    count = graph.variable(0)
    each = graph.quotient(a, count)
    makers = [
        lambda: graph.sum([(draw.normal(), a), (draw.normal(), b)], draw.normal()),
        lambda: graph.sum([(draw.random(), a), (draw.random(), b)], draw.random()),
        lambda: graph.product(a, b),
        lambda: graph.quotient(a, b),
        lambda: graph.power(a, number),
        lambda: graph.node(str(draw.choice(["max", "min"])), (a, b)),
        lambda: graph.node(str(draw.choice(["exp", "log", "sqrt", "abs", "tanh", "expm1"])), (a,)),
        lambda: graph.node("sales", (a,), Demand(str(draw.choice(FAMILIES)), 1.7)),
        lambda: graph.quotient(graph.function("expm1", a), a),
        lambda: graph.product(
            count, graph.sum([(2, graph.function("expm1", each)), (-3, each), (1, b)])
        ),
        lambda: graph.sum([(draw.normal(), graph.function("expm1", graph.scaled(0.7, a))), (1, a)]),
    ]
    return makers[draw.integers(len(makers))]()


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", 60))))
def test_boxes_enclose_sampled_values_and_slopes(seed):
    draw, graph, symbols = np.random.default_rng(seed), Graph(), Symbols(2, 0)
    node = random_node(graph, draw, 4)
    problem, positive = BoxProblem(graph, node, [], 2, []), np.array([True, seed % 2 == 0])
    ends = np.exp(
        draw.normal(size=(600, 2)) + draw.normal(size=(2, 600, 2)) * draw.random((600, 1)) ** 4
    )
    low, high = np.sort(ends - np.where(positive, 0, 1.5), axis=0)
    numbers, none = problem.numbers(np.zeros((1, 0))), np.zeros(0)
    formula = symbols([node])
    parts = symbols(descendants([node]))
    exact = Kernel([symbols.x], [formula, ca.densify(ca.gradient(formula, symbols.x)), parts])
    with np.errstate(all="ignore"):
        kernel = problem.kernel(numbers, positive)
        for part in (slice(0, 50), slice(0, 600)):
            found = bound_boxes(kernel, low[part], high[part], numbers[0], none, none)
            for share in [0.0, 1.0, *draw.random((8, 2))]:
                points = np.clip(low + share * (high - low), low, high)[part]
                values, slopes, inner = exact.batch(points)
                defined = ~np.isnan(inner).any(axis=1) & (np.abs(values[:, 0]) < 1e100)
                assert (found.bound <= values[:, 0])[defined].all()
                assert not (found.rising & (slopes < 0))[defined].any()
                assert not (found.falling & (slopes > 0))[defined].any()
                ranges = Ranges(lambda k: (low[0, k], high[0, k]), float)(node)
                room = 1e-9 * abs(values[0, 0]) + 1e-12
                assert not defined[0] or ranges[0] - room <= values[0, 0] <= ranges[1] + room


def test_whatever_is_called_convex_is():
    called = 0
    for seed in range(300):
        draw, graph, symbols, none = (
            np.random.default_rng(seed),
            Graph(),
            Symbols(2, 0),
            np.zeros(0),
        )
        program = Program(symbols.x, symbols.p, symbols([random_node(graph, draw, 3)]), ca.SX(0, 1))
        lower = draw.uniform(-1, 2, 2)
        problem = Problem(program, none, lower, lower + 2, none, none, lower > 9, np.ones(2))
        with np.errstate(all="ignore"):
            if not is_convex(problem):
                continue
        called += 1
        a, b = lower + 2 * draw.random((2, 200, 2))
        left, right, middle = (program.values.batch(x, none)[0] for x in (a, b, (a + b) / 2))
        assert (middle <= (left + right) / 2 + 1e-12 * (abs(left) + abs(right))).all()
    assert called > 30


def test_whatever_logarithms_prove_is_the_best_of_a_grid():
    proved = 0
    grid = np.stack(np.meshgrid(*[np.geomspace(1e-3, 1e3, 150)] * 2), axis=-1).reshape(-1, 2)
    for seed in range(500):
        draw, graph, symbols, none = (
            np.random.default_rng(seed),
            Graph(),
            Symbols(2, 0),
            np.zeros(0),
        )
        terms = [
            (
                weight,
                graph.product(
                    *(graph.power(graph.variable(k), graph.constant(draw.normal())) for k in (0, 1))
                ),
            )
            for weight in (-9.0, draw.choice([1.0, -1.0]), 1.0, 1.0, 1.0)
        ]
        program = Program(symbols.x, symbols.p, symbols([cost := graph.sum(terms)]), ca.SX(0, 1))
        problem = Problem(
            program,
            none,
            np.zeros(2),
            np.full(2, np.inf),
            none,
            none,
            np.zeros(2, bool),
            np.ones(2),
        )
        with np.errstate(all="ignore"):
            found = polish(problem, np.ones(2))
            if found.stationary and is_best_by_logarithms(cost, [], problem, found.x):
                proved += 1
                assert problem.value(found.x) <= program.values.batch(grid, none)[0].min() + 1e-9
    assert proved > 3


def test_importing_the_package_does_not_import_sympy():
    script = "import sys, chaingame as cg; cg.solve, cg.sweep; print('sympy' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True).stdout.strip()
        == b"False"
    )


def test_a_row_that_holds_at_zero_alone_leaves_its_moves_in():
    m = blocks(a=(0, 9))
    x, m.a.other = m.a.v, pyo.Var(bounds=(0, 9), initialize=0)
    m.a.one_of_two = pyo.Constraint(expr=x * m.a.other <= 0)
    minimise(m.a, x * (x - 3) * (x - 5) + m.a.other)
    x.value = 0
    assert cg.verify(cg.Nash(m.a)).gain(m.a) == approx(4.060673)


@pytest.mark.parametrize(
    "effort",
    [lambda y: (y - 2) ** 2, lambda y: pyo.exp(y) - 4 * y + y**2, lambda y: abs(y - 2)],
    ids=["closed form", "condition", "kink"],
)
def test_a_tie_at_a_price_of_zero_is_an_outcome(effort):
    m = blocks(leader=(0, 9), follower=(0, 9))
    x, y = m.leader.v, m.follower.v
    minimise(m.leader, (x - 2) ** 2 - y)
    minimise(m.follower, x * effort(y))
    game = cg.Stackelberg(m.leader, m.follower)
    x.fix(2)
    solved(game).load()
    x.unfix()
    assert cg.verify(game).gain(m.leader) == approx(5 - y.value)


def test_a_row_that_only_touches_zero_is_not_scaled_by_its_rounding():
    """Coefficients of 1e14 make SCIP cut off feasible points, and so report a false bound."""
    m = blocks(a=(0, 9))
    minimise(m.a, m.a.v)
    m.a.touch = pyo.Constraint(expr=(m.a.v - 2) ** 2 >= 0)
    x = np.array([2 + 1e-15])
    task = scaled_task(joint_problem(compile_game(cg.Nash(m.a)), x), x, x, everywhere=True)
    assert 1 < abs(task.evaluate(np.array([2.0]))[1][0]) < 1e3


@pytest.mark.parametrize(("market", "costs"), [(100, (10, 20)), (97, (8.5, 21))])
def test_a_screening_menu_is_proved_choice_by_choice(market, costs):
    m = blocks(supplier=None, low=None, high=None)
    q, pay = m.supplier.q, m.supplier.pay = [pyo.Var([0, 1], bounds=(0, None)) for _ in range(2)]
    for kind, cost in zip((m.low, m.high), costs, strict=True):
        pick = kind.pick = pyo.Var([0, 1], domain=pyo.Binary)
        require(kind, pick[0] + pick[1] <= 1)
        maximise(kind, sum(pick[k] * ((market - q[k] - cost) * q[k] - pay[k]) for k in (0, 1)))
    sales = (kind.pick[k] * (pay[k] - 10 * q[k]) for kind in (m.low, m.high) for k in (0, 1))
    maximise(m.supplier, sum(sales))
    solution = solved(cg.Stackelberg(m.supplier, cg.Nash(m.low, m.high)), proof="global")
    # The high-cost type is served as if its cost also held the other type's rent.
    margins = market - 10 - costs[0], market - 10 - 2 * costs[1] + costs[0]
    assert solution.payoff(m.supplier) == approx(sum(margin**2 / 4 for margin in margins))
