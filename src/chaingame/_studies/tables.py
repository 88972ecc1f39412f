"""Writes frames as CSV, JSON, Markdown, LaTeX or xlsx. Names stay text in each."""

import json
import math
import re
from pathlib import Path
from typing import Any

from .._base.files import check_target, write_atomically
from .._cases.workbooks import write_workbook
from .._results.marks import for_readers, with_marks
from .latex import as_latex_text

_TABLE_SUFFIXES = (".csv", ".json", ".md", ".tex", ".xlsx")


def check_table_path(path: str | Path) -> Path:
    return check_target(path, _TABLE_SUFFIXES)


def plain(value: Any) -> Any:
    """Data that strict JSON can hold: numbers that are not finite become null."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    return json.dumps(plain(value), indent=1, allow_nan=False)


def records(frame: Any) -> list[dict[str, Any]]:
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


def write_table(frame: Any, path: str | Path) -> None:
    """Write a frame in the format that the file's name says."""
    target, frame = check_table_path(path), with_marks(frame)
    if frame.index.name is not None:
        frame = frame.reset_index()
    kind = target.suffix.lower()
    if kind == ".xlsx":
        rows = [list(frame.columns), *(list(row.values()) for row in plain(records(frame)))]
        write_atomically(target, lambda draft: write_workbook({"results": rows}, draft))
        return
    render = {".csv": _csv, ".json": _json, ".md": _markdown, ".tex": _latex}[kind]
    write_atomically(target, lambda draft: draft.write_text(render(frame), "utf-8", newline=""))


def _csv(frame: Any) -> str:
    def inert(value: Any) -> Any:
        """A spreadsheet would run text that starts like a formula."""
        formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t"))
        return "'" + value if formula else value

    safe = frame.copy()
    for name in frame.select_dtypes(exclude="number"):
        safe[name] = frame[name].map(inert)
    return safe.rename(columns=inert).to_csv(index=False, lineterminator="\n")


def _json(frame: Any) -> str:
    return to_json({"format": 1, "rows": records(frame)}) + "\n"


def _cells(frame: Any, escape: Any) -> tuple[list[list[str]], list[bool]]:
    """The header and rows as text, and which columns hold numbers."""

    def text(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:.6g}"
        return "" if value is None else escape(" ".join(str(value).split()))

    numeric, frame = frame.select_dtypes("number").columns, for_readers(frame)
    rows = [list(frame.columns), *(list(row.values()) for row in records(frame))]
    return [[text(cell) for cell in row] for row in rows], [
        name in numeric for name in frame.columns
    ]


def _markdown(frame: Any) -> str:
    rows, numeric = _cells(
        frame, lambda text: re.sub(r"([\\|*`<>$~]|\b_|_\b|\](?=\())", r"\\\1", text)
    )
    rows.insert(1, ["---:" if right else "---" for right in numeric])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _latex(frame: Any) -> str:
    rows, numeric = _cells(frame, as_latex_text)
    header, *body = [" & ".join(row) + r" \\" for row in rows]
    alignment = "".join("r" if right else "l" for right in numeric)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", header, r"\hline", *body]
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])
