"""Reads a JSON suite of bilevel or Nash problems, and checks answers without chaingame.

A bilevel problem has `name`, `best_known`, `leader` and `follower`; a Nash problem has `players`
and `shared`. Each side has `variables` (name to [low, high] or [low, high, "integer"]), `minimize`
and `constraints` as Python expressions. These are evaluated as code, so run only suites you trust.
"""

import argparse
import json
import math
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import Bounds, LinearConstraint, milp, minimize

FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos")


def suite_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("suite", type=Path)
    parser.add_argument("--seconds", type=float, help="the time limit of each solve")
    parser.add_argument("--every", type=int, default=1, help="run only each N-th problem")
    parser.add_argument("--first", type=int, default=0, help="skip this many before that")
    parser.add_argument("--only", nargs="*", help="names, in which * matches anything")
    return parser


def chosen_problems(arguments: argparse.Namespace) -> list[dict[str, Any]]:
    problems = json.loads(arguments.suite.read_text(encoding="utf-8"))
    problems = [p for p in problems if any(fnmatch(p["name"], n) for n in arguments.only or ["*"])]
    return problems[arguments.first :: arguments.every]


def sides_of(problem: dict[str, Any]) -> list[dict[str, Any]]:
    return problem.get("players") or [problem["leader"], problem["follower"]]


def read(text: str, variables: dict[str, Any]) -> Any:
    return eval(text, {name: getattr(pyo, name) for name in FUNCTIONS} | {"pi": math.pi}, variables)


def declare(blocks: list[Any], problem: dict[str, Any]) -> dict[str, Any]:
    """Puts each side on its block, and returns the variables by name."""
    variables = {}
    for block, side in zip(blocks, sides_of(problem), strict=True):
        for name, (low, high, *kind) in side["variables"].items():
            domain = pyo.Integers if kind else pyo.Reals
            variables[name] = pyo.Var(bounds=(low, high), domain=domain)
            block.add_component(name, variables[name])
    for block, side in zip(blocks, sides_of(problem), strict=True):
        block.cost = pyo.Objective(expr=read(side["minimize"], variables))
        block.rows = pyo.ConstraintList()
        for constraint in side["constraints"]:
            block.rows.add(read(constraint, variables))
    return variables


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


def judge(problem: dict[str, Any], values: dict[str, float], cost: float) -> str:
    """Best known values are rounded, so half a unit of the last digit is allowed, at most 0.005."""
    if "follower" in problem:
        point = {name: np.float64(value) for name, value in values.items()}
        with np.errstate(all="ignore"):
            if follower_gain(problem["follower"], point) > 1e-4:
                return "WRONG"
    known = problem.get("best_known")
    if known is None:
        return "ok"
    decimals = len(repr(float(known)).partition(".")[2])
    if abs(cost - known) <= max(0.501 * 10.0 ** -max(decimals, 2), 1e-4 * abs(known)):
        return "ok"
    return "ABOVE" if cost > known else "below"
