"""What a coalition leaves undetermined is marked wherever it is shown."""

import pickle

import pandas as pd
import pyomo.environ as pyo
import pytest

import chaingame as cg

LOOSE = "maker.payoff; shop.payoff; maker.w; shop.margin"


def chain(paid=lambda m: m.maker.w * m.sold, size=18):
    """Together they earn (size - c)**2 / 4."""
    m = pyo.ConcreteModel()
    m.c, m.size = pyo.Param(initialize=2, mutable=True), pyo.Param(initialize=size, mutable=True)
    m.maker, m.shop = pyo.Block(), pyo.Block()
    m.maker.w, m.shop.p = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.sold = pyo.Expression(expr=m.size - m.shop.p)
    m.shop.margin = pyo.Expression(expr=m.shop.p - m.maker.w)
    payment = paid(m)
    m.maker.profit = pyo.Objective(expr=payment - m.c * m.sold, sense=pyo.maximize)
    m.shop.profit = pyo.Objective(expr=m.shop.p * m.sold - payment, sense=pyo.maximize)
    return m, cg.Coalition(m.maker, m.shop)


@pytest.fixture(scope="module")
def rows():
    m, central = chain()
    games = {"central": central, "led": cg.Stackelberg(m.maker, m.shop)}
    return cg.sweep(games, [(m.c, [2, 6]), (m.size, [18])])


def test_a_sweep_marks_its_cells_and_keeps_their_sum(rows):
    assert rows["arbitrary"].tolist() == [LOOSE, LOOSE, "", ""]
    assert ["arbitrary" in text for text in rows["message"]] == [True, True, False, False]
    assert rows["joint payoff"][:2].tolist() == pytest.approx([64, 36])
    assert (rows["maker.payoff"] + rows["shop.payoff"]).tolist() == pytest.approx([64, 36, 48, 27])


def test_tables_of_chosen_columns_keep_the_marks(rows, tmp_path):
    chosen = rows[["game", "maker.w", "shop.p"]].round(2)
    for kind in ("tex", "md", "csv", "xlsx"):
        cg.write_table(chosen, tmp_path / f"rows.{kind}")
    assert "central & arbitrary & 10 " in (latex := (tmp_path / "rows.tex").read_text())
    assert "led & 10 & 14 " in latex
    assert "| central | arbitrary | 10 |" in (tmp_path / "rows.md").read_text()
    for read in (pd.read_csv(tmp_path / "rows.csv"), pd.read_excel(tmp_path / "rows.xlsx")):
        assert read["arbitrary"][0] == "maker.w" and read["maker.w"][2] == 10


def test_figures_draw_no_arbitrary_number(rows):
    (panel,) = cg.plot(rows, show="maker.payoff").axes
    central, led = (line.get_ydata() for line in panel.lines)
    assert pd.isna(central).all() and led.tolist() == pytest.approx([32, 18])
    assert panel.texts[0].get_text() == "arbitrary in central"
    legend = cg.plot(rows, regions="maker").legends[0]
    assert [text.get_text() for text in legend.texts] == ["the split of a coalition is arbitrary"]


def test_a_solution_marks_them_and_refuses_their_derivatives():
    m, game = chain()
    solution = cg.solve(game)
    frame = pickle.loads(pickle.dumps(solution)).to_frame()
    assert frame["arbitrary"].tolist() == ["payoff; w", "payoff; margin"]
    assert solution._repr_html_().count("<td>arbitrary</td>") == 4
    assert "w = arbitrary" in str(solution)
    assert solution.derivative(m.maker.profit + m.shop.profit, m.c) == pytest.approx(-8)
    assert solution.derivative(m.shop.p, m.c) == pytest.approx(0.5)
    for item in (m.maker.profit, m.maker.w):
        with pytest.raises(cg.ChaingameError, match="arbitrary"):
            solution.derivative(item, m.c)


def tied(m):
    m.shop.bill = pyo.Var()
    m.shop.billed = pyo.Constraint(expr=m.shop.bill == m.maker.w * m.sold)
    return m.shop.bill


