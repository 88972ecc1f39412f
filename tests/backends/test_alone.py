"""Solvers that get the whole problem, and the solver programs that users install."""

import math
import shutil
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy import stats

import chaingame as cg
from games import blocks, channel, maximise, minimise, require, solved


def needs(*programs):
    missing = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(
        bool(missing), reason=f"{missing} is not on PATH: see environment.yml"
    )


def deliveries():
    """The retailer takes k deliveries while k (k - 1) <= 200 T^2 <= k (k + 1)."""
    m = blocks(maker=(0, None), shop=(1, None, int))
    cycle, k = m.maker.v, m.shop.v
    minimise(m.maker, (2000 + 400 * k) / cycle + 20_000 * cycle * (1 - 1 / k))
    minimise(m.shop, 150 * k / cycle + 30_000 * cycle / k)
    ends = {n: math.sqrt(n * (n + 1) / 200) for n in range(1, 30)}
    best = min(ends, key=lambda n: (2000 + 400 * n) / ends[n] + 20_000 * ends[n] * (1 - 1 / n))
    return m, cg.Stackelberg(m.maker, m.shop), [ends[best], best]


@pytest.mark.parametrize("backend", ["ipopt", "bonmin", "gekko"])
def test_kkt_takes_an_integer_follower(backend):
    m, game, right = deliveries()
    m.maker.v.value, m.shop.v.value = 0.3, 4
    solution = solved(game, "kkt", backend, assist=False, start="model", proof_time=0)
    assert [solution[m.maker.v], solution[m.shop.v]] == approx(right, rel=1e-5)
    assert solution.solved_by == backend


def test_a_better_reply_that_is_no_neighbour_adds_a_copy():
    m = blocks(leader=(0, 10), follower=(1, 5, int))
    x, n = m.leader.v, m.follower.v
    # The follower stays at 1 until x = 4, and then jumps to 5, past three worse values.
    minimise(m.follower, 5 * n * (6 - n) + (4 - x) * n)
    maximise(m.leader, x - 3 * n)
    solution = solved(
        cg.Stackelberg(m.leader, m.follower), "kkt", "scip", assist=False, proof_time=0
    )
    assert (solution[x], solution[n]) == approx((4, 1), abs=1e-5)


def test_expected_sales_reach_an_algebraic_solver():
    m = blocks(maker=(0, 10), shop=(0, None))
    maximise(m.maker, (m.maker.v - 3) * m.shop.v)
    maximise(m.shop, 10 * cg.expected_sales(m.shop.v, stats.norm(100, 30)) - m.maker.v * m.shop.v)
    game = cg.Stackelberg(m.maker, m.shop)
    m.maker.v.value, m.shop.v.value = 7, 80
    solution = solved(game, "kkt", "gekko", assist=False, start="model", proof_time=0)
    assert stats.norm(100, 30).sf(solution[m.shop.v]) == approx(solution[m.maker.v] / 10, rel=1e-5)


def test_common_starts_and_their_profile(tmp_path):
    _, game = channel()
    rows = cg.compare(game, backends=["ipopt", "bonmin"], starts=2, spread=0.2, proof_time=0)
    assert len(rows) == 8 and (rows["solved_by"] == rows["backend"]).all()
    assert rows.groupby("start")["start_distance"].nunique().eq(1).all()
    assert rows["start_distance"].between(0.15, 0.25).all()
    assert (rows["outer_trials"] > 0).tolist() == [False] * 4 + [True] * 4
    assert "share of the starts" in cg.plot(rows, tmp_path / "profile.png").axes[0].get_ylabel()


@pytest.mark.parametrize(
    ("backend", "options", "stop"),
    [("ipopt", {"max_wall_time": 1e-7}, "limit"), ("gekko", {"MAX_ITER": 1}, "limit")],
)
def test_a_limit_is_reported_as_one(backend, options, stop):
    _, game = channel(lambda m, p: m.size * p**-m.slope)
    solution = cg.solve(game, "kkt", backend, assist=False, solver_options=options, proof_time=0)
    assert solution.backend_work["stop"] == stop and solution.status != "equilibrium"


