"""Games of many stages: tables, the Riccati recursion, and value functions of one number."""

import itertools
import random
import time
from collections import Counter
from contextlib import suppress

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import chaingame as cg
from chaingame._base.errors import TooHard
from chaingame._reductions.chain import compile_game
from chaingame._subgame.costs import costs_of
from chaingame._subgame.one_state import OneState
from chaingame._subgame.riccati import riccati_of
from chaingame._subgame.table import table_of
from games import blocks, maximise, pennies, require, solved


def in_turn(count, bounds, payoffs, domain=pyo.Reals, ties="optimistic", players=2):
    m = blocks(**dict.fromkeys("abc"[:players]))
    movers = [m.component("abc"[t % players]) for t in range(count)]
    x = [pyo.Var(bounds=bounds[t], domain=domain) for t in range(count)]
    for t, mover in enumerate(movers):
        mover.add_component(f"x{t}", x[t])
    for mover, payoff in zip(movers, payoffs(x), strict=False):
        maximise(mover, payoff)
    return m, x, cg.Sequential(*map(cg.Move, movers, x), ties=ties)


def by_tree(payoffs, grids, players=2, way=1, history=()):
    """Each mover's best outcomes, of which the mover before it gets the best or the worst."""
    if len(history) == len(grids):
        return [history]
    mover, options = len(history) % players, []
    for move in grids[len(history)]:
        found = by_tree(payoffs, grids, players, way, (*history, move))
        value = way * max(way * payoffs(x)[mover] for x in found)
        options += [(value, x) for x in found if payoffs(x)[mover] == value]
    return [x for value, x in options if value == max(options)[0]]


@pytest.mark.parametrize("ties", ["optimistic", "pessimistic"])
@pytest.mark.parametrize(("seed", "count"), [(0, 3), (1, 3), (2, 3), (3, 4), (4, 7), (5, 9)])
def test_few_moves_agree_with_the_game_tree(seed, count, ties):
    weights = np.random.default_rng(seed).integers(-1, 2, (3, count, count)).tolist()
    pairs = list(itertools.combinations_with_replacement(range(count), 2))

    def payoffs(x):
        return [sum(w[i][j] * x[i] * x[j] for i, j in pairs) for w in weights]

    _, x, game = in_turn(count, [(0, 1)] * count, payoffs, pyo.Integers, ties, players=3)
    solution = solved(game, proof="global")
    right = by_tree(payoffs, [(0, 1)] * count, 3, 1 if ties == "optimistic" else -1)
    assert tuple(round(solution[move]) for move in x) in right


def seasons(markets, start, rivalry):
    def payoffs(x):
        found = [0, 0]
        for t, (market, new, old) in enumerate(zip(markets, x, [start, *x], strict=False)):
            found[t % 2] += (market - new - rivalry * old) * new
            found[1 - t % 2] += (market - old - rivalry * new) * old
        return found

    return payoffs


@pytest.mark.parametrize("unit", [1, 1e-3, 1e5])
@pytest.mark.parametrize(
    ("markets", "caps", "start", "rivalry", "profit"),
    [
        ([66, 94, 109, 110, 44], [35, 70, 68, 31, 24], 22, 0.84, 4337.03),
        ([150, 126, 55, 119, 44, 118, 48], [51, 37, 68, 39, 29, 24, 34], 33, 0.88, 9880.83),
    ],
)
def test_a_distant_reply_under_capacities_is_seen(markets, caps, start, rivalry, profit, unit):
    payoffs = seasons(markets, start, rivalry)
    bounds = [(0, cap * unit) for cap in caps]
    m, _, game = in_turn(len(caps), bounds, lambda x: payoffs([move / unit for move in x]))
    assert solved(game, proof="global").payoff(m.a) == approx(profit, rel=1e-5)


def test_a_stock_is_a_state_of_one_number():
    def payoffs(x):
        stocks = list(itertools.accumulate(x, lambda s, u: 0.5 * s + u))
        return [
            sum(worth * s - s * s / 2 for s in stocks) - sum(u * u for u in x[k::2])
            for k, worth in enumerate((9, 1))
        ]

    m, x, game = in_turn(6, [(0, 2)] * 6, payoffs)
    solution = solved(game, proof="global")
    # One firm wants a far larger stock than it can build, and the other a smaller one.
    assert [solution[move] for move in x] == approx([2, 0] * 3)


