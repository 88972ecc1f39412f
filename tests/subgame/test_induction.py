"""Any order of moves, against backward induction on paper and on a grid."""

import math
import os

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.mpec import Complementarity, complements
from pytest import approx
from scipy.optimize import minimize_scalar

import chaingame as cg
from games import blocks, channel, duopoly, maximise, minimise, solved, tiers

ROUTES = ["kkt", "best-response"]


@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize("count", [3, 4, 5])
def test_each_tier_halves_the_sales(count, method):
    _, chain = tiers(count)
    solution = solved(cg.Sequential(*chain), method, proof="global")
    assert [solution[tier.v] for tier in chain] == approx([36 - 16 / 2**k for k in range(count)])


@pytest.mark.parametrize("method", ROUTES)
def test_three_tiers_with_constant_elasticity(method):
    _, (a, b, c) = tiers(3, lambda p: 900 * p**-2.5)
    solution = solved(cg.Stackelberg(a, cg.Stackelberg(b, c)), method, proof="global")
    assert [solution[tier.v] for tier in (a, b, c)] == approx([4 * (5 / 3) ** k for k in (1, 2, 3)])


def test_three_tiers_without_a_closed_form():
    _, chain = tiers(3, lambda p: 1 / (1 + pyo.exp(p - 9)))
    solution = solved(cg.Sequential(*chain))

    def first_profit(p):
        # Each tier's condition gives the price that it must have paid.
        e = math.exp(9 - p)
        return (p - (1 + e) - (1 + e) ** 2 - 4) / (1 + 1 / e)

    best = minimize_scalar(lambda p: -first_profit(p), bounds=(8, 14), options={"xatol": 1e-10})
    assert solution.payoff(chain[0]) == approx(-best.fun)


def in_turn(costs, entry=0):
    m = blocks(**{f"f{k}": (0, None) for k in range(len(costs))})
    firms = [m.component(f"f{k}") for k in range(len(costs))]
    for firm, cost in zip(firms, costs, strict=True):
        maximise(firm, (25 - sum(other.v for other in firms) - cost) * firm.v)
    if entry:
        firms[-1].objective.expr -= pyo.Expr_if(firms[-1].v > 0, entry, 0)
    return m, firms


@pytest.mark.parametrize("method", ROUTES)
def test_the_best_move_lies_at_a_corner_of_the_replies(method):
    m, firms = in_turn([1, 1, 4])
    solution = solved(cg.Sequential(*firms), method)
    assert [solution[firm.v] for firm in firms] == approx([18, 3, 0], abs=1e-7)
    # The stacked first-order conditions hold here, and the first firm would still leave.
    for firm, quantity in zip(firms, [13.5, 6.75, 0.375], strict=True):
        firm.v.value = quantity
    certificate = cg.verify(cg.Sequential(*firms))
    assert not certificate.holds and certificate.gain(firms[0]) == approx(54 - 45.5625)


def test_entry_is_deterred_at_a_jump_two_stages_later():
    m, firms = in_turn([1, 1, 1], entry=9)
    solution = solved(cg.Sequential(*firms))
    # The last stays out from a total of 18. The second stops there, until the first makes 12.
    assert sum(solution[firm.v] for firm in firms) == approx(18)
    grid = np.linspace(0, 18, 1801)
    second = np.maximum(18 - grid, (24 - grid) / 2)
    deters = (24 - grid - second) * second >= (24 - grid) ** 2 / 8
    assert solution.payoff(firms[0]) == approx(
        (deters * (24 - grid - second) * grid).max(), rel=1e-3
    )


@pytest.mark.parametrize("method", ROUTES)
def test_a_tax_above_two_makers_and_a_retailer(method):
    m = blocks(state=(0, None), one=(0, None), two=(0, None), shop=None)
    m.shop.p = pyo.Var([0, 1], bounds=(0, None))
    sold = [30 - 2 * m.shop.p[k] + m.shop.p[1 - k] for k in (0, 1)]
    maximise(m.state, m.state.v * sum(sold))
    for maker, demand in zip((m.one, m.two), sold, strict=True):
        maximise(maker, (maker.v - 6 - m.state.v) * demand)
    maximise(m.shop, (m.shop.p[0] - m.one.v) * sold[0] + (m.shop.p[1] - m.two.v) * sold[1])
    solution = solved(cg.Sequential(m.state, cg.Nash(m.one, m.two), m.shop), method)
    assert [solution[v] for v in (m.state.v, m.one.v, m.shop.p[1])] == approx([12, 22, 26])


