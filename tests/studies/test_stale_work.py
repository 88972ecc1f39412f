"""A sweep uses neither rows nor code from before a change."""

import importlib
import json
import sys
from concurrent.futures import Future

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from scipy import stats

import chaingame as cg
from chaingame._studies.fingerprint import Fingerprint
from chaingame._studies.journal import Journal


def chain():
    m = pyo.ConcreteModel()
    m.c, m.size = pyo.Param(initialize=2, mutable=True), pyo.Param(initialize=18, mutable=True)
    m.a, m.b = pyo.Block(), pyo.Block()
    m.a.w, m.a.e, m.b.p = (pyo.Var(bounds=(0, 18)) for _ in range(3))
    m.a.e.fix(0)
    sold = m.size + m.a.e - m.b.p
    m.a.profit = pyo.Objective(expr=(m.a.w - m.c) * sold, sense=pyo.maximize)
    m.b.profit = pyo.Objective(expr=(m.b.p - m.a.w) * sold, sense=pyo.maximize)
    m.b.cap = pyo.Constraint(expr=m.b.p <= 17)
    return m


def edited(edit):
    return lambda m: (edit(m), cg.Stackelberg(m.a, m.b))[1]


def added(component):
    return edited(lambda m: m.b.add_component("more", component(m)))


def drawn(outcomes, **options):
    return lambda m: cg.Sequential(cg.Chance(m.size, outcomes(), **options), m.a, m.b)


def external(m, factor):
    m.f = pyo.ExternalFunction(lambda c: factor * c)
    return pyo.Expression(expr=m.f(m.c))


GAMES = [
    edited(lambda m: None),
    edited(lambda m: m.a.e.fix(1)),
    edited(lambda m: m.a.e.unfix()),
    edited(lambda m: m.b.p.setub(m.size)),
    edited(lambda m: m.b.cap.deactivate()),
    edited(lambda m: m.size.set_value(18 + 1e-12)),
    edited(lambda m: setattr(m.b.p, "domain", pyo.Integers)),
    *(
        edited(lambda m, k=k: setattr(m.b.p, "domain", pyo.Set(initialize=[1, 2, k, 11])))
        for k in (7, 8)
    ),
    edited(lambda m: setattr(m.b.profit, "sense", pyo.minimize)),
    *(added(lambda m, k=k: pyo.Expression(expr=k * m.b.p)) for k in (2, 3)),
    *(added(lambda m, k=k: external(m, k)) for k in (2, 3)),
    *(added(lambda m, k=k: Disjunction(expr=[[m.b.p <= k], [m.b.p >= 9]])) for k in (2, 3)),
    *(
        added(lambda m, k=k: Complementarity(expr=complements(m.b.p >= k, m.a.w >= 0)))
        for k in (2, 3)
    ),
    *(
        added(lambda m, k=k: pyo.SOSConstraint(rule=lambda _: [m.b.p, m.a.w], sos=k))
        for k in (1, 2)
    ),
    *(
        added(lambda m, k=k: pyo.Expression(expr=cg.expected_sales(m.b.p, stats.gamma(k))))
        for k in (2, 3)
    ),
    lambda m: cg.Stackelberg(m.a, m.b, ties="pessimistic"),
    lambda m: cg.Stackelberg(m.b, m.a),
    lambda m: cg.Sequential(cg.Move(m.a, m.a.w), m.b, m.a),
    lambda m: cg.Sequential(cg.Move(m.a, m.a.e), m.b, m.a),
    *(lambda m, k=k: cg.Nash(m.a, m.b, shared=m.b.cap, variational=k) for k in (True, False)),
    *(lambda m, k=k: cg.Nash(m.a, m.b, rules=cg.Rule(m.a.w, k * m.c)) for k in (2, 3)),
    *(lambda m, k=k: cg.Coalition(m.a, m.b, weights={m.a: k, m.b: 1}) for k in (2, 3)),
    *(lambda m, k=k: cg.Pareto(m.a, m.b, floor=(m.a, k)) for k in (2, 3)),
    *(lambda m, k=k: cg.Bargain(m.a, m.b, disagreement=[k, 0]) for k in (2, 3)),
    lambda m: cg.Bargain(m.a, m.b, disagreement=cg.Stackelberg(m.a, m.b)),
    lambda m: cg.Bargain(m.a, m.b, disagreement=cg.Stackelberg(m.b, m.a)),
    drawn(lambda: {16: 0.5, 20: 0.5}),
    drawn(lambda: {16: 0.4, 20: 0.6}),
    drawn(lambda: {16: 0.4, 20: 0.6}, seen_by="b"),
    drawn(lambda: stats.norm(18, 1)),
    drawn(lambda: stats.norm(18, 1), nodes=3),
    drawn(lambda: stats.norm(18, 2)),
    drawn(lambda: stats.logistic(18, 2)),
    *(drawn(lambda k=k: stats.rv_discrete(values=([k, 20], [0.5, 0.5]))()) for k in (15, 16)),
]


