"""Double marginalisation (Spengler 1950) in three tiers: each tier halves the sales."""

from math import isclose

import pyomo.environ as pyo

import chaingame as cg

m = pyo.ConcreteModel()
m.supplier, m.maker, m.retailer = pyo.Block(), pyo.Block(), pyo.Block()
v = m.supplier.v = pyo.Var(bounds=(0, None))
w = m.maker.w = pyo.Var(bounds=(0, None))
p = m.retailer.p = pyo.Var(bounds=(0, None))
a, b, c = 120, 3, 8
q = a - b * p
for firm, margin in [(m.supplier, v - c), (m.maker, w - v), (m.retailer, p - w)]:
    firm.profit = pyo.Objective(expr=margin * q, sense=pyo.maximize)

chain = cg.solve(cg.Sequential(m.supplier, m.maker, m.retailer))
merged = cg.solve(cg.Coalition(m.supplier, m.maker, m.retailer))
print(chain)
assert isclose(chain[q], (a - b * c) / 8) and isclose(merged[q], (a - b * c) / 2)