@pytest.mark.parametrize("method", ROUTES)
def test_leaders_whose_best_replies_never_meet(method):
    m = blocks(a=(0, 1), b=(0, 1), f=(0, None))
    minimise(m.f, (m.f.v + m.a.v + m.b.v - 1) ** 2)
    minimise(m.a, m.a.v + 2 * m.f.v)
    maximise(m.b, m.b.v + 2 * m.f.v)
    assert cg.solve(cg.Stackelberg(cg.Nash(m.a, m.b), m.f), method).status == "not_converged"


def test_capacities_and_then_quantities_by_the_same_players():
    m, x, y, margin = duopoly(None)
    for firm in (m.a, m.b):
        firm.effort = pyo.Var(bounds=(0, 5))
        maximise(firm, (margin + firm.effort) * firm.v - 2 * firm.effort**2)
    invest = cg.Nash(cg.Move(m.a, m.a.effort), cg.Move(m.b, m.b.effort))
    solution = solved(cg.Sequential(invest, cg.Nash(m.a, m.b)))
    assert (solution[m.a.effort], solution[x]) == approx((1.5, 4.5))


def test_an_integer_in_the_middle_stage():
    m = blocks(a=(0, None), b=(0, 12, int), c=(0, None))
    for firm in (m.a, m.b, m.c):
        maximise(firm, (12 - m.a.v - m.b.v - m.c.v) * firm.v)
    solution = solved(cg.Sequential(m.a, m.b, m.c))
    # The second takes (12 - a) / 2 to the nearest whole, and the lower one at a tie.
    assert [solution[firm.v] for firm in (m.a, m.b, m.c)] == approx([7, 2, 1.5])
    assert solution.payoff(m.a) == approx(10.5)


@pytest.mark.parametrize("method", ROUTES)
def test_a_bargain_over_the_wholesale_price(method):
    m, _ = channel()
    deal = cg.Bargain(m.maker, m.shop, disagreement=[0, 0], weights=[3, 1])
    assert solved(cg.Sequential(deal, m.shop), method)[m.maker.v] == approx(4 + 0.75 * 8)


@pytest.mark.parametrize("method", ROUTES)
def test_nash_in_nash(method):
    m, x, y, margin = duopoly(None)
    m.seller = pyo.Block()
    w = m.seller.w = pyo.Var([0, 1], bounds=(0, None))
    maximise(m.seller, w[0] * x + w[1] * y)
    maximise(m.a, (margin - w[0]) * x)
    maximise(m.b, (margin - w[1]) * y)
    deals = [
        cg.Bargain(cg.Move(m.seller, w[k]), shop, disagreement=[w[1 - k] * other, 0])
        for k, (shop, other) in enumerate([(m.a, y), (m.b, x)])
    ]
    solution = solved(cg.Sequential(cg.Nash(deals), cg.Nash(m.a, m.b)), method)
    # Each pair maximises w q^3 with q = (12 - 2w + the other w) / 3.
    assert (solution[w[0]], solution[w[1]]) == approx((12 / 7, 12 / 7))


def test_a_rule_in_the_first_stage():
    m, chain = tiers(2)
    m.subsidy = pyo.Var()
    chain[1].objective.expr += m.subsidy * (36 - chain[1].v)
    game = cg.Sequential(cg.Nash(chain[0], rules=[cg.Rule(m.subsidy, chain[0].v / 4)]), chain[1])
    assert solved(game)[chain[0].v] == approx(160 / 7)


def test_a_leader_is_paid_a_followers_price():
    m = blocks(firm=(0, 50), grid=None)
    m.grid.g = pyo.Var([0, 1], bounds=(0, None))
    m.grid.balance = pyo.Constraint(expr=m.firm.v + m.grid.g[0] + m.grid.g[1] == 24)
    minimise(m.grid, m.grid.g[0] ** 2 + m.grid.g[1] ** 2)
    price = cg.dual(m.grid.balance)
    maximise(m.firm, (price - 4) * m.firm.v)
    game = cg.Stackelberg(m.firm, m.grid)
    solution = solved(game)
    assert (solution[m.firm.v], solution[price]) == approx((10, 14))
    solution.load()
    assert pyo.value(price) == approx(14) and cg.verify(game).holds
    price.set_value(15)
    assert not cg.verify(game).holds


def test_prices_are_read_afterwards_with_pyomos_sign():
    m, x, y, margin = duopoly()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    maximise(m.a, margin * x)
    minimise(m.b, -margin * y)
    m.a.cap, m.b.floor = pyo.Constraint(expr=x <= 2), pyo.Constraint(expr=y >= 6)
    m.b.idle = pyo.Constraint(expr=y <= 9)
    solution = solved(cg.Stackelberg(m.a, m.b))
    solution.load()
    assert [m.dual[row] for row in (m.a.cap, m.b.floor, m.b.idle)] == approx([2, 2, 0])
    assert solution[2 * cg.dual(m.a.cap)] == approx(4)


