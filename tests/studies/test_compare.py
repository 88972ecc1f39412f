import os
import time
from pathlib import Path

import pandas as pd
from pytest import approx

import chaingame as cg
from chaingame.backends import Backend
from games import three_firms


class Broken(Backend):
    def __init__(self, name, action):
        self.name, self.action = name, action

    def solve(self, task):
        return self.action()


def test_failing_and_hanging_cells_do_not_stop_the_table():
    backends = [
        Broken("hangs", lambda: time.sleep(60)),
        Broken("raises", lambda: 1 / 0),
        Broken("dies", lambda: os._exit(3)),
        "pyomo:absent",
        "ipopt",
    ]
    frame = cg.compare(cg.Nash(three_firms().firm), "kkt", backends, time_limit=1)
    assert list(frame["status"]) == ["time_limit", "error", "error", "refused", "equilibrium"]
    assert "ZeroDivisionError" in frame["message"][1] and frame["a.payoff"][4] == approx(9)


def test_table_and_convergence_figure(cli):
    ran = cli("compare", "seller-buyer", "--out", "table.csv", "--plot", "steps.svg")
    frame = pd.read_csv("table.csv")
    assert (ran.code, ran.err) == (0, "")
    assert set(frame["backend"]) == {"ipopt", "bonmin", "scip", "gekko"} and len(frame) == 8
    assert list(frame["seller.payoff"]) == approx([82.4983155] * 8)
    assert frame["distance"].max() < 1e-6 < frame["seconds"].min()
    assert frame["iterations"].min() > 0 and frame["solver_calls"].min() > 0
    assert "best-response on gekko" in Path("steps.svg").read_text()
