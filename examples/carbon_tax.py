"""A tax above a chain lies below the damage, because output is too low already (Barnett 1980)."""

from math import isclose

import pyomo.environ as pyo

import chaingame as cg

a, c, damage = 100, 10, 75
m = pyo.ConcreteModel()
m.state, m.maker, m.retailer = pyo.Block(), pyo.Block(), pyo.Block()
t = m.state.tax = pyo.Var()
w = m.maker.w = pyo.Var(bounds=(0, None))
q = m.retailer.q = pyo.Var(bounds=(0, None))
m.retailer.profit = pyo.Objective(expr=(a - q - w) * q, sense=pyo.maximize)
m.maker.profit = pyo.Objective(expr=(w - c - t) * q, sense=pyo.maximize)
m.state.welfare = pyo.Objective(expr=(a - q / 2 - c - damage) * q, sense=pyo.maximize)

solution = cg.solve(cg.Sequential(m.state, m.maker, m.retailer))
print(solution)
first_best = a - c - damage
assert isclose(solution[q], first_best) and isclose(solution[t], damage - 3 * first_best)