def test_replies_that_are_only_locally_best_give_no_equilibrium():
    def payoffs(x):
        return [
            sum((10 - x[t] - x[t - 1] / 2 - x[t - 2] / 3) * x[t] for t in range(k, 42, 2))
            for k in (0, 1)
        ]

    with pytest.raises(cg.ChaingameError, match="one number sums up the past"):
        cg.solve(in_turn(42, [(0, 3)] * 42, payoffs)[2])


def adjusting(periods, cost):
    m = blocks(a=None, b=None)
    for firm in (m.a, m.b):
        firm.q = pyo.Var(range(periods + 1))
        firm.q[0].fix(1)
    earns = {f: [(10 - 2 * m.a.q[t] - 2 * m.b.q[t]) * f.q[t] for t in f.q] for f in (m.a, m.b)}
    pays = {f: [cost * (f.q[t + 1] - f.q[t]) ** 2 for t in range(periods)] for f in (m.a, m.b)}
    return m, earns, pays


def test_a_feedback_duopoly_of_forty_periods():
    m, earns, pays = adjusting(40, 12)
    for f in (m.a, m.b):
        maximise(f, sum(0.96**t * (earns[f][t] - pays[f][t]) for t in range(40)))
    stages = [cg.Nash(*(cg.Move(f, f.q[t]) for f in (m.a, m.b))) for t in range(1, 41)]
    # The endless game's rule is q' = q + 0.66847 - 0.29512 q - 0.07585 q_rival.
    assert solved(cg.Sequential(*stages), proof="global")[m.a.q[1]] == approx(1.2975, abs=1e-4)


def test_a_leader_who_commits_to_a_whole_plan():
    m, earns, pays = adjusting(100, 120)
    for f in (m.a, m.b):
        maximise(f, sum(0.96**t * (0.96 * earns[f][t + 1] - pays[f][t]) for t in range(100)))
    assert solved(cg.Stackelberg(m.a, m.b), proof="global")[m.a.q[1]] == approx(1.1099856)
    require(m.a, m.a.q[1] <= 1.05)
    assert solved(cg.Stackelberg(m.a, m.b), proof="global")[m.a.q[1]] == approx(1.05)


def test_the_time_limit_covers_the_algebra():
    def payoffs(x):
        return [sum(pyo.exp(-sum(x) / (t + 3)) * x[t] for t in range(k, 5, 2)) for k in (0, 1)]

    began = time.monotonic()
    solution = cg.solve(in_turn(5, [(0, 9)] * 5, payoffs)[2], time_limit=1)
    assert solution.status == "time_limit" and time.monotonic() - began < 8


@pytest.mark.parametrize("periods", [4, 20])
def test_a_bound_that_binds_only_after_a_deviation(periods):
    m, earns, pays = adjusting(periods, 3)
    m.first, m.second = pyo.Block(), pyo.Block()
    x, y = m.first.v, m.second.v = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 2))
    for f in (m.a, m.b):
        maximise(f, sum(earns[f][t + 1] - pays[f][t] for t in range(periods)) + y * f.q[1])
    # At x = 10 the first mover has -11.25. Once y rests on its bound, x = 12.5 gives it -10.
    maximise(m.first, -((x - 12.5) ** 2) - 5 * y)
    maximise(m.second, -((y - x + 9) ** 2))
    later = [cg.Nash(*(cg.Move(f, f.q[t + 1]) for f in (m.a, m.b))) for t in range(periods)]
    game = cg.Sequential(m.first, m.second, *later)
    if periods > 19:
        # Too many decisions for exact regimes, and x = 10 must not be claimed.
        with pytest.raises(cg.ChaingameError, match="or help a player"):
            cg.solve(game)
    else:
        assert solved(game, proof="global")[x] == approx(12.5)


