"""Writes files so that a failure leaves the old contents, never half of the new."""

import os
import stat
import uuid
from collections.abc import Callable, Collection
from pathlib import Path

from .errors import OptionError


def check_target(path: str | Path, suffixes: Collection[str]) -> Path:
    """Refuse a path that cannot be written, before any work is spent on its contents."""
    target = Path(path)
    if target.suffix.lower() not in suffixes:
        raise OptionError(f"{target}: the name must end in one of {', '.join(suffixes)}.")
    if target.is_dir():
        raise OptionError(f"{target} is a folder.")
    if not target.parent.is_dir():
        raise OptionError(f"{target}: the folder {target.parent} does not exist.")
    if not os.access(target.parent, os.W_OK):
        raise OptionError(f"{target}: the folder {target.parent} is not writable.")
    return target


def write_atomically(path: Path, write: Callable[[Path], object]) -> None:
    target = path.resolve()
    draft = target.with_name(f".{target.stem}.{uuid.uuid4().hex[:8]}{path.suffix.lower()}")
    try:
        write(draft)
        if target.exists():
            draft.chmod(stat.S_IMODE(target.stat().st_mode))
        draft.replace(target)
    except OSError as error:
        raise OptionError(f"{path} could not be written: {error.strerror or error}.") from None
    finally:
        draft.unlink(missing_ok=True)
