"""Choi (1991): two manufacturers and a common retailer, under three power structures."""

from math import isclose

import pyomo.environ as pyo

import chaingame as cg

a, b, gamma, c = 50, 3, 1, 4
m = pyo.ConcreteModel()
m.maker, m.retailer = pyo.Block([0, 1]), pyo.Block()
margin = m.retailer.margin = pyo.Var([0, 1], bounds=(0, None))
for maker in m.maker.values():
    maker.w = pyo.Var(bounds=(0, None))
p = [m.maker[i].w + margin[i] for i in (0, 1)]
q = [a - b * p[i] + gamma * p[1 - i] for i in (0, 1)]
for i, maker in m.maker.items():
    maker.profit = pyo.Objective(expr=(maker.w - c) * q[i], sense=pyo.maximize)
m.retailer.profit = pyo.Objective(expr=margin[0] * q[0] + margin[1] * q[1], sense=pyo.maximize)

games = {
    "manufacturers lead": (cg.Stackelberg(m.maker, m.retailer), (a + b * c) / (2 * b - gamma)),
    "vertical Nash": (cg.Nash(m.maker, m.retailer), (a + 2 * b * c) / (3 * b - gamma)),
    "the retailer leads": (
        cg.Stackelberg(m.retailer, m.maker),
        (a + (3 * b - gamma) * c) / (2 * (2 * b - gamma)),
    ),
}
for name, (game, wholesale_price) in games.items():
    solution = cg.solve(game)
    print(f"{name}: w = {solution[m.maker[0].w]:.3f}, p = {solution[p[0]]:.3f}")
    assert isclose(solution[m.maker[0].w], wholesale_price)
