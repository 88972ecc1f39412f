"""Nonconvex and integer followers, ties, and several equilibria."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import chaingame as cg
from games import blocks, maximise, minimise, pennies, require, solved, three_firms


def bilevel(leader, follower, bounds=((-1, 1), (-1, 1)), rows=lambda x, y: (), ties="optimistic"):
    m = blocks(leader=bounds[0], follower=bounds[1])
    x, y = m.leader.v, m.follower.v
    minimise(m.leader, leader(x, y))
    minimise(m.follower, follower(x, y))
    require(m.follower, *rows(x, y))
    return cg.Stackelberg(m.leader, m.follower, ties), x, y


def answer(game, x, y, **options):
    solution = cg.solve(game, **options)
    assert solution.status == "equilibrium", solution
    return solution[x], solution[y]


def test_auto_escalates_when_a_kkt_point_is_only_a_followers_local_optimum():
    game, x, y = bilevel(
        lambda x, y: (x - 0.8) ** 2 + (y - 1) ** 2,
        lambda x, y: (y**2 - 1) ** 2 + x * y,
        bounds=((-1, 1), (-2, 2)),
    )
    assert cg.solve(game, "kkt").status == "not_converged"
    solution = cg.solve(game)
    assert (solution[x], solution[y]) == approx((0, 1), abs=1e-8)
    assert solution.method == "global" and "auto went on to global" in solution.notes[0]
    assert solution.certificate.proof() == "global"
    assert solution.certificate.players["leader"].bound < 1e-4


def test_follower_without_a_multiplier():
    made = bilevel(lambda x, y: (x - 0.5) ** 2 + y, lambda x, y: y, rows=lambda x, y: [y**2 <= 0])
    assert answer(*made) == approx((0.5, 0), abs=1e-6)


def test_the_optimum_lies_where_the_follower_is_indifferent():
    made = bilevel(lambda x, y: x**2 + (y - 0.2) ** 2, lambda x, y: (x - 0.3) * (y**3 + y))
    assert answer(*made) == approx((0.3, 0.2), abs=1e-6)


def test_a_cut_that_follows_a_curved_limit_stays_valid():
    game, _, _ = bilevel(
        lambda x, y: x + 3 * x * y - y - 2 * y**2,
        lambda x, y: y**3 - 3 * y**2 - 4 * x * y + 2 * x**2 * y,
        rows=lambda x, y: [2 * x - 3 * x**2 - 4 * y <= 2],
    )
    assert cg.solve(game).payoff("leader") == approx(-3.494343, abs=1e-5)


def test_the_leader_looks_past_its_first_local_optimum():
    made = bilevel(
        lambda x, y: -pyo.exp(-(y**2)) - 2 * pyo.exp(-50 * (y - 7.3) ** 2),
        lambda x, y: (y - x) ** 2,
        bounds=((-10, 10), (-10, 10)),
    )
    assert answer(*made) == approx((7.3, 7.3))


@pytest.mark.parametrize("method", ["auto", "global", "best-response"])
def test_integers_at_both_levels(method):
    # Moore & Bard (1990). Relaxing the follower's integer gives (8, 1).
    made = bilevel(
        lambda x, y: -x - 10 * y,
        lambda x, y: y,
        bounds=((0, None, int), (0, None, int)),
        rows=lambda x, y: [
            20 * y - 25 * x <= 30,
            x + 2 * y <= 10,
            2 * x - y <= 15,
            2 * x + 10 * y >= 15,
        ],
    )
    assert answer(*made, method=method) == (2, 2)


def test_follower_with_an_equality_and_a_concave_cost():
    m = blocks(leader=(0, 2), follower=(0, 2))
    m.follower.w = pyo.Var(bounds=(0, 2))
    x, y, w = m.leader.v, m.follower.v, m.follower.w
    minimise(m.leader, (x - 1) ** 2 + (y - 0.4) ** 2)
    minimise(m.follower, -2 * y**2 - w**2)
    require(m.follower, y + w == x)
    solution = cg.solve(cg.Stackelberg(m.leader, m.follower))
    assert (solution[x], solution[y]) == approx((0.7, 0.7), abs=1e-6)
    assert solution.certificate.proof() == "global"


@pytest.mark.parametrize(("ties", "expected"), [("optimistic", (1, 1)), ("pessimistic", (0, 0))])
@pytest.mark.parametrize("follower_bounds", [(0, 1), (0, 1, int)])
def test_ties_of_an_indifferent_follower(ties, expected, follower_bounds):
    game, x, y = bilevel(
        lambda x, y: x * (1 - 3 * y) - y / 10, lambda x, y: x, ((0, 1), follower_bounds), ties=ties
    )
    assert answer(game, x, y) == approx(expected, abs=1e-7)


def test_pessimistic_tie_set_that_moves_with_the_leader():
    game, x, y = bilevel(
        lambda x, y: (x - 2) ** 2 + 2 * y,
        lambda x, y: 0 * y,
        bounds=((0, 3), (0, 3)),
        rows=lambda x, y: [y <= x],
        ties="pessimistic",
    )
    assert answer(game, x, y) == approx((1, 1), abs=1e-6)
    x.value, y.value = 2, 0
    assert "equally good reply" in cg.verify(game).violations[0]


def test_pessimistic_optimum_that_is_only_approached():
    game, x, y = bilevel(
        lambda x, y: x + 2 * y, lambda x, y: x * y, ((0, 1), (0, 1)), ties="pessimistic"
    )
    solution = cg.solve(game)
    assert solution.status == "equilibrium" and "ε-optimal" in solution.message
    assert 0 < solution[x] < 1e-3 and solution[y] == 0


def test_ties_do_not_matter_when_the_reaction_is_unique():
    a, b, c = (m := three_firms()).firm.values()
    solution = cg.solve(cg.Stackelberg(a, cg.Nash(b, c), ties="pessimistic"))
    assert solution[m.price] == approx(3)
    assert solution.certificate.proof() == "global"


def test_no_equilibrium_in_a_continuous_game():
    m = blocks(a=(0, 1), b=(0, 1))
    minimise(m.a, (m.a.v - m.b.v) ** 2)
    maximise(m.b, (m.a.v - m.b.v) ** 2)
    solution = cg.solve(cg.Nash(m.a, m.b))
    assert solution.status == "no_equilibrium" and solution.message.startswith("Proved")


@pytest.mark.parametrize(
    ("bounds", "expected"), [((0, 1, int), [0, 1]), ((0, 1), [0, 1 / 3, 1])], ids=["pure", "mixed"]
)
def test_all_equilibria_of_a_coordination_game(bounds, expected):
    m = blocks(a=bounds, b=bounds)
    for own, other in ((m.a, m.b), (m.b, m.a)):
        maximise(own, own.v * (3 * other.v - 1))
    found = cg.equilibria(cg.Nash(m.a, m.b))
    assert sorted(solution[m.a.v] for solution in found) == approx(expected)
    assert found.complete


def test_both_optima_of_a_leader():
    game, x, _ = bilevel(lambda x, y: (y**2 - 0.25) ** 2, lambda x, y: (y - x) ** 2)
    found = cg.equilibria(game)
    assert sorted(solution[x] for solution in found) == approx([-0.5, 0.5])
    assert found.complete


def test_a_continuum_is_never_called_complete():
    m = blocks(a=(0, 1), b=(0, 1))
    minimise(m.a, (m.a.v - m.b.v) ** 2)
    minimise(m.b, (m.a.v - m.b.v) ** 2)
    found = cg.equilibria(cg.Nash(m.a, m.b), limit=4)
    assert len(found) == 4 and not found.complete


def test_an_empty_list_can_be_complete():
    m = pennies()
    found = cg.equilibria(cg.Nash(m.a, m.b))
    assert (len(found), found.complete, found.status) == (0, True, "no_equilibrium")


def test_a_constraint_bounds_what_has_no_bounds():
    m = blocks(leader=(0, None), follower=(0, None))
    x, y = m.leader.v, m.follower.v
    minimise(m.leader, (x - 5) ** 4 + (2 * y + 1) ** 4)
    minimise(m.follower, pyo.exp(y - x) + (x + y) ** 2 + 6 * y)
    require(m.leader, x + y <= 4)
    require(m.follower, y <= x + 2)
    solution = solved(cg.Stackelberg(m.leader, m.follower), proof="global")
    assert (solution[x], solution[y]) == approx((4, 0), abs=1e-7)


def test_a_worst_case_within_a_ball_is_proved():
    m = blocks(investor=(None, None), market=None)
    share = m.investor.share = pyo.Var(range(6), bounds=(0, None))
    rate = m.market.rate = pyo.Var(range(6))
    earned = sum(share[k] * rate[k] for k in range(6))
    maximise(m.investor, m.investor.v)
    require(m.investor, m.investor.v <= earned, sum(share.values()) == 1)
    minimise(m.market, earned)
    require(m.market, sum((rate[k] - 2) ** 2 for k in range(6)) <= 6)
    solution = solved(cg.Stackelberg(m.investor, m.market), proof="global")
    assert solution[m.investor.v] == approx(1)


def test_a_leader_is_refuted_above_a_reply_at_the_edge_of_a_root():
    m = blocks(leader=(0, 1), follower=(None, None))
    x, y = m.leader.v, m.follower.v
    minimise(m.leader, (x - 0.5) ** 2 + (y - 1) ** 2)
    minimise(m.follower, 2 - pyo.exp(-((20 * (y - x)) ** 0.4)) - 0.8 * pyo.exp(-((y - 3) ** 2)))
    x.value = y.value = 0.5
    certificate = cg.verify(cg.Stackelberg(m.leader, m.follower), proof_time=0)
    assert certificate.gain(m.follower) == 0 and certificate.gain(m.leader) > 0.01


def test_a_rival_reply_that_slides_along_a_constraint():
    m = blocks(leader=(0, None), follower=(0, 4))
    x, y = m.leader.v, m.follower.v

    def cost(x, y):
        return y**4 / 4 - 2 * y**3 + 4.8725 * y**2 - (4.6 - 0.3 * x) * y

    minimise(m.leader, (x - y) ** 4 / 9 + 0.03 * y)
    minimise(m.follower, cost(x, y))
    require(m.leader, x <= 4)
    require(m.follower, x + y >= 1.57, x * y <= 3)
    xs = np.linspace(0.01, 4, 4000)[:, None]
    ys = np.linspace(np.maximum(1.57 - xs, 0), np.minimum(3 / xs, 4), 2001, axis=1)[..., 0]
    replies = np.take_along_axis(ys, cost(xs, ys).argmin(axis=1)[:, None], axis=1)
    best = ((xs - replies) ** 4 / 9 + 0.03 * replies).min()
    assert solved(cg.Stackelberg(m.leader, m.follower)).payoff(m.leader) == approx(best, abs=3e-4)


def test_a_root_in_the_followers_cost_keeps_its_conditions():
    game, x, y = bilevel(
        lambda x, y: (x - 3) ** 2 + pyo.Expr_if(y >= 4, 5, 0),
        lambda x, y: (y - x - 2) ** 2 + pyo.sqrt(y),
        bounds=((0, 10), (0, 10)),
    )
    solution = solved(game, proof="global")
    assert [solution[x], solution[y]] == approx([2.125, 4], abs=1e-5)


def test_a_rival_move_follows_a_kink_beside_a_root():
    game, x, y = bilevel(
        lambda x, y: (x + y - 2) ** 2,
        lambda x, y: 2 * pyo.sqrt(y) - 3 * y + 0.05 * y * abs(y - x),
        bounds=((0, 10), (0, 10, int)),
        rows=lambda x, y: [x * y <= 27],
    )
    solution = solved(game, proof="global")
    assert [solution[x], solution[y]] == approx([5.4, 4], abs=1e-4)


def test_a_second_region_far_along_an_endless_decision():
    """A disc must fit between two lines and a parabola, which part again far from the origin."""
    m = blocks(leader=(0, None), follower=None)
    m.leader.centre, m.follower.edge = pyo.Var(range(2)), pyo.Var(range(3), range(2))
    radius, centre, edge = m.leader.v, m.leader.centre, m.follower.edge
    rooms = [edge[0, 0] + edge[0, 1] ** 2, 2 - edge[1, 0] - 3 * edge[1, 1], edge[2, 1] + 1]
    maximise(m.leader, radius**2)
    minimise(m.follower, sum(rooms))
    distances = [sum((edge[n, k] - centre[k]) ** 2 for k in range(2)) for n in range(3)]
    require(m.follower, *(distance <= radius**2 for distance in distances))
    require(m.leader, *(room >= 0 for room in rooms))
    assert cg.solve(cg.Stackelberg(m.leader, m.follower)).status == "unbounded"
