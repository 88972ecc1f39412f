"""A digest of everything that a game, or any other object, is made of.

No list of a game's arguments is kept here. Each attribute of each object is followed, down to
numbers and text, so an argument that is added to a game is covered at once. A Pyomo component
brings its whole model along.
"""

import copyreg
from collections.abc import Iterator, Mapping
from contextlib import suppress
from hashlib import sha256
from numbers import Number
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from pyomo.core import Block, Param

from .._base.modules import is_users
from .._results.solution import Solution

# What a Pyomo component of any kind may say about the problem.
_PARTS = (
    "active",
    "fixed",
    "expr",
    "sense",
    "_args",
    "disjuncts",
    "xor",
    "level",
    "constraint",
    "_fcn",
    "_fgh",
    "_library",
    "_function",
)
_KNOWN_BY_USE = ("Param", "Set", "SetOf", "RangeSet", "Suffix")


class Fingerprint:
    """The same in every process. `models` are the Pyomo models that were reached."""

    def __init__(self, thing: Any) -> None:
        self.models: list[Any] = []
        digest, waiting = sha256(), [thing]
        # Each is held, so that its id cannot be used again.
        seen: dict[int, tuple[int, Any]] = {}
        while waiting:
            item = waiting.pop()
            if item is None or isinstance(item, str | bytes | Number | np.generic):
                text = repr(item.item() if isinstance(item, np.generic) else item)
            elif id(item) in seen:
                text = f"#{seen[id(item)][0]}"
            else:
                if not isinstance(item, tuple | frozenset):
                    seen[id(item)] = len(seen), item
                parts = list(self._parts(item))
                text = f"{type(item).__name__}({len(parts)})"
                waiting += reversed(parts)
            digest.update(text.encode(errors="backslashreplace") + b"\n")
        self.digest = digest.hexdigest()

    def _parts(self, item: Any) -> Iterator[Any]:
        if hasattr(type(item), "is_component_type") and item.is_component_type():
            yield from self._of_component(item)
        elif hasattr(type(item), "is_expression_type") and item.is_expression_type():
            yield from (getattr(item, name, None) for name in ("_fcn", "_name", "_strict"))
            yield from item.args
        elif isinstance(item, Solution):
            yield from (str(item.status), item._point and item._point.payoffs)
        elif isinstance(item, Mapping):
            yield from item.items()
        elif isinstance(item, list | tuple):
            yield from item
        elif isinstance(item, set | frozenset):
            yield from sorted(Fingerprint(entry).digest for entry in item)
        elif isinstance(item, ModuleType):
            yield item.__name__
        elif isinstance(item, FunctionType | type):
            yield item.__qualname__
            yield from _of_function(item) if isinstance(item, FunctionType) else ()
        elif isinstance(item, CodeType):
            yield from (item.co_code, item.co_consts, item.co_names)
        elif not isinstance(item, np.random.RandomState | np.random.Generator):
            yield from _as_pickled(item)

    def _of_component(self, item: Any) -> Iterator[Any]:
        yield from (item.name, item.model())
        if item.is_indexed():
            return
        if item.ctype is Block and item.parent_block() is None:
            self.models.append(item)
        if hasattr(item, "component_objects"):
            for part in item.component_objects(descend_into=False):
                if part.ctype.__name__ not in _KNOWN_BY_USE:
                    yield from part.values() if part.is_indexed() else [part]
            yield from (item.active, vars(item).get("_args"))
            return
        yield from (getattr(item, name, None) for name in _PARTS)
        if hasattr(item, "get_items"):
            yield from item.get_items()
        if item.ctype is Param:
            yield from (item(exception=False), str(item.parent_component().domain))
        elif item.is_variable_type():
            # The value of a free variable is not part of the game.
            yield item.value if item.fixed else None
            if hasattr(item, "lower"):
                yield from (item.lower, item.upper, item.domain.get_interval())
                # A set of values need not be evenly spaced.
                listed = item.domain.isfinite() and item.domain.get_interval()[2] is None
                yield from item.domain if listed else ()


def _of_function(function: FunctionType) -> Iterator[Any]:
    """The user's own code, with the values that it can read."""
    if not is_users(function.__code__.co_filename):
        return
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    for cell in function.__closure__ or ():
        with suppress(ValueError):
            yield cell.cell_contents
    names = list(_names_in(function.__code__))
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        yield value
        if isinstance(value, ModuleType) and is_users(vars(value).get("__file__")):
            yield from (vars(value).get(name) for name in names)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names_in(inner) if isinstance(inner, CodeType) else ()


def _as_pickled(item: Any) -> list[Any]:
    try:
        reduce = copyreg.dispatch_table.get(type(item))
        state = reduce(item) if reduce else item.__reduce_ex__(4)
    except Exception:
        return [getattr(item, "__dict__", None)]
    parts = [state] if isinstance(state, str) else state
    return [list(part) if isinstance(part, Iterator) else part for part in parts]