def test_a_fingerprint_tells_games_apart_and_knows_them_again():
    first = [Fingerprint(build(chain())).digest for build in GAMES]
    stats.norm().rvs()
    assert len(set(first)) == len(GAMES)
    assert first == [Fingerprint(build(chain())).digest for build in GAMES]


@pytest.fixture
def unfinished(monkeypatch):
    """Journals stay on disk, as after an interruption."""
    close = Journal.close
    monkeypatch.setattr(Journal, "close", lambda self, _: close(self, finished=False))


def test_rows_are_kept_only_for_the_same_game(tmp_path, unfinished):
    def run(m, fallback):
        game = cg.Bargain(m.a, m.b, disagreement=[fallback, 0])
        return cg.sweep(game, m.c, [2], out=tmp_path / "rows.csv", proof_time=0)

    run(chain(), 4)
    m = chain()
    m.b.p.set_value(3)
    assert run(m, 4).attrs["resumed"] == 1
    with pytest.raises(cg.ChaingameError, match="other inputs"):
        run(m, 8)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_rows_of_an_earlier_release_are_solved_again(tmp_path, version):
    lines = [{"format": version, "sweep": "0" * 64}]
    for cost, payoff in [(2.0, 32.0), (6.0, 11.0)]:
        row = {"c": cost, "game": "stackelberg", "status": "equilibrium", "a.payoff": payoff}
        lines.append(["stackelberg", [cost], row])
    (tmp_path / "rows.csv.partial").write_text("\n".join(map(json.dumps, lines)))
    m = chain()
    rows = cg.sweep(cg.Stackelberg(m.a, m.b), m.c, [2, 6], out=tmp_path / "rows.csv")
    assert rows["a.payoff"].tolist() == pytest.approx([32, 18]) and rows.attrs["resumed"] == 1


MODEL = """
import pyomo.environ as pyo
import chaingame as cg
import outside
from outside import SLOPE

class Case(cg.Case):
    c: float = 0

def build(case, game):
    m = pyo.ConcreteModel("firm")
    m.q = pyo.Var(bounds=(0, 99))
    m.cost = pyo.Objective(expr=(SLOPE * m.q + case.c - outside.SIZE) * m.q)
    return cg.Nash(m)
"""


@pytest.fixture
def outside(tmp_path, monkeypatch):
    """A module that the model file imports from another folder."""
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "outside.py").write_text("SIZE, SLOPE = 8, 1")
    (tmp_path / "firm.py").write_text(MODEL)
    monkeypatch.syspath_prepend(tmp_path / "lib")
    yield importlib.import_module("outside")
    del sys.modules["outside"]


@pytest.mark.parametrize("method", ["none", "spawn"])
def test_a_sweep_runs_the_present_code(tmp_path, monkeypatch, outside, method):
    def quantity():
        return cg.sweep(tmp_path / "firm.py", {"c": [0]})["firm.q"][0]

    monkeypatch.setenv("CHAINGAME_START_METHOD", method)
    assert quantity() == pytest.approx(4)
    outside.SIZE = 12
    assert quantity() == pytest.approx(6)
    (tmp_path / "lib" / "outside.py").write_text("SIZE, SLOPE = 100, 2")
    importlib.reload(outside)
    assert quantity() == pytest.approx(25)


def test_a_module_elsewhere_is_part_of_the_fingerprint(tmp_path, outside, unfinished):
    cg.sweep(tmp_path / "firm.py", {"c": [0]}, out=tmp_path / "rows.csv")
    outside.SIZE = 12
    with pytest.raises(cg.ChaingameError, match="other inputs"):
        cg.sweep(tmp_path / "firm.py", {"c": [0]}, out=tmp_path / "rows.csv")


def test_a_worker_with_other_code_is_not_used(tmp_path, outside):
    class Stale:
        def submit(self, work, *given):
            outside.SIZE, future = 30, Future()
            try:
                future.set_result(work(*given))
            except Exception as error:
                future.set_exception(error)
            outside.SIZE = 8
            return future

    with pytest.warns(UserWarning, match="does not build the same game"):
        rows = cg.sweep(tmp_path / "firm.py", {"c": [0]}, executor=Stale())
    assert rows["firm.q"][0] == pytest.approx(4)
