"""Solves a game at every point of a grid of parameter values."""

import itertools
import math
import multiprocessing
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from .._base.errors import OptionError, require_count
from .._cases.modelfile import ModelFile
from .._results.marks import ARBITRARY, remembering
from .._solving.solver import solving
from .axes import check_size, parse_axis
from .journal import Journal
from .panels import matches
from .progress import progress_bar
from .subjects import CaseSubject, ParamSubject, Point, Subject
from .tables import check_table_path, write_table
from .varied import find_varied
from .workers import run_here, run_on_executor, run_on_processes

_LAST_COLUMNS = ("binding", "largest_gain", "proof", ARBITRARY, "message")


def sweep(
    game: Any,
    vary: Any,
    values: Any = None,
    *,
    games: Sequence[str] | str | None = None,
    data: str | Path | None = None,
    set: Mapping[str, Any] | None = None,
    encoding: str | None = None,
    out: str | Path | None = None,
    jobs: int = 1,
    executor: Any = None,
    progress: bool | None = None,
    show: Sequence[str] | str | None = None,
    **options: Any,
) -> Any:
    """A frame with one certified row for each game and point.

    `game` is a game or a dict of named games, and `vary` a Param with its `values`, or several as
    a mapping or as pairs. `game` may also be a model's name or file, with `games`, `data` and
    `set`; `vary` then maps paths to values. With `out`, the sweep resumes after an interruption.
    `show` chooses the columns of that file, and `*` in them matches anything. `executor` may be a
    Dask `Client`. The other options are those of `solve`.
    """
    require_count("jobs", jobs)
    if jobs > 1 and executor is None and multiprocessing.current_process().daemon:
        raise OptionError(
            f"jobs={jobs} starts processes, which a worker of multiprocessing or Dask may not do. "
            "Use jobs=1 there, or call sweep from the main process with executor=."
        )
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise OptionError(
            f"executor must be a concurrent.futures executor or a Dask Client, not {executor!r}."
        )
    pairs = _pairs(vary, values)
    subject: Subject
    if isinstance(game, str | Path):
        file = ModelFile(game)
        names = [games] if games is None or isinstance(games, str) else list(games)
        names = list(file.games) if names == ["all"] else [file.game_name(name) for name in names]
        axes = [parse_axis(str(path), given) for path, given in pairs]
        chosen = list(dict.fromkeys(map(str, names)))
        subject = CaseSubject(file, file.draft(data, set, encoding), axes, chosen, options)
    else:
        if games is not None or data is not None or set is not None:
            raise OptionError("games=, data= and set= go with a model's name or file, not a game.")
        named = dict(game) if isinstance(game, Mapping) else {type(game).__name__.lower(): game}
        varied = find_varied([key for key, _ in pairs], named)
        axes = [parse_axis(v.name, given) for v, (_, given) in zip(varied, pairs, strict=True)]
        subject = ParamSubject(named, varied, axes, options)
    check_size(len(subject.games) * math.prod(len(axis.values) for axis in axes))
    target = None if out is None else check_table_path(out)
    with solving():
        subject.check()
    shown = [show] if isinstance(show, str) else list(show or ())
    if shown:
        subject.check_columns(shown)
    return _Sweep(subject, target, shown).run(jobs, executor, progress)


def _pairs(vary: Any, values: Any) -> list[tuple[Any, Any]]:
    if values is not None:
        return [(vary, values)]
    pairs = list(vary.items()) if isinstance(vary, Mapping) else vary
    if not (isinstance(pairs, list | tuple) and pairs and all(isinstance(p, tuple) for p in pairs)):
        raise OptionError("Say what to vary: a parameter and its values, or a mapping of several.")
    return list(pairs)


class _Sweep:
    def __init__(self, subject: Subject, out: Path | None, show: list[str]) -> None:
        self.subject, self.out, self.show = subject, out, show
        grid = list(itertools.product(*(axis.values for axis in subject.axes)))
        self.points: list[Point] = [(game, values) for game in subject.games for values in grid]
        self.journal = None if out is None else Journal(out, subject)
        self.rows = dict(self.journal.rows) if self.journal else {}

    def frame(self) -> Any:
        import pandas as pd

        rows = [self.rows[point] for point in self.points if point in self.rows]
        columns = list(dict.fromkeys(key for row in rows for key in row))
        columns.sort(key=lambda name: _LAST_COLUMNS.index(name) if name in _LAST_COLUMNS else -1)
        frame = pd.DataFrame(rows, columns=columns)
        for name in frame.columns[frame.isna().any()]:
            if all(type(row.get(name, 0)) is int for row in rows):
                frame[name] = frame[name].astype("Int64")
        return remembering(frame)

    def _chosen(self, frame: Any) -> Any:
        """A row always says where it lies, and how far it is proved."""
        if not self.show:
            return frame
        columns = list(frame.columns)
        shown = [name for pattern in self.show for name in columns if matches(name, pattern)]
        last = [name for name in ("proof", ARBITRARY) if name in columns]
        last += ["message"] * bool(frame["message"].any())
        return frame[list(dict.fromkeys([*columns[: columns.index("status") + 1], *shown, *last]))]

    def run(self, jobs: int, executor: Executor | None, progress: bool | None) -> Any:
        waiting = [point for point in dict.fromkeys(self.points) if point not in self.rows]
        resumed = len(self.points) - len(waiting)
        next_save, finished = time.monotonic() + 1, False

        def sink(point: Point, row: dict[str, Any]) -> None:
            nonlocal next_save, resumed
            self.rows[point] = row
            advance()
            if self.journal is not None and self.out is not None:
                self.journal.add(point, row)
                resumed += self.journal.confirms(point, row)
                if (now := time.monotonic()) > next_save:
                    write_table(self._chosen(self.frame()), self.out)
                    next_save = now + max(2, 30 * (time.monotonic() - now))

        try:
            with progress_bar("Sweeping", len(self.points), resumed, progress) as advance:
                if executor is not None:
                    run_on_executor(executor, self.subject, waiting, sink)
                elif jobs > 1 and len(waiting) > 1:
                    run_on_processes(min(jobs, len(waiting)), self.subject, waiting, sink)
                else:
                    run_here(self.subject, waiting, sink)
            finished = True
        finally:
            frame = self.frame()
            if self.journal is not None and self.out is not None:
                if len(frame):
                    write_table(self._chosen(frame), self.out)
                self.journal.close(finished)
        frame.attrs["costs"] = self.subject.costs
        frame.attrs["resumed"] = resumed
        frame.attrs["solved_again"] = bool(self.journal and self.journal.doubted)
        return frame
