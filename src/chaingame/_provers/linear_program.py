"""Solves a linear program, with or without integers, to the end.

SCIP's dual bound is the proof. It assumes that no coefficient is so small that SCIP takes it for
zero, which `global_bound` checks after scaling.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._base.limits import SOLVE_ROUNDING
from .._optimise.local import Optimum, finish, solve_locally
from .._optimise.spatial import global_bound
from .._questions.reply import Reply
from .._questions.step import PROVER, Bound, Finding, Signal, Step, each


def _prove(reply: Reply) -> Iterator[Finding]:
    problem, run, start = reply.problem, reply.run, reply.start
    budget = reply.effort.budget(run, math.inf)
    bound = global_bound(problem, start, run, budget, 0.0, problem.objective_size(start))
    if bound.x is None or not bound.finished:
        yield from _falling_ray(reply)
        return
    clean = problem.admits(bound.x, SOLVE_ROUNDING)
    yield Optimum(bound.x, problem.value(bound.x)) if clean else finish(problem, bound.x, run)
    if reply.best is not None:
        # Near a tie, SCIP's tolerances may hide the better of two moves.
        for move in [start, *run.memory.moves.get(reply.player, [])]:
            yield (
                Optimum(move, problem.value(move)) if problem.admits(move, SOLVE_ROUNDING) else None
            )
        yield Bound(bound.value, "bound")
    if not reply.settled:
        yield from _falling_ray(reply)


def _falling_ray(reply: Reply) -> Iterator[Finding]:
    """A feasible linear program with integers is unbounded if it is so without them."""
    problem = reply.problem
    endless = (problem.integer & np.isinf(problem.upper - problem.lower)).any()
    if endless and problem.admits(reply.start):
        relaxed = replace(problem, integer=np.zeros_like(problem.integer))
        if (far := solve_locally(relaxed, reply.start, reply.run)) and far.unbounded:
            yield from (far, Signal.FINAL)


LINEAR_PROGRAM = Step(
    "linear program",
    PROVER,
    "Solves a linear or mixed-integer linear problem with SCIP.",
    each(_prove),
    lambda reply: "" if reply.shape.linear else "the problem is not linear",
)
