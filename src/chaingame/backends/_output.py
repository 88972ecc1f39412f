"""Keeps a solver's printing away from the user's terminal."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any

_C_LIBRARY = ctypes.CDLL(None) if os.name == "posix" else None


# The real standard error, while it is redirected.
_silenced: list[Any] = []


def write_past_silence(text: str) -> None:
    if _silenced and _silenced[0][0] is sys.__stderr__:
        os.write(_silenced[0][1], text.encode())
    else:
        stream = _silenced[0][0] if _silenced else sys.stderr
        stream.write(text)
        stream.flush()


def flush_output() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
    if _C_LIBRARY is not None:
        _C_LIBRARY.fflush(None)


@contextmanager
def solver_output(show: bool) -> Iterator[None]:
    """Drop all that is printed, from C too, or with `show` send it to standard error."""
    flush_output()
    saved = os.dup(1), os.dup(2)
    with open(os.devnull, "w") as nowhere:
        stream = sys.stderr if show else nowhere
        _silenced.append((sys.stderr, saved[1]))
        try:
            for descriptor in (1, 2):
                os.dup2(saved[1] if show else nowhere.fileno(), descriptor)
            with redirect_stdout(stream), redirect_stderr(stream):
                yield
        finally:
            _silenced.pop()
            flush_output()
            for descriptor, original in zip((1, 2), saved, strict=True):
                os.dup2(original, descriptor)
                os.close(original)
