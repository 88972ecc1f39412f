"""Anand, Anupindi & Bassok (2008): a buyer holds stock only to lower the next price."""

from math import isclose

import pyomo.environ as pyo

import chaingame as cg

a, b, h = 60, 1, 2
m = pyo.ConcreteModel()
m.supplier, m.buyer = supplier, buyer = pyo.Block(), pyo.Block()
w = supplier.w = pyo.Var([1, 2], bounds=(0, None))
Q = buyer.Q = pyo.Var([1, 2], bounds=(0, None))  # purchases
stock = buyer.stock = pyo.Var(bounds=(0, None))
sales = {1: Q[1] - stock, 2: Q[2] + stock}
bill = w[1] * Q[1] + w[2] * Q[2]
supplier.profit = pyo.Objective(expr=bill, sense=pyo.maximize)
revenue = sum((a - b * q) * q for q in sales.values())
buyer.profit = pyo.Objective(expr=revenue - bill - h * stock, sense=pyo.maximize)

game = cg.Sequential(cg.Move(supplier, w[1]), cg.Move(buyer, Q[1], stock), supplier, buyer)
dynamic, committed = cg.solve(game), cg.solve(cg.Stackelberg(supplier, buyer))
print(game, dynamic, sep="\n")
assert isclose(dynamic[stock], 5 * (a - 4 * h) / (34 * b)) and committed[stock] < 1e-9
assert isclose(dynamic[w[1]], (9 * a - 2 * h) / 17) and isclose(
    dynamic[w[2]], (6 * a + 10 * h) / 17
)
