"""Prints results, and writes the files that were asked for."""

from pathlib import Path
from typing import Any


def show(view: Any, width: int = 200) -> None:
    from rich.console import Console

    console = Console()
    if not console.is_terminal or console.width > width:
        console = Console(width=width)
    with console.capture() as captured:
        console.print(view)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def show_json(data: Any) -> None:
    from .._studies.tables import to_json

    print(to_json(data))


def show_frame(frame: Any, most: int = 200, width: int = 200) -> None:
    """Messages go below the table, each once, so that they do not widen it."""
    from .._results.display import table
    from .._results.marks import for_readers, with_marks
    from .._studies.tables import records

    shown = for_readers(with_marks(frame.head(most)))
    columns, rows = [name for name in shown.columns if name != "message"], records(shown)
    for row in rows:
        for name in {
            "largest_gain",
            "distance",
            "seconds",
            "backend_seconds",
            "backend_error",
        } & set(columns):
            row[name] = row[name] and float(f"{row[name]:.2g}")
    show(table(columns, ([row[name] for name in columns] for row in rows)), width)
    if len(frame) > most:
        print(f"... and {len(frame) - most} more rows")
    for status, message in list(dict.fromkeys((r.get("status"), r.get("message")) for r in rows))[
        :10
    ]:
        if message:
            print(f"{status}: {message}" if status else message)


def save(frame: Any, out: Path | None, plot: Path | None) -> None:
    if out is not None:
        from .._studies.tables import write_table

        write_table(frame, out)
    if plot is not None:
        from .._studies.figures import plot as draw

        draw(frame, plot)
