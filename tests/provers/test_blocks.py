"""Sums of small blocks, against grids."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import chaingame as cg
from chaingame._algebra.blocks import blocks_of
from chaingame._game.problems import own_problem, place_of
from chaingame._optimise.local import Optimum
from chaingame._optimise.run import Run
from chaingame._provers.bounds.block_proofs import prove_in_blocks
from chaingame._provers.bounds.interval_proofs import Proved
from chaingame._questions.deviation import Effort
from chaingame._questions.reply import Reply
from chaingame._solving.solver import Solver
from chaingame.backends import find
from chaingame.models import vmi_advertising
from games import blocks, maximise, minimise, require, solved

# Each has several local minima, a kink, a steep root at zero, or a part without a value.
PARTS = [
    lambda z, y, a, f: (y - a) ** 2 * (y - 4) ** 2 + (z - 1.5) * y * a,
    lambda z, y, a, f: a * y**0.1 - z * y / 3 + y**2 / 10,
    lambda z, y, a, f: abs(y - a * z) - 3 * f.exp(-((y - 3) ** 2)) + z / 2,
    lambda z, y, a, f: -f.sqrt(y - z + a) * 2 + y * a / 2,
    lambda z, y, a, f: a / (z * (1 + y)) + z * y / 4 - f.log(1 + y * z),
]


def steps_of(solution):
    return [step.name for step in solution.steps if step.found == "a proof"]


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_lies_just_below_the_least_sum(seed):
    draw, whole = np.random.default_rng(seed), seed % 3 == 0
    kinds, numbers = draw.integers(len(PARTS), size=5), draw.uniform(0.5, 2, 5)
    parts = [(PARTS[kind], a) for kind, a in zip(kinds, numbers.tolist(), strict=True)]
    m = blocks(firm=(0, 3))
    z, y = m.firm.v, pyo.Var(range(5), bounds=(0, 6), domain=pyo.Integers if whole else pyo.Reals)
    m.firm.y = y
    minimise(m.firm, sum(part(z, y[k], a, pyo) for k, (part, a) in enumerate(parts)) + z**2)
    zs, ys = np.linspace(0, 3, 601)[:, None], np.linspace(0, 6, 7 if whole else 2401)
    with np.errstate(all="ignore"):
        costs = np.nan_to_num([part(zs, ys, a, np) for part, a in parts], nan=np.inf)
        totals = costs.min(axis=2).sum(axis=0) + zs[:, 0] ** 2

        # The kinks stay as they are written, and the start is a poor one.
        game = Solver(cg.Nash(m.firm)).game
        player, x = game.movers[0].written or game.movers[0], np.full(game.size, 3.0)
        question = Reply(game, game.movers[0], x, Run(find("ipopt")), Effort())
        shape, problem = place_of(game, player)[0], own_problem(game, player, x)
        proof = Proved(Optimum(x[:6], problem.value(x[:6])))
        split = blocks_of(shape.graph, [shape.cost])
        prove_in_blocks(question, shape.graph, split, problem, proof, 1e-5)
        constant = game.evaluate([player.cost], x[None])[0, 0] - problem.value(x[:6])
    assert proof.bound + constant <= totals.min()
    assert proof.best.value - proof.bound < 1e-2


def products(count, room):
    """Demand falls exponentially in each price, and all products share one cycle and one store."""
    draw, m = np.random.default_rng(count), blocks(firm=(0, None))
    cycle, m.firm.price = m.firm.v, pyo.Var(range(count), bounds=(0, None))
    scale, cost = draw.uniform(500, 900, count), draw.uniform(2, 6, count)
    sold = [
        a * pyo.exp(-0.2 * p) for a, p in zip(scale.tolist(), m.firm.price.values(), strict=True)
    ]
    margins = (p - c for p, c in zip(m.firm.price.values(), cost.tolist(), strict=True))
    income = sum(margin * d for margin, d in zip(margins, sold, strict=True))
    maximise(m.firm, income - 30 * count / cycle - cycle * sum(sold))
    require(m.firm, sum(sold) <= room * count)
    return m, scale, cost


@pytest.mark.parametrize("room", [1000, 60])
def test_many_products_with_one_cycle_and_one_store_are_proved(room):
    m, scale, cost = products(70, room)
    solution = solved(cg.Nash(m.firm), proof="global")
    # Every best price is its cost plus one common markup.
    markups = np.linspace(4, 12, 200_001)
    sold = (scale * np.exp(-0.2 * cost)).sum() * np.exp(-0.2 * markups)
    profits = np.where(sold <= room * 70, markups * sold - 2 * np.sqrt(2100 * sold), 0)
    assert steps_of(solution) == ["blocks"]
    assert solution.payoff(m.firm) == approx(profits.max(), rel=1e-5)


def test_a_duality_gap_leaves_no_false_proof():
    """One firm alone should take the whole budget, but prices cannot show that."""
    m = blocks(firm=(0, 1))
    m.firm.y = pyo.Var(range(70), bounds=(0, 4))
    maximise(m.firm, sum((1 + k / 100) * y**2.5 for k, y in m.firm.y.items()) - m.firm.v)
    require(m.firm, sum(m.firm.y.values()) <= 6)
    solution = cg.solve(cg.Nash(m.firm))
    best = 1.69 * 4**2.5 + 1.68 * 2**2.5
    assert solution.certificate.proof() != "global" or solution.payoff(m.firm) == approx(best)
    assert "blocks" not in steps_of(solution)


def test_a_leader_of_three_retailers_with_a_binding_capacity_is_proved():
    data = cg.load("vmi-advertising").case.model_dump()
    data["retailers"].append(data["retailers"][0] | {"name": "r3", "market_scale": 200.0})
    data["manufacturer"]["capacity"] = 5000.0
    game = vmi_advertising.build(vmi_advertising.Case(**data), "independent-per-retailer")
    solution = solved(game, proof="global")
    assert "blocks" in steps_of(solution)
    assert solution.quantities("manufacturer")["output"] == approx(5000)
    searched = cg.solve(game, "best-response", proof_time=0)
    assert solution.payoff("manufacturer") == approx(searched.payoff("manufacturer"))
