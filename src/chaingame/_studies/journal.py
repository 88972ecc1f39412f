"""Keeps a sweep's finished rows on disk, so that it can resume."""

import json
import math
import sys
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any

from .._base.errors import OptionError
from .._base.limits import NEGLIGIBLE, SOLVER_ACCURACY
from .._results.marks import ARBITRARY, is_marked
from .subjects import Point, Subject
from .workers import run_here

_FORMAT = 4


class Journal:
    """`FILE.partial`: a line with the sweep's fingerprint, then a JSON line for each row.

    `rows` are taken as they are. Those of another release are `doubted`: it may have claimed what
    this one does not, and its fingerprint covers other things. They are all solved again.
    """

    def __init__(self, out: Path, subject: Subject) -> None:
        self.path = out.with_name(out.name + ".partial")
        self.rows: dict[Point, dict[str, Any]] = {}
        self.doubted: dict[Point, dict[str, Any]] = {}
        lines = self.path.read_text("utf-8", "replace").splitlines() if self.path.exists() else []
        writer = {"format": _FORMAT, "release": sys.modules["chaingame"].__version__}
        header = json.dumps(writer | {"sweep": subject.fingerprint()})
        for line in lines[1:]:
            with suppress(ValueError):  # A line may have been cut short by the interruption.
                game, values, row = json.loads(line)
                self.rows[game, tuple(values)] = row
        if len(lines) > 1 and lines[0] != header:
            self.rows, self.doubted = {}, self.rows
            known = lines[0].startswith(tuple(f'{{"format": {n + 1}, ' for n in range(_FORMAT)))
            ours = lines[0].startswith(json.dumps(writer)[:-1])
            if ours or not known or not self._is_same_sweep(subject):
                raise OptionError(
                    f"{self.path} holds rows of an unfinished sweep with other inputs"
                    + ", or rows of another release that do not come out the same" * (not ours)
                    + ". Run that one again, delete the file, or write somewhere else."
                )
        self._file = self.path.open("a" if self.rows else "w", encoding="utf-8")
        self._file.write("\n" if self.rows else header + "\n")
        self._file.flush()

    def _is_same_sweep(self, subject: Subject) -> bool:
        """So that no other sweep's file is overwritten, one of a few answers must be confirmed."""
        if any(len(values) != len(subject.axes) for _, values in self.doubted):
            return False
        answered = [
            point
            for point, row in self.doubted.items()
            if row.get("status") == "equilibrium" and point[0] in subject.games
        ]
        fresh: dict[Point, dict[str, Any]] = {}
        run_here(subject, answered[:: len(answered) // 4 + 1], fresh.__setitem__)
        return not fresh or any(self.confirms(point, row) for point, row in fresh.items())

    def confirms(self, point: Point, row: dict[str, Any]) -> bool:
        """Whether a new row has the status and the payoffs of the doubted one."""
        old = self.doubted.get(point, {})
        return old.get("status") == row["status"] and all(
            isinstance(row.get(name), Real)
            and math.isclose(row[name], value, rel_tol=SOLVER_ACCURACY, abs_tol=NEGLIGIBLE)
            for name, value in old.items()
            if name.endswith(".payoff") and not is_marked(row.get(ARBITRARY), name)
        )

    def add(self, point: Point, row: dict[str, Any]) -> None:
        if row["status"] != "error":
            self._file.write(json.dumps([*point, row]) + "\n")
            self._file.flush()

    def close(self, finished: bool) -> None:
        self._file.close()
        if finished:
            self.path.unlink(missing_ok=True)
