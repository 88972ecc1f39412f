"""Tells whether the code that was imported at one time is still the present code."""

import os
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

_NOT_THE_USERS = (sysconfig.get_path("stdlib"), str(Path(__file__).parents[1]) + os.sep, "<frozen")


def is_users(file: Any) -> bool:
    """Whether a file belongs neither to an installed package nor to the standard library."""
    text = str(file)
    return file is not None and not text.startswith(_NOT_THE_USERS) and "-packages" not in text


def _loaded() -> Iterator[tuple[str, dict[str, Any]]]:
    for name, module in list(sys.modules.items()):
        if issubclass(type(module), ModuleType):
            # In this way, a module that loads lazily stays unloaded.
            yield name, object.__getattribute__(module, "__dict__")


def stamp(file: str) -> tuple[int, int] | None:
    try:
        status = Path(file).stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def users_files() -> list[str]:
    return [str(file) for _, names in _loaded() if is_users(file := names.get("__file__"))]


class Imports:
    """The environment and the user's modules as they are now. A reload gives a new `__spec__`."""

    def __init__(self) -> None:
        self._environment = dict(os.environ)
        self._specs = {
            name: names["__spec__"]
            for name, names in _loaded()
            if names.get("__spec__") and is_users(names.get("__file__"))
        }

    def are_current(self) -> bool:
        return self._environment == dict(os.environ) and all(
            getattr(sys.modules.get(name), "__spec__", None) is spec
            for name, spec in self._specs.items()
        )
