"""Runs a JSON suite of bilevel problems, and re-checks each follower without chaingame.

Usage: python benchmarks/bilevel_suite.py SUITE.json [--method M] [--only NAME ...]

Each problem has `name`, `best_known`, and a `leader` and a `follower`, each with `variables`
(name to bounds), `minimize` and `constraints` as Python expressions. These are evaluated as code,
so run only suites that you trust.
"""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import minimize

import chaingame as cg

FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos")


def build(problem: dict[str, Any]) -> tuple[cg.Stackelberg, dict[str, Any]]:
    m = pyo.ConcreteModel()
    m.leader, m.follower = pyo.Block(), pyo.Block()
    levels = [(m.leader, problem["leader"]), (m.follower, problem["follower"])]
    variables = {}
    for block, level in levels:
        for name, bounds in level["variables"].items():
            variables[name] = pyo.Var(bounds=tuple(bounds))
            block.add_component(name, variables[name])
    scope = {name: getattr(pyo, name) for name in FUNCTIONS} | variables
    for block, level in levels:
        block.cost = pyo.Objective(expr=eval(level["minimize"], scope))
        block.rows = pyo.ConstraintList()
        for constraint in level["constraints"]:
            block.rows.add(eval(constraint, scope))
    return cg.Stackelberg(m.leader, m.follower), variables


def follower_gain(follower: dict[str, Any], values: dict[str, float]) -> float:
    """The most that SciPy can gain for the follower from 40 random starts."""
    names, bounds = list(follower["variables"]), np.array(list(follower["variables"].values()))
    scope = {name: getattr(np, name) for name in FUNCTIONS} | values

    def function(text: str) -> Any:
        code = compile(text, "suite", "eval")
        return lambda y: eval(code, scope | dict(zip(names, y, strict=True)))

    rows = []
    for constraint in follower["constraints"]:
        sign = next(sign for sign in ("<=", ">=", "==") if sign in constraint)
        small, large = constraint.split(sign)[:: -1 if sign == ">=" else 1]
        kind = "eq" if sign == "==" else "ineq"
        rows.append({"type": kind, "fun": function(f"({large}) - ({small})")})
    cost = function(follower["minimize"])
    best = now = cost([values[name] for name in names])
    for start in np.random.default_rng(0).uniform(*bounds.T, (40, len(names))):
        y = minimize(cost, start, method="SLSQP", bounds=bounds, constraints=rows, tol=1e-14).x
        slacks = [r["fun"](y) if r["type"] == "ineq" else -abs(r["fun"](y)) for r in rows]
        if min(slacks, default=0.0) >= -1e-13:
            best = min(best, cost(y))
    return float(now - best)


def matches(value: float, best_known: float) -> bool:
    """Best known values are rounded: allow half a unit of the last digit, at most 0.005."""
    decimals = len(repr(float(best_known)).partition(".")[2])
    return abs(value - best_known) <= 0.501 * 10.0 ** -max(decimals, 2)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", type=Path)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--only", nargs="*")
    arguments = parser.parse_args()
    problems = json.loads(arguments.suite.read_text(encoding="utf-8"))
    problems = [p for p in problems if not arguments.only or p["name"] in arguments.only]
    hits, wrong, proved, seconds = 0, 0, 0, []
    for problem in problems:
        game, variables = build(problem)
        solution = cg.solve(game, method=arguments.method)
        verdict, value = str(solution.status), float("nan")
        if solution.status == "equilibrium":
            value = solution.payoff(game.leader)
            values = {name: solution[variable] for name, variable in variables.items()}
            if follower_gain(problem["follower"], values) > 1e-5:
                verdict = "WRONG"
            else:
                verdict = "ok" if matches(value, problem["best_known"]) else "MISS"
        hits, wrong = hits + (verdict == "ok"), wrong + (verdict == "WRONG")
        proved += solution.certificate.proof() == "global"
        seconds.append(solution.seconds)
        print(
            f"{problem['name']:14} {verdict:14} {value:12.6g} {problem['best_known']:10g} "
            f"{solution.method:14} {solution.certificate.proof():7} {solution.seconds:6.2f} s",
            flush=True,
        )
    print(
        f"{hits} of {len(problems)} at the best known value, {wrong} wrong, {proved} proved "
        f"globally; median {np.median(seconds):.2f} s, longest {max(seconds):.2f} s"
    )
    return int(hits < len(problems))


if __name__ == "__main__":
    sys.exit(main())
