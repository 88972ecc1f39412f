"""A solution as one row of a table."""

from collections.abc import Mapping
from typing import Any


def solution_row(result: Mapping[str, Any]) -> dict[str, Any]:
    """From the plain data of a solution. Columns are named `PLAYER.quantity`."""
    players = result["players"]
    row: dict[str, Any] = {"status": result["status"]}
    row |= {f"{name}.payoff": player["payoff"] for name, player in players.items()}
    for kind in ("decisions", "derived"):
        for name, player in players.items():
            for key, value in player[kind].items():
                row.setdefault(f"{name}.{key}" + "_" * (key == "payoff"), value)
    row |= {key: value for key, value in result["derived"].items() if key not in row}
    if players:
        gains = [player["gain"] for player in players.values()]
        row["largest_gain"] = max(gains) if all(gain == gain for gain in gains) else float("nan")
        proved = all(player["proof"] == "global" for player in players.values())
        row["proof"] = "global" if proved else "local"
    return row | {"message": "" if result["status"] == "equilibrium" else result["message"]}


def decision_columns(result: Mapping[str, Any]) -> list[str]:
    return [f"{name}.{key}" for name, p in result["players"].items() for key in p["decisions"]]
