"""Components of one name, in models of their own, are never taken for each other."""

import pickle

import pyomo.environ as pyo
import pytest
import sympy as sp

import chaingame as cg


def rivals(names=("east", "west")):
    """Cournot, so that each makes (20 - 2 * own cost + other cost) / 3."""
    firms = [pyo.ConcreteModel(name) for name in names]
    for firm, cost in zip(firms, (2, 5), strict=True):
        firm.cost, firm.q = pyo.Param(initialize=cost, mutable=True), pyo.Var(bounds=(0, 20))
    for firm in firms:
        margin = 20 - sum(other.q for other in firms) - firm.cost
        firm.profit = pyo.Objective(expr=margin * firm.q, sense=pyo.maximize)
    return firms


def monopoly(size, cost=2, mutable=True):
    m = pyo.ConcreteModel()
    m.cost, m.firm = pyo.Param(initialize=cost, mutable=mutable), pyo.Block()
    m.firm.q = pyo.Var(bounds=(0, 50))
    m.firm.profit = pyo.Objective(expr=(size - m.cost - m.firm.q) * m.firm.q, sense=pyo.maximize)
    return m, cg.Nash(m.firm)


def test_axes_of_one_name_get_their_owners():
    east, west = rivals()
    for first, second in [(east.cost, west.cost), ("east.cost", "west.cost")]:
        rows = cg.sweep(cg.Nash(east, west), [(first, [1, 4]), (second, [3])])
        assert rows[["east.cost", "west.cost"]].to_numpy().tolist() == [[1, 3], [4, 3]]
        assert rows["east.q"].tolist() == pytest.approx([7, 5])
    with pytest.raises(cg.ChaingameError, match="'east.cost' and 'west.cost'"):
        cg.sweep(cg.Nash(east, west), "cost", [1])
    with pytest.raises(cg.ChaingameError, match="varied twice"):
        cg.sweep(cg.Nash(east, west), [(east.cost, [1]), ("east.cost", [2])])


def test_a_name_varies_every_game():
    (m, small), (n, large) = monopoly(10), monopoly(20, cost=4)
    games = {"small": small, "large": large}
    assert cg.sweep(games, "cost", [6])["firm.q"].tolist() == pytest.approx([2, 7])
    rows = cg.sweep(games, "cost", "50%")
    assert rows["firm.q"].tolist() == pytest.approx([3.5, 7]) and set(rows["cost (%)"]) == {50}
    rows = cg.sweep(games, [(m.cost, [4]), (n.cost, [8])])
    assert list(rows)[:2] == ["small.cost", "large.cost"]
    assert rows["firm.q"].tolist() == pytest.approx([3, 6])
    assert (m.cost.value, n.cost.value) == (2, 4)
    with pytest.raises(cg.ChaingameError, match="'large' is built on another model"):
        cg.sweep(games, m.cost, [6])
    with pytest.raises(cg.ChaingameError, match="cannot be varied in the game 'rigid'"):
        cg.sweep(games | {"rigid": monopoly(9, mutable=False)[1]}, "cost", [6])


def test_numbered_players_do_not_swap_columns():
    a, b = rivals(("unknown", "unknown"))
    with pytest.raises(cg.ChaingameError, match="would mix two players"):
        cg.sweep({"ab": cg.Stackelberg(a, b), "ba": cg.Stackelberg(b, a)}, a.cost, [1])


def test_no_figure_overwrites_a_column():
    m, game = monopoly(10)
    m.status = pyo.Param(initialize=0, mutable=True)
    m.game, m.firm.gain, m.firm.payoff = (pyo.Expression(expr=k * m.firm.q) for k in (2, 3, 5))
    row = cg.sweep(game, m.status, [7]).iloc[0]
    assert [row[n] for n in ("status_", "status", "game")] == [7, "equilibrium", "nash"]
    assert [row[n] for n in ("game_", "firm.payoff", "firm.payoff_")] == pytest.approx([8, 16, 20])
    row = cg.solve(game).to_frame().loc["firm"]
    assert [row[n] for n in ("payoff", "gain", "gain_")] == pytest.approx([16, 0, 12], abs=1e-6)


def test_each_shared_constraint_has_its_own_multiplier():
    east, west = rivals()
    east.cap = pyo.Constraint(expr=east.q + west.q <= 8)
    west.cap = pyo.Constraint(expr=east.q + west.q <= 15)
    solution = cg.solve(cg.Nash(east, west, shared=[east.cap, west.cap]))
    assert solution.multipliers == pytest.approx({"east.cap": 4.5, "west.cap": 0})
    assert [solution.multiplier(f.cap) for f in (east, west)] == pytest.approx([4.5, 0])
    with pytest.raises(cg.ChaingameError, match="east.cap, west.cap"):
        pickle.loads(pickle.dumps(solution)).multiplier(east.cap)
    with pytest.raises(cg.ChaingameError, match="not a shared constraint"):
        cg.solve(cg.Nash(east, west, shared=east.cap)).multiplier(west.cap)


def test_two_params_are_two_symbols():
    east, west = rivals()
    game, (mine, yours) = cg.Nash(east, west), sp.symbols("east.cost west.cost")
    assert sp.expand(cg.derive(game)[east.q] - (20 - 2 * mine + yours) / 3) == 0
    assume = [west.cost > 0, west.cost < 6]
    formulas = cg.derive(game, assume=assume, names=[(west.cost, "k"), (east.q, "x")])
    assert sp.expand(formulas[east.q] - (16 + yours) / 3) == 0
    assert "x = (k + 16)/3" in str(formulas)
    assert cg.prove(formulas[east.q] > 5, assume).holds is True
    with pytest.raises(cg.ChaingameError, match="east.cost, west.cost"):
        cg.derive(game, assume=["0 < cost < 3"])
    a, b = rivals()
    with pytest.raises(cg.ChaingameError, match="Two different Params are called 'cost'"):
        cg.prove(a.cost >= b.cost)
