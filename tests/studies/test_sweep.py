import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import chaingame as cg
from chaingame._studies import subjects
from games import DUOPOLY, three_firms


def test_any_mutable_param_is_varied_with_one_compilation(monkeypatch):
    compiled, original = [], subjects.Solver
    monkeypatch.setattr(subjects, "Solver", lambda game: compiled.append(game) or original(game))
    m = three_firms()
    frame = cg.sweep(cg.Nash(m.firm), m.intercept, [5, 9, 21])
    assert list(frame.columns[:4]) == ["intercept", "game", "status", "a.payoff"]
    assert list(frame["a.q"]) == approx([1, 2, 5])
    assert (len(compiled), m.intercept.value) == (1, 13)


def test_grids_percentages_and_several_games():
    vary = {"market.scale": "-10%:10%:3", "buyer.order_cost": "30,40"}
    frame = cg.sweep("seller-buyer", vary, games=["seller-led", "cooperative"])
    assert len(frame) == 12 and set(frame["market.scale"]) == {3150, 3500, 3850}
    base = frame[(frame["market.scale"] == 3500) & (frame["buyer.order_cost"] == 40)]
    assert list(base["seller.payoff"]) == approx([82.4983155, 158.4656796])


@pytest.mark.parametrize(
    ("model", "path", "values", "jumping"),
    [
        ("three-echelon", "manufacturer.setup_cost", [1500, 1280, 1000, 1280], "r2.multiplier"),
        ("perishable", "producer.wholesale_cap", "2e4:2e5:4", "producer.orders[m2]"),
        ("perishable", "retailers.*.decay_rate", "0.01,0.06", "producer.orders[m1]"),
    ],
)
def test_rows_equal_cold_solves_where_an_integer_jumps(model, path, values, jumping):
    frame = cg.sweep(model, {path: values}, proof_time=0)
    assert frame[jumping].nunique() > 1
    for _, row in frame.iterrows():
        cold = cg.solve(cg.load(model, set={path: row[path]}).game, proof_time=0)
        for name in cold.players:
            expected = cold.decisions(name) | {"payoff": cold.payoff(name)}
            assert {key: row[f"{name}.{key}"] for key in expected} == approx(expected, rel=1e-8)


def test_undetermined_transfers_do_not_depend_on_the_previous_row():
    vary = {"manufacturer.setup_cost": [200, 1000]}
    frame = cg.sweep("three-echelon", vary, games="centralized", proof_time=0)
    cold = cg.solve(cg.load("three-echelon", "centralized").game, proof_time=0)
    assert frame["s1.payoff"][1] == approx(cold.payoff("s1"), rel=1e-5)


def test_a_model_that_reads_a_value_early_is_rebuilt(tmp_path):
    (tmp_path / "mine.py").write_text(
        DUOPOLY.replace("case.intercept", "pyo.value(case.intercept)")
    )
    assert list(cg.sweep(tmp_path / "mine.py", {"intercept": [4, 10]})["a.q"]) == approx([1, 3])


def test_a_failed_point_is_a_row(cli):
    vary = "market.price_elasticity=0.9,1.7"
    ran = cli("sweep", "seller-buyer", "--vary", vary, "--out", "out.csv")
    frame = pd.read_csv("out.csv")
    assert ran.code == 1 and list(frame["status"]) == ["invalid", "equilibrium"]
    assert "greater than 1" in frame["message"][0]


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_any_executor(pool):
    m = three_firms()
    with pool(2) as executor:
        frame = cg.sweep(cg.Nash(m.firm), [(m.intercept, range(5, 25, 4))], executor=executor)
    assert list(frame["a.q"]) == approx([1, 2, 3, 4, 5])


def test_a_point_that_kills_its_process_costs_only_its_row(tmp_path):
    fatal = (
        "import os\ndef remarks(case, *_):\n    return os._exit(1) if case.intercept == 7 else {}\n"
    )
    (tmp_path / "mine.py").write_text(DUOPOLY + fatal)
    frame = cg.sweep(tmp_path / "mine.py", {"intercept": [4, 7, 10, 13]}, jobs=2)
    assert list(frame["status"]) == ["equilibrium", "error", "equilibrium", "equilibrium"]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_resumes(cli, stop):
    arguments = [
        "sweep",
        "seller-buyer",
        "--vary",
        "market.scale=3000:4000:120",
        "--out",
        "out.csv",
    ]
    journal = Path("out.csv.partial")
    with subprocess.Popen([sys.executable, "-m", "chaingame", *arguments]) as process:
        while not journal.exists() or len(journal.read_text().splitlines()) < 5:
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(stop)
    if stop == signal.SIGINT:
        assert 4 <= len(pd.read_csv("out.csv")) < 120
    assert "other inputs" in cli(*arguments, "--set", "buyer.order_cost=1").err
    ran = cli(*arguments)
    assert "120 of 120" in ran.out and "kept from before" in ran.out
    assert pd.read_csv("out.csv")["seller.payoff"].is_monotonic_increasing
    assert not journal.exists()


def test_dask_with_a_worker_lost(cli):
    from distributed import Client, LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):
        victim = min(client.run(os.getpid).values())
        journal, done_before = Path("out.csv.partial"), []

        def kill_one():
            deadline = time.monotonic() + 60
            while not done_before and time.monotonic() < deadline:
                if journal.exists() and (lines := len(journal.read_text().splitlines())) > 2:
                    os.kill(victim, signal.SIGKILL)
                    done_before.append(lines - 1)
                time.sleep(0.01)

        killer = threading.Thread(target=kill_one)
        killer.start()
        vary = ["--vary", "market.scale=3000:4000:200", "--out", "out.csv"]
        ran = cli("sweep", "seller-buyer", *vary, "--scheduler", cluster.scheduler_address)
        killer.join()
    assert done_before[0] < 200 and "200 of 200" in ran.out


def test_games_side_by_side_mark_their_crossing(tmp_path):
    vary = {"retailers.*.local_ad_elasticity": "0.43,0.45"}
    frame = cg.sweep(
        "vmi-advertising", vary, games=["vmi-per-retailer", "independent-per-retailer"]
    )
    (panel,) = cg.plot(frame, tmp_path / "figure.pdf", show="r2.payoff").axes
    assert 0.43 < float(panel.texts[0].get_text()) < 0.442
    (panel,) = cg.plot(frame, show="r2.payoff", relative=True).axes
    assert [list(line.get_ydata() > 0) for line in panel.lines[:2]] == [[0, 0], [1, 0]]
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")


def test_a_journal_in_format_1_resumes(cli):
    shutil.copy(Path(__file__).with_name("journal_format_1.txt"), "out.csv.partial")
    arguments = ["sweep", "seller-buyer", "--vary", "market.scale=3000:4000:21", "--out", "out.csv"]
    assert "other inputs" in cli(*arguments, "--set", "buyer.order_cost=1").err
    ran = cli(*arguments)
    assert "21 of 21" in ran.out and "kept from before" in ran.out
    assert pd.read_csv("out.csv")["seller.payoff"].is_monotonic_increasing
