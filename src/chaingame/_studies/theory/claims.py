"""`prove`."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import sympy as sp

from ..._base.errors import OptionError, TooHard
from ..._methods.settings import Settings
from ..._subgame.formulas.logic import EVERYWHERE, unless
from ..._subgame.formulas.statements import Statements, statements_over
from ...backends._isolation import Crashed, isolated
from .assumptions import Naming, assumptions_of, contradiction, relation_of
from .maps import draw_map
from .printing import text_of, wrapped

_SECONDS = 30.0


@dataclass(frozen=True, repr=False)
class Proposition:
    """`holds` is True, False, or None if the claim was not decided.

    A false claim fails at the `counterexample`, which maps names to exact numbers. Within the
    assumptions it holds exactly `where` that relation does. `where` is None if it was not found in
    time.
    """

    holds: bool | None
    message: str
    assumed: tuple[Any, ...]
    counterexample: Mapping[str, Any] | None = None
    where: Any = None

    def map(self, ranges: Mapping[Any, Any], path: str | Path | None = None) -> Any:
        """Draw where the claim holds, as in `map({"a": (0, 20), "c": (0, 20), "k": 2})`.

        Two symbols get a range, and any others a number. Returns the Matplotlib figure.
        """
        if self.where is None:
            raise OptionError(f"There is nothing to draw. {self.message}")
        areas = {"the claim holds": self.where, "the claim fails": sp.true}
        return draw_map(areas, sp.And(*self.assumed), ranges, {}, path)

    def to_dict(self) -> dict[str, Any]:
        example = self.counterexample
        return {
            "format": 1,
            "holds": self.holds,
            "message": self.message,
            "assumed": list(map(str, self.assumed)),
            "counterexample": None if example is None else {k: str(v) for k, v in example.items()},
            "where": None if self.where is None else str(self.where),
        }

    def __bool__(self) -> bool:
        return self.holds is True

    def __repr__(self) -> str:
        return wrapped(self.message)


def prove(claim: Any, assume: Sequence[Any] = (), time_limit: float = _SECONDS) -> Proposition:
    """Decide whether a SymPy relation holds for all real numbers that satisfy `assume`.

    For example, `prove(direct[m.maker.profit] >= plain[n.maker.profit], assume)` compares the
    formulas of two games, and `prove(sympy.diff(f, c) < 0, assume)` signs a derivative. Formulas
    from `derive` hold only under the assumptions that it was given, so give these here too. A claim
    fails wherever one of its formulas is undefined.
    """
    Settings(time_limit=time_limit)
    naming = Naming.as_in(claim)
    assumed = tuple(assumptions_of(assume, naming, claim))
    reason = f"Z3 did not decide it within the time_limit of {time_limit:g} s"
    found: list[Proposition] = []
    try:
        isolated(
            partial(_decide, relation_of(claim, naming), assumed, time_limit),
            time_limit,
            found.append,
        )
    except TooHard as error:
        reason = str(error)
    except (TimeoutError, Crashed):
        pass
    return (
        found[-1]
        if found
        else Proposition(None, f"The claim is undecided, because {reason}.", assumed)
    )


def _decide(
    claim: Any, assumed: tuple[Any, ...], seconds: float, send: Callable[[Proposition], None]
) -> None:
    names = sorted({symbol.name for part in (claim, *assumed) for symbol in part.free_symbols})
    says = statements_over(names, seconds).assuming(assumed)
    if not says.space.possible():
        raise contradiction(assumed)
    # A counterexample is often far easier to find than all the places where the claim holds.
    example, true = says.numbers(says.regions(claim, truth=False)), None
    fault = "fails"
    if example is None:
        true, fault = says.regions(claim), "is undefined"
        example = Statements(says.space.given(unless(*true)), says.places).numbers([EVERYWHERE])
    if example is None:
        text = "The claim is true wherever the assumptions hold."
        send(Proposition(holds=True, message=text, assumed=assumed, where=sp.true))
        return
    listed = ", ".join(f"{name} = {text_of(value)}" for name, value in example.items())
    text = "The claim is false" + f": it {fault} at {listed}" * bool(listed) + "."
    send(refuted := Proposition(holds=False, message=text, assumed=assumed, counterexample=example))
    with suppress(TooHard):
        where = says.relation(says.space.merged(says.regions(claim) if true is None else true))
        extent = "nowhere" if where is sp.false else f"exactly where {text_of(where)}"
        send(
            replace(
                refuted, message=f"{text} Under the assumptions it holds {extent}.", where=where
            )
        )
