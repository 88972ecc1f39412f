"""Each job has one mechanism, so breaking it breaks all that rests on it."""

import pyomo.environ as pyo
import pytest
from pytest import approx

import chaingame as cg
from chaingame._base.errors import TooHard
from chaingame._provers.bounds.bilevel_tree import exact_route
from chaingame._reductions.chain import compile_game
from chaingame._solving.solver import Solver
from chaingame._subgame import conditions
from chaingame._subgame.formulas.backward import Elimination
from games import blocks, channel, maximise, require, solved


def capped():
    m = blocks(maker=(0, 10), shop=(0, None))
    m.cap = pyo.Param(initialize=2, mutable=True)
    maximise(m.maker, -((m.maker.v - 1) ** 2) + m.shop.v)
    maximise(m.shop, (10 - m.maker.v - m.shop.v) * m.shop.v)
    require(m.shop, m.shop.v <= m.cap)
    return m, cg.Stackelberg(m.maker, m.shop)


def by_kkt(m, game):
    solution = cg.solve(game, "kkt", assist=False)
    return solution.status == "equilibrium" and solution[m.maker.v] == approx(1, abs=1e-4)


def by_reformulation(m, game):
    model = cg.reformulate(game)
    model.maker.v.value, model.shop.v.value = 1, 2
    model.kkt.multiplier["shop.rows[1]"].value = 5
    return all(row.body() == approx(row.ub) for row in model.kkt.stationarity.values())


def by_branch_and_cut(m, game):
    solver = Solver(game)
    found = exact_route(compile_game(game)).solve(solver.new_run(0.0), 10, float)
    return found.x is not None and found.x.tolist() == approx([1, 2], abs=1e-3)


def by_derivative(m, game):
    """A multiplier's sign shows in a derivative only under a curved constraint."""
    m.shop.rows.deactivate()
    m.shop.u = pyo.Var(initialize=1)
    m.shop.disc = pyo.Constraint(expr=m.shop.v**2 + m.shop.u**2 <= 2)
    m.shop.objective.expr = 2 * m.shop.v + m.cap * m.shop.u
    m.maker.v.value = m.shop.v.value = 1
    return Solver(game, proof_time=0).examine().derivative(m.shop.v, m.cap) == approx(-1 / 4)


@pytest.mark.parametrize("route", [by_kkt, by_reformulation, by_branch_and_cut, by_derivative])
def test_one_flipped_sign_breaks_every_use_of_the_conditions(route, monkeypatch):
    def flipped(cost, priced, times=None, total=None):
        return total([(1, cost), *((-1, times(*pair)) for pair in priced)])

    assert route(*capped())
    monkeypatch.setattr(conditions.lagrangian, "__code__", flipped.__code__)
    assert not route(*capped())


@pytest.mark.parametrize("demand", [lambda m, p: m.size / p**2, lambda m, p: m.size * p**-m.slope])
def test_without_cases_there_are_no_formulas_and_no_proofs_by_formula(demand, monkeypatch):
    def disabled(self, index):
        if type(self).__name__ != "_ClosedForms":
            raise TooHard("it is switched off")

    def proofs():
        steps = solved(game).steps
        return {step.name for step in steps if step.found == "a proof"} & {
            "closed forms",
            "regimes",
        }

    m, game = channel(demand)
    assert cg.derive(game).complete and proofs()
    monkeypatch.setattr(Elimination, "cases", disabled)
    assert not (cg.derive(game).complete or proofs())
    assert not cg.derive(game, assume=["size > 9"]).regimes
