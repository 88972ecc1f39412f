"""Each rewriting agrees with the model as written, on and beside every edge."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression, MinExpression
from pytest import approx

import chaingame as cg
from chaingame._game.points import completed
from chaingame._reductions.chain import compile_game
from chaingame._solving.solver import solving
from games import blocks, minimise

# Every edge lies at x = 4, or at x = y.
COSTS = {
    "abs": lambda x, y: abs(x - 4) - abs(x - y),
    "min and max": lambda x, y: MaxExpression([x, y, 4]) + MinExpression([x * y, 16]),
    "closed step": lambda x, y: pyo.Expr_if(x >= 4, 3, x),
    "open step": lambda x, y: pyo.Expr_if(x > 4, -3, x) + pyo.Expr_if(x < y, 1, 0),
    "equality": lambda x, y: pyo.Expr_if(x == y, 2, 0) + x,
    "range": lambda x, y: pyo.Expr_if(pyo.inequality(4, x, 6), x**2, y),
    "ceil": lambda x, y: pyo.ceil(x / 2) - y * pyo.ceil(x / 4),
    "floor": lambda x, y: pyo.floor(x / 2) - y * pyo.floor(x / 4),
}
PLACES = [0, 4 - 1e-9, 4, 4 + 1e-9, 6, 7.3, 8]


@pytest.mark.parametrize("kind", COSTS)
def test_a_rewritten_cost_is_the_written_one(kind):
    m = blocks(a=(0, 8), b=(0, 8))
    minimise(m.a, COSTS[kind](m.a.v, m.b.v))
    minimise(m.b, m.b.v)
    with solving():
        game = compile_game(cg.Nash(m.a, m.b))
        assert game.reductions and game.size > 2
        for x, y in itertools.product(PLACES, [0, 4, 5]):
            m.a.v.value, m.b.v.value = x, y
            point = completed(
                game, np.array([[x, y, *[0] * (game.size - 2)]], float), np.ones(game.size, bool)
            )
            cost, *rows = game.evaluate(
                [game.movers[0].cost, *(row.node for row in game.rows)], point
            )[0]
            assert cost == approx(pyo.value(m.a.objective), abs=1e-12), (x, y)
            assert max(rows) <= 1e-12, (x, y)
