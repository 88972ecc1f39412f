"""Turns what a solve found into plain data, and that into a Solution."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._algebra.kernel import Array
from .._base.limits import BINDS, LARGEST
from .._base.status import Proof
from .._certificate.checks import Findings
from .._certificate.feasibility import binding_bounds, binding_rows
from .._certificate.label import label
from .._certificate.rulings import in_written_units
from .._game.compiled import Game
from .._game.problems import joint_problem
from .._game.remarks import remarks_on
from .._game.sizes import typical_at
from .._optimise.run import Run
from .._provers.bounds.boxes import COVERED
from .._results.analysis import Analysis
from .._results.certificate import Certificate, Check
from .._results.expectation import expectation_of
from .._results.naming import shared_names
from .._results.roster import Roster
from .._results.snapshot import Snapshot
from .._results.solution import Solution
from .._results.splits import arbitrary_splits, split_note
from .._subgame.active_set import regime_at
from .._subgame.last_stage.homotopy import prices_at
from ..backends._interface import Backend
from .driver import Result
from .verdicts import Verdict

# A backend whose own point is further than this from the answer did not find it.
_CREDITED_ERROR = 1e-2


@dataclass
class Report:
    """What comes back from the guarded process. It holds nothing of the model's."""

    verdict: Verdict
    x: Array | None
    holds: bool
    checks: dict[str, Check]
    violations: tuple[str, ...]
    # The remaining fields of the Solution, by name.
    fields: dict[str, Any]


def report_of(game: Game, result: Result, run: Run) -> Report:
    findings = result.findings
    # Adding zero turns -0 into 0.
    x, holds = (findings.x + 0.0, findings.holds) if findings else (None, False)
    prices = _shared_prices(game, x) if x is not None and holds else {}
    backend = "scip" if result.method == "global" else run.backend.name
    account = run.account
    error = math.nan if x is None else account.error(x, typical_at(game, x))
    solved_by = _finder(result, run, error) if holds else ""
    # Who found the point is worth a note only to a user who chose the backend.
    if solved_by not in (backend, "") and not run.backend_is_free:
        stop = f"last stopped as '{account.stop}'" if account.stop else "was never called"
        run.note(
            f"The backend did not reach this point itself ('{run.backend.name}' {stop}), so "
            f"chaingame's own {solved_by} found it. The point is checked in the same way. To see "
            "what the "
            "backend does alone, use assist=False."
        )
    splits = tuple(arbitrary_splits(game, x)) if x is not None and holds else ()
    for split in splits:
        run.note(split_note(split.members, split.total))
    work: dict[str, Any] = {
        "stop": str(account.stop or ""),
        "calls": account.calls,
        "seconds": account.seconds,
    }
    if account.trials:
        work |= {"outer_search": "SLSQP", "outer_trials": account.trials}
    fields = {
        "method": result.method,
        "backend": backend,
        "certificate_seconds": result.certificate_seconds,
        "notes": tuple(run.notes),
        "helpers": {role: tuple(names) for role, names in run.helpers.items()},
        "solver_calls": dict(run.calls),
        "weights": _weights(game, x, prices) if x is not None and holds else {},
        "multipliers": prices,
        "_steps": run.history,
        "_cycle": result.cycle,
        "_binding": tuple(binding_rows(game, x)) if x is not None and holds else (),
        "solved_by": solved_by,
        "_splits": splits,
        "steps": tuple(run.steps.records),
        "backend_work": work | {"error": error},
    }
    broken = tuple(findings.violations) if findings else ()
    return Report(result.verdict, x, holds, _checks(game, findings), broken, fields)


def bare_report(game: Game, verdict: Verdict, method: str, backend: Backend) -> Report:
    """For a solve that left nothing behind."""
    return report_of(game, Result(verdict, method, None), Run(backend))


def _finder(result: Result, run: Run, error: float) -> str:
    if result.method == "verify":
        return ""
    if result.method == "induction":
        return "induction"
    if result.method == "global":
        return "scip" if run.calls["scip"] else "search"
    if not run.assisted or (run.account.moved and error <= _CREDITED_ERROR):
        return run.backend.name
    return "branch and bound" if "branch and bound" in run.helpers.get("integers", ()) else "search"


