"""Pasternack (1985) and Cachon (2003): a buy-back contract coordinates a newsvendor."""

from math import isclose

import pyomo.environ as pyo
from scipy import stats

import chaingame as cg

p, c, demand = 12, 3, stats.gamma(6, scale=20)
m = pyo.ConcreteModel()
m.supplier, m.retailer = pyo.Block(), pyo.Block()
w = m.supplier.w = pyo.Var(bounds=(0, p))
b = m.supplier.b = pyo.Var(bounds=(0, p))
q = m.retailer.q = pyo.Var(bounds=(0, None))
S = cg.expected_sales(q, demand)
T = w * q - b * (q - S)
m.retailer.profit = pyo.Objective(expr=p * S - T, sense=pyo.maximize)
m.supplier.profit = pyo.Objective(expr=T - c * q, sense=pyo.maximize)
m.supplier.signed = pyo.Constraint(expr=p * S - T >= 300)

solution = cg.solve(cg.Stackelberg(m.supplier, m.retailer))
print(solution)
assert isclose(solution[q], demand.ppf(1 - c / p), rel_tol=1e-6)
share = solution[(p - b) / p]  # lambda
assert isclose(solution[w - b], share * c, rel_tol=1e-6)