@pytest.mark.parametrize(
    "backend", ["bonmin", "gekko", pytest.param("pyomo:ipopt", marks=needs("ipopt"))]
)
def test_an_infeasible_model_is_reported_as_one(backend):
    m = blocks(a=(0, 5))
    m.a.w = pyo.Var(bounds=(0, 5))
    require(m.a, m.a.v**2 + m.a.w**2 <= 1, m.a.v + m.a.w >= 2)
    minimise(m.a, m.a.v)
    solution = cg.solve(cg.Nash(m.a), "best-response", backend, assist=False)
    assert solution.backend_work["stop"] == "infeasible"


@pytest.mark.parametrize(
    "backend",
    [
        "gekko",
        *(
            pytest.param(f"pyomo:{name}", marks=needs(program))
            for name, program in [
                ("ipopt", "ipopt"),
                ("bonmin", "bonmin"),
                ("scip", "scip"),
                ("cbc", "cbc"),
                ("glpk", "glpsol"),
            ]
        ),
    ],
)
def test_a_misspelt_option_is_refused(backend):
    m = blocks(a=(0, 5, int))
    require(m.a, 2 * m.a.v <= 7)
    maximise(m.a, m.a.v)
    assert solved(cg.Nash(m.a), "kkt", backend, assist=False)[m.a.v] == 3
    with pytest.raises(cg.ChaingameError, match="max_itr"):
        cg.solve(cg.Nash(m.a), "kkt", backend, solver_options={"max_itr": 3})


@needs("glpsol", "ipopt")
def test_a_solver_that_cannot_take_the_model_says_so_itself():
    _, game = channel()
    with pytest.raises(
        cg.ChaingameError, match="glpk cannot take this problem. It says: .*nonlinear"
    ):
        cg.solve(game, backend="pyomo:glpk")
    assert solved(game, backend=pyo.SolverFactory("ipopt")).solved_by == "pyomo:ipopt"


@needs("bonmin", "scip")
@pytest.mark.parametrize(
    ("treatment", "solver"),
    [("relaxation", "bonmin"), ("fischer-burmeister", "bonmin"), ("sos1", "scip")],
)
def test_a_plain_solver_solves_what_reformulate_writes(treatment, solver):
    m, game = channel()
    single = cg.reformulate(game, complementarity=treatment)
    pyo.SolverFactory(solver).solve(single)
    assert single.kkt.exact and (single.maker.v.value, single.shop.v.value) == approx(
        (12, 16), rel=1e-3
    )
    assert m.maker.v.value is None


@needs("bonmin")
def test_integers_are_written_as_a_relaxation():
    _, game, right = deliveries()
    single = cg.reformulate(game, complementarity="relaxation")
    pyo.SolverFactory("bonmin").solve(single)
    assert [single.maker.v.value, single.shop.v.value] == approx(right, rel=1e-4)
    assert not single.kkt.exact and "'shop' has integers" in single.kkt.doc


def test_export_writes_each_format_that_fits(cli):
    assert "relaxation" in cli("export", "seller-buyer", "--out", "game.nl").out
    assert "seller.lot_size" in Path("game.col").read_text()
    assert cli("export", "seller-buyer", "--out", "game.gms").code == 0
    assert "linear and quadratic" in cli("export", "seller-buyer", "--out", "game.lp").err
    Path("model.py").write_text(
        "from games import over_region\nbuild = lambda *_: over_region()[1]\n"
    )
    assert (
        "is exact" in cli("export", "model.py", "--out", "game.lp", "--complementarity", "sos1").out
    )


@needs("scip")
def test_scips_program_takes_a_hyperbolic_function():
    m = blocks(a=(0, 5))
    maximise(m.a, 4 * pyo.tanh(m.a.v) - m.a.v)
    solution = cg.solve(cg.Nash(m.a), backend="pyomo:scip", assist=False)
    assert solution[m.a.v] == approx(1.317, abs=1e-2)
