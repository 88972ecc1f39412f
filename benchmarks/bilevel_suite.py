"""Runs a JSON suite of bilevel or Nash problems, and re-checks each follower without chaingame.

Usage: python benchmarks/bilevel_suite.py SUITE.json [--seconds S] [--every N] [--only PATTERN ...]

A bilevel problem has `name`, `best_known`, `leader` and `follower`; a Nash problem has `players`
and `shared`. Each side has `variables` (name to [low, high] or [low, high, "integer"]), `minimize`
and `constraints` as Python expressions. These are evaluated as code, so run only suites you trust.
"""

import argparse
import json
import math
import sys
from collections import Counter
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import Bounds, LinearConstraint, milp, minimize

import chaingame as cg

FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos")


def build(problem: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    sides = problem.get("players") or [problem["leader"], problem["follower"]]
    m = pyo.ConcreteModel()
    m.player = pyo.Block(range(len(sides)))
    variables = {}
    for block, side in zip(m.player.values(), sides, strict=True):
        for name, (low, high, *kind) in side["variables"].items():
            variables[name] = pyo.Var(
                bounds=(low, high), domain=pyo.Integers if kind else pyo.Reals
            )
            block.add_component(name, variables[name])
    scope = {name: getattr(pyo, name) for name in FUNCTIONS} | {"pi": math.pi} | variables
    for block, side in zip(m.player.values(), sides, strict=True):
        block.cost = pyo.Objective(expr=eval(side["minimize"], scope))
        block.rows = pyo.ConstraintList()
        for constraint in side["constraints"]:
            block.rows.add(eval(constraint, scope))
    m.shared = pyo.ConstraintList()
    for constraint in problem.get("shared", []):
        m.shared.add(eval(constraint, scope))
    if "players" in problem:
        return cg.Nash(m.player, shared=m.shared), variables
    return cg.Stackelberg(*m.player.values()), variables


def follower_gain(follower: dict[str, Any], values: dict[str, float]) -> float:
    """The most that SciPy can gain for the follower, as a share of its cost."""
    names = list(follower["variables"])
    ends = np.array([given[:2] for given in follower["variables"].values()], dtype=float)
    low, high = np.nan_to_num(ends[:, 0], nan=-np.inf), np.nan_to_num(ends[:, 1], nan=np.inf)
    whole = np.array([len(given) > 2 for given in follower["variables"].values()])
    scope = {name: getattr(np, name) for name in FUNCTIONS} | {"pi": math.pi} | values

    def function(text: str) -> Any:
        code = compile(text, "suite", "eval")
        return lambda y: eval(code, scope | dict(zip(names, y, strict=True)))

    def linear(f: Any) -> tuple[Any, float]:
        origin = f(np.zeros(len(names)))
        return np.array([f(unit) - origin for unit in np.eye(len(names))]), origin

    rows = []
    for constraint in follower["constraints"]:
        sign = next(sign for sign in ("<=", ">=", "==") if sign in constraint)
        small, large = constraint.split(sign)[:: -1 if sign == ">=" else 1]
        rows.append(
            {"type": "eq" if sign == "==" else "ineq", "fun": function(f"({large}) - ({small})")}
        )
    cost, now = function(follower["minimize"]), np.array([values[name] for name in names])
    if whole.any():
        limits = [
            LinearConstraint(slopes, -origin, -origin if row["type"] == "eq" else np.inf)
            for row in rows
            for slopes, origin in [linear(row["fun"])]
        ]
        options = {"integrality": whole, "constraints": limits, "options": {"mip_rel_gap": 0}}
        moves = [milp(linear(cost)[0], bounds=Bounds(low, high), **options).x]
    else:
        reach = 10 + 2 * np.abs(now)
        box = np.where(low > -np.inf, low, now - reach), np.where(high < np.inf, high, now + reach)
        moves = []
        for start in np.random.default_rng(0).uniform(*box, (40, len(names))):
            y = minimize(
                cost, start, method="SLSQP", bounds=Bounds(low, high), constraints=rows, tol=1e-14
            ).x
            slacks = [r["fun"](y) if r["type"] == "ineq" else -abs(r["fun"](y)) for r in rows]
            moves += [y] if all(slack >= -1e-13 for slack in slacks) else []
    best = min((cost(y) for y in moves if y is not None and cost(y) < cost(now)), default=cost(now))
    return float(cost(now) - best) / max(abs(cost(now)), 1.0)


def judge(problem: dict[str, Any], solution: cg.Solution, variables: dict[str, Any]) -> str:
    """Best known values are rounded, so half a unit of the last digit is allowed, at most 0.005."""
    if solution.status != "equilibrium":
        return str(solution.status)
    if "follower" in problem:
        values = {name: np.float64(solution[variable]) for name, variable in variables.items()}
        with np.errstate(all="ignore"):
            if follower_gain(problem["follower"], values) > 1e-4:
                return "WRONG"
    known = problem.get("best_known")
    if known is None:
        return "ok"
    decimals = len(repr(float(known)).partition(".")[2])
    excess = solution.payoff("player[0]") - known
    if abs(excess) <= max(0.501 * 10.0 ** -max(decimals, 2), 1e-4 * abs(known)):
        return "ok"
    return "ABOVE" if excess > 0 else "below"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", type=Path)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--seconds", type=float, help="the time limit of each solve")
    parser.add_argument("--every", type=int, default=1, help="run only each N-th problem")
    parser.add_argument("--first", type=int, default=0, help="skip this many before that")
    parser.add_argument("--only", nargs="*", help="names, in which * matches anything")
    arguments = parser.parse_args()
    problems = json.loads(arguments.suite.read_text(encoding="utf-8"))
    problems = [p for p in problems if any(fnmatch(p["name"], n) for n in arguments.only or ["*"])]
    verdicts, proved, seconds = Counter[str](), 0, []
    for problem in problems[arguments.first :: arguments.every]:
        game, variables = build(problem)
        solution = cg.solve(game, arguments.method, time_limit=arguments.seconds)
        verdicts[verdict := judge(problem, solution, variables)] += 1
        value = solution.to_dict()["players"].get("player[0]", {}).get("payoff", math.nan)
        proof = solution.certificate.proof() if solution.status == "equilibrium" else ""
        proved += proof == "global"
        seconds.append(solution.seconds)
        print(
            f"{problem['name']:32} {verdict:14} {value:12.6g} {problem.get('best_known')!s:>10} "
            f"{solution.method:14} {proof:7} {solution.seconds:6.2f} s",
            flush=True,
        )
    certified = sum(verdicts[verdict] for verdict in ("ok", "below", "ABOVE", "WRONG"))
    print(
        f"{certified} of {len(seconds)} certified, {proved} proved; {dict(verdicts)}; "
        f"median {np.median(seconds):.2f} s, longest {max(seconds):.2f} s"
    )
    return int(bool(verdicts["WRONG"]))


if __name__ == "__main__":
    sys.exit(main())
