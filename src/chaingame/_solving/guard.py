"""Runs a solve where no solver's crash can end the user's process."""

import inspect
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from ..backends._interface import Backend
from ..backends._isolation import is_guarded, isolated

# A solver that overruns its time limit by this much is killed.
_GRACE_SECONDS = 5.0


def guard(work: Callable[[], Any], backend: Backend, seconds: float) -> Any:
    """Raises Crashed or TimeoutError if the work gives no answer."""
    if is_guarded():
        return work()
    if is_built_in(backend):
        return isolated(work, seconds + _GRACE_SECONDS, patient=True)
    began = time.monotonic()
    result, remembers = isolated(partial(_watched, work, backend), seconds + _GRACE_SECONDS)
    # What a user's backend writes down, such as a list of its calls, belongs in the user's process.
    # So work that has proved safe is done again there, if there is time.
    return work() if remembers and 3 * (time.monotonic() - began) < seconds else result


def is_built_in(backend: Backend) -> bool:
    return type(backend).__module__.startswith("chaingame.")


def _watched(work: Callable[[], Any], backend: Backend) -> tuple[Any, bool]:
    before = _memory(backend)
    return work(), _memory(backend) != before


def _memory(backend: Backend) -> list[Any]:
    """The plain data that the backend's `solve` can reach."""
    reached = inspect.getclosurevars(backend.solve)
    holders = (vars(backend), vars(type(backend)), reached.nonlocals, reached.globals)
    plain = (list, dict, set, int, float, str, type(None))
    return [
        (name, repr(value))
        for holder in holders
        for name, value in holder.items()
        if isinstance(value, plain) and not name.startswith("__")
    ]
