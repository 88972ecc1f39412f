"""Runs a sweep's points here, on local processes, or on any executor."""

import multiprocessing
import os
import signal
import threading
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from functools import partial
from typing import Any

import cloudpickle

from .._solving.guard import is_built_in
from .._solving.solver import solving
from ..backends._isolation import Crashed, is_guarded, isolated, mark_guarded, start_method
from .subjects import OtherModel, Point, Subject

Sink = Callable[[Point, dict[str, Any]], None]

_LONGEST_CHUNK = 60
_worker = threading.local()


def _solve_chunk(token: str, payload: bytes, points: list[Point]) -> list[dict[str, Any]]:
    """Each worker unpickles its own copy once, and compiles once."""
    if getattr(_worker, "token", None) != token:
        _worker.subject, _worker.token = cloudpickle.loads(payload), token
    rows: list[dict[str, Any]] = []
    run_here(_worker.subject, points, lambda _, row: rows.append(row))
    return rows


def _solve_points(subject: Subject, points: list[Point], send: Callable[[Any], None]) -> None:
    with solving():
        for point, row in subject.rows(points):
            send((point, row))


def run_here(subject: Subject, points: list[Point], sink: Sink) -> None:
    """In one guarded process. A point that crashes it becomes a row, and the rest go on."""
    waiting = dict.fromkeys(points)

    def receive(item: tuple[Point, dict[str, Any]]) -> None:
        del waiting[item[0]]
        sink(*item)

    if is_guarded() or not is_built_in(subject.backend):
        # Each solve is then guarded by itself.
        _solve_points(subject, points, receive)
        return
    while waiting:
        try:
            with solving():
                isolated(partial(_solve_points, subject, list(waiting)), receive=receive)
        except Crashed:
            culprit = next(iter(waiting))
            receive((culprit, subject.failure(*culprit, "error", "The solver's process died.")))


def run_on(
    executor: Executor, subject: Subject, points: list[Point], sink: Sink, chunk: int = 0
) -> list[Point]:
    """Returns the points that were lost with a worker."""
    token, payload = uuid.uuid4().hex, cloudpickle.dumps(subject)
    chunk = chunk or max(1, min(_LONGEST_CHUNK, len(points) // 16))
    pending: dict[Future[Any], list[Point]] = {}
    lost: list[Point] = []
    refused: list[Point] = []
    try:
        for start in range(0, len(points), chunk):
            part = points[start : start + chunk]
            try:
                pending[executor.submit(_solve_chunk, token, payload, part)] = part
            except BrokenExecutor:
                lost += part
        while pending:
            for future in wait(pending, timeout=0.5, return_when=FIRST_COMPLETED).done:
                part = pending.pop(future)
                if future.cancelled() or future.exception() is not None:
                    other = not future.cancelled() and isinstance(future.exception(), OtherModel)
                    (refused if other else lost).extend(part)
                    continue
                for point, row in zip(part, future.result(), strict=True):
                    sink(point, row)
    finally:
        for future in pending:
            future.cancel()
    if refused:
        warnings.warn(
            "A worker does not build the same game from the model file as this process, so its "
            "points are solved here. It may lack the file, or hold an older version of a module.",
            stacklevel=2,
        )
        run_here(subject, sorted(refused), sink)
    return lost


def run_on_executor(executor: Executor, subject: Subject, points: list[Point], sink: Sink) -> None:
    lost = run_on(executor, subject, points, sink)
    for point in run_on(executor, subject, lost, sink, chunk=1) if lost else ():
        sink(point, subject.failure(*point, "error", "The worker for this point was lost twice."))


def run_on_processes(jobs: int, subject: Subject, points: list[Point], sink: Sink) -> None:
    """If a process dies, the rest go on, and a point that kills one on its own becomes a row."""
    lost = _run_pool(jobs, subject, points, sink)
    while lost:
        lost = _run_pool(1, subject, sorted(lost), sink, chunk=1)
        if lost:
            culprit = min(lost)
            lost.remove(culprit)
            sink(culprit, subject.failure(*culprit, "error", "The worker's process died."))


def _run_pool(
    jobs: int, subject: Subject, points: list[Point], sink: Sink, chunk: int = 0
) -> list[Point]:
    context = multiprocessing.get_context("fork" if start_method() == "fork" else "spawn")
    pool = ProcessPoolExecutor(jobs, context, initializer=_follow_parent)
    try:
        return run_on(pool, subject, points, sink, chunk)
    except BaseException:
        for process in pool._processes.values():
            process.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does."""
    mark_guarded()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    parent = multiprocessing.parent_process()

    def watch() -> None:
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
