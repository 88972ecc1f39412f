"""`derive`."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import sympy as sp

from ..._algebra.kernel import Array
from ..._base.errors import ChaingameError, NoAnswer, OptionError, TooHard, UnsupportedError
from ..._base.limits import MOST_DERIVED
from ..._game.points import completed
from ..._game.sizes import centre_of
from ..._methods.settings import Settings
from ..._reductions.chain import compile_game
from ..._results.solution import Solution
from ..._solving.solver import Solver, solving
from ..._subgame.formulas.scope import unfit
from ...backends._isolation import Crashed, isolated
from .all_regimes import Atlas, Mapper, holds, regime_at_present
from .assumptions import Naming, assumptions_of, unknown_symbol
from .formulas import Formulas
from .one_regime import decisions_agree, derive_near
from .symbols import Found, Names

_SECONDS = 30.0
# Without assumptions, the exact route gets this share of the time. Its work limit usually ends it.
_EXACT_SHARE = 0.6


def derive(
    game: Any,
    time_limit: float = _SECONDS,
    *,
    assume: Sequence[Any] | None = None,
    names: Sequence[tuple[Any, str]] = (),
    **options: Any,
) -> Formulas:
    """The equilibrium's decisions and payoffs as formulas in the mutable Params.

    With `assume`, such as `[m.a > 0, m.c < m.a]`, you get every regime of that region with its
    exact boundaries. The entries are Pyomo inequalities, SymPy relations or text. A Param that they
    do not mention keeps its value.

    Without `assume`, you get the regime of the present values, with every Param as a symbol. The
    other options are then those of `solve`, whose answer the formulas must match.

    `names` gives the symbols to print, as in `[(m.maker.w, "w")]`. `time_limit` is in seconds.
    """
    return derive_named(game, {}, time_limit, options, assume, names)


def derive_named(
    game: Any,
    renamed: Mapping[str, str],
    seconds: float,
    options: Mapping[str, Any],
    assume: Sequence[Any] | None = None,
    labels: Any = (),
) -> Formulas:
    Settings(time_limit=seconds)
    labels = list(labels.items() if hasattr(labels, "items") else labels)
    for entry in labels:
        pair = isinstance(entry, tuple | list) and len(entry) == 2 and isinstance(entry[1], str)
        if not (pair and hasattr(entry[0], "is_expression_type") and not entry[0].is_indexed()):
            raise OptionError(f"names takes pairs such as (m.maker.w, 'w'), not {entry!r}.")
    solver = Solver(game, **options)
    for lottery in getattr(solver.game.source.expansion, "lotteries", ()):
        if lottery.approximate:
            raise UnsupportedError(
                f"derive needs finitely many outcomes, and '{lottery.param.name}' has a "
                "distribution. Give Chance a list or a mapping."
            )
    if assume is None:
        _require_steady(solver, lambda _: True)
        return _at_present(solver, renamed, seconds, labels)
    assumed = assumptions_of(assume, Naming(_as_written(solver, renamed, ()).meant_by))
    return _everywhere(solver, renamed, seconds, labels, assumed)


def _require_steady(solver: Solver, is_symbol: Callable[[Any], bool]) -> None:
    if expansion := solver.game.source.expansion:
        expansion.draws.require_steady(is_symbol)


def _as_written(solver: Solver, renamed: Mapping[str, str], symbolic: Any) -> Names:
    with solving():
        return Names(compile_game(solver.declared, kinks=False), renamed, symbolic)


def _everywhere(
    solver: Solver, renamed: Mapping[str, str], seconds: float, labels: Any, assumed: list[Any]
) -> Formulas:
    symbolic = {symbol.name for relation in assumed for symbol in relation.free_symbols}
    names = _as_written(solver, renamed, symbolic)
    _require_steady(solver, lambda param: names.name(param) in symbolic)
    for name in sorted(symbolic - names.params.keys()):
        raise unknown_symbol(name, names.params)
    sent: list[Any] = []
    reason = (
        unfit(names.game, MOST_DERIVED)
        or f"the algebra did not end within the time_limit of {seconds:g} s"
    )
    try:
        isolated(
            partial(_map_and_check, solver, renamed, symbolic, assumed, seconds),
            seconds,
            sent.append,
        )
    except TooHard as error:
        reason = str(error)
    except (TimeoutError, Crashed):
        pass
    if not sent:
        note = (
            f"No formula was found, because {reason}. It may help to assume more, to mention "
            "fewer Params, or to leave assume out and get the regime of the present values."
        )
        return Formulas(names, [], note, labels, assumed=assumed)
    atlas, *checks = sent
    failed = {place: point for place, point, passed, _ in checks if not passed}
    for place, _, _, splits in checks:
        atlas.regimes[place].splits += splits
    regimes = [regime for place, regime in enumerate(atlas.regimes) if place not in failed]
    notes = [
        "The formulas were derived exactly. Numerical checks, inside each regime and on both sides "
        f"of each boundary: {len(checks)} of {len(atlas.samples)} done."
    ] * bool(regimes)
    notes += [
        "A regime was withdrawn, because its formulas fail the numerical check at "
        f"{_listed(point)}."
        for point in failed.values()
    ]
    if atlas.gap is not None:
        notes.append(
            f"No regime covers some of the assumed values, such as {_listed(atlas.gap)}. The game "
            "has no isolated equilibrium in pure strategies there; a payoff may be unbounded."
        )
    if atlas.others:
        notes.append(
            "Some of the assumed values have several equilibria, and the formulas give one of them."
        )
    covers = atlas.gap is None and not failed
    return Formulas(
        names, regimes, " ".join(notes), labels, assumed=assumed, others=atlas.others, covers=covers
    )


def _listed(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in point.items()) or "the present values"


def _map_and_check(
    solver: Solver,
    renamed: Mapping[str, str],
    symbolic: set[str],
    assumed: list[Any],
    seconds: float,
    send: Callable[[Any], None],
) -> None:
    names = _as_written(solver, renamed, symbolic)
    if reason := unfit(names.game, MOST_DERIVED) or "a bargain falls back on another game" * bool(
        names.game.fallbacks
    ):
        raise TooHard(reason)
    atlas = Mapper(names, assumed, math.inf, seconds).atlas()
    atlas.samples = [
        point
        for point in atlas.samples
        if all(holds(relation, point) for relation in assumed)
        and _regime_of(atlas, point) is not None
    ]
    send(atlas)
    # With no time for proofs, the check rests on searches and the referee, and not on the algebra.
    checker = Solver(solver.declared, proof_time=0)
    for point in atlas.samples:
        place = _regime_of(atlas, point)
        assert place is not None
        with suppress(ChaingameError, ValueError):
            checked = _examined(checker, names, atlas.regimes[place], point)
            send((place, point, checked.certificate.holds, checked._splits))


def _regime_of(atlas: Atlas, point: dict[str, Any]) -> int | None:
    return next((n for n, regime in enumerate(atlas.regimes) if holds(regime.where, point)), None)


def _examined(checker: Solver, names: Names, found: Found, point: dict[str, Any]) -> Solution:
    numbers = {sp.Symbol(name): value for name, value in point.items()}
    try:
        for name, value in point.items():
            names.params[name].set_value(float(value))
        checker.refresh()
        game = checker.game
        x = centre_of(game)
        x[list(found.variables)] = [float(f.xreplace(numbers)) for f in found.variables.values()]
        x = completed(game, x[None], ~game.among(found.variables))[0]
        return checker.examine(x)
    finally:
        for name in point:
            names.params[name].set_value(names.values[name])


def _at_present(
    solver: Solver, renamed: Mapping[str, str], seconds: float, labels: Any
) -> Formulas:
    solution = solver.solve()
    if solution.status != "equilibrium":
        raise NoAnswer(
            f"Formulas are checked against a solve, and that ended as {solution.status}. "
            f"{solution.message}"
        )
    x, deadline = solution._found().x, time.monotonic() + seconds
    agreed = "Each formula agrees with the certified solution at the present parameter values."
    names = _all_symbolic(solver, renamed)
    if not (unfit(names.game, MOST_DERIVED) or names.game.fallbacks):
        with suppress(TooHard, TimeoutError, Crashed):
            share = _EXACT_SHARE * seconds
            found = isolated(partial(_exact_regime, solver, renamed, x, share), share)
            return Formulas(names, [found], agreed, labels, solution=solution)
    stages, notes = [Found()], []
    try:
        with solving():
            isolated(partial(_near, solver, renamed, x), deadline - time.monotonic(), stages.append)
    except (TimeoutError, Crashed):
        notes.append(f"The algebra was stopped after {seconds:g} s.")
    formulas = Formulas(Names(solver.game, renamed), stages[-1:], "", labels, solution=solution)
    if stages[-1].variables:
        notes += [
            agreed,
            "The conditions say where the same constraints bind and each move stays a local "
            "optimum. A distant move may pay more before they fail.",
            *["Integers are held at their values in that solution."]
            * int(solver.game.integer.any()),
        ]
    if not formulas.complete:
        which = "the other decisions" if stages[-1].variables else "any decision"
        cause = (
            unfit(names.game, MOST_DERIVED)
            or "their first-order conditions cannot be solved for them"
        )
        notes.append(f"No closed form was found for {which}, because {cause}.")
    formulas.note = " ".join([*notes, formulas.note]).strip()
    return formulas


def _all_symbolic(solver: Solver, renamed: Mapping[str, str]) -> Names:
    """A Param in an exponent is no symbol of a polynomial, and `unfit` or the algebra will say
    so."""
    names = _as_written(solver, renamed, ())
    names.symbolic = {names.name(item) for item in names.game.source.reader.parameters}
    return names


def _exact_regime(solver: Solver, renamed: Mapping[str, str], x: Array, seconds: float) -> Found:
    names = _all_symbolic(solver, renamed)
    agrees = partial(decisions_agree, names, x[: names.game.size])
    return regime_at_present(names, agrees, seconds)


def _near(
    solver: Solver, renamed: Mapping[str, str], x: Array, send: Callable[[Found], None]
) -> None:
    derive_near(Names(solver.game, renamed), x, send)
