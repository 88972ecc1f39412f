"""Turns what a solve found into a Solution."""

import time

import numpy as np

from .._algebra.kernel import Array
from .._game.compiled import Game
from .._optimise.run import Run
from .._results.certificate import certificate_from
from .._results.roster import Roster
from .._results.solution import Point, Solution
from .._search.homotopy import prices_at
from .driver import Result


def solution_from(game: Game, roster: Roster, result: Result, run: Run, began: float) -> Solution:
    findings = result.findings
    point, prices = None, {}
    if findings is not None:
        point = Point(game.source.variables, findings.x, game.source.evaluator(findings.x))
        if findings.holds:
            prices = _shared_prices(game, findings.x)
    for constraint in game.source.structure.idle_constraints()[:5]:
        run.note(f"The constraint '{constraint.name}' binds nobody: it is no player's, nor shared.")
    return Solution(
        status=result.verdict.status,
        message=result.verdict.message,
        certificate=certificate_from(game, roster, findings),
        method=result.method,
        backend="scip" if result.method == "global" else run.backend.name,
        seconds=time.monotonic() - began,
        certificate_seconds=result.certificate_seconds,
        notes=tuple(run.notes),
        helpers={role: tuple(names) for role, names in run.helpers.items()},
        solver_calls=dict(run.calls),
        weights=_weights(game, findings.x, prices) if findings and findings.holds else {},
        multipliers=prices,
        _roster=roster,
        _point=point,
        _steps=run.history,
        _cycle=result.cycle,
    )


def _shared_prices(game: Game, x: Array) -> dict[str, float]:
    if not game.shared.any():
        return {}
    joint = game.joint(x)
    _, _, rows, jacobian = joint.program.slopes(x, joint.parameters)
    slack = (rows < -1e-7 * joint.row_sizes(x, jacobian))[game.shared].all()
    prices = np.zeros(len(rows)) if slack else prices_at(game, x)
    if prices is None:
        return {}
    totals: dict[str, float] = {}
    for k in np.flatnonzero(game.shared):
        totals[game.rows[k].name] = totals.get(game.rows[k].name, 0.0) + float(prices[k])
    return totals


def _weights(game: Game, x: Array, prices: dict[str, float]) -> dict[str, float]:
    cooperation = game.cooperation
    if cooperation is None or not cooperation.sides:
        return {}
    if cooperation.weight_variable is not None:
        first = float(x[cooperation.weight_variable])
    elif cooperation.floor is not None and cooperation.floor[1].name in prices:
        price = prices.pop(cooperation.floor[1].name)
        first = (1.0 if cooperation.floor[0] else price) / (1 + price)
    else:
        return {}
    names = [side.seats[0].members[0].name for side in cooperation.sides]
    return dict(zip(names, (first, 1 - first), strict=True))
