"""A Solution is a snapshot, which says who found it and how far it is proved."""

import copy
import pickle
import time
from concurrent.futures import ProcessPoolExecutor

import pyomo.environ as pyo
import pytest
from pytest import approx

import chaingame as cg
from chaingame.backends import Backend, Outcome, Stop
from games import blocks, channel, minimise, solved, three_firms


def test_later_edits_change_nothing():
    m, game = channel()
    m.rate = pyo.Param(initialize=0.5, mutable=True)
    m.shop.tax = pyo.Expression(expr=m.rate * m.shop.v)
    solution = solved(game)
    before = solution.to_dict()
    m.rate, m.cost = 9, 1
    m.shop.tax.expr, m.maker.objective.expr = m.shop.v, m.maker.v
    m.shop.v.fix(1)
    assert solution[m.shop.tax] == solution[m.rate * m.shop.v] == approx(8)
    assert repr(solution.to_dict()) == repr(before)
    assert copy.deepcopy(solution)[m.shop.v] == approx(16)


def solve_a_channel():
    return cg.solve(channel()[1])


def test_it_comes_back_from_a_process_pool():
    with ProcessPoolExecutor(1) as pool:
        solution = pool.submit(solve_a_channel).result()
    m, game = channel()
    assert (solution.payoff(m.maker), solution[m.shop.v], solution[m.cost]) == approx((96, 16, 4))
    assert solution.certificate.gain("shop") == approx(0, abs=1e-9) and "maker" in str(solution)
    assert solved(game, start=pickle.loads(pickle.dumps(solution)))[m.maker.v] == approx(12)
    with pytest.raises(cg.ChaingameError, match="pickled"):
        solution.load()


class Idle(Backend):
    name = "idle"

    def __init__(self, stop):
        self.stop = stop

    def solve(self, task):
        return Outcome(task.start, self.stop)


@pytest.mark.parametrize("stop", [Stop.FAILED, Stop.CONVERGED])
@pytest.mark.parametrize("method", ["kkt", "best-response"])
def test_a_backend_that_does_nothing_gets_no_credit(method, stop):
    game = cg.load("seller-buyer").game
    helped = solved(game, method, Idle(stop))
    assert helped.solved_by == "search" and f"'idle' last stopped as '{stop}'" in str(helped)
    assert cg.solve(game, method, Idle(stop), assist=False).status == "not_converged"


@pytest.mark.parametrize("method", ["kkt", "best-response"])
@pytest.mark.parametrize("backend", ["ipopt", "scip"])
def test_a_real_backend_works_alone(method, backend):
    m = three_firms()
    solution = solved(cg.Nash(m.firm), method, backend, assist=False)
    assert solution.solved_by == backend and set(solution.helpers) <= {"certificate"}
    assert solution[m.price] == approx(4, rel=5e-3)


def test_compare_shows_each_backends_own_work():
    frame = cg.compare(cg.Nash(three_firms().firm), "kkt", ["ipopt", Idle(Stop.FAILED)])
    assert list(frame["solved_by"]) == ["ipopt", "search"]
    assert list(frame["backend_stop"]) == ["converged", "failed"]
    assert frame["backend_error"][0] < 1e-3 < frame["backend_error"][1]
    assert (frame["backend_seconds"] < frame["seconds"]).all()


def test_an_unproved_answer_says_so(cli):
    game = cg.load("perishable").game
    solution = solved(game, proof="local", proof_time=0)
    assert "not proved for producer" in str(solution).splitlines()[0]
    assert cg.solve(game, require="global", proof_time=0).status == "not_converged"
    assert cli("solve", "perishable", "--require", "global", "--proof-time", "0").code == 1
    assert solved(channel()[1], require="global").message == "No player gains by deviating."


def test_a_slow_clock_changes_no_verdict(monkeypatch):
    m = blocks(leader=(-1, 1), follower=(-2, 2))
    minimise(m.leader, (m.leader.v - 0.8) ** 2 + (m.follower.v - 1) ** 2)
    minimise(m.follower, (m.follower.v**2 - 1) ** 2 + m.leader.v * m.follower.v)
    game, clock = cg.Stackelberg(m.leader, m.follower), time.monotonic
    usual = solved(game, proof="global")
    monkeypatch.setattr(time, "monotonic", lambda: 30 * clock())
    slow = solved(game, proof="global")
    assert (slow.solver_calls, slow[m.leader.v]) == (usual.solver_calls, usual[m.leader.v])
