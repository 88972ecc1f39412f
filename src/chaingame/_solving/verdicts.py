"""What a solve says of its outcome."""

import math
from dataclasses import dataclass

import numpy as np

from .._base.status import Proof, Status
from .._certificate.checks import Findings
from .._certificate.label import label
from .._game.compiled import Game
from .._game.problems import joint_problem
from .._methods.settings import Settings
from .._optimise.run import Run
from .._questions.bracket import Bracket
from .._questions.deviation import Deviation

NUMBERS_BROKE_DOWN = (
    "A search reached numbers too large or too small to compute with. Give the decisions bounds."
)


@dataclass(frozen=True)
class Verdict:
    status: Status
    message: str


def success(
    game: Game, findings: Findings, settings: Settings, *, approached: bool = False
) -> Verdict:
    """For a point at which the certificate holds."""
    labels = [(d, label(game, d)) for d in findings.deviations if d.player.parties]
    open_cases = [d for d, earned in labels if earned.proof is Proof.LOCAL]
    doubt = next((earned.doubt for _, earned in labels if earned.doubt), "")
    text = "No player gains by deviating."
    if open_cases:
        names = list(dict.fromkeys(d.player.name for d in open_cases))
        listed = ", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)
        worst = max(open_cases, key=lambda deviation: deviation.bound)
        text = f"Searches found no better move, but this is not proved for {listed}. "
        if worst.bound < math.inf and not doubt:
            text += (
                f"No move can gain more than {worst.bound:.3g}, in the units of the payoff (the "
                f"open gap). "
            )
        text += f"The reason is that {doubt}." if doubt else _advice(game, worst, settings)
        if settings.require == "global":
            return Verdict(Status.NOT_CONVERGED, f"{text} A global proof was required.")
    if approached or any(bracket.approached for bracket in findings.brackets.values()):
        note = (
            "The best value is approached but not attained, as when a payoff jumps down at a "
            "threshold. This point stops just short of there, so it is ε-optimal."
        )
        text = f"{text} {note}" if open_cases else note
    return Verdict(Status.EQUILIBRIUM, text)


def _advice(game: Game, deviation: Deviation, settings: Settings) -> str:
    """What stopped a proof, and what would help."""
    if settings.proof_time == 0:
        return "With proof_time=0 no prover may branch. Allow some proof_time to get a proof."
    index = game.stage_of(deviation.player)
    shown, endless = set(game.source.visible), np.isinf(game.upper - game.lower)
    free = [
        game.source.names[k]
        for k in game.moved_by(index, deviation.player)
        if k in shown and endless[k]
    ]
    if not deviation.attempts:
        return "No prover applies to a problem of this form; explain(game) says why."
    stopped = f"The last prover that was tried, '{deviation.attempts[-1]}', left the gap open."
    listed = ", ".join(f"'{name}'" for name in free[:3]) + " and others" * (len(free) > 3)
    bounding = f"bound {listed}, or " * bool(free)
    return f"{stopped} It may help to {bounding}allow more proof_time."


def impossible(game: Game, status: Status, claim: str, more: str = "") -> Verdict:
    """For a proof that the rewritten game has no equilibrium."""
    if doubt := label(game).doubt:
        text = f"It appears that {claim}, but that is not proved, because {doubt}."
        return Verdict(Status.NOT_CONVERGED, text + more)
    return Verdict(status, f"Proved: {claim}.{more}")


def alone(run: Run, *, proposed: bool) -> Verdict:
    """For a backend that worked without help, and in vain."""
    name, account = run.backend.name, run.account
    stop = f"Its last call stopped as '{account.stop}'." if account.stop else "It was never called."
    if proposed and account.answered:
        text = f"The point that '{name}' found by itself fails the certificate."
    else:
        text = f"Working alone, '{name}' gave no {'feasible ' * account.answered}point."
    return Verdict(Status.NOT_CONVERGED, f"{text} {stop}")


def runaway(name: str) -> Verdict:
    return Verdict(
        Status.UNBOUNDED,
        f"The payoff of '{name}' kept improving as its decisions grew by many orders of "
        "magnitude. A local search saw this; it is not proved.",
    )


def cut_short(
    game: Game, best: Findings | None, known: Bracket | None, settings: Settings
) -> Verdict:
    if known is not None and known.interrupted:
        text = "The solve was interrupted."
    else:
        text = (
            f"No point was certified within {settings.time_limit or settings.proof_time or 0:g} s."
        )
    if game.leader is not None and best is not None:
        text += " This is the best outcome found at which the followers are at their best"
        gap = joint_problem(game, best.x).value(best.x) - (known.bound if known else -math.inf)
        text += (
            f"; it is not proved (open gap {gap:.6g}, in the units of the leader's payoff)."
            if gap < math.inf
            else "; it is not proved."
        )
    return Verdict(Status.TIME_LIMIT, text)
