"""Readable views of solutions, certificates and tables."""

import io
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from .marks import ARBITRARY, JOINT, in_words, marks
from .naming import unused

_SHOWN = 40


def number(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if isinstance(value, int) or 1e5 <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value:,.6g}"


def table(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> Table:
    """Numbers go right, and text stays text."""
    rows = list(rows)
    view = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for k, column in enumerate(columns):
        numeric = any(isinstance(row[k], int | float) for row in rows)
        view.add_column(Text(column), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        view.add_row(*(Text(number(cell)) for cell in row))
    return view


def _listing(values: Mapping[str, Any]) -> str:
    lines = [f"{name} = {number(value)}" for name, value in list(values.items())[:_SHOWN]]
    return "\n".join(lines + [f"... and {len(values) - _SHOWN} more"] * (len(values) > _SHOWN))


def _gain(value: float) -> Any:
    return (
        "not checked"
        if math.isnan(value)
        else float(f"{value:.6g}" if value > 1 else f"{value:.2g}")
    )


def _remarks(label: str, lines: Sequence[str]) -> list[Text]:
    shown = [*lines[:_SHOWN], *[f"and {len(lines) - _SHOWN} more"] * (len(lines) > _SHOWN)]
    return [Text(f"{label}: {line}") for line in shown]


def solution_view(result: Mapping[str, Any]) -> RenderableType:
    """From the plain data of a solution."""
    style = "bold green" if result["status"] == "equilibrium" else "bold red"
    parts: list[RenderableType] = [
        Text.assemble((result["status"], style), ": ", result["message"])
    ]
    players, shown = list(result["players"].items()), dict[str, str]()
    splits = result.get("arbitrary_splits", ())
    for split in splits:
        shown |= dict.fromkeys(split["members"], "(joint)")
        shown[split["members"][0]] = f"{number(split['payoff'])} (joint)"

    def listing(player: str, values: Mapping[str, Any]) -> str:
        loose = undetermined(splits, player)
        return _listing({k: ARBITRARY if k in loose else v for k, v in values.items()})

    rows = [
        [name, listing(name, p["decisions"]), listing(name, p["derived"])]
        + [shown.get(name, p["payoff"]), _gain(p["gain"]), p["proof"]]
        for name, p in players[:_SHOWN]
    ]
    if rows:
        columns = ["player", "decisions", "derived", "payoff", "gain", "proof"]
        used = [k for k in range(len(columns)) if any(row[k] != "" for row in rows)]
        view = table([columns[k] for k in used], ([row[k] for k in used] for row in rows))
        parts += [Text(), view, Text()]
    if len(players) > _SHOWN:
        parts.append(
            Text(f"... and {len(players) - _SHOWN} more players, which JSON lists in full")
        )
    if outcomes := [in_words(outcome_row(o, splits)) for o in result.get("outcomes", ())[:_SHOWN]]:
        columns = [name for name in outcomes[0] if name != ARBITRARY]
        parts += [table(columns, ([row[n] for n in columns] for row in outcomes)), Text()]
    priced = {f"multiplier of {k}": v for k, v in result["multipliers"].items() if v}
    if result["derived"] or priced:
        parts.append(Text(listing("", result["derived"] | priced)))
    parts += _remarks("Broken", result["violations"])
    parts += _remarks("Bound binds", result["binding_bounds"])
    parts += _remarks("Cycle", [_listing(x).replace("\n", ", ") for x in result["cycle"]])
    parts += _remarks("Note", result["notes"])
    checkers = ", ".join(result["helpers"].get("certificate", []))
    how = f"{result['method']} on {result['backend']}, {result['seconds']:.2f} s"
    if result.get("solved_by") not in (None, "", result["backend"]):
        finder = result["solved_by"]
        how += "; helped by chaingame's search" if finder == "search" else f"; found by {finder}"
    parts.append(Text(how + (f"; checked with {checkers}" if checkers else ""), style="dim"))
    return Group(*parts)


def certificate_view(certificate: Any) -> RenderableType:
    verdict = (
        "The certificate holds."
        if certificate.holds
        else "The certificate fails: this point is not an equilibrium."
    )
    if certificate.holds and certificate.proof() != "global":
        verdict = "The certificate holds, but it is not proved: searches found no better move."
    rows = [
        [name, _gain(check.gain), str(check.proof), check.basis, _listing(check.move)]
        for name, check in certificate.players.items()
    ]
    return Group(
        Text(verdict, style="bold green" if certificate.holds else "bold red"),
        Text(),
        table(["player", "gain", "proof", "basis", "better move"], rows),
        *_remarks("Broken", certificate.violations),
        *_remarks("Bound binds", certificate.binding_bounds),
        *_remarks("Note", certificate.notes),
    )


def plain_text(view: RenderableType) -> str:
    buffer = io.StringIO()
    Console(file=buffer, width=120, color_system=None, force_jupyter=False).print(view)
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())


def undetermined(splits: Sequence[Mapping[str, Any]], player: str) -> set[str]:
    """Among a player's decisions and named Expressions, or for "" among the model's."""
    return {name for split in splits for name in split.get("figures", {}).get(player, ())}


def has_arbitrary_payoff(splits: Sequence[Mapping[str, Any]], player: str) -> bool:
    return any(player in split.get("payoffs", split["members"]) for split in splits)


def joint_payoffs(splits: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    return {
        JOINT + f" of {' + '.join(split['members'])}" * (len(splits) > 1): split["payoff"]
        for split in splits
    }


def figures_row(
    result: Mapping[str, Any],
    splits: Sequence[Mapping[str, Any]],
    taken: Collection[str],
    by_player: bool = False,
) -> dict[str, Any]:
    """Each payoff, decision and named Expression under a name of its own, and their marks."""
    players = result["players"]
    cells = [
        (n, f"{n}.payoff", p["payoff"], has_arbitrary_payoff(splits, n)) for n, p in players.items()
    ]
    groups = [(n, p[kind]) for kind in ("decisions", "derived") for n, p in players.items()]
    for owner, values in [*groups, ("", result["derived"])]:
        loose, prefix = undetermined(splits, owner), f"{owner}." * bool(owner)
        cells += [(owner, prefix + key, value, key in loose) for key, value in values.items()]
    names, used = [], set(taken)
    for cell in cells:
        names.append(unused(cell[1], used))
        used.add(names[-1])
    order = list(range(len(cells)))
    if by_player:
        place = {name: k for k, name in enumerate([*players, ""])}
        order.sort(key=lambda k: (place[cells[k][0]], k < len(players)))
    return {names[k]: cells[k][2] for k in order} | marks(names[k] for k in order if cells[k][3])


def outcome_row(
    outcome: Mapping[str, Any], splits: Sequence[Mapping[str, Any]] = ()
) -> dict[str, Any]:
    own = {"probability", ARBITRARY}
    row = {unused(name, own): value for name, value in outcome["given"].items()}
    row["probability"] = outcome["probability"]
    return row | figures_row(outcome, splits, own | row.keys(), by_player=True)
