"""Equilibria as formulas in the parameters."""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from .._algebra.graph import Node
from .._algebra.kernel import Array
from .._algebra.magnitudes import turnover
from .._algebra.ranges import Ranges
from .._algebra.rational import TooHard
from .._algebra.rewriting import substitute
from .._algebra.to_sympy import Printer
from .._base.errors import NoAnswer, OptionError, UnsupportedError
from .._game.compiled import Game
from .._game.source import Dial, written_bounds
from .._methods.settings import Settings
from .._reductions.derivation import Derived, derive_stages
from .._results.solution import Solution
from .._solving.solver import Solver, solving
from ..backends._isolation import Crashed, isolated

_SECONDS = 30.0
_AGREES = 1e-6


@dataclass
class _Found:
    """Plain SymPy data, by the position of a variable or the name of a player."""

    variables: dict[int, Any] = field(default_factory=dict)
    payoffs: dict[str, Any] = field(default_factory=dict)
    conditions: list[Any] = field(default_factory=list)
    remaining: list[Any] = field(default_factory=list)


class Formulas:
    """`formulas[item]` is a SymPy formula in the mutable Params, whose names its symbols have.

    If the game is not `complete`ly solved, the formulas also hold the earlier decisions, which
    solve the `equations`. All hold where the `conditions` do, and agree with `solution`.
    """

    def __init__(self, names: "_Names", found: _Found, solution: Solution, note: str) -> None:
        self._names, self._found, self.solution, self.note = names, found, solution, note
        self.conditions = tuple(found.conditions)
        self.equations = tuple(sp.Eq(side, 0, evaluate=False) for side in found.remaining)
        self.complete = len(found.variables) == names.game.size

    def __getitem__(self, item: Any) -> Any:
        if not hasattr(item, "is_expression_type"):
            raise OptionError(f"Index formulas by a Pyomo variable or expression, not {item!r}.")
        if item.is_indexed():
            return {index: self[entry] for index, entry in item.items()}
        names, source = self._names, self._names.game.source
        for member in source.structure.members:
            if item is member.objective and member.name in self._found.payoffs:
                return self._found.payoffs[member.name]
        try:
            formula = names.printer(source.reader.read(item, Dial("the expression")))
        except TooHard:
            raise UnsupportedError("That expression has no formula in SymPy.") from None
        known = {names.variable(k): value for k, value in self._found.variables.items()}
        formula = formula.xreplace(known)
        small = formula.is_rational_function() and sp.count_ops(formula) < 300
        return sp.factor(formula) if small else formula

    def _lines(self) -> list[tuple[str, list[Any]]]:
        found, names = self._found, self._names
        shown = [k for k in names.game.source.visible if k in found.variables]
        decisions = [(names.variable(k), found.variables[k]) for k in shown]
        payoffs = [(sp.Symbol(f"{name}.payoff"), f) for name, f in found.payoffs.items()]
        sections = [
            ("Decisions" if self.complete else "Replies", decisions),
            ("Payoffs", payoffs),
            ("Equations that remain", [(side, 0) for side in found.remaining]),
            ("Conditions", list(self.conditions)),
        ]
        return [(title, lines) for title, lines in sections if lines]

    def to_latex(self) -> str:
        """An `align*` environment with the decisions, payoffs, equations and conditions."""
        rows = []
        for title, lines in self._lines():
            rows.append(rf"&\text{{{title}}}")
            for line in lines:
                parts = [_latex(part) for part in (line if isinstance(line, tuple) else [line])]
                rows.append(" &= ".join(parts) if len(parts) == 2 else "&" + parts[0])
        return "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"

    def to_dict(self) -> dict[str, Any]:
        found, names = self._found, self._names.game.source.names
        visible = set(self._names.game.source.visible)
        return {
            "format": 1,
            "complete": self.complete,
            "decisions": {
                names[k]: str(f) for k, f in sorted(found.variables.items()) if k in visible
            },
            "payoffs": {name: str(formula) for name, formula in found.payoffs.items()},
            "equations": [f"{side} = 0" for side in found.remaining],
            "conditions": list(map(str, self.conditions)),
            "note": self.note,
            "latex": self.to_latex(),
        }

    def __repr__(self) -> str:
        parts = []
        for title, lines in self._lines():
            texts = (" = ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in lines)
            parts.append("\n  ".join([f"{title}:", *texts]))
        return "\n".join([*parts, self.note])

    def _repr_latex_(self) -> str:
        return self.to_latex()


def _latex(formula: Any) -> str:
    formula = sp.sympify(formula)
    worded = (
        s for s in formula.free_symbols if not re.fullmatch(r"[A-Za-z]+\d*(_\w{1,2})?", s.name)
    )
    names = {s: r"\mathrm{" + s.name.replace("_", r"\_") + "}" for s in worded}
    return str(sp.latex(formula, symbol_names=names))


class _Names:
    """The symbols of a game's variables and parameters."""

    def __init__(self, game: Game, renamed: Mapping[str, str]) -> None:
        self.game, self._renamed = game, renamed
        self.printer = Printer(game.source.graph, self._symbol)

    def variable(self, k: int) -> Any:
        names = self.game.source.names
        return sp.Symbol(names[k] if k < len(names) else f"mu{k - len(names) + 1}")

    def _symbol(self, node: Node) -> Any:
        if node.op == "var":
            return self.variable(node.data)
        item = self.game.source.reader.parameters[node.data]
        return sp.Symbol(self._renamed.get(item.name, item.name))

    def values(self, x: Array) -> dict[Any, float]:
        graph, found = (
            self.game.source.graph,
            dict(zip(map(self.variable, range(len(x))), x, strict=True)),
        )
        for k, value in enumerate(self.game.parameters):
            found[self._symbol(graph.parameter(k))] = value
        return {symbol: sp.Float(value) for symbol, value in found.items()}


def derive(game: Any, time_limit: float = _SECONDS, **options: Any) -> Formulas:
    """The equilibrium's decisions and payoffs as formulas, checked against a certified solve.

    They are for the regime of the present parameter values: the same constraints bind, and integers
    keep their values. After `time_limit` seconds of algebra, the stages done so far are returned.
    The other options are those of `solve`.
    """
    return derive_named(game, {}, time_limit, options)


def derive_named(
    game: Any, renamed: Mapping[str, str], seconds: float, options: Mapping[str, Any]
) -> Formulas:
    Settings(time_limit=seconds)
    solver = Solver(game, **options)
    solution = solver.solve()
    if solution.status != "equilibrium":
        raise NoAnswer(
            f"Formulas are checked against a solve, and that ended as {solution.status}. "
            f"{solution.message}"
        )
    x, stages = solution._found().x, [_Found()]
    names = _prepared(solver, renamed)[0]
    note = "Each formula agrees with the certified solution at the present parameter values."
    try:
        with solving():
            isolated(partial(_work, solver, renamed, x), seconds, stages.append)
    except (TimeoutError, Crashed):
        note += f" The algebra was stopped after {seconds:g} s."
    if names.game.integer.any():
        note += " Integers are held at their values there."
    formulas = Formulas(names, stages[-1], solution, note)
    if not formulas.complete:
        formulas.note += " No closed form was found for the other decisions."
    return formulas


def _prepared(
    solver: Solver, renamed: Mapping[str, str]
) -> tuple[_Names, dict[tuple[int, int], Node]]:
    """Also reads the bounds that hold Params."""
    source, bounds = solver.game.source, {}
    for k, var in enumerate(source.variables):
        for side, end in written_bounds(var).items():
            bounds[k, side] = source.reader.read(end, var)
    game = solver.game
    return _Names(game.with_numbers(source.parameters(), game.lower, game.upper), renamed), bounds


def _work(
    solver: Solver, renamed: Mapping[str, str], x: Array, send: Callable[[_Found], None]
) -> None:
    names, bounds = _prepared(solver, renamed)
    game, numbers = names.game, names.values(x)
    source, value = game.source, game.source.evaluator(x)

    def agrees(formula: Any, right: float, size: float) -> bool:
        number = formula.xreplace(numbers).evalf()
        return bool(number.is_real) and abs(float(number) - right) <= _AGREES * size

    def record(derived: Derived) -> None:
        found = _Found({v.data: names.printer(node) for v, node in derived.values.items()})
        sizes = np.maximum(np.abs(x), 1e-2 * game.typical(x))
        if not all(agrees(formula, x[k], sizes[k]) for k, formula in found.variables.items()):
            raise TooHard
        found.remaining = [_numerator(names, node) for node in derived.remaining]
        send(found)
        for member in source.structure.members if len(found.variables) == game.size else ():
            objective = source.reader.read(member.objective.expr, member.objective)
            formula = names.printer(substitute(source.graph, [objective], derived.values)[0])
            size = _size(game, objective, x)
            if agrees(formula, value(member.objective), size):
                found.payoffs[member.name] = formula
        found.conditions = _conditions(names, derived.conditions, x)
        send(found)

    with suppress(TooHard, ZeroDivisionError), np.errstate(all="ignore"):
        derive_stages(game, x, bounds, record)


def _size(game: Game, node: Node, x: Array) -> float:
    ranges = Ranges(lambda k: (x[k], x[k]), lambda k: game.parameters[k])
    return ranges(turnover(game.source.graph, node))[1] + 1e-12


def _numerator(names: _Names, node: Node) -> Any:
    """The factors of an equation that can vanish."""
    factors = [f for f, power, _ in names.printer.factors(node) if power > 0 and f.is_Add]
    return sp.Mul(*factors) if factors else names.printer(node)


def _conditions(names: _Names, nodes: list[Node], x: Array) -> list[Any]:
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
                near_zero = abs(point(part)[0]) <= 1e-7 * _size(game, part, x)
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
