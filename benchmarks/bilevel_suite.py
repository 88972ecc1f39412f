"""Runs a JSON suite of bilevel or Nash problems, and re-checks each follower without chaingame.

Usage: python benchmarks/bilevel_suite.py SUITE.json [--seconds S] [--every N] [--only PATTERN ...]

`suites.py` describes the format.
"""

import math
import sys
from collections import Counter
from typing import Any

import numpy as np
import pyomo.environ as pyo
from suites import chosen_problems, declare, judge, read, sides_of, suite_parser

import chaingame as cg


def build(problem: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    m = pyo.ConcreteModel()
    m.player = pyo.Block(range(len(sides_of(problem))))
    variables = declare(list(m.player.values()), problem)
    m.shared = pyo.ConstraintList()
    for constraint in problem.get("shared", []):
        m.shared.add(read(constraint, variables))
    if "players" in problem:
        return cg.Nash(m.player, shared=m.shared), variables
    return cg.Stackelberg(*m.player.values()), variables


def main() -> int:
    parser = suite_parser(__doc__)
    parser.add_argument("--method", default="auto")
    arguments = parser.parse_args()
    verdicts, proved, seconds = Counter[str](), 0, []
    for problem in chosen_problems(arguments):
        game, variables = build(problem)
        solution = cg.solve(game, arguments.method, time_limit=arguments.seconds)
        value = solution.to_dict()["players"].get("player[0]", {}).get("payoff", math.nan)
        verdict = str(solution.status)
        if verdict == "equilibrium":
            verdict = judge(problem, {name: solution[v] for name, v in variables.items()}, value)
        verdicts[verdict] += 1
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
