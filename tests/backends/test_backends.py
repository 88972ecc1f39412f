"""One conformance suite for all backends, and a guard for each solver's known traps."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import NonlinearConstraint, minimize

import chaingame as cg
from chaingame._game.problems import own_problem
from chaingame._optimise.scaling import scaled_task
from chaingame._solving.solver import Solver, solving
from chaingame.backends import Backend, Outcome, Stop, find, register
from games import blocks, cournot, maximise, minimise, over_region, require, three_firms

BACKENDS = ["ipopt", "bonmin", "scip", "gekko", "pyomo:pounce"]
every_backend = pytest.mark.parametrize("backend", BACKENDS)


def children():
    tasks = Path(f"/proc/{os.getpid()}/task").glob("*/children")
    return {pid for task in tasks for pid in task.read_text().split()}


@pytest.fixture(autouse=True)
def leaves_nothing_behind(tmp_path, monkeypatch, capfd):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.chdir(scratch)
    before = children()
    yield
    assert capfd.readouterr() == ("", "")
    assert not list(scratch.iterdir())
    assert children() <= before


def market_split(rows=5, columns=40):
    """A small integer problem that takes any solver hours."""
    weights = np.random.default_rng(0).integers(0, 100, (rows, columns))
    m = blocks(a=None)
    m.a.v = pyo.Var(range(columns), domain=pyo.Binary)
    totals = [
        sum(int(w) * m.a.v[k] for k, w in enumerate(row)) - int(row.sum()) // 2 for row in weights
    ]
    minimise(m.a, sum(total**2 for total in totals))
    return cg.Nash(m.a)


def task_for(block, start):
    """The player's problem as a backend receives it."""
    game = Solver(cg.Nash(block)).game
    x = np.array(start, dtype=float)
    with solving():
        return scaled_task(own_problem(game, game.movers[0], x), x, np.ones(len(x)))


@every_backend
def test_infeasible(backend):
    m = blocks(a=(0, 1), b=(0, 1))
    maximise(m.a, m.a.v)
    maximise(m.b, m.b.v)
    require(m.b, m.a.v**2 + m.b.v >= 3)
    assert cg.solve(cg.Nash(m.a, m.b), "kkt", backend).status == "infeasible"


@every_backend
@pytest.mark.parametrize("bounds", [(0, None), (0, None, int)], ids=["real", "integer"])
def test_unbounded(backend, bounds):
    m = blocks(a=bounds)
    maximise(m.a, 2 * m.a.v)
    assert cg.solve(cg.Nash(m.a), backend=backend).status == "unbounded"


@every_backend
def test_undefined_at_the_start(backend):
    m = blocks(a=(None, None))
    m.a.v.value = 0
    maximise(m.a, pyo.log(m.a.v - 50) - m.a.v)
    for start in (None, "model"):
        solution = cg.solve(cg.Nash(m.a), backend=backend, start=start)
        assert solution.status == "equilibrium" and solution[m.a.v] == approx(51)


@every_backend
def test_integer_infeasible(backend):
    m = blocks(a=(0, 5, int))
    maximise(m.a, m.a.v)
    require(m.a, 4 * m.a.v >= 5, 4 * m.a.v <= 7)
    assert cg.solve(cg.Nash(m.a), backend=backend).status == "infeasible"


@every_backend
def test_integers_are_never_relaxed(backend):
    m = blocks(a=(0, 9, int))
    m.a.w = pyo.Var(domain=pyo.NonNegativeIntegers)
    maximise(m.a, 5 * m.a.v + 8 * m.a.w)
    require(m.a, m.a.v + m.a.w <= 6, 5 * m.a.v + 9 * m.a.w <= 45)
    assert cg.solve(cg.Nash(m.a), "kkt", backend).decisions(m.a) == {"v": 0, "w": 5}


@every_backend
def test_time_limit(backend):
    game, began = cg.load("three-echelon", "manufacturer-led").game, time.monotonic()
    solution = cg.solve(game, "best-response", backend, time_limit=1)
    assert solution.status == "time_limit" and not solution.certificate.holds
    assert time.monotonic() - began < 2


@every_backend
def test_time_limit_inside_one_long_call(backend):
    began = time.monotonic()
    cg.solve(market_split(), backend=backend, time_limit=1)
    assert time.monotonic() - began < 2


@every_backend
def test_ctrl_c_stops_promptly(backend, tmp_path):
    script = (
        "import chaingame as cg, test_backends as t; game = t.market_split(6, 50)\n"
        f"print(flush=True); cg.solve(game, backend={backend!r}, proof_time=100)"
    )
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, Path(__file__).parents[:2])),
        "TMPDIR": os.getcwd(),
    }
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], env=environment, **pipes) as process:
        try:
            process.stdout.readline()
            time.sleep(0.9)
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=3)
        finally:
            process.kill()
    assert out == b"" and err.rstrip().endswith(b"KeyboardInterrupt")


@pytest.mark.parametrize(
    ("backend", "treatment"),
    [(b, t) for b in BACKENDS for t in ("relaxation", "fischer-burmeister")] + [("scip", "sos1")],
)
def test_complementarity_treatments(backend, treatment):
    m, game = over_region()
    solution = cg.solve(game, "kkt", backend, complementarity=treatment)
    assert solution.status == "equilibrium"
    assert (solution[m.leader.v], solution[m.follower.v]) == approx((4, 4))


