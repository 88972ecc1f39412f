"""The same three firms under three power structures."""

import pyomo.environ as pyo

import chaingame as cg

m = pyo.ConcreteModel()
m.firm = pyo.Block(["a", "b", "c"])
for firm in m.firm.values():
    firm.q = pyo.Var(bounds=(0, None))
price = 13 - sum(firm.q for firm in m.firm.values())
for firm in m.firm.values():
    firm.profit = pyo.Objective(expr=(price - 1) * firm.q, sense=pyo.maximize)

a, b, c = m.firm.values()
games = {
    "all at once": (cg.Nash(a, b, c), 4),
    "a leads": (cg.Stackelberg(a, cg.Nash(b, c)), 3),
    "a and b merge": (cg.Nash(cg.Coalition(a, b), c), 5),
}
for name, (game, textbook_price) in games.items():
    solution = cg.solve(game)
    print(f"{name}: price {solution[price]:.2f}, proof {solution.certificate.proof()}")
    assert abs(solution[price] - textbook_price) < 1e-6