def _checks(game: Game, findings: Findings | None) -> dict[str, Check]:
    """A player who moves several times is only as well off, and as well proved, as at its worst."""
    source = game.source
    found: dict[str, list[Check]] = {member.name: [] for member in source.structure.members}
    visible = set(source.visible)
    for deviation in findings.deviations if findings else ():
        early = findings is not None and any(deviation is d for d in findings.leaders)
        deviation = in_written_units(game, findings.x, deviation) if findings else deviation
        player, move = deviation.player, {}
        if deviation.matters:
            moved = range(game.size) if early else player.variables.tolist()
            move = {source.names[k]: float(deviation.point[k]) for k in moved if k in visible}
        earned, own = label(game, deviation), player.variables
        basis, bound = earned.basis, math.inf if earned.doubt else deviation.bound
        if (
            deviation.basis == COVERED
            and not earned.doubt
            and not np.isfinite(game.upper - game.lower)[slice(None) if early else own].all()
        ):
            basis += f", with unbounded decisions up to {LARGEST:.0e}"
        check = Check(deviation.gain, deviation.tolerance, earned.proof, basis, bound, move)
        for member in (member for party in player.parties for member in party.members):
            found[member.name].append(check)
    for member in (m for player in game.idle for party in player.parties for m in party.members):
        found[member.name].append(Check(0.0, 0.0, Proof.GLOBAL, "no decisions", 0.0))
    checked = {d.player for d in findings.deviations} if findings else set()
    for player in (p for p in game.players if p not in checked and game.frontier is None):
        for member in (member for party in player.parties for member in party.members):
            found[member.name].append(Check())
    if source.expansion is not None:
        copies, found = found, {member.name: [] for member in source.declared.members}
        for member in source.structure.members:
            found[source.expansion.member_of[id(member.block)]] += copies[member.name]
    return {name: _worst(checks) for name, checks in found.items()}


def _worst(checks: list[Check]) -> Check:
    if not checks:
        return Check()
    worst = max(checks, key=lambda c: (c.gain > c.tolerance, not c.holds, c.gain))
    weakest = max(checks, key=lambda check: (check.proof is Proof.LOCAL, check.bound))
    return replace(worst, proof=weakest.proof, basis=weakest.basis, bound=weakest.bound)


def solution_from(
    game: Game, report: Report, seconds: float, follow: Callable[[Any], Mapping[int, float]]
) -> Solution:
    structure, x = game.source.declared, report.x
    point: Any = None
    analysis = None
    if x is not None:
        point = Snapshot(game.source, x)
        frozen = game.with_numbers(game.parameters, game.lower, game.upper)
        analysis = Analysis(frozen, x, point.evaluate, follow)
        point.price_of = analysis.price
        point = expectation_of(game.source, x) if game.source.expansion else point
    roster, remarks = game.part("roster", lambda: (Roster(structure), tuple(remarks_on(structure))))
    bounds = () if x is None else tuple(binding_bounds(game, x))
    return Solution(
        report.verdict.status,
        report.verdict.message,
        Certificate(report.holds, report.checks, report.violations, bounds, roster, remarks),
        seconds=seconds,
        _roster=roster,
        _point=point,
        _analysis=analysis,
        **report.fields | {"notes": report.fields["notes"] + remarks},
    )


def _shared_prices(game: Game, x: Array) -> dict[str, float]:
    if not game.shared.any():
        return {}
    joint = joint_problem(game, x)
    _, _, rows, jacobian = joint.program.slopes(x, joint.parameters)
    slack = (rows < -BINDS * joint.row_sizes(x, jacobian))[game.shared].all()
    prices = np.zeros(len(rows)) if slack else prices_at(game, x)
    if game.deep and not slack:
        found = regime_at(game, x).multipliers
        complete = all(row in found for row in game.rows if row.shared)
        prices = (
            np.array([found.get(row, (row, 0.0))[1] for row in game.rows]) if complete else None
        )
    if prices is None:
        return {}
    totals: dict[str, float] = {}
    names = shared_names(game.source.structure)
    for k in np.flatnonzero(game.shared):
        name = names.get(id(game.rows[k].component), game.rows[k].name)
        totals[name] = totals.get(name, 0.0) + float(prices[k])
    return totals


def _weights(game: Game, x: Array, prices: dict[str, float]) -> dict[str, float]:
    frontier = game.frontier
    if frontier is None:
        return {}
    if frontier.weight_variable is not None:
        first = float(x[frontier.weight_variable])
    elif frontier.floor is not None and frontier.floor[1].name in prices:
        price = prices.pop(frontier.floor[1].name)
        first = (1.0 if frontier.floor[0] else price) / (1 + price)
    else:
        return {}
    names = [side.parties[0].members[0].name for side in frontier.sides]
    return dict(zip(names, (first, 1 - first), strict=True))
