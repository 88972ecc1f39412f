"""The local optimum next to a player's present move."""

from collections.abc import Iterator

from .._optimise.many import polish_all
from .._questions.reply import Reply
from .._questions.step import SEARCH, Finding, Step


def _search(replies: list[Reply]) -> Iterator[tuple[Reply, Finding]]:
    problems, starts = [r.problem for r in replies], [r.start for r in replies]
    return zip(replies, polish_all(problems, starts, replies[0].run), strict=True)


LOCAL_SOLVE = Step(
    "local solve",
    SEARCH,
    "Runs Newton's method, or else Ipopt, from the present move with the integers held.",
    _search,
)
