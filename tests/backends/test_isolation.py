"""No solver's crash or hang ends the user's process, with fork or with spawn."""

import os
import signal
import sys
import time

import pytest
from pytest import approx

import chaingame as cg
from chaingame.backends import Backend, find
from games import DUOPOLY, channel, solved, three_firms


@pytest.fixture(params=["fork", "spawn"], autouse=True)
def start_method(request, monkeypatch):
    if request.param == "fork" and sys.platform != "linux":
        pytest.skip("fork is used on Linux only")
    monkeypatch.setenv("CHAINGAME_START_METHOD", request.param)


class Fragile(Backend):
    """Ipopt, until it is handed a variable above `limit`."""

    name = "fragile"

    def __init__(self, limit, failure):
        self.limit, self.failure = limit, failure

    def solve(self, task):
        if (task.start * task._scale).max() > self.limit:
            self.failure()
        return find("ipopt").solve(task)


def crash():
    os.kill(os.getpid(), signal.SIGSEGV)


def hang():
    time.sleep(60)


def test_a_crash_is_a_status():
    solution = cg.solve(channel()[1], "kkt", Fragile(0, crash))
    assert solution.status == "not_converged" and "crashed" in solution.message
    assert solved(channel()[1]).payoff("maker") == approx(96)


def test_a_crash_costs_a_sweep_one_row():
    m = three_firms()
    options = {"method": "best-response", "backend": Fragile(100, crash)}
    frame = cg.sweep(cg.Nash(m.firm), m.intercept, [5, 9000, 9], **options)
    assert list(frame["status"]) == ["equilibrium", "not_converged", "equilibrium"]


def test_a_hang_ends_at_the_time_limit(monkeypatch):
    monkeypatch.setattr("chaingame._solving.guard._GRACE_SECONDS", 0.2)
    solution = cg.solve(channel()[1], "kkt", Fragile(0, hang), time_limit=3)
    assert solution.status == "time_limit" and solution.seconds < 6


def test_compare_survives_a_crash():
    frame = cg.compare(channel()[1], "kkt", [Fragile(0, crash), "ipopt", "bonmin"])
    assert list(frame["status"]) == ["error", "equilibrium", "equilibrium"]


def test_jobs_and_a_model_file(tmp_path):
    (path := tmp_path / "duopoly.py").write_text(DUOPOLY)
    assert solved(cg.load(path).game).players
    frame = cg.sweep("seller-buyer", {"market.scale": [3000, 3500, 4000]}, jobs=2)
    assert frame["seller.payoff"][1] == approx(82.498316)


def test_what_a_backend_writes_down_reaches_its_user():
    sizes = []

    class Recording(Backend):
        def solve(self, task):
            sizes.append(len(task.start))
            return find("ipopt").solve(task)

    solution = solved(cg.Nash(three_firms().firm), "kkt", Recording())
    assert len(sizes) == solution.backend_work["calls"] > 0
