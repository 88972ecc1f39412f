"""Seeded games with a tie, each written in several ways that mean the same.

A leader's decisions set a weight in a follower's payoff. Where the weight is zero the follower is
indifferent, and does what the leader likes. The leader's best value has a closed form.
All numbers are binary fractions, so that a rewriting is exact in floating point too.
"""

import math
import random
from dataclasses import dataclass, field

import pyomo.environ as pyo
import sympy as sp

import chaingame as cg

WRITINGS = ("plain", "expanded", "factored", "padded", "renamed")
SHAPES = ("pair", "split", "two leaders", "two followers", "before", "between", "after")
HALF = sp.Rational(1, 2)
# Ten times the gap that a leader's proof may leave, and far below what a tie is worth.
TOLERANCE = 1e-3


@dataclass
class Player:
    bounds: dict
    payoff: sp.Expr = sp.S.Zero
    rows: list = field(default_factory=list)  # Each is at most zero.


@dataclass
class Family:
    seed: int
    kind: str
    players: dict[str, Player]
    stages: list[list[str]]
    value: float  # The leader's payoff under optimistic ties.
    tie_is_best: bool


@dataclass
class Answer:
    label: str  # The proof of an equilibrium, any other status, or "crash".
    value: float = math.nan


def _face(draw, curved):
    """A leader, its distances from the tie, and a weight that is zero at the tie."""
    leader, distances = Player({}), []
    places = draw.choice([["zero"], ["zero"], ["top"], ["inside"], ["zero", "top", "inside"]])
    forms = ["sum"] * 9 + ["squares", "product"] * 3 + ["ratio", "root", "shifted root"] * curved
    form, parts = draw.choice(forms), []
    for s in sp.symbols(f"s:{draw.choice([1, 1, 1, 2, 2, 3])}"):
        place = draw.choice(places)
        distance = {"zero": s, "top": 1 - s, "inside": s - HALF}[place]
        leader.bounds[s] = (0, draw.choice([1, 2, None]) if place != "top" else 1)
        distances.append(distance)
        parts.append(distance**2 if place == "inside" or form == "squares" else distance)
    if form == "root" and any(part.is_Pow for part in parts):
        form = "shifted root"
    total = sum(draw.randint(1, 2) * part for part in parts)
    weight = {
        "product": sp.Mul(*parts),
        "ratio": total / (1 + total),
        "root": sp.sqrt(total),
        "shifted root": sp.sqrt(1 + total) - 1,
    }.get(form, total)
    if draw.random() < 0.3:
        leader.rows.append(sum(distances) - len(distances) * HALF)
    return leader, distances, weight, form


def generate(seed):
    draw = random.Random(seed)
    shape = draw.choice(SHAPES[:1] * 5 + SHAPES)
    # Roots and ratios are slow to prove. So they are rare, come singly, and spare split orders.
    leader, distances, weight, form = _face(draw, curved=shape != "split")
    curved = shape != "split" and form in ("sum", "squares", "product")
    x, y, z, size = sp.symbols("x y z size")

    # Away from the tie the follower chooses `usual`. At the tie it accepts up to `reach`.
    usual, reach = draw.choice([(1, 2), (1, 4), (4, 6), (4, 8)])
    curve = draw.choice(["parabola"] * 14 + ["root", "ratio"] * curved)
    drifts = curve == "parabola" and shape != "split" and form != "product" and draw.random() < 0.3
    drift = distances[0] / 2 if drifts else 0
    margin = {
        "parabola": (2 * (usual + drift) - y) * y,
        "root": 2 * sp.sqrt(usual * y) - y,
        "ratio": 12 - y - (usual + 1) ** 2 / (y + 1),
    }[curve]
    follower = Player({y: (0, reach)}, weight * margin)
    limit = draw.choice(["bound", "bound", "row", "none"])
    if limit != "bound":
        follower.bounds[y] = (0, None)
    if shape == "split":
        reach, follower.bounds[z] = min(reach, 2 * usual), (0, draw.choice([8, None]))
        follower.payoff = margin.subs(y, (y + z) / 2) - weight * (y - z) ** 2
    if limit == "row":
        follower.rows.append(y - reach)

    def liking(amount):
        """Rises up to `reach`, and has its peak there if nothing else stops the follower."""
        return amount * (2 * reach - amount) / 4 if limit == "none" else amount

    players, stages = {"leader": leader, "follower": follower}, [["leader"], ["follower"]]
    felt, extra = y - drift, 0
    if shape in ("two followers", "after"):
        players["other"] = Player({z: (0, draw.choice([8, None]))}, (y - z) * z)
        felt = 2 * z - drift
        stages[1:] = [["follower", "other"]] if shape != "after" else [["follower"], ["other"]]
    elif shape not in ("pair", "split"):
        # This player chooses x = 1, and its interest in the tie does not oppose the leader's.
        interest = distances[0] if shape == "two leaders" else liking(felt)
        players["other"] = Player({x: (0, draw.choice([3, None]))}, (2 - x) * x + interest)
        leader.payoff, extra = x, 1
        if shape == "two leaders":
            stages[0].append("other")
        else:
            stages.insert(0 if shape == "before" else 1, ["other"])

    income, off, on = liking(felt), liking(sp.Integer(usual)), liking(sp.Integer(reach))
    if draw.random() < 0.25:
        leader.bounds[size] = (0, draw.choice([4, None]))
        income, off, on = size * income - 2 * size**2, off**2 / 8, on**2 / 8

    # Moving to the tie costs the leader clearly less, or clearly more, than it brings.
    ideals = [sp.Rational(draw.randint(1, 3), 8) for _ in distances]
    way = (min if form == "product" else sum)(ideal**2 for ideal in ideals)
    power = math.floor(math.log2((on - off) / way)) + draw.choice([-2, -1, -1, 2])
    cost = sp.Integer(2) ** power
    misses = sum((d - ideal) ** 2 for d, ideal in zip(distances, ideals, strict=True))
    leader.payoff += income - cost * misses
    on -= cost * way
    kind = f"{shape}, {form} of {len(distances)}, {curve}"
    return Family(seed, kind, players, stages, float(max(on, off) + extra), bool(on > off))