def test_moves_that_are_huge_beside_their_ranges_are_not_taken_for_ties():
    payoffs = seasons([6, 9, 11, 11, 4, 7], 2, 0.84)
    m, _, game = in_turn(6, [(1e6, 1e6 + 4)] * 6, lambda x: payoffs([move - 1e6 for move in x]))
    compiled = compile_game(game)
    with pytest.raises(TooHard), np.errstate(all="ignore"):
        OneState(compiled, riccati_of(compiled).problems)
    plain, _, near_zero = in_turn(6, [(0, 4)] * 6, payoffs)
    assert solved(game, proof="global").payoff(m.a) == approx(solved(near_zero).payoff(plain.a))


def test_a_cell_in_which_a_later_payoff_has_no_value_is_no_outcome():
    def payoffs(moves):
        x, y, z = moves
        return 1 - x + 10 * x * y, -y, -((z - y) ** 2) + 1 / (1 - x + y)

    m, _, game = in_turn(3, [(0, 1)] * 3, payoffs, pyo.Integers, players=3)
    assert solved(game, proof="global").payoff(m.a) == 10


def test_moves_from_a_set_of_values_are_few():
    def payoffs(x):
        return sum(x[1::2]) - x[0], x[1] * (x[0] - 1) + x[3] + x[5]

    m, x, game = in_turn(6, [(0, 3)] * 6, payoffs, pyo.Set(initialize=[0, 1, 3]))
    assert solved(game, proof="global").payoff(m.a) == 8


def test_followers_with_no_equilibrium_do_not_make_a_game_infeasible():
    m = pennies()
    m.first = pyo.Block()
    m.first.v = pyo.Var(domain=pyo.Binary)
    maximise(m.first, m.first.v + m.a.v)
    assert cg.solve(cg.Stackelberg(m.first, cg.Nash(m.a, m.b))).status == "no_equilibrium"


def stocked(seed):
    """Up to three players take turns to move a stock. Some are convex in their own move."""
    rng = np.random.default_rng(seed)
    count, players = int(rng.integers(5, 8)), int(rng.integers(2, 4))
    ways, caps = rng.choice([-1, 1], count), rng.integers(1, 3, count)
    weights = np.round(rng.normal(size=(count, players, 5)), 2) * [0.4, 0.7, 1, 1, 0.2]
    limited = rng.random(count) < 0.4
    for t in range(count):
        weights[t, t % players, 4] = -rng.choice([0.6, 1.1, 1.7, -0.45])

    def stock(x, t):
        return sum(int(way) * move for way, move in zip(ways[:t], x, strict=False))

    def payoffs(x):
        terms = [(s * s, s * u, s, u, u * u) for t, u in enumerate(x) for s in [stock(x, t)]]
        return [
            sum(float(weights[t, i, k]) * terms[t][k] for t in range(count) for k in range(5))
            for i in range(players)
        ]

    m, x, game = in_turn(count, [(0, int(cap)) for cap in caps], payoffs, players=players)
    for t in np.flatnonzero(limited):
        x[t].parent_block().add_component(f"c{t}", pyo.Constraint(expr=(-1, stock(x, t + 1), 2)))
    return m, game


@pytest.mark.parametrize("seed", [5, 15, 27, 28, *range(30, 40)])
def test_no_single_move_beats_the_value_functions(seed):
    """By induction from the last stage, that makes them right. Extreme histories are included."""
    game, rng = compile_game(stocked(seed)[1]), np.random.default_rng(0)
    with np.errstate(all="ignore"):
        engine = OneState(game, riccati_of(game).problems)
    histories = [
        *engine.outcomes(0, game.lower),
        *(rng.integers(0, 2, (6, game.size)) * game.upper),
    ]
    for history, (t, stage) in itertools.product(histories, enumerate(game.stages)):
        (player,), (k,) = stage.players, stage.variables
        found = engine.best_moves(t, player, history)
        grid = np.linspace(0, game.upper[k], 21)
        moves = [np.where(game.among([k]), move, history) for move in grid]
        points = [y for move in moves for y in engine.outcomes(t + 1, move)]
        if points and found.points:
            costs = costs_of(game, t, player, np.array([*found.points, *points]))[0]
            assert costs[: len(found.points)].max() <= costs.min() + 1e-4


