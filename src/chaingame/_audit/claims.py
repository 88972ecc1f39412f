"""Tests a paper's stated conclusions on true equilibria."""

from collections.abc import Callable
from typing import Any

from .._base.limits import CLEARLY_ZERO

Answers = Callable[[str, dict[str, Any]], dict[str, Any]]


def judge(claim: dict[str, Any], answers: Answers) -> dict[str, Any]:
    test = _ranking if "ranking" in claim else _order if "lowest" in claim else _direction
    try:
        holds, found = test(claim, lambda game, settings: _certified(answers(game, settings)))
        verdict = "holds" if holds else "fails"
    except LookupError as error:
        verdict, found = "untested", str(error)
    return {"source": claim["source"], "claim": claim["says"], "verdict": verdict, "found": found}


def _certified(row: dict[str, Any]) -> dict[str, Any]:
    if row["status"] != "equilibrium":
        raise LookupError(f"the game ended as {row['status']}")
    return row


def _ranking(claim: dict[str, Any], answers: Answers) -> tuple[bool, str]:
    """Games from best to worst. With `top`, only the set of the first few has to match."""
    values = {g: answers(g, claim.get("set", {}))[claim["of"]] for g in claim["ranking"]}
    order = sorted(values, key=values.__getitem__, reverse=True)
    top = claim.get("top")
    holds = set(order[:top]) == set(claim["ranking"][:top]) if top else order == claim["ranking"]
    return holds, " > ".join(f"{game} ({values[game]:,.6g})" for game in order)


def _changes(claim: dict[str, Any], answers: Answers, columns: list[str]) -> dict[str, float]:
    before = answers(claim["game"], claim.get("from", {}))
    after = answers(claim["game"], claim["to"])
    return {column: (after[column] - before[column]) / abs(before[column]) for column in columns}


def _described(changes: dict[str, float]) -> str:
    return ", ".join(
        f"{column} {100 * round(change, 9) + 0.0:+.3g}%" for column, change in changes.items()
    )


def _direction(claim: dict[str, Any], answers: Answers) -> tuple[bool, str]:
    """All that is under `up` rises and all under `down` falls; with `any`, one is enough."""
    signs = dict.fromkeys(claim.get("up", []), 1) | dict.fromkeys(claim.get("down", []), -1)
    changes = _changes(claim, answers, list(signs))
    right = [sign * changes[column] > CLEARLY_ZERO for column, sign in signs.items()]
    return (any if claim.get("any") else all)(right), _described(changes)


def _order(claim: dict[str, Any], answers: Answers) -> tuple[bool, str]:
    """Everything under `lowest` changes by less, in percent, than everything under `highest`."""
    changes = _changes(claim, answers, claim["lowest"] + claim["highest"])
    holds = max(map(changes.__getitem__, claim["lowest"])) < min(
        map(changes.__getitem__, claim["highest"])
    )
    return holds, _described(changes)
