"""The interface of every search and prover."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from .._algebra.program import Problem
from .._optimise.explore import Descent
from .._optimise.local import Optimum
from .bracket import Bracket

SEARCH, PROVER = "search", "prover"


@dataclass(frozen=True)
class Bound:
    """No move costs less than `value`. With `outside`, that holds for the moves outside its box."""

    value: float
    basis: str
    outside: Problem | None = None


class Signal(Enum):
    # No small step improves on the best move. A bound is too coarse to say that.
    POLISHED = auto()
    # No further step could change the answer.
    FINAL = auto()
    # The step would rather run at its next row of the plan.
    POSTPONED = auto()


# What a step may report: a move, a bound, both, or the rough ends of many descents.
Finding = Optimum | Bound | Bracket | Descent | Signal | None


@dataclass(frozen=True, eq=False)
class Step:
    """A search yields better moves. A prover yields a bound on every move, and may yield moves too.

    `run` gets open questions of one shape, and never changes them: it yields each finding with its
    question, and the plan's loop takes that up before the step goes on. `obstacle` says, in words
    for the user, why the step cannot take a question, and is empty if it can. `due` says whether it
    is worth running just now.
    """

    name: str
    kind: str
    purpose: str
    run: Callable[[list[Any]], Iterator[tuple[Any, Finding]]]
    obstacle: Callable[[Any], str] = lambda _: ""
    due: Callable[[Any], bool] = lambda _: True


def each(
    run: Callable[[Any], Iterable[Finding]],
) -> Callable[[list[Any]], Iterator[tuple[Any, Finding]]]:
    """For a step that takes its questions one at a time."""

    def run_each(questions: list[Any]) -> Iterator[tuple[Any, Finding]]:
        for question in questions:
            question.run.check()
            yield from zip(itertools.repeat(question), run(question))

    return run_each


def unless_budgeted(question: Any) -> str:
    """The obstacle of every prover that branches."""
    return "proof_time is 0" if question.effort.proof_time == 0 else ""
