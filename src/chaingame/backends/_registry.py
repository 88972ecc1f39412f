"""Finds backends by name. Each is imported on first use."""

from importlib import import_module

from .._base.errors import OptionError, suggestion
from ._interface import Backend

_SHIPPED = {
    "ipopt": ("._casadi", "Ipopt"),
    "bonmin": ("._casadi", "Bonmin"),
    "scip": ("._scip", "Scip"),
    "gekko": ("._gekko", "Gekko"),
}
_backends: dict[str, Backend] = {}


def register(backend: Backend) -> None:
    """Make a backend of your own available under its name."""
    if not isinstance(backend, Backend):
        raise OptionError(f"Expected an instance of chaingame.backends.Backend, not {backend!r}.")
    if backend.name in (*_SHIPPED, "auto") or backend.name.startswith("pyomo:"):
        raise OptionError(f"The backend name '{backend.name}' is taken. Give yours another.")
    _backends[backend.name] = backend


def known() -> list[str]:
    """The built-in and registered names, installed or not."""
    return list(dict.fromkeys([*_SHIPPED, *(n for n in _backends if not n.startswith("pyomo:"))]))


def find(name: str) -> Backend:
    """The backend of that name, installed or not."""
    if name not in _backends:
        if name in _SHIPPED:
            module, kind = _SHIPPED[name]
            _backends[name] = getattr(import_module(module, __package__), kind)()
        elif name.startswith("pyomo:"):
            from ._pyomo import PyomoSolver

            _backends[name] = PyomoSolver(name.removeprefix("pyomo:"))
        else:
            choices = ["auto", *known(), "pyomo:NAME"]
            raise OptionError(f"There is no backend '{name}'. {suggestion(name, choices)}")
    return _backends[name]
