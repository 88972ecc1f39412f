"""Compares what a paper prints with what its model gives."""

import tomllib
from importlib.resources import files
from typing import Any

from .._base.errors import OptionError, suggestion
from .._cases.modelfile import PAPERS, ModelFile
from .._solving.solver import Solver
from .._studies.rows import solution_row
from .claims import judge
from .printed_point import Figure, PrintedPoint


class Answers:
    """True equilibria as table rows. They depend on the parameters alone, never on a figure."""

    def __init__(self, file: ModelFile) -> None:
        self.file = file
        self._rows: dict[str, dict[str, Any]] = {}

    def solver(self, game: str, settings: dict[str, Any]) -> Solver:
        return Solver(self.file.build(self.file.draft(None, settings).validated(), game))

    def __call__(self, game: str, settings: dict[str, Any]) -> dict[str, Any]:
        key = repr((game, sorted(settings.items())))
        if key not in self._rows:
            self._rows[key] = solution_row(self.solver(game, settings).solve().to_dict())
        return self._rows[key]


def audit(model: str) -> dict[str, Any]:
    if model not in PAPERS:
        raise OptionError(f"'{model}' has no paper to check. {suggestion(model, list(PAPERS))}")
    printed = tomllib.loads(
        (files("chaingame.data") / "printed" / f"{model}.toml").read_text("utf-8")
    )
    answers = Answers(ModelFile(model))
    points = [
        _audit_point(table, row, answers) for table in printed["tables"] for row in table["rows"]
    ]
    claims = [judge(claim, answers) for claim in printed.get("claims", [])]
    return {"model": model, "paper": printed["paper"], "points": points, "claims": claims}


def _audit_point(table: dict[str, Any], row: dict[str, Any], answers: Answers) -> dict[str, Any]:
    game, settings, columns = table["game"], row.get("set", {}), table["columns"]
    figures = dict(zip(columns, map(Figure.read, row["printed"].split()), strict=True))
    computed = answers(game, settings)
    examined = PrintedPoint(
        answers.solver(game, settings), figures, table.get("identify", [])
    ).examine()
    entries = []
    for column, figure in figures.items():
        value = computed.get(column) if computed["status"] == "equilibrium" else None
        entries.append(
            {
                "quantity": column,
                "printed": figure.value,
                "computed": value,
                "verdict": str(computed["status"]) if value is None else figure.verdict(value),
                "at_printed_point": examined["values"].get(column),
                "after_reaction": examined["reacted"].get(column),
            }
        )
    label = ", ".join([game, *(f"{path} = {value}" for path, value in settings.items())])
    return {
        "table": table["name"],
        "case": label,
        "entries": entries,
        "is_equilibrium": not examined["deviators"],
        "deviators": examined["deviators"],
        "gains": examined["gains"],
    }
