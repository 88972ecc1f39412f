"""Savaskan, Bhattacharya & Van Wassenhove (2004): the retailer is the better collector."""

from math import isclose

import pyomo.environ as pyo

import chaingame as cg

phi, beta, c_m, Delta, A, C_L = 200, 4, 25, 9, 1, 1500
returned = {}
for collector in ("maker", "retailer"):
    m = pyo.ConcreteModel()
    m.maker, m.retailer = pyo.Block(), pyo.Block()
    w = m.maker.w = pyo.Var(bounds=(0, None))
    p = m.retailer.p = pyo.Var(bounds=(0, None))
    tau = m.component(collector).tau = pyo.Var(bounds=(0, 1))
    D = phi - beta * p
    profits = {"maker": D * (w - c_m), "retailer": D * (p - w)}
    # A retailer who collects is paid the whole saving, which is the maker's best transfer price.
    profits[collector] += (Delta - A) * tau * D - C_L * tau**2
    for name, profit in profits.items():
        m.component(name).profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    returned[collector] = cg.solve(cg.Stackelberg(m.maker, m.retailer))[tau]

print(returned)
pull, saving = (phi - beta * c_m) * (Delta - A), beta * (Delta - A) ** 2
assert isclose(returned["maker"], pull / (8 * C_L - saving))
assert isclose(returned["retailer"], pull / (8 * C_L - 2 * saving))
