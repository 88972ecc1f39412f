"""What `solve` would do with a game, worked out without solving it."""

import textwrap
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from .._base.errors import UnsupportedError
from .._game.compiled import Game
from .._game.problems import shapes_of
from .._game.remarks import remarks_on
from .._game.sizes import centre_of
from .._methods.settings import Settings
from .._optimise.run import Run
from .._plan.table import entries_for
from .._questions.deviation import Effort
from .._questions.lead import Lead
from .._questions.question import Question
from .._questions.reply import Reply
from .._questions.step import PROVER, SEARCH
from .pairing import check_pairing, choose_backend, plan_for
from .solver import Solver, solving

_PURPOSES = {
    "kkt": "solves the players' first-order (KKT) conditions together",
    "best-response": "lets the players re-optimise in turn until nobody moves",
    "global": "bounds the game with SCIP and cuts, and needs no good start",
    "induction": "works back from the last stage in exact arithmetic, regime by regime",
}
_LISTED = 4


@dataclass(frozen=True)
class Applicability:
    """Whether a method or a step can be used. If not, `reason` says why."""

    name: str
    kind: str
    purpose: str
    reason: str = ""

    @property
    def applies(self) -> bool:
        return not self.reason


@dataclass(frozen=True, repr=False)
class Explanation:
    """`stages` maps each player to its variables. `steps` has an entry for each kind of player."""

    stages: tuple[Mapping[str, tuple[str, ...]], ...]
    rewritten: tuple[str, ...]
    default: tuple[str, ...]
    methods: tuple[Applicability, ...]
    steps: Mapping[str, tuple[Applicability, ...]]
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __repr__(self) -> str:
        lines = ["Order of moves"]
        for number, stage in enumerate(self.stages, 1):
            players = [f"{name} chooses {_some(own) or 'nothing'}" for name, own in stage.items()]
            lines.append(f"  {number}. {_some(players, '; ')}")
        lines += ["", f"Rewritten exactly: {', '.join(self.rewritten) or 'nothing'}"]
        lines += ["", f"Methods (method='auto' tries {', then '.join(self.default)})"]
        lines += [
            f"  {m.name}: {f'no. {m.reason}' if m.reason else m.purpose}" for m in self.methods
        ]
        for player, steps in self.steps.items():
            lines += ["", f"Checking {player}"]
            for kind, title in ((SEARCH, "searches"), (PROVER, "provers")):
                names = [step.name for step in steps if step.applies and step.kind == kind]
                lines.append(f"  {title}, in order: {', '.join(names) or 'none'}")
            lines += [
                f"  not {s.name}, because {s.reason}"
                for s in steps
                if s.reason and s.kind == PROVER
            ]
        lines += [f"Note: {note}" for note in self.notes]
        return "\n".join(textwrap.fill(line, 100, subsequent_indent="      ") for line in lines)


def explain(game: Any) -> Explanation:
    """The stages and players, what is rewritten, and which methods and provers apply.

    Nothing is solved. Print the result to read it. A prover that applies may still fail to close
    its gap, so only `solve` can tell whether an answer will be `global`.
    """
    solver = Solver(game)
    with solving():
        compiled, run = solver.game, solver.new_run(time.monotonic())
        source, shown = compiled.source, set(compiled.source.visible)
        stages = tuple(
            {
                p.name: tuple(source.names[k] for k in p.variables if k in shown)
                for p in stage.players
            }
            for stage in compiled.stages
        )
        return Explanation(
            stages,
            tuple(compiled.reductions),
            tuple(plan_for(compiled, solver.settings, local_backend=False)),
            tuple(_method(compiled, name) for name in _PURPOSES),
            {who: _steps(question) for who, question in _questions(compiled, run)},
            tuple(remarks_on(source.declared)),
        )


def _method(game: Game, name: str) -> Applicability:
    settings, reason = Settings(name), ""
    try:
        check_pairing(game, settings, choose_backend("auto", settings))
    except UnsupportedError as error:
        reason = str(error)
    return Applicability(name, "method", _PURPOSES[name], reason)


def _questions(game: Game, run: Run) -> Iterator[tuple[str, Question]]:
    """One for each player who anticipates others, and one for each shape in the last stage."""
    x, effort = centre_of(game), Effort()
    for index, stage in enumerate(game.stages[:-1]):
        for player in stage.players:
            yield player.name, Lead(game, player, x, run, effort, index)
    for shape in shapes_of(game):
        yield _some([p.name for p in shape.players]), Reply(game, shape.players[0], x, run, effort)


def _steps(question: Question) -> tuple[Applicability, ...]:
    steps = dict.fromkeys(entry.step for entry in entries_for(question.later))
    return tuple(Applicability(s.name, s.kind, s.purpose, s.obstacle(question)) for s in steps)


def _some(items: Sequence[str], between: str = ", ") -> str:
    return between.join(items[:_LISTED]) + f" and {len(items) - _LISTED} more" * (
        len(items) > _LISTED
    )
