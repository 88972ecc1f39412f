"""The built-in games solved another way: closed-form reactions and SciPy, without chaingame."""

import itertools
import math

import numpy as np
from scipy.optimize import brentq, minimize


def best_of(profit, starts):
    """The largest value of `profit` over positive arguments, searched in logarithms."""

    def loss(u):
        with np.errstate(all="ignore"):
            value = profit(*np.exp(u))
        return -value if np.isfinite(value) else 1e300

    values = []
    for start in starts:
        u = np.log(np.array(start, dtype=float))
        for _ in range(3):
            options = {"xatol": 1e-9, "fatol": 0, "maxfev": 3000}
            u = minimize(loss, u, method="Nelder-Mead", options=options).x
        values.append(-loss(u))
    return max(values)


def seller_buyer(case, game):
    """The leader's profit."""
    market, seller = case.market, case.seller
    alpha, beta, i = market.price_elasticity, market.marketing_elasticity, market.carrying_rate
    cost, setup, u = seller.production_cost, seller.setup_cost, seller.production_ratio
    order = case.buyer.order_cost

    def seller_profit(V, Q):
        unit = (V + order / Q) / (alpha - beta - 1)
        D = market.scale * (alpha * unit) ** -alpha * (beta * unit) ** beta
        return (V - cost - setup / Q) * D - 0.5 * i * cost * Q / u

    def buyer_profit(P, M):
        D = market.scale * P**-alpha * M**beta
        Q = np.sqrt(2 * setup * D * u / (i * cost))
        V = seller.markup * (cost + setup / Q + 0.5 * i * cost * Q / (u * D))
        return (P - V - M - order / Q) * D - 0.5 * i * V * Q

    if game == "seller-led":
        return best_of(seller_profit, [(3 * cost, 300), (10 * cost, 50), (2 * cost, 3000)])
    return best_of(buyer_profit, [(5 * cost, cost / 2), (20 * cost, cost)])


def vmi_advertising(case, game):
    """The manufacturer's profit."""
    plant, vmi = case.manufacturer, game.startswith("vmi")

    def outcome(A, C, prices):
        total, output = -A - plant.setup_cost / C, 0.0
        for r, Pm in zip(case.retailers, itertools.cycle(prices)):
            rate = plant.carrying_rate * Pm
            unit_stock = C / 2 * rate * r.backorder_cost / (rate + r.backorder_cost)
            cost = Pm + (r.vmi_fee if vmi else unit_stock + r.transport_cost)
            Pr = cost * r.price_elasticity / (r.price_elasticity - 1)
            Pr = max(Pr, Pm + r.vmi_fee)
            reach = r.market_scale * A**r.brand_ad_elasticity * Pr**-r.price_elasticity
            alpha = r.local_ad_elasticity
            D = reach * (alpha * (Pr - cost) * reach) ** (alpha / (1 - alpha))
            total += (Pm - plant.production_cost) * D
            total -= plant.holding_cost * D**2 * C / (2 * plant.capacity)
            if vmi:
                total -= r.order_cost / C + (unit_stock + r.transport_cost - r.vmi_fee) * D
            output += D
        return total, output

    def profit(A, C, *prices):
        total, output = outcome(A, C, prices)
        if not output > plant.capacity:
            return total
        if not np.isfinite(output):
            return math.nan
        # Over capacity: the advertising that just fills it, less a little for the excess.
        fill = brentq(
            lambda u: outcome(np.exp(u), C, prices)[1] - plant.capacity, -700, np.log(A), xtol=1e-14
        )
        return outcome(np.exp(fill), C, prices)[0] - 1e-3 * abs(total) * (np.log(A) - fill) ** 2

    count = 1 if game.endswith("uniform") else len(case.retailers)
    price = 3 * plant.production_cost
    return best_of(profit, [(A * price, 0.05, *[price] * count) for A in (1e2, 1e4)])