@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize(("cap", "permit"), [(6, 3), (9, 0)])
def test_a_market_clears(cap, permit, method):
    m, x, y, margin = duopoly()
    m.permit = pyo.Var()
    maximise(m.a, (margin - m.permit) * x)
    maximise(m.b, (margin - m.permit) * y)
    m.clears = Complementarity(expr=complements(m.permit >= 0, cap - x - y >= 0))
    solution = solved(cg.Nash(m.a, m.b, rules=[m.clears]), method, proof="global")
    assert solution[m.permit] == approx(permit, abs=1e-8)


def test_the_studies_take_three_stages():
    m, chain = tiers(3)
    m.levy = pyo.Param(initialize=0, mutable=True)
    chain[0].objective.expr -= m.levy * (36 - chain[2].v)
    game = cg.Sequential(*chain)
    assert list(cg.sweep(game, m.levy, [0, 8])["t0.v"]) == approx([20, 24])
    assert cg.compare(game, backends="ipopt")["distance"].max() < 1e-8
    assert len(cg.equilibria(game)) == 1
    assert solved(cg.Sequential(*chain, ties="pessimistic"))[chain[0].v] == approx(20)


def on_a_grid(costs, count):
    """The first mover's cost by backward induction, with the last reply exact."""
    steps = {2: 4001, 3: 1201, 4: 161}[count]
    x = list(np.meshgrid(*[np.linspace(0, 2, steps)] * (count - 1), indexing="ij", sparse=True))
    low, middle, high = (costs[-1]([*x, y]) for y in (-1, 0, 1))
    x.append(np.clip((low - high) / (2 * (low + high - 2 * middle)), 0, 2))
    for k in reversed(range(count - 1)):
        x = np.broadcast_arrays(*x)
        best = costs[k](x).argmin(axis=-1)[..., None]
        x = [np.take_along_axis(each, best, -1)[..., 0] for each in x]
    return float(costs[0](x))


def random_stages(seed):
    draw, count = np.random.default_rng(seed), 2 + seed % 3
    targets, weights = draw.uniform(-0.5, 2.5, count), draw.uniform(-1, 1, (count, count))
    tastes = draw.uniform(-1, 1, (count, count))

    def cost(k):
        def of(x):
            others = [j for j in range(count) if j != k]
            felt = sum((float(weights[k, j]) * x[k] + float(tastes[k, j])) * x[j] for j in others)
            return (x[k] - float(targets[k])) ** 2 + felt

        return of

    m = blocks(**{f"p{k}": (0, 2) for k in range(count)})
    players, costs = [m.component(f"p{k}") for k in range(count)], list(map(cost, range(count)))
    for player, own in zip(players, costs, strict=True):
        minimise(player, own([each.v for each in players]))
    return m, players, costs


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", 18))))
def test_random_games_match_backward_induction_on_a_grid(seed):
    m, players, costs = random_stages(seed)
    solution = solved(cg.Sequential(*players), ROUTES[seed % 2])
    resolution = {2: 2e-3, 3: 1e-2, 4: 8e-2}[len(players)]
    assert solution.payoff(players[0]) == approx(on_a_grid(costs, len(players)), abs=resolution)


def test_advertising_that_starts_on_a_bound_with_an_infinite_slope():
    m = blocks(a=(0, None), b=(0, None), c=(0, None))
    m.b.ads, m.c.ads = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    sales = (100 - 2 * m.c.v) * (pyo.sqrt(m.b.ads) + pyo.sqrt(m.c.ads))
    maximise(m.a, (m.a.v - 10) * sales)
    maximise(m.b, (m.b.v - m.a.v) * sales - m.b.ads)
    maximise(m.c, (m.c.v - m.b.v) * sales - m.c.ads)
    solution = solved(cg.Sequential(m.a, m.b, m.c))
    assert [solution[x] for x in (m.a.v, m.b.v, m.c.v, m.c.ads)] == approx([20, 30, 40, 1e4])


def test_a_failed_reply_is_no_gain_for_a_leader():
    m = blocks(a=(0, None), b=(0, None), shop=(0, None))
    m.shop.p = pyo.Var(bounds=(0, None))
    u, v = pyo.exp(3 - 0.1 * m.shop.v), pyo.exp(3 - 0.1 * m.shop.p)
    maximise(m.a, (m.a.v - 10) * u / (1 + u + v))
    maximise(m.b, (m.b.v - 12) * v / (1 + u + v))
    maximise(m.shop, ((m.shop.v - m.a.v) * u + (m.shop.p - m.b.v) * v) / (1 + u + v))
    solution = solved(cg.Stackelberg(cg.Nash(m.a, m.b), m.shop))
    # Under logit demand, a seller of both goods takes one margin on each.
    margin = solution[10 * (1 + u + v)]
    assert [solution[m.shop.v - m.a.v], solution[m.shop.p - m.b.v]] == approx([margin] * 2)


