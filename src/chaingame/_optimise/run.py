"""The state of one solve: its clock, its solver calls and what it has to say."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._algebra.kernel import Array
from .._algebra.symbolic import checkpoint
from ..backends import Backend, Outcome, Stop, Task, find
from ..backends._interface import NothingFeasible
from ..backends._interrupts import raise_if_interrupted


class OutOfTime(Exception):
    """The time limit has passed."""


@dataclass
class Run:
    backend: Backend
    options: Mapping[str, Any] = field(default_factory=dict)
    log: bool = False
    deadline: float = np.inf
    seed: int = 0
    calls: Counter[str] = field(default_factory=Counter)
    helpers: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    history: list[tuple[float, Array]] = field(default_factory=list)
    # While a role is set, the work is the framework's own, on Ipopt and SCIP.
    role: str | None = None

    def __post_init__(self) -> None:
        self.random = np.random.default_rng(self.seed)
        self._began = time.monotonic()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    @property
    def solver(self) -> Backend:
        """The backend for local solves just now."""
        return self.backend if self.role is None else find("ipopt")

    @property
    def remaining(self) -> float:
        return self.deadline - time.monotonic()

    def check(self) -> None:
        raise_if_interrupted()
        if self.remaining <= 0:
            raise OutOfTime

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def record(self, before: Array, after: Array, typical: Array) -> float:
        """Log one iteration of the method, and return its largest relative change."""
        sizes = np.maximum(np.maximum(np.abs(before), np.abs(after)), 1e-2 * typical)
        change = float((np.abs(after - before) / sizes).max(initial=0.0))
        if self.role is None:
            self.history.append((change, after.copy()))
        return change

    def credit(self, role: str, helper: str) -> None:
        names = self.helpers.setdefault("certificate" if self.role == "certificate" else role, [])
        if helper not in names:
            names.append(helper)

    @contextmanager
    def limiting_compilation(self) -> Iterator[None]:
        token = checkpoint.set(self.check)
        try:
            yield
        finally:
            checkpoint.reset(token)

    @contextmanager
    def helping(self, role: str) -> Iterator[None]:
        outer, self.role = self.role, self.role or role
        try:
            yield
        finally:
            self.role = outer

    def call(self, backend: Backend, task: Task) -> Outcome:
        """Hand a task to a backend. Only the chosen backend gets the user's options."""
        self.check()
        task.time_limit = min(task.time_limit, self.remaining)
        if self.role is None and backend is self.backend:
            task.options, task.log = self.options, self.log
        else:
            self.credit(self.role or "bounds", backend.name)
        self.calls[backend.name] += 1
        try:
            return backend.solve(task)
        except NothingFeasible:
            return Outcome(None, Stop.INFEASIBLE)
        finally:
            raise_if_interrupted()
