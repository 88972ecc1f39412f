"""Wood (1993): an attacker with a budget cuts the arcs that leave the least flow."""

from itertools import combinations

import pyomo.environ as pyo

import chaingame as cg

u = {"sa": 10, "sb": 9, "sc": 7, "ab": 4, "at": 8, "bt": 11, "cb": 3, "ct": 6}
R = 2
m = pyo.ConcreteModel()
m.attacker, m.shipper = pyo.Block(), pyo.Block()
gamma = m.attacker.gamma = pyo.Var(list(u), domain=pyo.Binary)
x = m.shipper.x = pyo.Var(list(u), bounds=(0, None))


def outflow(node):
    return sum(x[arc] * ((arc[0] == node) - (arc[1] == node)) for arc in u)


m.attacker.budget = pyo.Constraint(expr=sum(gamma.values()) <= R)
m.shipper.room = pyo.Constraint(list(u), rule=lambda _, arc: x[arc] <= u[arc] * (1 - gamma[arc]))
m.shipper.balance = pyo.Constraint(list("abc"), rule=lambda _, node: outflow(node) == 0)
m.shipper.flow = pyo.Objective(expr=outflow("s"), sense=pyo.maximize)
m.attacker.flow = pyo.Objective(expr=outflow("s"))

solution = cg.solve(cg.Stackelberg(m.attacker, m.shipper), require="global")
print(solution)
# The least that any cut keeps once its R largest arcs are gone.
sides = [{"s", *inner} for size in range(4) for inner in combinations("abc", size)]
cuts = [sorted(u[arc] for arc in u if arc[0] in side and arc[1] not in side) for side in sides]
assert round(solution.payoff(m.shipper), 6) == min(sum(cut[:-R]) for cut in cuts)
