"""Formulas for the regime of one solution, in games that are not polynomial."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp

from ..._algebra.graph import Node
from ..._algebra.kernel import Array
from ..._algebra.magnitudes import turnover
from ..._algebra.rewriting import substitute
from ..._base.errors import TooHard
from ..._base.limits import FEASIBLE, NEAR_ZERO, SOLVE_ROUNDING
from ..._game.compiled import Game
from ..._game.sizes import typical_at
from ..._intervals.ranges import Ranges
from ..._subgame.formulas.derivation import Derived, derive_stages
from .symbols import Found, Names

# A formula agrees with a solution to this share of its size.
_AGREES = 1e-6


def _agrees(names: Names, x: Array, formula: Any, right: float, size: float) -> bool:
    numbers = {names.variable(k): value for k, value in enumerate(x)}
    numbers |= {sp.Symbol(name): value for name, value in names.values.items() if value is not None}
    number = formula.xreplace({symbol: sp.Float(v) for symbol, v in numbers.items()}).evalf()
    return bool(number.is_real) and abs(float(number) - right) <= _AGREES * size


def decisions_agree(names: Names, x: Array, found: Found) -> bool:
    sizes = np.maximum(np.abs(x), NEAR_ZERO * typical_at(names.game, x))
    return all(_agrees(names, x, f, x[k], sizes[k]) for k, f in found.variables.items())


def derive_near(names: Names, x: Array, send: Callable[[Found], None]) -> None:
    """Sends what it has after each stage."""
    game = names.game
    source, value = game.source, game.source.evaluator(x)

    def record(derived: Derived) -> None:
        found = Found({v.data: names.printer(node) for v, node in derived.values.items()})
        if not decisions_agree(names, x, found):
            raise TooHard
        found.remaining = [_numerator(names, node) for node in derived.remaining]
        send(found)
        for member in source.structure.members if len(found.variables) == game.size else ():
            objective = source.reader.read(member.objective.expr, member.objective)
            formula = names.printer(substitute(source.graph, [objective], derived.values)[0])
            size = _size(game, objective, x)
            if _agrees(names, x, formula, value(member.objective), size):
                found.payoffs[member.name] = formula
        found.where = sp.And(*_conditions(names, derived.conditions, x))
        send(found)

    with suppress(TooHard, ZeroDivisionError), np.errstate(all="ignore"):
        derive_stages(game, x, names.bounds, record)


def _size(game: Game, node: Node, x: Array) -> float:
    ranges = Ranges(lambda k: (x[k], x[k]), lambda k: game.parameters[k])
    return ranges(turnover(game.source.graph, node))[1] + SOLVE_ROUNDING


def _numerator(names: Names, node: Node) -> Any:
    """The factors of an equation that can vanish."""
    factors = [f for f, power, _ in names.printer.factors(node) if power > 0 and f.is_Add]
    return sp.Mul(*factors) if factors else names.printer(node)


def _conditions(names: Names, nodes: list[Node], x: Array) -> list[Any]:
    """Each factor keeps the sign that it has at the solution."""
    game, found = names.game, []
    point = Ranges(
        lambda k: (x[k], x[k]) if k < len(x) else (-math.inf, math.inf), game.parameters.__getitem__
    )
    for node in nodes:
        factors = names.printer.factors(node)
        signs = [np.sign(point(part)[0]) for _, _, part in factors]
        others = math.prod(s ** abs(p) for s, (_, p, _) in zip(signs, factors, strict=True) if s)
        for (factor, power, part), sign in zip(factors, signs, strict=True):
            if factor.free_symbols and (power % 2 or power < 0) and not factor.is_Pow:
                near_zero = abs(point(part)[0]) <= FEASIBLE * _size(game, part, x)
                sign = (others * (sign or 1)) if near_zero else sign
                side = (
                    sp.expand(int(sign) * factor) if factor.is_polynomial() else int(sign) * factor
                )
                found.append(sp.Gt(side, 0) if power < 0 else sp.Ge(side, 0))
    strict = {condition.lhs for condition in found if isinstance(condition, sp.Gt)}
    found = [
        c for c in found if c is not sp.true and not (isinstance(c, sp.Ge) and c.lhs in strict)
    ]
    return list(dict.fromkeys(found))
