"""Keeps a sweep's finished rows on disk, so that it can resume."""

import json
from pathlib import Path
from typing import Any

from .._base.errors import OptionError
from .workers import Point


class Journal:
    """`FILE.partial`: a line with the sweep's fingerprint, then a JSON line for each row."""

    def __init__(self, out: Path, fingerprint: str) -> None:
        self.path = out.with_name(out.name + ".partial")
        self.rows: dict[Point, dict[str, Any]] = {}
        lines = self.path.read_text("utf-8", "replace").splitlines() if self.path.exists() else []
        header = json.dumps({"format": 1, "sweep": fingerprint})
        if len(lines) > 1 and lines[0] != header:
            raise OptionError(
                f"{self.path} holds rows of an unfinished sweep with other inputs. Run that one "
                "again, delete the file, or write somewhere else."
            )
        for line in lines[1:]:
            try:
                game, values, row = json.loads(line)
            except ValueError:
                continue  # Cut short by the interruption.
            self.rows[game, tuple(values)] = row
        self._file = self.path.open("a" if len(lines) > 1 else "w", encoding="utf-8")
        self._file.write("\n" if len(lines) > 1 else header + "\n")

    def add(self, point: Point, row: dict[str, Any]) -> None:
        if row["status"] != "error":
            self._file.write(json.dumps([*point, row]) + "\n")
            self._file.flush()

    def close(self, finished: bool) -> None:
        self._file.close()
        if finished:
            self.path.unlink(missing_ok=True)
