"""Iyer & Villas-Boas (2003): a stronger retailer means a lower price for consumers."""

from math import isclose

import pyomo.environ as pyo

import chaingame as cg

m = pyo.ConcreteModel()
m.maker, m.retailer = pyo.Block(), pyo.Block()
w = m.maker.w = pyo.Var(bounds=(0, None))
p = m.retailer.p = pyo.Var(bounds=(0, None))
m.maker.profit = pyo.Objective(expr=w * (1 - p), sense=pyo.maximize)
m.retailer.profit = pyo.Objective(expr=(p - w) * (1 - p), sense=pyo.maximize)

for alpha in (0.25, 0.75):  # the maker's power
    deal = cg.Bargain(m.maker, m.retailer, disagreement=[0, 0], weights=[alpha, 1 - alpha])
    solution = cg.solve(cg.Sequential(deal, m.retailer))
    print(f"alpha = {alpha}: w = {solution[w]:.4f}, p = {solution[p]:.4f}")
    assert isclose(solution[w], alpha / 2) and isclose(solution[p], (2 + alpha) / 4)
