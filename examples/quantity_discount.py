"""Monahan (1984): a discount moves the lot to sqrt(1 + S2 / S1) times the EOQ."""

from math import isclose, sqrt

import pyomo.environ as pyo

import chaingame as cg

D, P, H, S1, S2 = 2000, 15, 3, 30, 240
m = pyo.ConcreteModel()
m.vendor, m.buyer = pyo.Block(), pyo.Block()
d = m.vendor.discount = pyo.Var(bounds=(0, P))
threshold = m.vendor.threshold = pyo.Var(bounds=(0, None))
Q = m.buyer.Q = pyo.Var(bounds=(0, None))
paid = pyo.Expr_if(threshold <= Q, P - d, P)
m.buyer.cost = pyo.Objective(expr=D * paid + S1 * D / Q + H * Q / 2)
m.vendor.profit = pyo.Objective(expr=D * paid - S2 * D / Q, sense=pyo.maximize)

solution = cg.solve(cg.Stackelberg(m.vendor, m.buyer))
print(solution)
assert isclose(solution[Q], sqrt(1 + S2 / S1) * sqrt(2 * D * S1 / H), rel_tol=1e-6)
