"""Python's collector walks every object again and again while large packages are imported."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_RARELY = 1_000_000
_USUAL = gc.get_threshold()


@contextmanager
def collecting_rarely() -> Iterator[None]:
    before = gc.get_threshold()
    gc.set_threshold(before[0] and _RARELY, *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)


def collect_only_new() -> None:
    """For a forked child, where a collection would copy each page of the parent's objects."""
    gc.freeze()
    gc.set_threshold(*_USUAL)
