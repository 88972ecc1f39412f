"""A solution as one row of a table."""

from collections.abc import Mapping
from typing import Any

from pyomo.core import Expression

from .._game.structure import Structure
from .._results.display import figures_row, joint_payoffs
from .._results.marks import ARBITRARY, JOINT
from .._results.roster import name_within
from .._results.splits import split_note

# The columns that a table has of its own. A figure of such a name gets an underscore.
OWN_COLUMNS = ("game", "status", "binding", "largest_gain", "proof", ARBITRARY, JOINT, "message")


def solution_row(result: Mapping[str, Any]) -> dict[str, Any]:
    """From the plain data of a solution. Columns are named `PLAYER.quantity`."""
    players, splits = result["players"], result.get("arbitrary_splits", ())
    row = {"status": result["status"]} | joint_payoffs(splits)
    row |= figures_row(result, splits, OWN_COLUMNS)
    if players:
        gains = [player["gain"] for player in players.values()]
        row["largest_gain"] = max(gains) if all(gain == gain for gain in gains) else float("nan")
        proved = all(player["proof"] == "global" for player in players.values())
        row["proof"] = "global" if proved else "local"
    said = [result["message"]] * (result["status"] != "equilibrium")
    return row | {"message": " ".join(said + [split_note(split["members"]) for split in splits])}


def decision_columns(result: Mapping[str, Any]) -> list[str]:
    return [
        f"{name}.{key}" + "_" * (key == "payoff")
        for name, player in result["players"].items()
        for key in player["decisions"]
    ]


def column_names(structure: Structure) -> list[str]:
    """Of the payoffs, decisions and named expressions, without solving."""
    names = [f"{member.name}.payoff" for member in structure.members]
    for member in structure.members:
        items = [
            *member.variables,
            *member.block.component_data_objects(Expression, descend_into=False),
        ]
        names += [f"{member.name}.{name_within(item, member.block)}" for item in items]
    model = structure.models[0]
    names += [JOINT] * any(len(party.members) > 1 for party in structure.parties)
    return names + [
        name_within(e, model) for e in model.component_data_objects(Expression, descend_into=False)
    ]
