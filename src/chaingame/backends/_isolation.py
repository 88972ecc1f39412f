"""Keeps a solver's output, crashes, hangs and files away from the user's process."""

import ctypes
import math
import os
import pickle
import shutil
import signal
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any, TypeVar

from ._interface import Outcome, Stop

Result = TypeVar("Result")

_C_LIBRARY = ctypes.CDLL(None) if os.name == "posix" else None


class Crashed(Exception):
    """The child process died without an answer."""


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
    if _C_LIBRARY is not None:
        _C_LIBRARY.fflush(None)


@contextmanager
def solver_output(show: bool) -> Iterator[None]:
    """Drop all that is printed, from C too, or with `show` send it to standard error."""
    _flush()
    saved = os.dup(1), os.dup(2)
    with open(os.devnull, "w") as nowhere:
        stream = sys.stderr if show else nowhere
        try:
            for descriptor in (1, 2):
                os.dup2(saved[1] if show else nowhere.fileno(), descriptor)
            with redirect_stdout(stream), redirect_stderr(stream):
                yield
        finally:
            _flush()
            for descriptor, original in zip((1, 2), saved, strict=True):
                os.dup2(original, descriptor)
                os.close(original)


def isolated(work: Callable[[], Result], seconds: float) -> Result:
    """Run `work` in a forked child, and raise TimeoutError or Crashed if it gives no answer.

    The child's own children and temporary files go with it. Without fork, it runs in place.
    """
    if not hasattr(os, "fork"):
        return work()
    folder = tempfile.mkdtemp(prefix="chaingame-")
    reader, writer = Pipe(duplex=False)
    _flush()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        child = os.fork()
    if child == 0:
        _serve(work, writer, folder)
    answered = False
    try:
        with suppress(OSError):
            os.setpgid(child, child)
        writer.close()
        if not reader.poll(None if seconds == math.inf else max(seconds, 0.0)):
            raise TimeoutError
        try:
            failed, payload = pickle.loads(reader.recv_bytes())
        except EOFError:
            raise Crashed("the solver's process died") from None
        answered = True
    finally:
        with suppress(OSError):
            if not answered:
                # A moment to stop the processes that it has isolated in turn.
                os.killpg(child, signal.SIGTERM)
                reader.poll(0.2)
            os.killpg(child, signal.SIGKILL)
        os.waitpid(child, 0)
        reader.close()
        shutil.rmtree(folder, ignore_errors=True)
    if failed:
        raise payload
    return payload


def isolated_solve(work: Callable[[], Outcome], seconds: float) -> Outcome:
    try:
        return isolated(work, seconds)
    except TimeoutError:
        return Outcome(None, Stop.LIMIT)
    except Crashed:
        return Outcome(None, Stop.FAILED)


def _serve(work: Callable[[], Any], writer: Connection, folder: str) -> None:
    try:
        os.setpgid(0, 0)
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
        tempfile.tempdir = os.environ["TMPDIR"] = folder
        try:
            answer = pickle.dumps((False, work()))
        except Exception as error:
            try:
                answer = pickle.dumps((True, error))
                pickle.loads(answer)
            except Exception:
                answer = pickle.dumps((True, RuntimeError(f"{type(error).__name__}: {error}")))
        _flush()
        writer.send_bytes(answer)
    finally:
        os._exit(0)
