"""Solves a linear program, with or without integers, to the end.

SCIP's dual bound is the proof. It assumes that no coefficient is so small that SCIP takes it for
zero, which `global_bound` checks after scaling.
"""

import math
from dataclasses import replace

import numpy as np

from chaingame._base.limits import SOLVE_ROUNDING

from .._optimise.local import Optimum, better, finish, solve_locally
from .._optimise.spatial import global_bound
from .._questions.deviation import Deviation
from .._questions.reply import Reply
from .._questions.step import PROVER, Step, each


def _prove(reply: Reply) -> None:
    reply.answer = _optimum(reply) or _falling_ray(reply)


def _optimum(reply: Reply) -> Deviation | None:
    problem, run, start = reply.problem, reply.run, reply.start
    budget = reply.effort.budget(run, math.inf)
    bound = global_bound(problem, start, run, budget, 0.0, problem.objective_size(start))
    if bound.x is None or not bound.finished:
        return None
    best: Optimum | None = Optimum(bound.x, problem.value(bound.x))
    best = best if problem.admits(bound.x, SOLVE_ROUNDING) else finish(problem, bound.x, run)
    for move in [start, *run.moves.get(reply.player, [])] if best else ():
        # Near a tie, SCIP's tolerances may hide the better of two moves.
        if problem.admits(move, SOLVE_ROUNDING):
            best = better(best, Optimum(move, problem.value(move)))
    found = reply.deviation(best, bound.value, "bound")
    return reply.remembered(found) if best is not None and found.proved else None


def _falling_ray(reply: Reply) -> Deviation | None:
    """A feasible linear program with integers is unbounded if it is so without them."""
    problem = reply.problem
    endless = (problem.integer & np.isinf(problem.upper - problem.lower)).any()
    if not (endless and problem.admits(reply.start)):
        return None
    relaxed = replace(problem, integer=np.zeros_like(problem.integer))
    far = solve_locally(relaxed, reply.start, reply.run)
    return reply.deviation(far, -math.inf, "") if far is not None and far.unbounded else None


LINEAR_PROGRAM = Step(
    "linear program",
    PROVER,
    "Solves a linear or mixed-integer linear problem with SCIP.",
    each(_prove),
    lambda reply: "" if reply.shape.linear else "the problem is not linear",
)
