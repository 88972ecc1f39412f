"""Marks the cells of a table that an equilibrium does not determine.

They keep their numbers, which belong to one of many equally good points, so sums over a coalition
stay right. The column `arbitrary` names them in each row.
"""

import json
import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

ARBITRARY = "arbitrary"
JOINT = "joint payoff"
_BETWEEN = "; "


def marks(names: Iterable[str]) -> dict[str, str]:
    listed = _BETWEEN.join(dict.fromkeys(names))
    return {ARBITRARY: listed} if listed else {}


def is_marked(cell: Any, name: Any) -> bool:
    return isinstance(cell, str) and f"{_BETWEEN}{name}{_BETWEEN}" in _BETWEEN + cell + _BETWEEN


def marked_rows(frame: Any, name: Any) -> Any:
    cells = frame[ARBITRARY] if ARBITRARY in frame else [None] * len(frame)
    return frame.assign(marked=[is_marked(cell, name) for cell in cells])["marked"].astype(bool)


def in_words(row: Mapping[str, Any]) -> dict[str, Any]:
    """For readers: the word stands in place of each such number."""
    listed = row.get(ARBITRARY)
    return {name: ARBITRARY if is_marked(listed, name) else cell for name, cell in row.items()}


def for_readers(frame: Any) -> Any:
    if ARBITRARY not in frame or not any(isinstance(cell, str) for cell in frame[ARBITRARY]):
        return frame
    shown = frame.drop(columns=ARBITRARY)
    for name in shown.columns:
        if (rows := marked_rows(frame, name)).any():
            shown[name] = shown[name].astype(object).mask(rows, ARBITRARY)
    return shown


def remembering(frame: Any) -> Any:
    """Keeps the marks in `attrs` too, where they survive a choice of columns."""
    if ARBITRARY in frame:
        frame[ARBITRARY] = frame[ARBITRARY].fillna("")
        cells = {
            str(label): {n: v for n, v in row.items() if is_marked(row[ARBITRARY], n)}
            for label, row in frame[frame[ARBITRARY] != ""].to_dict("index").items()
        }
        # As text, which pandas need not copy at every step.
        frame.attrs[ARBITRARY] = json.dumps(cells)
    return frame


def with_marks(frame: Any) -> Any:
    """Puts back the column that a choice of columns has dropped."""
    if ARBITRARY in frame or ARBITRARY not in frame.attrs:
        return frame
    cells = json.loads(frame.attrs[ARBITRARY])
    listed = [
        _BETWEEN.join(
            name
            for name, value in cells.get(str(label), {}).items()
            # A number may have been rounded since. Any other belongs to a row with a new label.
            if isinstance(row.get(name), Real)
            and math.isclose(row[name], value, rel_tol=0.01, abs_tol=0.5)
        )
        for label, row in zip(frame.index, frame.to_dict("records"), strict=True)
    ]
    return frame.assign(**{ARBITRARY: listed}) if any(listed) else frame
