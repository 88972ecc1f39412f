"""Keeps Ctrl-C from being swallowed by a solver that catches exceptions."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_interrupted = threading.Event()


def _remember(*_: Any) -> None:
    _interrupted.set()
    raise KeyboardInterrupt


@contextmanager
def watching_interrupts() -> Iterator[None]:
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _remember)
    try:
        yield
    except Exception:
        raise_if_interrupted()
        raise
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _interrupted.clear()


def raise_if_interrupted() -> None:
    if _interrupted.is_set():
        raise KeyboardInterrupt from None
