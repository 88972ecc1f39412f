"""Is a printed point an equilibrium? The base point of Huang & Huang (2010) is not."""

import chaingame as cg

chain = cg.load("three-echelon")
m, case = chain.model, chain.case

m.manufacturer.cycle = 0.2691
material_prices = {"s1": 1.77, "s2": 6.15, "s3": 15.15}
for row, multiplier in zip(case.suppliers, (1, 1, 2), strict=True):
    m.supplier[row.name].margin = material_prices[row.name] - row.unit_cost
    m.supplier[row.name].multiplier = multiplier
printed = [(79.37, 102.20, 6), (101.96, 140.28, 11)]
for row, (wholesale, retail, multiplier) in zip(case.retailers, printed, strict=True):
    materials = sum(amount * material_prices[name] for name, amount in row.usage.items())
    m.manufacturer.margin[row.name] = wholesale - materials - row.production_cost
    m.retailer[row.name].margin = retail - wholesale
    m.retailer[row.name].multiplier = multiplier

certificate = cg.verify(chain.game, tolerance=1e-6)  # The prices are rounded to cents.
print(certificate)
assert not certificate.holds and certificate.gain(m.supplier["s1"]) > 500_000

cg.solve(chain.game).load()
assert cg.verify(chain.game).holds
