"""A progress bar on a terminal or in a notebook."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def progress_bar(
    label: str, total: int, done: int, show: bool | None
) -> Iterator[Callable[[], None]]:
    if not (sys.stderr.isatty() or "ipykernel" in sys.modules if show is None else show):
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = [*Progress.get_default_columns(), MofNCompleteColumn()]
    quiet: dict[str, Any] = {"redirect_stdout": False, "redirect_stderr": False}
    # Drawn between points only, because a solve redirects standard error.
    with Progress(*columns, console=Console(stderr=True), auto_refresh=False, **quiet) as bar:
        task = bar.add_task(label, total=total, completed=done)
        yield lambda: bar.update(task, advance=1, refresh=True)