def perishable(case, game="producer-led"):
    """The producer's profit per cycle, with two retailers and positive decay rates."""
    p, um = case.producer, case.producer.production_rate

    def reaction(r, pm):
        theta, gamma = r.decay_rate, r.price_elasticity
        h = r.holding_cost + theta * r.decay_cost

        def price(T):
            return ((h + theta * pm) * np.exp(theta * T) - h) / theta

        def balance(T):
            grown = np.expm1(theta * T)
            cost = h * (grown - theta * T) / theta**2 + pm * grown / theta
            return (gamma - 1) * T * price(T) - gamma * cost

        T = brentq(balance, 1e-6 / theta, 300 / theta, xtol=1e-13)
        return price(T), T

    def profit(*prices):
        excess = sum(max(np.log(price / p.wholesale_cap), 0) ** 2 for price in prices)
        prices = np.minimum(prices, p.wholesale_cap)
        moves = [reaction(r, pm) for r, pm in zip(case.retailers, prices, strict=True)]
        total, busy, beta = -1e3 * excess, 0.0, p.decay_rate
        for r, pm, (PR, T), (rival, _) in zip(
            case.retailers, prices, moves, moves[::-1], strict=True
        ):
            D = r.market_scale * PR**-r.price_elasticity * rival**r.cross_elasticity
            q = D * np.expm1(r.decay_rate * T) / r.decay_rate
            t = -np.log(1 - beta * q / um) / beta
            stock = um * (np.expm1(-beta * t) + beta * t) / beta**2
            total += q * pm - p.setup_cost - p.production_cost * um * t
            total -= (p.holding_cost + p.decay_cost * beta) * stock
            busy += t
        n = np.arange(1, 300)
        for j in case.materials:
            grown = np.expm1(j.decay_rate * busy / n)
            stock = j.usage * um * (grown - j.decay_rate * busy / n) / j.decay_rate**2
            bought = j.price * j.usage * um * grown / j.decay_rate
            held = (j.holding_cost + j.decay_cost * j.decay_rate) * stock
            total -= (n * (j.order_cost + held + bought)).min()
        return total

    shares = itertools.product((0.3, 0.99), repeat=2)
    return best_of(profit, [np.array(share) * p.wholesale_cap for share in shares])


def three_echelon_multipliers(case, solution):
    """Each firm's best multiplier at the solution's cycle and demands, by enumeration."""
    T, counts = solution.decisions("manufacturer")["cycle"], np.arange(1, 2000)
    best = {}
    for r in case.retailers:
        D = solution.quantities(r.name)["demand"]
        best[r.name] = (T * D * r.holding_cost / (2 * counts) + r.order_cost * counts / T).argmin()
    for s in case.suppliers:
        D = solution.quantities(s.name)["demand"]
        cost = (counts - 1) * T * D * s.holding_cost / 2 + s.order_cost / (counts * T)
        best[s.name] = cost.argmin()
    return {name: int(counts[k]) for name, k in best.items()}


def manufacturer_led(case, cycles):
    """The manufacturer's best profit over a grid of cycles. It is a lower bound on the optimum."""

    def column(rows, field):
        return np.array([getattr(row, field) for row in rows])

    R, S, plant = case.retailers, case.suppliers, case.manufacturer
    usage = np.array([[r.usage.get(s.name, 0) for s in S] for r in R])
    e, capacity = column(R, "price_slope"), column(R, "capacity")
    room = column(R, "market_scale") / e - column(R, "production_cost")
    room -= usage @ column(S, "unit_cost")
    passed_on = np.diag(2 / e) + usage / (e @ usage**2) @ usage.T
    counts = np.arange(1, 200)[:, None]

    def outcome(margins, T, k, K):
        stock = T * column(R, "holding_cost") / (2 * k)
        stock += usage @ ((K - 1) * T * column(S, "holding_cost") / 2)
        D = np.linalg.solve(passed_on, room - margins - stock)
        held = (1 + 1 / k - D / capacity) * column(R, "plant_holding_cost")
        held += D / capacity * (usage @ column(S, "plant_holding_cost"))
        setups = (plant.setup_cost + plant.order_cost) / T
        return D @ (margins - T * held / 2) - setups - plant.fixed_cost, D

    best, margins, k, K = -np.inf, room / 2, np.ones(len(R)), np.ones(len(S))
    for T in cycles:
        for _ in range(10):
            margins = minimize(lambda G, *rest: -outcome(G, *rest)[0] / 1e4, margins, (T, k, K)).x
            profit, D = outcome(margins, T, k, K)
            retail = T * D * column(R, "holding_cost") / (2 * counts)
            retail += column(R, "order_cost") * counts / T
            supply = (counts - 1) * T * (D @ usage) * column(S, "holding_cost") / 2
            supply += column(S, "order_cost") / (counts * T)
            wanted = retail.argmin(axis=0) + 1, supply.argmin(axis=0) + 1
            if (wanted[0] == k).all() and (wanted[1] == K).all():
                best = max(best, profit)
                break
            k, K = wanted
    return best
