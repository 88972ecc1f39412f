"""The state of one solve: its clock, its solver calls and what it has to say."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._algebra.kernel import Array
from .._algebra.symbolic import checkpoint
from .._base.errors import OptionError
from .._base.limits import CALL_NODES, GUARD_SECONDS, ITERATION_NODES, NEAR_ZERO
from ..backends import Backend, Outcome, Stop, Task, find
from ..backends._interface import NothingFeasible
from ..backends._interrupts import raise_if_interrupted
from .account import Account
from .memory import Memory
from .step_log import StepLog


class OutOfTime(Exception):
    """The time limit has passed."""


@dataclass(frozen=True)
class Budget:
    """For an attempt at a proof. It counts work, and only a user's limit is in seconds."""

    work: float
    seconds: float = math.inf

    def __bool__(self) -> bool:
        return self.work > 0 and self.seconds > 0


@dataclass
class Run:
    backend: Backend
    options: Mapping[str, Any] = field(default_factory=dict)
    log: bool = False
    deadline: float = np.inf
    seed: int = 0
    # If not, the backend's points are taken as they come.
    assisted: bool = True
    # Runs the plan of steps on some questions. Steps ask questions of their own through it.
    answer: Callable[[list[Any]], None] = lambda _: None
    steps: StepLog = field(default_factory=StepLog)
    # Whether the user left the solver, its options and the treatment of pairs to us.
    backend_is_free: bool = False
    backend_is_named: bool = False
    calls: Counter[str] = field(default_factory=Counter)
    helpers: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    history: list[tuple[float, Array]] = field(default_factory=list)
    # While a role is set, the work is the framework's own, on Ipopt and SCIP.
    role: str | None = None

    def __post_init__(self) -> None:
        self.random = np.random.default_rng(self.seed)
        self._began = time.monotonic()
        self.account = Account()
        # The work of all solver calls so far, in nodes of SCIP.
        self.work = 0.0
        self.memory = Memory()

    @property
    def polishing(self) -> bool:
        """Whether Newton's method may work on a point just now."""
        return self.assisted or self.role is not None

    @property
    def hands_over(self) -> bool:
        """Whether the work in hand is for a backend that the user chose, or that works alone."""
        return self.role is None and (self.backend_is_named or not self.assisted)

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
        self.steps.tick()
        if self.remaining <= 0:
            raise OutOfTime

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def record(self, before: Array, after: Array, typical: Array) -> float:
        """Log one iteration of the method, and return its largest relative change."""
        sizes = np.maximum(np.maximum(np.abs(before), np.abs(after)), NEAR_ZERO * typical)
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
    def apart(self) -> Iterator[None]:
        """Meanwhile, searches have their own random numbers and memory, and a copy of the moves."""
        outer = self.random, self.memory
        self.random, self.memory = np.random.default_rng(self.seed + 1), self.memory.copied()
        try:
            yield
        finally:
            self.random, self.memory = outer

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
        chosen = self.role is None and backend is self.backend
        if chosen:
            task.options, task.log, task.assisted = self.options, self.log, self.assisted
        else:
            self.credit(self.role or "bounds", backend.name)
        self.calls[backend.name] += 1
        began = time.monotonic()
        try:
            outcome = backend.solve(task)
        except NothingFeasible:
            outcome = Outcome(None, Stop.INFEASIBLE)
        finally:
            raise_if_interrupted()
        if not isinstance(outcome, Outcome):
            raise OptionError(f"The backend '{backend.name}' returned {outcome!r}, not an Outcome.")
        seconds = time.monotonic() - began
        self.work += CALL_NODES + outcome.work * (
            1 if backend.capabilities.global_bounds else ITERATION_NODES
        )
        unlimited = task.time_limit == math.inf and outcome.stop is not Stop.CONVERGED
        if unlimited and task.assisted and seconds >= GUARD_SECONDS:
            self.note(
                f"One call of {backend.name} was stuck, and a guard stopped it after "
                f"{GUARD_SECONDS:g} s, so this "
                "result may depend on the machine."
            )
        if chosen:
            self.account.book(task, outcome, seconds)
        return outcome
