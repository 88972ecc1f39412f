"""Runs the steps until the bound meets the best move."""

from contextlib import nullcontext

from .._base.limits import TOLERANCE
from .._optimise.run import Run
from .._questions.question import Question
from .._questions.step import PROVER, SEARCH, Signal, Step
from .table import Entry, entries_for


def answer(questions: list[Question]) -> None:
    """The questions are of one shape, so that a step can take them all at once."""
    first = questions[0]
    for entry in entries_for(first.later):
        questions = [question for question in questions if not question.settled]
        if not questions:
            break
        if waiting := [question for question in questions if _is_called_for(entry, question)]:
            _run(entry.step, waiting, first.run)


def _is_called_for(entry: Entry, question: Question) -> bool:
    step = entry.step
    if step in question.tried or (step.kind == PROVER and question.resumed):
        return False
    return entry.when(question) and step.due(question) and not step.obstacle(question)


def _run(step: Step, questions: list[Question], run: Run) -> None:
    run.check()
    first, before = questions[0], [(q.least, q.bound) for q in questions]
    who = first.player.name
    if others := len({question.player for question in questions}) - 1:
        who += f" and {others} more"
    for question in questions:
        question.tried.add(step)
        question.attempts += [step.name] * (step.kind == PROVER)
    # A leader's searches run on Ipopt, whichever backend the user chose.
    helping = run.helping("search") if step.kind == SEARCH and first.later else nullcontext()
    with run.steps.running(step.name, step.kind, who, first.progress) as report, helping:
        for question, found in step.run(questions):
            if found is Signal.POSTPONED:
                question.tried.remove(step)
                question.postponed.add(step)
            else:
                question.take(found)
        report(lambda: _finding(step, questions, before))


def _finding(step: Step, questions: list[Question], before: list[tuple[float, float]]) -> str:
    pairs = list(zip(questions, before, strict=True))
    proved = sum(question.proved for question in questions) if step.kind == PROVER else 0
    if proved:
        return "a proof" if proved == len(questions) else f"{proved} proofs"
    parts = ["a better move"] * any(
        q.least < least - TOLERANCE * abs(q.least) for q, (least, _) in pairs
    )
    parts += ["a bound"] * any(q.bound > bound for q, (_, bound) in pairs)
    return " and ".join(parts) or "nothing new"