@every_backend
def test_best_response(backend):
    m = three_firms()
    solution = cg.solve(cg.Nash(m.firm), "best-response", backend)
    assert solution[m.price] == approx(4) and solution.solver_calls[backend] >= 3


@every_backend
def test_the_log_can_be_shown(backend, capfd):
    cg.solve(cg.Nash(three_firms().firm), backend=backend, log=True)
    out, err = capfd.readouterr()
    assert out == "" and len(err) > 100


@pytest.mark.parametrize("backend", ["ipopt", "bonmin", "scip"])
def test_unknown_solver_options_are_refused(backend):
    with pytest.raises(cg.ChaingameError, match="no_such_option"):
        cg.solve(cg.Nash(three_firms().firm), backend=backend, solver_options={"no_such_option": 1})


def test_solver_options_reach_the_solver(capfd):
    cg.solve(cg.Nash(cournot(5).firm), "kkt", "ipopt", solver_options={"max_iter": 1}, log=True)
    assert "Maximum Number of Iterations Exceeded" in capfd.readouterr().err


@every_backend
def test_a_run_on_undefined_values_is_not_reported_as_a_point(backend):
    m = blocks(a=(-2, -1))
    maximise(m.a, pyo.log(m.a.v))
    outcome = find(backend).solve(task_for(m.a, [-1.5]))
    assert outcome.x is None or outcome.stop is not Stop.CONVERGED


def test_bonmin_refuses_algorithms_that_abort():
    with pytest.raises(cg.ChaingameError, match="B-BB"):
        cg.solve(cg.Nash(cournot(2).firm), backend="bonmin", solver_options={"algorithm": "B-OA"})


def test_bonmins_zeros_after_a_failure_are_not_a_point():
    m = blocks(a=(0, 5, int))
    maximise(m.a, m.a.v)
    require(m.a, 2 * m.a.v == 3)
    assert find("bonmin").solve(task_for(m.a, [1])).x is None


def test_gekko_takes_long_equations():
    m = blocks(a=None)
    m.a.v = pyo.Var(range(2))
    terms = (pyo.exp((m.a.v[0] - k / 599) / 7) + (m.a.v[1] - k / 599) ** 2 for k in range(600))
    minimise(m.a, sum(terms) - 100 * m.a.v[0])
    assert find("gekko").solve(task_for(m.a, [0, 0])).x[1] == approx(0.5, abs=1e-4)


@pytest.mark.parametrize("backend", ["scip", "pyomo:scip_direct"])
def test_scip_takes_powers_at_zero_and_is_polished(backend):
    m = blocks(a=(0, 50))
    m.power = pyo.Param(initialize=1.5, mutable=True)
    maximise(m.a, 3 * m.a.v - m.a.v**m.power)
    solution = cg.solve(cg.Nash(m.a), backend=backend)
    assert solution[m.a.v] == approx(4, abs=1e-10) and solution.solver_calls[backend] > 0


def test_scip_through_pyomo_is_kept_from_logging():
    options = {"display/verblevel": 5, "display/freq": 1, "limits/time": 0.5}
    solution = cg.solve(market_split(3, 14), backend="pyomo:scip_direct", solver_options=options)
    assert solution.status == "equilibrium"


def test_a_gap_that_scip_cannot_close_gives_a_local_proof():
    solution = cg.solve(cg.load("vmi-advertising").game, backend="scip", proof_time=0)
    assert solution.status == "equilibrium" and solution.certificate.proof() == "local"
    assert "newton" in solution.helpers["polish"]


def test_threads_do_not_share_a_solver():
    games = [cg.Nash(cournot(n).firm) for n in (3, 4, 5, 6)]
    with ThreadPoolExecutor(4) as pool:
        assert {solution.status for solution in pool.map(cg.solve, games)} == {"equilibrium"}


class Slsqp(Backend):
    name = "slsqp"

    def solve(self, task):
        rows = NonlinearConstraint(lambda x: task.evaluate(x)[1], task.row_lower, task.row_upper)
        result = minimize(
            lambda x: task.evaluate(x)[0],
            task.start,
            method="SLSQP",
            bounds=list(zip(task.lower, task.upper, strict=True)),
            constraints=[rows] if len(task.row_lower) else [],
        )
        return Outcome(result.x)


class Silent(Backend):
    name = "silent"

    def solve(self, task):
        return Outcome(None, Stop.CONVERGED)


def test_a_backend_of_ones_own(monkeypatch):
    monkeypatch.setattr("chaingame.backends._registry._backends", {})
    register(Slsqp())
    m = three_firms()
    solution = cg.solve(cg.Nash(m.firm), "best-response", "slsqp")
    assert solution[m.price] == approx(4) and solution.backend == "slsqp"


class Algebraic(Backend):
    name = "algebraic"

    def solve(self, task):
        task.express(task.variables(lambda k, low, high: float(task.start[k])), {})
        return Outcome(task.start)


def test_a_broken_constant_row_is_infeasible_on_a_backend_of_ones_own():
    m = blocks(a=(0, 1))
    minimise(m.a, m.a.v)
    require(m.a, m.a.v >= 2)
    assert cg.solve(cg.Nash(m.a), "kkt", Algebraic()).status == "infeasible"


@pytest.mark.parametrize("method", ["auto", "kkt", "best-response"])
def test_a_backend_that_solves_nothing_gets_no_credit(method):
    solution = cg.solve(cg.Nash(three_firms().firm), method, Silent())
    assert solution.status != "equilibrium" or solution.backend != "silent"