def whole(m):
    m.maker.w.domain = pyo.NonNegativeIntegers
    m.maker.w.setub(9)
    return m.maker.w * m.sold


@pytest.mark.parametrize(("paid", "size"), [(tied, 18), (whole, 18), (lambda m: m.maker.w, 2e4)])
def test_transfers_of_other_kinds(paid, size):
    (split,) = cg.solve(chain(paid, size)[1], proof_time=0).to_dict()["arbitrary_splits"]
    assert split["payoffs"] == ["maker", "shop"] and split["figures"]["maker"] == ["w"]
    assert "p" not in split["figures"]["shop"]


def test_with_chance():
    m, central = chain()
    solution = cg.solve(cg.Sequential(cg.Chance(m.size, [14, 18]), central))
    assert "50 (joint)" in str(solution) and "36 (joint)" in str(solution.given(m.size, 14))
    assert set(solution.to_frame(outcomes=True)["arbitrary"][0].split("; ")) == set(
        LOOSE.split("; ")
    )
    assert solution.derivative(m.maker.profit + m.shop.profit, m.c) == pytest.approx(-7)


def test_a_coalition_as_one_side():
    m, central = chain(lambda m: m.maker.w * m.sold)
    m.owner = pyo.Block()
    m.owner.rent = pyo.Var(bounds=(0, 64))
    m.owner.profit = pyo.Objective(expr=m.owner.rent, sense=pyo.maximize)
    m.shop.profit.expr -= m.owner.rent
    deal = cg.solve(cg.Bargain(central, m.owner, disagreement=[0, 0]), proof_time=0)
    (split,) = deal.to_dict()["arbitrary_splits"]
    assert split["payoff"] == pytest.approx(32) and "owner" not in split["figures"]
    frontier = cg.pareto(central, m.owner, levels=[10, 20], proof_time=0)
    assert "maker.w" in frontier["arbitrary"][0]
    assert cg.plot(frontier).axes[0].lines[1].get_xdata().tolist() == pytest.approx([10, 20])


def test_compare_measures_only_what_is_determined():
    frame = cg.compare(chain()[1], ["kkt", "best-response"], "ipopt", proof_time=0)
    assert set(frame["arbitrary"]) == {LOOSE} and frame["distance"].max() < 1e-6


def test_formulas():
    m, game = chain()
    formulas = cg.derive(game, assume=["0 < c < 9"])
    assert "maker.w = arbitrary" in str(formulas) and "joint payoff = " in str(formulas)
    assert formulas.to_latex().count(r"\text{arbitrary}") == 3
    with pytest.warns(UserWarning, match="is arbitrary"):
        formulas[m.shop.profit]
    assert formulas[m.maker.profit + m.shop.profit].subs("c", 6) == 36


def test_sensitivity(cli, tmp_path):
    (tmp_path / "joint.py").write_text(
        "import pyomo.environ as pyo\nimport chaingame as cg\n"
        "class Case(cg.Case):\n    c: float = 2.0\n"
        "def build(case, game):\n"
        "    m = pyo.ConcreteModel()\n    m.a, m.b = pyo.Block(), pyo.Block()\n"
        "    w, q = m.a.w, m.b.q = pyo.Var(bounds=(0, 18)), pyo.Var(bounds=(0, 18))\n"
        "    m.a.profit = pyo.Objective(expr=(w - case.c) * q, sense=pyo.maximize)\n"
        "    m.b.profit = pyo.Objective(expr=(18 - q - w) * q, sense=pyo.maximize)\n"
        "    return cg.Coalition(m.a, m.b)\n"
    )
    out, plot = tmp_path / "out.csv", tmp_path / "out.png"
    ran = cli("sensitivity", str(tmp_path / "joint.py"), "--out", str(out), "--plot", str(plot))
    row = pd.read_csv(out).iloc[0]
    assert ran.code == 0 and "arbitrary" in ran.out and row[["a.payoff", "a.w"]].isna().all()
    assert row["joint payoff"] == pytest.approx(-0.25)
    assert cli("solve", str(tmp_path / "joint.py"), "--out", str(out)).code == 0
    assert cli("verify", str(tmp_path / "joint.py"), "--point", str(out)).code == 0
