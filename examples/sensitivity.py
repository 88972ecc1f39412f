"""A sensitivity table and figure for a paper, written to the current folder."""

import chaingame as cg

rows = cg.sweep(
    "seller-buyer", {"market.price_elasticity": "1.6:2.2:7"}, games=["seller-led", "bargaining"]
)
assert (rows["status"] == "equilibrium").all()

profits = rows[["market.price_elasticity", "game", "seller.payoff", "buyer.payoff"]]
print(profits.to_string(index=False))
cg.write_table(profits, "profits.tex")
cg.plot(rows, "profits.pdf", show=["*.payoff"])