@pytest.mark.parametrize(
    ("seed", "payoff", "approached"),
    [(28, 4.00835, False), (15, 19.8804, True), (27, 1.34514, True)],
)
def test_a_state_from_which_a_later_mover_can_just_reach_something_better(seed, payoff, approached):
    m, game = stocked(seed)
    solution = solved(game, proof="global")
    assert solution.payoff(m.a) == approx(payoff, rel=1e-5)
    assert ("ε-optimal" in solution.message) == approached


def echoed(m, value, count):
    """Stages that only repeat a value, and so make a game long."""
    m.echo = pyo.Block(range(count))
    for block in m.echo.values():
        block.v = pyo.Var()
        maximise(block, -((block.v - value) ** 2))
        value = block.v
    return list(m.echo.values())


@pytest.mark.parametrize("echoes", [2, 3, 10])
def test_a_distant_reply_off_the_path_of_play(echoes):
    m = blocks(a=(-5, 5), b=(-50, 50), c=(0, None), d=(None, None))
    x, y, q = m.a.v, m.b.v, m.c.v
    maximise(m.a, y - 2 * x**2)
    # From x = 0.5 on, b would rather drive c out than answer with y = x.
    maximise(m.b, 9 * q + (9 + x) * y - y**2 / 2)
    maximise(m.c, -((q + y - 5) ** 2))
    maximise(m.d, -((m.d.v - 1) ** 2))
    game = cg.Sequential(m.a, m.b, cg.Nash(m.c, m.d), *echoed(m, q, echoes))
    solution = solved(game, proof="global")
    assert [solution[x], solution[y]] == approx([0.5, 9.5]) and not solution.notes


def test_a_long_game_whose_first_mover_is_not_concave():
    m = blocks(a=(-1, 2))
    later = echoed(m, m.a.v, 6)
    maximise(m.a, later[-1].v ** 2)
    assert solved(cg.Sequential(m.a, *later), proof="global")[m.a.v] == 2
    m.a.v.value = -1
    for block in later:
        block.v.value = -1
    assert cg.verify(cg.Sequential(m.a, *later)).gain(m.a) == approx(3)


def test_the_time_limit_covers_the_expansion_of_a_long_game():
    m, level = blocks(a=None, b=None), 1
    m.a.u, m.b.u, costs = pyo.Var(range(150)), pyo.Var(range(150)), [0, 0]
    for t in range(150):
        level = 0.9 * level + m.a.u[t] + m.b.u[t]
        costs = [costs[0] + level**2 + m.a.u[t] ** 2, costs[1] + (level - 1) ** 2 + m.b.u[t] ** 2]
    maximise(m.a, -costs[0])
    maximise(m.b, -costs[1])
    stages = [cg.Nash(*(cg.Move(f, f.u[t]) for f in (m.a, m.b))) for t in range(150)]
    began = time.monotonic()
    assert cg.solve(cg.Sequential(*stages), time_limit=1).status == "time_limit"
    assert time.monotonic() - began < 8


def pushing(seed, memory):
    """Each mover tracks the last one, and cares for the next two. No bound binds near the path."""
    r = random.Random(seed)
    count = r.choice([6, 7, 8])
    slopes = [r.choice([-1, -0.5, 0.5, 1, -1.5]) for _ in range(count)]
    likes = [[r.choice([0, 0, -2, -1, 1, 2, 3]) for _ in range(count)] for _ in range(count)]
    aims = [r.choice([2, 3, 4]) for _ in range(count)]
    m = blocks(**{f"p{t}": (0, 8) for t in range(count)})
    players = [m.component(f"p{t}") for t in range(count)]
    x = [player.v for player in players]
    for t, player in enumerate(players):
        aim = aims[t] + (slopes[t] * (x[t - 1] - aims[t - 1]) if t else 0)
        liked = sum(likes[t][j] * x[j] for j in range(t + 1, min(count, t + 3)))
        maximise(player, liked - (x[t] - aim) ** 2 + (memory * x[t] * x[t - 2] if t > 1 else 0))
    return cg.Sequential(*players)


