import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from games import DUOPOLY


def test_the_table_has_decisions_prices_profits_and_gains(cli):
    ran = cli("solve", "three-echelon")
    assert (ran.code, ran.err) == (0, "")
    for text in (
        "equilibrium",
        "multiplier = 7",
        "price = 108.69",
        "26,096.6",
        "1,094,885",
        "gain",
    ):
        assert text in ran.out


def test_json_is_all_that_is_printed(cli):
    result = cli("solve", "three-echelon", "--set", "retailers.r1.price_slope=1920", "--json").json
    assert [result[key] for key in ("format", "status", "method")] == [1, "equilibrium", "kkt"]
    assert list(result["players"]) == ["s1", "s2", "s3", "manufacturer", "r1", "r2"]
    assert result["players"]["r1"]["payoff"] == approx(229091.2134727795)
    assert result["players"]["r1"]["decisions"]["multiplier"] == 3
    assert result["inputs"]["retailers"][0]["price_slope"] == 1920
    assert "pyomo" in result["versions"]


def test_other_statuses_exit_with_1(cli):
    ran = cli("solve", "perishable", "--set", "producer.wholesale_cap=none", "--json")
    assert (ran.code, ran.json["status"]) == (1, "unbounded")


def test_the_cap_is_said_to_bind(cli):
    assert "wholesale_cap binds for r2" in cli("solve", "perishable").out


def test_centralized_reports_efficiency(cli):
    result = cli("solve", "three-echelon", "--game", "centralized", "--json").json
    derived = result["derived"]
    assert derived["nash_total_profit"] == approx(5116047.43)
    assert derived["efficiency"] == approx(derived["nash_total_profit"] / derived["total_profit"])
    assert 0.5 < derived["efficiency"] < 0.6 and "undetermined" in result["notes"][0]


def test_all_equilibria(cli):
    arguments = ["--set", "manufacturer.setup_cost=1280", "--all", "--proof-time", 0, "--json"]
    result = cli("solve", "three-echelon", *arguments).json
    multipliers = {e["players"]["r2"]["decisions"]["multiplier"] for e in result["equilibria"]}
    assert (multipliers, result["complete"]) == ({7, 8}, False)


def test_frontier_with_a_figure(cli):
    ran = cli("solve", "seller-buyer", "--frontier", 3, "--out", "f.csv", "--plot", "f.svg")
    assert ran.code == 0 and pd.read_csv("f.csv")["buyer.payoff"][0] == approx(464.817, abs=1e-3)
    assert "Pareto frontier" in Path("f.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve three-echlon", "Did you mean 'three-echelon'"),
        ("solve missing.py", "no such file"),
        ("solve perishable --game nash", "producer-led"),
        ("solve perishable --set producer.setup_cots=1", "Did you mean 'setup_cost'"),
        ("solve perishable --set retailers.r9.decay_rate=1", "no row 'r9'"),
        ("solve perishable --set producer.setup_cost=-1", "greater than or equal to 0"),
        ("solve perishable --set producer.setup_cost=nan", "NaN"),
        ("solve perishable --set producer.setup_cost=1,500", "could be 1500 or 1.5"),
        ("solve perishable --set producer=1", "does not name one value"),
        ("solve perishable --set producer.setup_cost", "NAME=VALUE"),
        ("solve seller-buyer --set market.price_elasticity=1.1", "1 + marketing_elasticity"),
        ("solve seller-buyer --backend cplex", "no backend 'cplex'"),
        ("solve seller-buyer --out nowhere/x.csv", "does not exist"),
        ("solve three-echelon --frontier 5", "two sides"),
        ("sweep seller-buyer --vary market.scale=1:2", "START:STOP:COUNT"),
        ("sweep seller-buyer --vary market.scale=1:2:9999999", "limit"),
        ("sweep seller-buyer --vary market.scale=1,2 --plot x.bmp", ".png"),
        ("sweep perishable --vary profit=1,2", "not a number"),
        ("compare seller-buyer --method newton", "no method 'newton'"),
        ("reproduce mine.py", "no paper"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(cli, arguments, message):
    ran = cli(*arguments.split())
    assert (ran.code, ran.out) == (2, "")
    assert message in ran.err and ran.err.count("\n") == 1


def test_verify_takes_a_result_and_a_point(cli):
    solved = cli(
        "solve", "seller-buyer", "--game", "buyer-led", "--set", "seller.markup=2", "--json"
    )
    Path("result.json").write_text(solved.out)
    assert cli("verify", "seller-buyer", "--point", "result.json").code == 0

    point = "[seller]\nwholesale_price = 6.0\nlot_size = 256.9\n[buyer]\nprice = 19.2\n"
    Path("point.toml").write_text(point)
    assert (
        "no value for buyer.marketing" in cli("verify", "seller-buyer", "--point", "point.toml").err
    )
    Path("point.toml").write_text(point + "marketing = 1.7\n")
    ran = cli("verify", "seller-buyer", "--point", "point.toml", "--json")
    assert (ran.code, ran.json["holds"]) == (1, False)
    assert ran.json["players"]["buyer"]["better_move"]["buyer.price"] == approx(19.0267, abs=1e-4)
    assert cli("verify", "seller-buyer", "--point", "point.toml", "--tolerance", 0.02).code == 0


def test_a_stored_result_of_format_1_still_opens(cli):
    stored = Path(__file__).with_name("result_format_1.json")
    assert cli("verify", "perishable", "--point", stored).code == 0


def test_a_users_model_works_with_every_command(cli):
    Path("mine.py").write_text(DUOPOLY)
    result = cli("solve", "mine.py", "--game", "led", "--set", "intercept=25", "--json")
    assert result.json["players"]["a"]["decisions"] == approx({"q": 12})
    Path("point.json").write_text(json.dumps({"a": {"q": 4}, "b": {"q": 4}}))
    assert cli("verify", "mine.py", "--point", "point.json").code == 0
    assert cli("verify", "mine.py", "--game", "led", "--point", "point.json").code == 1
    rows = cli("compare", "mine.py", "--backend", "ipopt,scip", "--json").json["rows"]
    assert [row["a.payoff"] for row in rows] == approx([16] * 4)
    cli("sweep", "mine.py", "--vary", "intercept=4:10:3", "--jobs", 2, "--out", "out.csv")
    assert list(pd.read_csv("out.csv")["price"]) == approx([2, 3, 4])
    assert cli("init", "mine.py", "--out", "case.xlsx", "--set", "intercept=7").code == 0
    assert cli("solve", "mine.py", "--data", "case.xlsx", "--json").json["derived"] == approx(
        {"price": 3}
    )


def test_an_error_in_a_users_model_names_its_line(cli):
    Path("mine.py").write_text(DUOPOLY.replace("case.intercept", "case.intercep"))
    ran = cli("solve", "mine.py")
    assert ran.code == 2 and "mine.py, line 16: AttributeError" in ran.err


def test_listings(cli):
    assert "manufacturer-led" in cli("models").out
    listed = {row["backend"]: row for row in cli("backends", "--json").json["backends"]}
    assert listed["scip"]["bounds"] == "global" and listed["gekko"]["installed"]


@pytest.mark.parametrize("command", ["--help", "models"])
def test_listings_load_no_solver(command):
    arguments = [sys.executable, "-X", "importtime", "-m", "chaingame", command]
    ran = subprocess.run(arguments, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in ran.stderr.splitlines()}
    assert "typer" in imported and not imported & {"casadi", "pyscipopt", "gekko", "pandas"}
