"""What a solve says of its outcome."""

import math
from dataclasses import dataclass

from .._base.status import Status
from .._certificate.checks import Findings
from .._game.compiled import Game
from .._methods.settings import Settings
from .._search.cuts import Bracket


@dataclass(frozen=True)
class Verdict:
    status: Status
    message: str


def success(findings: Findings, settings: Settings, approached: bool = False) -> Verdict:
    """For a point at which the certificate holds."""
    open_cases = [d for d in findings.deviations if not d.proved and d.player.seats]
    text = "No player gains by deviating."
    if open_cases:
        names = list(dict.fromkeys(d.player.name for d in open_cases))
        listed = ", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)
        gap = max(deviation.bound for deviation in open_cases)
        text = f"Searches found no better move, but this is not proved for {listed}"
        text += f" (open gap {gap:.3g})." if gap < math.inf else "."
        if settings.require == "global":
            advice = " A global proof was required. Finite bounds or more proof_time may give one."
            return Verdict(Status.NOT_CONVERGED, text + advice)
    if approached or any(bracket.approached for bracket in findings.brackets.values()):
        note = (
            "The best value is approached but not attained, so this point is ε-optimal "
            "(within epsilon of the infimum)."
        )
        text = f"{text} {note}" if open_cases else note
    return Verdict(Status.EQUILIBRIUM, text)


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
        gap = game.joint(best.x).value(best.x) - (known.bound if known else -math.inf)
        text += (
            f"; it is not proved (open gap {gap:.6g})." if gap < math.inf else "; it is not proved."
        )
    return Verdict(Status.TIME_LIMIT, text)
