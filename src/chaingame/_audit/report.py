"""Shows an audit."""

from collections import Counter
from typing import Any

from .._results.display import number, plain_text, table


def _who_deviates(point: dict[str, Any]) -> str:
    return ", ".join(f"{name} gains {number(gain)}" for name, gain in point["deviators"].items())


def print_audit(audit: dict[str, Any]) -> None:
    print(f"{audit['model']}: {audit['paper']}\n")
    for point in audit["points"]:
        columns = [name for name, value in point["entries"][0].items() if value is not None]
        print(f"{point['table']}: {point['case']}")
        rows = [[entry[name] for name in columns] for entry in point["entries"]]
        print(plain_text(table([name.replace("_", " ") for name in columns], rows)))
        if point["is_equilibrium"]:
            print("Nobody gains by leaving the printed point, beyond its rounding.\n")
        else:
            print(f"The printed point is not an equilibrium: {_who_deviates(point)}.\n")
    for claim in audit["claims"]:
        print(f"{claim['verdict']:6} {claim['source']}: {claim['claim']}\n       {claim['found']}")
    entries = Counter(e["verdict"] for point in audit["points"] for e in point["entries"])
    points = sum(point["is_equilibrium"] for point in audit["points"])
    held = sum(claim["verdict"] == "holds" for claim in audit["claims"])
    print(
        f"\n{audit['model']}: {entries['agrees'] + entries['last digit']} of {entries.total()} "
        f"figures reproduce, {points} of {len(audit['points'])} printed points are equilibria, "
        f"and {held} of {len(audit['claims'])} conclusions hold.\n"
    )


def as_frame(audits: list[dict[str, Any]]) -> Any:
    import pandas as pd

    rows = []
    for audit in audits:
        for point in audit["points"]:
            where = {"model": audit["model"], "table": point["table"], "case": point["case"]}
            rows += [where | e | {"finding": _who_deviates(point)} for e in point["entries"]]
        for claim in audit["claims"]:
            where = {"model": audit["model"], "table": claim["source"], "case": claim["claim"]}
            rows.append(where | {"verdict": claim["verdict"], "finding": claim["found"]})
    return pd.DataFrame(rows)