def test_a_slack_path_is_trusted_only_where_the_value_functions_agree():
    seen = Counter()
    for seed in range(60):
        game = compile_game(pushing(seed, 0))
        with np.errstate(all="ignore"), suppress(TooHard):
            riccati = riccati_of(game)
            right = OneState(game, riccati.problems).outcomes(0, game.lower)
            for x in riccati.outcomes(0, game.lower):
                if not riccati.binds_later(x):
                    seen[riccati.is_slack, any(x == approx(y, abs=1e-4) for y in right)] += 1
    assert seen[True, True] and seen[False, False] and not seen[True, False]


def test_a_bound_that_helps_off_the_path_is_no_ground_for_a_claim():
    with pytest.raises(cg.ChaingameError, match="or help a player"):
        cg.solve(pushing(1, 1e-4))


@pytest.mark.parametrize("others", [0, 1])
@pytest.mark.parametrize(("worth", "cost", "liking"), [(0.3, 0.1, 10), (0.9, 0.3, -10)])
def test_a_last_mover_who_breaks_even_in_decimals_has_a_tie(worth, cost, liking, others):
    m = blocks(**dict.fromkeys("abc", (0, 1, int)))
    m.worth, m.cost = (pyo.Param(initialize=value, mutable=True) for value in (worth, cost))
    maximise(m.a, m.a.v + liking * m.c.v)
    maximise(m.b, m.b.v)
    maximise(m.c, 1e9**others * m.c.v * (m.worth - 3 * m.cost) + others * m.c.v * (m.b.v - 1))
    game = compile_game(cg.Sequential(m.a, m.b, m.c))
    (x,) = table_of(game).outcomes(0, game.lower)
    assert x[game.movers[0].variables] == [liking > 0]


def test_a_decimal_tie_in_a_table_goes_to_the_earlier_players():
    m = blocks(a=(0, 1, int), b=(3, 3, int), c=(0, 1, int))
    m.b.more = pyo.Var(domain=pyo.Binary)
    maximise(m.a, m.a.v + 10 * m.c.v)
    maximise(m.b, m.b.more)
    maximise(m.c, m.c.v * (0.3 - 0.1 * m.b.v))
    assert solved(cg.Sequential(m.a, m.b, m.c), proof="global").payoff(m.a) == 11


def test_huge_terms_that_cancel_hide_no_difference_in_a_table():
    m = blocks(a=(0, 1, int), b=(0, 1, int), c=(10**7 - 1, 10**7 + 1, int))
    n = m.c.v
    maximise(m.a, m.a.v + n)
    maximise(m.b, 9 * m.b.v + n)
    maximise(m.c, m.b.v * (-0.1 * n * n + 2e6 * n - 1e13) + 0 * n)
    table = table_of(compile_game(cg.Sequential(m.a, m.b, m.c)))
    assert [10**7 in x for x in table.outcomes(0, table.game.lower)] == [True]


@pytest.mark.parametrize("f", [lambda a: a**2, pyo.sqrt, pyo.log, pyo.exp, lambda a: 1 / a])
def test_a_tie_inside_a_function_is_kept(f):
    m = blocks(**dict.fromkeys("abc", (0, 1, int)))
    x, y, z, big = m.a.v, m.b.v, m.c.v, pyo.Param(initialize=1000, mutable=True)
    m.big = big
    maximise(m.a, x * (2 * y - 1))
    maximise(m.b, f((big + 0.3) * y + (big + 0.2) * (1 - y) - big - 0.1 * y) + z / 100)
    maximise(m.c, z)
    assert solved(cg.Sequential(m.a, m.b, m.c), proof="global").payoff(m.a) == 1


@pytest.mark.parametrize("penalty", [1e6, 1e13, 1e17])
def test_a_huge_penalty_off_the_path_makes_no_tie(penalty):
    m = blocks(**dict.fromkeys("abc", (0, 1, int)))
    x, y, z = m.a.v, m.b.v, m.c.v
    maximise(m.a, x + 10 * y)
    maximise(m.b, penalty * (x - z) - 0.1 * y)
    maximise(m.c, -((z - x) ** 2))
    assert solved(cg.Sequential(m.a, m.b, m.c), proof="global").payoff(m.a) == 1
