"""Chiang, Chhajed & Hess (2003): a direct channel that sells nothing still cuts the price."""

from math import isclose

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression

import chaingame as cg

theta, c_r, c_d = 0.9, 0.1, 0.1
m = pyo.ConcreteModel()
m.maker, m.retailer = pyo.Block(), pyo.Block()
w = m.maker.w = pyo.Var(bounds=(0, 1))
p_d = m.maker.p_d = pyo.Var(bounds=(0, theta))
p_r = m.retailer.p_r = pyo.Var(bounds=(0, 1))
m.maker.no_arbitrage = pyo.Constraint(expr=w <= p_d)

# Buyers value the product from 0 to 1, and its direct version at theta times that.
indifferent = (p_r - p_d) / (1 - theta)
Q_d = MaxExpression([indifferent - p_d / theta, 0])
Q_r = 1 - p_r - theta * Q_d
m.retailer.sells = pyo.Constraint(expr=indifferent <= 1)
m.retailer.profit = pyo.Objective(expr=(p_r - w) * Q_r, sense=pyo.maximize)
m.maker.profit = pyo.Objective(expr=(w - c_r) * Q_r + (p_d - c_d) * Q_d, sense=pyo.maximize)

solution = cg.solve(cg.Stackelberg(m.maker, m.retailer))
print(solution)
assert isclose(solution[w], (theta + c_r) / 2, rel_tol=1e-6) and abs(solution[Q_d]) < 1e-6
assert solution[p_r] < (3 + c_r) / 4  # the price without a direct channel
