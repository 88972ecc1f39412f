"""Runs a JSON suite of bilevel problems with PAO, for comparison with `bilevel_suite.py`.

Usage: PYTHON benchmarks/pao_suite.py SUITE.json [--seconds S] [--every N] [--only PATTERN ...]

PYTHON needs `pao`, `pyutilib`, `highspy` and NumPy below 2. A problem goes to PAO's FA solver if
its follower is continuous, and else to PCCG. Each runs in a process of its own.
"""

import multiprocessing
import os
import sys
import time
from collections import Counter
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.config import ConfigValue
from suites import chosen_problems, declare, judge, suite_parser


def solve(problem: dict[str, Any], mip_solver: str, answer: Any) -> None:
    os.setpgid(0, 0)
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    from pao.pyomo import Solver, SubModel

    m = pyo.ConcreteModel()
    m.low = SubModel()
    variables = declare([m, m.low], problem)
    m.low._fixed = [variables[name] for name in problem["leader"]["variables"]]
    whole = any(len(given) > 2 for given in problem["follower"]["variables"].values())
    # PAO fails on a variable that the leader's own rows and cost never mention.
    m.mention = pyo.Constraint(
        expr=sum(m.low._fixed) <= 1e7 if m.low._fixed else pyo.Constraint.Skip
    )
    solver = Solver("pao.pyomo." + ("PCCG" if whole else "FA"), mip_solver=mip_solver)
    if whole:
        # It would stop after five iterations, and its Pyomo interface has no such option.
        solver.config.declare("maxit", ConfigValue(default=10**6))
    try:
        result = solver.solve(m)
    except Exception as error:
        answer.send(f"error: {type(error).__name__}: {error}"[:70])
        return
    stop = result.solver.termination_condition.name
    values = {name: variable.value for name, variable in variables.items()}
    # PCCG reports convergence as "unknown".
    if stop not in ("optimal", "unknown") or None in values.values():
        answer.send(f"no point: {stop}")
    else:
        answer.send((values, pyo.value(m.cost)))


def attempt(problem: dict[str, Any], mip_solver: str, seconds: float | None) -> tuple[str, float]:
    """The verdict and the leader's cost."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.Process(target=solve, args=(problem, mip_solver, sender))
    child.start()
    answer = receiver.recv() if receiver.poll(seconds) else "time_limit"
    assert child.pid is not None
    os.killpg(child.pid, 9)
    child.join()
    return (answer, np.nan) if isinstance(answer, str) else (judge(problem, *answer), answer[1])


def main() -> int:
    parser = suite_parser(__doc__)
    parser.add_argument("--mip-solver", default="appsi_highs")
    arguments = parser.parse_args()
    verdicts = Counter[str]()
    for problem in chosen_problems(arguments):
        began = time.monotonic()
        verdict, value = attempt(problem, arguments.mip_solver, arguments.seconds)
        verdicts[verdict.partition(":")[0]] += 1
        print(
            f"{problem['name']:32} {verdict:14} {value:12.6g} {problem.get('best_known')!s:>10} "
            f"{time.monotonic() - began:6.2f} s",
            flush=True,
        )
    print(dict(verdicts))
    return 0


if __name__ == "__main__":
    sys.exit(main())
