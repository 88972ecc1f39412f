"""`verify` checks the point that a file means, or says why it cannot tell."""

import json
from pathlib import Path

import pytest

# Each firm makes size / 2, and in the game "large" twice that. In "risky", b sees its size drawn.
MODEL = """
import pyomo.environ as pyo
import chaingame as cg

GAMES = ["small", "large", "risky", "blind"]

class Case(cg.Case):
    size: float = 8

def build(case, game):
    m = pyo.ConcreteModel()
    size = case.size * (2 if game == "large" else 1)
    m.size = pyo.Param(initialize=size, mutable=True)
    m.a, m.b = pyo.Block(), pyo.Block()
    m.a.x, m.b.y = pyo.Var(bounds=(0, 99)), pyo.Var(bounds=(0, 99))
    m.a.left = pyo.Var(initialize=77)
    m.a.X = pyo.Expression(expr=3 * m.a.x)
    m.x = pyo.Expression(expr=5 * m.a.x)
    m.a.profit = pyo.Objective(expr=(size - m.a.x) * m.a.x, sense=pyo.maximize)
    m.b.profit = pyo.Objective(expr=(m.size - m.b.y) * m.b.y, sense=pyo.maximize)
    rules = [cg.Rule(m.a.left, m.size - m.a.x)]
    draw = cg.Chance(m.size, [4, 12])
    if game == "risky":
        return cg.Sequential(m.a, draw, cg.Nash(m.b, rules=rules))
    if game == "blind":
        return cg.Sequential(cg.Chance(m.size, [4, 12], seen_by=[]), cg.Nash(m.a, m.b, rules=rules))
    return cg.Nash(m.a, m.b, rules=rules)
"""


@pytest.fixture
def run(cli):
    Path("firms.py").write_text(MODEL)
    return lambda command, *words: cli(command, "firms.py", "--proof-time", 0, *words)


@pytest.fixture
def verify(run):
    def check(text, *words, name="p.csv"):
        Path(name).write_text(text)
        return run("verify", "--point", name, *words)

    return check


@pytest.mark.parametrize("name", ["all.csv", "all.xlsx", "all.json", None])
def test_each_game_has_its_own_column(run, name):
    ran = run("solve", "--game", "all", *(["--out", name] if name else ["--json"]))
    if name is None:
        Path(name := "all.json").write_text(ran.out)
    for game, x in (("small", 4), ("large", 8), ("blind", 4)):
        ran = run("verify", "--point", name, "--game", game, "--json")
        assert ran.code == 0 and ran.json["players"]["a"]["decisions"]["x"] == pytest.approx(x)
    assert "holds expected values" in run("verify", "--point", name, "--game", "risky").err


@pytest.mark.parametrize("name", ["p.csv", "p.xlsx", "p.json", None])
@pytest.mark.parametrize("outcomes", [[], ["--outcomes"]])
def test_a_game_with_chance_needs_each_outcome(run, name, outcomes):
    ran = run("solve", "--game", "risky", *outcomes, *(["--out", name] if name else ["--json"]))
    if name is None:
        Path(name := "p.json").write_text(ran.out)
    ran = run("verify", "--game", "risky", "--point", name)
    assert ran.code == (0 if outcomes else 2)
    assert outcomes or "b.y is chosen after a draw" in ran.err


def test_outcomes_by_hand(verify):
    table = "size,a.x,b.y\n12,4,6\n4,4,2\n"
    assert verify(table, "--game", "risky").code == 0
    assert verify(table.replace(",6", ",5"), "--game", "risky").code == 1
    assert "size=5.0 is not an outcome" in verify(table + "5,4,2", "--game", "risky").err
    assert "outcome size=4" in verify(table[:-6], "--game", "risky").err
    ran = verify("a.x,b.y\n4,4", "--game", "risky")
    assert ran.code == 1 and "the same after every outcome" in ran.err


def test_an_edit_that_the_outcomes_would_hide(run, verify):
    result = run("solve", "--game", "blind", "--outcomes", "--json").json
    result["players"]["a"]["decisions"]["x"] = 1
    assert "a.x is 1 under 'players'" in verify(json.dumps(result), name="p.json").err


def test_a_sweeps_row_has_its_game_and_parameters(run):
    run("sweep", "--vary", "size=20", "--game", "small,large", "--out", "rows.csv")
    words = "verify", "--point", "rows.csv"
    assert "Give --set size=20." in run(*words).err
    assert run(*words, "--set", "size=20", "--game", "large").code == 0
    run("sweep", "--vary", "size=8", "--game", "large", "--out", "rows.csv")
    assert "Give --game large." in run(*words).err


@pytest.mark.parametrize(
    "text",
    [
        "decision,large,small\nx,8,4\ny,8,4",
        "decision,a,b\nx,4,\ny,,4",
        "a.x,4,units\nb.y,4,2nd try",
        "player,decision,best,notes\na,x,4.0,0.5\nb,y,4",
        "player,decision,value\na,x,4\n#a,x,5\na,left,\nb,y,4",
    ],
)
def test_layouts(verify, text):
    assert verify(text).code == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("decision,old,new\nx,3,4\ny,3,4", "row 2: 'x' has several values, '3' and '4'"),
        ("decision,best,limit\nx,,4\ny,4,", "'x' has nothing under 'best'"),
        ("rival,firm,x,y\nb,a,4,\na,b,,4", "names several players"),
        ("decision,value,value\nx,3,4\ny,3,4", "row 2: 'x' has several values"),
        ("a.x,4,5\nb.y,4", "row 1: 'a.x' has several values"),
        ("decision,large,risky\nx,8,4\ny,8,4", "no column for 'small'"),
        ("decision,value\nx,4,5\ny,4", "row 2: '5' is in column 3, which has no header"),
        ("decision,value,unit\nx,4,5\ny,4", "row 2: '4,5' could be one number or two"),
        ("parameter,value,a.x,b.y,message\nsize,8,1,1,", "holds elasticities"),
        ("a.x,b.y\n4,4,5", "row 2: '5' is in column 3"),
        ("a.x,4\n,5\nb.y,4", "row 2: '5' has no decision's name"),
        ("a.x,b.y\n4,4\n4,4", "row 3, a.x: given twice"),
    ],
)
def test_doubtful_tables(verify, text, message):
    ran = verify(text)
    assert ran.code == 2 and message in ran.err


@pytest.mark.parametrize(
    "document",
    [{"game": [1]}, {"outcomes": [1]}, {"format": 1, "rows": []}, {"a": {"x": 10**400}}],
)
def test_malformed_points(verify, document):
    assert verify(json.dumps(document), name="p.json").code == 2
