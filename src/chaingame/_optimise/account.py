"""What the backend that the user chose has done by itself."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from .._algebra.kernel import Array
from ..backends._interface import Outcome, Stop, Task


@dataclass
class Account:
    """What the chosen backend did by itself."""

    calls: int = 0
    seconds: float = 0.0
    stop: Stop | None = None
    # Whether it has returned any point at all.
    answered: bool = False
    # Under a leader, how many of its moves the outer search of best response has tried.
    trials: int = 0
    # Whether a call that did not fail ever left its start.
    moved: bool = False
    # Its latest points, by the positions of the game's variables that they are for.
    points: dict[tuple[int, ...], deque[Array]] = field(default_factory=dict)

    # Which of the game's variables the tasks in hand begin with.
    _tracked: Array = field(default_factory=lambda: np.zeros(0, dtype=int))

    @contextmanager
    def tracking(self, variables: Array) -> Iterator[None]:
        """Meanwhile, the tasks' first variables are these of the game's."""
        outer, self._tracked = self._tracked, variables
        try:
            yield
        finally:
            self._tracked = outer

    def book(self, task: Task, outcome: Outcome, seconds: float) -> None:
        count = len(self._tracked)
        self.calls += 1
        self.seconds += seconds
        self.stop = Stop(outcome.stop)
        if outcome.x is None or len(outcome.x) != len(task.start):
            return
        x, self.answered = np.asarray(outcome.x, dtype=float), True
        usable = self.stop in (Stop.CONVERGED, Stop.LIMIT)
        self.moved |= usable and bool((x != task.start).any())
        if count:
            latest = self.points.setdefault(tuple(self._tracked.tolist()), deque(maxlen=50))
            latest.append(task._unscaled(x)[:count])

    def error(self, x: Array, typical: Array) -> float:
        """How far the final point is from the nearest of its own, in the worst part."""
        errors = []
        for positions, points in self.points.items():
            # A rewritten game may have had further variables.
            kept = [k for k in positions if k < len(x)]
            own, final = np.array(points)[:, np.less(positions, len(x))], x[kept]
            sizes = np.maximum(np.maximum(np.abs(own), np.abs(final)), typical[kept])
            errors.append(
                np.nan_to_num(np.abs(own - final) / sizes, nan=1.0).max(axis=1, initial=0.0).min()
            )
        return float(max(errors, default=math.nan))