def _padded(payoff, symbols, draw):
    """Writes a b as (a + 1) b - b, and adds a term that it takes away in expanded form."""
    terms = []
    for term in sp.Add.make_args(payoff):
        factors = [factor for factor in sp.Mul.make_args(term) if factor.free_symbols]
        if len(factors) > 1:
            first = draw.choice(factors)
            term = (first + 1) * (term / first) - sp.expand(term / first)
        terms.append(term)
    pad = (draw.choice(symbols) + 1) * (draw.choice(symbols) - 3)
    return sp.Add(*terms) + pad - sp.expand(pad)


def payoffs(family, writing):
    draw = random.Random(f"{family.seed} {writing}")
    symbols = [symbol for player in family.players.values() for symbol in player.bounds]
    rewrite = {
        "plain": lambda payoff: payoff,
        "expanded": sp.expand,
        "factored": sp.factor,
        "padded": lambda payoff: _padded(payoff, symbols, draw),
    }[draw.choice(WRITINGS[:-1]) if writing == "renamed" else writing]
    return {role: rewrite(player.payoff) for role, player in family.players.items()}


def _to_pyomo(expr, variables):
    if expr.is_Symbol:
        return variables[expr]
    if expr.is_Number:
        return int(expr) if expr.is_Integer else float(expr)
    args = [_to_pyomo(arg, variables) for arg in expr.args]
    if expr.is_Pow:
        base, power = args
        positive = pyo.sqrt(base) if abs(power) == 0.5 else base ** abs(power)
        return positive if power > 0 else 1 / positive
    return sum(args) if expr.is_Add else math.prod(args)


def build(family, writing):
    """The model, its game and the leader's block."""
    draw, renamed = random.Random(family.seed), writing == "renamed"

    def order(items):
        return draw.sample(list(items), len(items)) if renamed else list(items)

    names = iter(order("abcdefghjkmn"))
    model, blocks, variables = pyo.ConcreteModel(), {}, {}
    for role in order(family.players):
        blocks[role] = pyo.Block()
        model.add_component(next(names) if renamed else role, blocks[role])
        for symbol, bounds in order(family.players[role].bounds.items()):
            variables[symbol] = pyo.Var(bounds=bounds)
            blocks[role].add_component(next(names) if renamed else symbol.name, variables[symbol])
    for role, payoff in payoffs(family, writing).items():
        blocks[role].payoff = pyo.Objective(expr=_to_pyomo(payoff, variables), sense=pyo.maximize)
        blocks[role].rows = pyo.ConstraintList()
        for row in family.players[role].rows:
            blocks[role].rows.add(_to_pyomo(row, variables) <= 0)
    stages = [[blocks[role] for role in order(stage)] for stage in family.stages]
    game = cg.Sequential(*(cg.Nash(*stage) if stage[1:] else stage[0] for stage in stages))
    return model, game, blocks["leader"]


def answer(family, writing, **settings):
    _model, game, leader = build(family, writing)
    solution = cg.solve(game, **settings)
    if solution.status != "equilibrium":
        return Answer(str(solution.status))
    return Answer(str(solution.certificate.proof()), solution.payoff(leader))


def differ(first, second):
    return not math.isclose(first, second, rel_tol=TOLERANCE, abs_tol=TOLERANCE)


def disagree(answers):
    proved = [answer.value for answer in answers if answer.label == "global"]
    return bool(proved) and differ(min(proved), max(proved))