def test_a_last_mover_with_two_valleys():
    m = blocks(a=(0, 4), b=(0, 4), c=(0, 4))

    def costs(a, b, c):
        last = c**4 / 4 - 2 * c**3 + 5 * c**2 - (4 + (b - a) / 3) * c
        return (a - 3) ** 2 + c, (b - 2) ** 2 + c / 4, last

    for player, cost in zip((m.a, m.b, m.c), costs(m.a.v, m.b.v, m.c.v), strict=True):
        minimise(player, cost)
    solution = solved(cg.Sequential(m.a, m.b, m.c))
    x = np.meshgrid(*[np.linspace(0, 4, 201)] * 3, indexing="ij")
    for k in (2, 1, 0):
        best = costs(*x)[k].argmin(axis=-1)[..., None]
        x = [np.take_along_axis(each, best, -1)[..., 0] for each in x]
    assert solution.payoff(m.a) == approx(costs(*x)[0], abs=0.03)


def test_a_middle_tier_prices_up_to_a_jump_of_the_last():
    """The shop's rival move runs into a set-up cost on the way to its point of indifference."""
    m = blocks(t0=(0, None), t1=(0, None), t2=(0, None))
    x, y, z = m.t0.v, m.t1.v, m.t2.v
    sold = MaxExpression([0, 27.7 - z, 0.378 * (36.01 - z)])
    paid = x * (sold - 0.171 * MaxExpression([0, sold - 3.75]))
    maximise(m.t0, paid - 3.27 * sold - 1.76 * MaxExpression([0, sold - 1.85]))
    maximise(m.t1, y * sold - paid)
    maximise(m.t2, (z - y) * sold - pyo.Expr_if(sold > 3.7, 3.05, 0))
    x.value, y.value, z.value = 19.64, 27.825, 31.9175
    certificate = cg.verify(cg.Sequential(m.t0, m.t1, m.t2))
    # On a grid of the first two prices, with the shop's pieces solved on paper, the best is 31.05.
    assert pyo.value(m.t0.objective) + certificate.gain(m.t0) == approx(31.05, abs=0.01)
    assert certificate.gain(m.t1) < 1e-9


def sold_at(price):
    return MaxExpression([0, 36 - price])


KINKED_CHAINS = {
    # The shop is left with its set-up cost, (36 - w)^2 / 4, and the middle tier with nothing.
    "set-up cost": (sold_at, lambda q: [0, 0, pyo.Expr_if(q > 0, 17, 0)], 36 - 68**0.5, 17**0.5),
    # Without a limit, the first price would be 36 - 4q.
    "sales limit": (lambda p: MinExpression([3, 36 - p]), lambda q: [0, 0, 0], 24, 3),
    "both kinks": (lambda p: MinExpression([2, sold_at(p)]), lambda q: [0, 0, 0], 28, 2),
}


@pytest.mark.parametrize("kind", KINKED_CHAINS)
def test_three_tiers_end_exactly_at_a_kink(kind):
    demand, extras, first_price, quantity = KINKED_CHAINS[kind]
    m = blocks(t0=(0, None), t1=(0, None), t2=(0, None))
    sold, chain = demand(m.t2.v), [m.t0, m.t1, m.t2]
    for tier, cost, extra in zip(chain, [4, m.t0.v, m.t1.v], extras(sold), strict=True):
        maximise(tier, (tier.v - cost) * sold - extra)
    solution = solved(cg.Sequential(*chain))
    assert (solution[m.t0.v], solution[sold]) == approx((first_price, quantity), rel=1e-8)


def test_the_first_mover_stops_short_of_a_tie_that_goes_against_it():
    m = blocks(a=(0, 4), b=(0, 4, int), c=(0, 4))
    a, b, c = m.a.v, m.b.v, m.c.v
    minimise(m.a, (a - 0.31 + 0.27 * b - 0.15 * c) ** 2 + b - c + pyo.Expr_if(a > 0, 0.05, 0))
    minimise(m.b, 0.44 * (b - 0.71 - 0.55 * a + 0.14 * c) ** 2 + 0.8 * c)
    # The valleys on the two sides of the hill are level at a = 0.05 / 0.14.
    minimise(m.c, (c - 2.55 + 0.14 * a - 0.04 * b) ** 2 / 2 + 1.24 * pyo.exp(-2 * (c - 2.5) ** 2))
    solution = solved(cg.Sequential(m.a, m.b, m.c))
    assert 5 / 14 - 1e-6 < solution[a] < 5 / 14 and solution[c] == approx(3.39482)
