"""Imports a user's model file, with the modules beside it kept apart from those of other
folders."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from types import FunctionType, ModuleType

from .._base.errors import ChaingameError, DataError
from .._base.modules import Imports, is_users


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """An error in a model file becomes one message with its line."""
    try:
        yield
    except ChaingameError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        where = f"{path}, line {line}" if line else str(path)
        raise DataError(f"{where}: {type(error).__name__}: {error}") from error


def helper_sources(module: ModuleType) -> dict[Path, bytes]:
    """The files beside a model file that it imported, as they were then."""
    return getattr(module, "__helpers__", {})


def other_sources(module: ModuleType) -> list[bytes]:
    """Of the user's modules elsewhere, which the model file names, or which those name in turn."""
    reached, found = [vars(module)], {}
    for names in reached:
        for value in list(names.values()):
            defined = value.__module__ if isinstance(value, FunctionType | type) else ""
            home = value if isinstance(value, ModuleType) else sys.modules.get(defined)
            file = getattr(home, "__file__", None)
            if is_users(file) and file not in found and Path(str(file)).is_file():
                found[file] = Path(str(file)).read_bytes()
                reached.append(vars(home))
    return sorted(found.values())


def import_file(path: Path) -> ModuleType:
    """It is imported again after an edit to it or a helper, a reload, or a new environment."""
    if not path.is_file():
        raise DataError(f"{path}: there is no such file.")
    source = path.read_bytes()
    name = "chaingame_model_" + sha256(bytes(path) + source).hexdigest()[:16]
    known = sys.modules.get(name)
    imports = getattr(known, "__imports__", None)
    if (
        known
        and imports
        and imports.are_current()
        and all(f.is_file() and f.read_bytes() == text for f, text in helper_sources(known).items())
    ):
        return known
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    try:
        with _importing_from(path.parent) as helpers, blaming(path):
            exec(compile(source, str(path), "exec", dont_inherit=True), module.__dict__)
    except BaseException:
        del sys.modules[name]
        raise
    module.__dict__.update(__helpers__=helpers, __imports__=Imports())
    return module


@contextmanager
def _importing_from(folder: Path) -> Iterator[dict[Path, bytes]]:
    """Meanwhile, the folder's modules are read afresh. Gives their sources, once it ends."""
    local = {
        entry.stem
        for entry in folder.iterdir()
        if entry.suffix == ".py" or (entry / "__init__.py").is_file()
    } - {"chaingame", "__main__"}

    def helpers_loaded() -> list[str]:
        return [
            name
            for name, module in list(sys.modules.items())
            if name.partition(".")[0] in local and is_users(getattr(module, "__file__", None))
        ]

    hidden = {name: sys.modules.pop(name) for name in helpers_loaded()}
    sources: dict[Path, bytes] = {}
    # A cached compilation would hide an edit made within the same second.
    writing, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    sys.path.insert(0, str(folder))
    try:
        yield sources
    finally:
        sys.path.remove(str(folder))
        sys.dont_write_bytecode = writing
        for name in sorted(helpers_loaded()):
            file = Path(str(sys.modules.pop(name).__file__))
            sources[file] = file.read_bytes()
        sys.modules.update(hidden)
