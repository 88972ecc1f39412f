"""Each of several leaders gets what a lone one does: exact routes, bounds and both tie rules."""

import pyomo.environ as pyo
import pytest
from pytest import approx

import chaingame as cg
from games import blocks, maximise, minimise, require, solved, tiers


def two_above_one():
    m = blocks(a=(0, None), b=(0, None), f=(0, None))
    for firm in (m.a, m.b, m.f):
        maximise(firm, (12 - m.a.v - m.b.v - m.f.v) * firm.v)
    return m, cg.Stackelberg(cg.Nash(m.a, m.b), m.f)


@pytest.mark.parametrize(
    "options",
    [{"method": "global"}, {"assist": False}, {"method": "best-response", "assist": False}],
)
def test_leaders_take_turns(options):
    m, game = two_above_one()
    solution = solved(game, proof="global", **options)
    assert [solution[firm.v] for firm in (m.a, m.b, m.f)] == approx([4, 4, 2], rel=1e-3)


def test_two_interdictors_above_a_knapsack():
    worth, weight = [9, 7, 6, 5, 4, 3], [5, 4, 3, 3, 2, 1]
    m = blocks(a=None, b=None, thief=None)
    m.a.x, m.b.x = pyo.Var(range(3), domain=pyo.Binary), pyo.Var(range(3, 6), domain=pyo.Binary)
    y = m.thief.y = pyo.Var(range(6), domain=pyo.Binary)
    blocked = [*m.a.x.values(), *m.b.x.values()]
    haul = sum(w * y[k] for k, w in enumerate(worth))
    maximise(m.thief, haul)
    room = sum(w * y[k] for k, w in enumerate(weight)) <= 9
    require(m.thief, room, *(y[k] + blocked[k] <= 1 for k in range(6)))
    for guard in (m.a, m.b):
        minimise(guard, haul)
        require(guard, sum(guard.x.values()) <= 1)

    def best_haul(*closed):
        loads = [[k for k in range(6) if n >> k & 1 and k not in closed] for n in range(64)]
        return max(sum(worth[k] for k in s) for s in loads if sum(weight[k] for k in s) <= 9)

    solution = solved(cg.Stackelberg(cg.Nash(m.a, m.b), m.thief), "global", proof="global")
    closed = [k for k in range(6) if solution[blocked[k]]]
    first, second = [k for k in closed if k < 3], [k for k in closed if k > 2]
    assert solution[haul] == min(best_haul(k, *second) for k in range(3))
    assert solution[haul] == min(best_haul(*first, k) for k in range(3, 6))


@pytest.mark.parametrize(("ties", "expected"), [("optimistic", 1), ("pessimistic", 0)])
def test_both_rules_for_ties(ties, expected):
    m = blocks(a=(0, 1), b=(0, 1), f=(0, 1))
    m.f.z = pyo.Var(bounds=(-1, 1))
    minimise(m.f, m.f.z**2)
    for leader in (m.a, m.b):
        minimise(leader, (leader.v - 0.5) ** 2 - m.f.v)
    solution = solved(cg.Stackelberg(cg.Nash(m.a, m.b), m.f, ties=ties))
    assert [solution[m.a.v], solution[m.f.v]] == approx([0.5, expected], abs=1e-6)


def test_a_narrow_gain_of_one_leader_is_found():
    m, game = two_above_one()
    m.a.objective.expr += 9 * pyo.exp(-(((m.a.v - 7) / 0.002) ** 2))
    m.a.v.value, m.b.v.value, m.f.v.value = 4, 4, 2
    assert cg.verify(game).gain(m.a) == approx(4.5, rel=1e-3)


def test_turns_are_refused_above_more_stages():
    with pytest.raises(cg.ChaingameError, match="at most two stages"):
        cg.solve(cg.Sequential(*tiers(3)[1]), "global")


@pytest.mark.parametrize("options", [{"update": "jacobi"}, {"damping": 0.5}])
def test_leaders_iterate_as_any_stage_does(options):
    m, game = two_above_one()
    plain, other = (solved(game, "best-response", assist=False, **o) for o in ({}, options))
    assert [other[firm.v] for firm in (m.a, m.b, m.f)] == approx([4, 4, 2], rel=1e-3)
    assert other.iterations > plain.iterations


def test_a_shop_may_drop_either_good_to_save_its_set_up_cost():
    m = blocks(a=(0, None), b=(0, None), shop=(0, None))
    m.shop.other = pyo.Var(bounds=(0, None))
    x, y = m.shop.v, m.shop.other
    maximise(m.a, (m.a.v - 1) * x)
    maximise(m.b, (m.b.v - 1) * y)
    margins = (14 - x - 0.8 * y - m.a.v) * x + (15 - y - 0.8 * x - m.b.v) * y
    maximise(m.shop, margins - pyo.Expr_if(x > 0, 7, 0) - pyo.Expr_if(y > 0, 7, 0))
    solution = solved(cg.Stackelberg(cg.Nash(m.a, m.b), m.shop))
    # The shop stocks one good, and its maker's price just keeps the other out.
    assert [solution[v] for v in (m.a.v, m.b.v, x, y)] == approx([1, 2, 0, 6.5], abs=1e-6)
