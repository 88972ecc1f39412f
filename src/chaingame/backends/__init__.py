"""Solvers behind one interface. A backend knows nothing of games."""

from ._interface import Backend, Capabilities, Outcome, Stop, Task
from ._registry import find, known, register

__all__ = ["Backend", "Capabilities", "Outcome", "Stop", "Task", "find", "known", "register"]
