"""What `derive` returns."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import sympy as sp
from pyomo.core import value as pyomo_value

from ..._base.errors import OptionError, TooHard, UnsupportedError
from ..._base.fractions import simple_fraction
from ..._results.marks import ARBITRARY, JOINT
from ..._results.solution import Solution
from ..._results.splits import split_note
from ..._subgame.formulas.statements import statements_over
from ...backends._isolation import Crashed, isolated
from .maps import draw_map
from .printing import Abbreviations, Section, aligned, as_text, regime_table, text_of, wrapped
from .symbols import Found, Names

# Simplifying one expression may take so many seconds, and factoring so many operations.
_SIMPLIFYING_SECONDS = 10.0
_MOST_FACTORED = 300


class Regime:
    """`regime[item]` is the formula that holds `where` the regime does."""

    def __init__(self, names: Names, found: Found, assumed: Sequence[Any]) -> None:
        self._names, self._found, self._assumed = names, found, assumed
        self.where = found.where
        self._given: dict[int, int] = {}

    def __getitem__(self, item: Any) -> Any:
        if not hasattr(item, "is_expression_type"):
            raise OptionError(f"Index formulas by a Pyomo variable or expression, not {item!r}.")
        if item.is_indexed():
            return {index: self[entry] for index, entry in item.items()}
        if self._is_arbitrary(item):
            warnings.warn(
                f"'{item}' is arbitrary, because a transfer within a coalition can change at no "
                "cost. The formula is for one value of it, and so is anything you prove with it.",
                stacklevel=2,
            )
        return self._formula(item)

    def _formula(self, item: Any) -> Any:
        names, found, source = self._names, self._found, self._names.game.source
        item = source.expansion.expected(item, self._given) if source.expansion else item
        if not hasattr(item, "is_expression_type"):
            return sp.Rational(simple_fraction(item))
        for member in source.structure.members:
            if item is member.objective and member.name in found.payoffs:
                return found.payoffs[member.name]
        if source.locate(item) in found.variables:
            return found.variables[source.position[id(item)]]
        exact = names.symbolic is not None
        try:
            formula = (names.printer.plain if exact else names.printer)(names.node(item))
        except TooHard:
            raise UnsupportedError("That expression has no formula in SymPy.") from None
        formula = formula.xreplace({names.variable(k): f for k, f in found.variables.items()})
        if exact:
            with suppress(TooHard, TimeoutError, Crashed):
                return isolated(
                    partial(_simplified, formula, [*self._assumed, self.where]),
                    _SIMPLIFYING_SECONDS,
                )
        small = formula.is_rational_function() and sp.count_ops(formula) < _MOST_FACTORED
        return sp.factor(formula) if small else formula

    def _is_arbitrary(self, item: Any) -> bool:
        """Whether it moves with a transfer that a coalition is free to choose."""
        names, source = self._names, self._names.game.source
        if not self._found.splits:
            return False
        item = source.expansion.expected(item, self._given) if source.expansion else item
        loose = [names.variable(k) for k in self._loose()]
        try:
            formula = names.printer.plain(names.node(item))
        except TooHard:
            return True
        return any(sp.cancel(sp.diff(formula, symbol)) != 0 for symbol in loose)

    def _loose(self) -> list[int]:
        visible = self._names.game.source.visible
        return [k for k in visible if any(split.step[k] for split in self._found.splits)]

    def __repr__(self) -> str:
        return f"Regime(where {text_of(self.where)})"


def _simplified(formula: Any, known: Sequence[Any]) -> Any:
    symbols = sorted({s.name for part in (formula, *known) for s in part.free_symbols})
    says = statements_over(symbols, _SIMPLIFYING_SECONDS).assuming(known)
    return says.piecewise(list(says.branches(formula)))


class Formulas:
    """`formulas[item]` is a SymPy formula for a variable, an expression or an objective.

    Its symbols have the names of the Params. With several `regimes` it is a `Piecewise`. The
    formulas hold where the `conditions` do. If they are not `complete`, the `note` says why, and
    they may still hold earlier decisions, which solve the `equations`.
    """

    def __init__(
        self,
        names: Names,
        found: Sequence[Found],
        note: str,
        labels: Sequence[tuple[Any, str]] = (),
        *,
        solution: Solution | None = None,
        assumed: Sequence[Any] | None = None,
        others: Sequence[Found] = (),
        covers: bool = True,
    ) -> None:
        self._names, self._labels, self._assumed, self._covers = names, labels, assumed, covers
        if solution is not None:
            found = [replace(regime, splits=solution._splits) for regime in found]
        coalitions = dict.fromkeys(split.members for regime in found for split in regime.splits)
        self.solution, self.note = solution, " ".join([note, *map(split_note, coalitions)]).strip()
        self.regimes = tuple(Regime(names, regime, assumed or ()) for regime in found)
        self._others = [Regime(names, regime, assumed or ()) for regime in others]
        where = sp.And.make_args(found[0].where) if assumed is None else assumed
        self.conditions = tuple(sorted(set(where) - {sp.true}, key=sp.default_sort_key))
        self.equations = tuple(
            sp.Eq(side, 0, evaluate=False) for f in found for side in f.remaining
        )
        wanted = set(names.game.source.visible)
        self.complete = covers and bool(found) and all(wanted <= f.variables.keys() for f in found)

    def __getitem__(self, item: Any) -> Any:
        if not self.regimes:
            raise UnsupportedError(f"There is no formula. {self.note}")
        if hasattr(item, "is_indexed") and item.is_indexed():
            return {index: self[entry] for index, entry in item.items()}
        pieces = [(regime[item], regime.where) for regime in self.regimes]
        if any(
            all(sp.cancel(other._formula(item) - f) != 0 for f, _ in pieces)
            for other in self._others
        ):
            warnings.warn(
                f"'{item}' differs between the equilibria of this game. The formula is for one of "
                "them, and so is anything that you prove with it.",
                stacklevel=2,
            )
        if self._covers:
            pieces[-1] = (pieces[-1][0], sp.true)
        return sp.Piecewise(*pieces)

    def given(self, param: Any, value: Any) -> "Formulas":
        """The formulas once `Chance` has set the Param to this outcome. Otherwise they are
        expectations."""
        lotteries = getattr(self._names.game.source.expansion, "lotteries", ())
        places = {
            n: k
            for n, lottery in enumerate(lotteries)
            for k, outcome in enumerate(lottery.values)
            if lottery.param is param and pyomo_value(outcome) == pyomo_value(value)
        }
        if not places:
            raise OptionError(
                f"{value} is not an outcome that Chance gives to '{param}' in this game."
            )
        view = copy.copy(self)
        view.regimes, view._others = (
            tuple(map(copy.copy, self.regimes)),
            list(map(copy.copy, self._others)),
        )
        for regime in (*view.regimes, *view._others):
            regime._given = regime._given | places
        return view

    def map(self, ranges: Mapping[Any, tuple[float, float]], path: str | Path | None = None) -> Any:
        """Draw the regimes over two parameters, as in `map({"a": (0, 20), "c": (0, 20)})`.

        Other symbols keep the values of their Params. Returns the Matplotlib figure.
        """
        shown, assumed = self._shown(), self._assumed or ()
        areas = {f"{n}: {text_of(shown(r.where))}": r.where for n, r in enumerate(self.regimes, 1)}
        return draw_map(areas, sp.And(*assumed), ranges, self._names.values, path, shown)

    def _shown(self) -> Any:
        """Puts in the names that the user chose for printing."""
        names = self._names
        source, changes = names.game.source, {}
        payoffs = {id(m.objective): sp.Symbol(f"{m.name}.payoff") for m in source.declared.members}
        for item, label in self._labels:
            if id(item) in payoffs:
                changes[payoffs[id(item)]] = sp.Symbol(label)
            elif (k := source.locate(item)) is not None:
                changes[names.variable(k)] = sp.Symbol(label)
            elif hasattr(item, "ctype"):
                name = names.name(item) if item.is_fixed() else item.name
                changes[sp.Symbol(name)] = sp.Symbol(label)
        return lambda formula: sp.sympify(formula).xreplace(changes)

    def _values(self, regime: Regime, in_words: bool = False) -> tuple[list[Any], list[Any]]:
        """With `in_words`, the word stands in place of each formula that is arbitrary."""
        found, names, source = regime._found, self._names, self._names.game.source
        word, loose = sp.Symbol(ARBITRARY), regime._loose() if in_words else []

        def value(item: Any) -> Any:
            return word if in_words and regime._is_arbitrary(item) else regime._formula(item)

        decided = [k for k in source.visible if k in found.variables]
        decisions = [
            (names.variable(k), word if k in loose else found.variables[k]) for k in decided
        ]
        objectives = {member.name: member.objective for member in source.declared.members}
        decisions += [
            (sp.Symbol(label), value(item))
            for item, label in self._labels
            if item.is_expression_type() and all(item is not o for o in objectives.values())
        ]
        known = objectives if source.expansion and found.payoffs else found.payoffs
        payoffs = [(sp.Symbol(f"{name}.payoff"), value(objectives[name])) for name in known]
        splits = {split.members: split for split in found.splits if in_words and known}
        for party in source.declared.parties:
            if (members := tuple(member.name for member in party.members)) in splits:
                parts = zip(party.members, party.weights, strict=True)
                joint = sum(int(party.payoff_sign * m.sign) * w * m.objective for m, w in parts)
                name = JOINT + f" of {' + '.join(members)}" * (len(splits) > 1)
                payoffs.append((sp.Symbol(name), regime._formula(joint)))
        return decisions, payoffs

    def _sections(self) -> tuple[list[Section], list[Section]]:
        """The regimes, and what follows them."""
        shown = self._shown()
        short = Abbreviations([*self._names.params, *(label for _, label in self._labels)])

        def tidy(lines: Sequence[Any]) -> list[Any]:
            return [
                tuple(short(shown(p)) for p in x) if isinstance(x, tuple) else short(shown(x))
                for x in lines
            ]

        if self._assumed is not None:
            main = [
                ("", tidy([r.where, *sum(self._values(r, in_words=True), [])]))
                for r in self.regimes
            ]
            return main, short.section + [("Assumed", tidy(self.conditions))] * bool(
                self.conditions
            )
        decisions, payoffs = self._values(self.regimes[0], in_words=True)
        main = [
            ("Decisions" if self.complete else "Replies", tidy(decisions)),
            ("Payoffs", tidy(payoffs)),
            ("Equations that remain", tidy([(equation.lhs, 0) for equation in self.equations])),
            ("Conditions", tidy(self.conditions)),
        ]
        return [section for section in main if section[1]], short.section

    def to_latex(self) -> str:
        """One table of the regimes, or without `assume` an `align*`. Both need `amsmath`."""
        main, rest = self._sections()
        if self._assumed is None or not main:
            return aligned(main + rest)
        columns = [dict(lines[1:]) for _, lines in main]
        listed = dict.fromkeys(name for column in columns for name in column)
        rows = {name: [column.get(name, sp.Symbol("-")) for column in columns] for name in listed}
        return "\n".join(
            [regime_table([lines[0] for _, lines in main], rows), *[aligned(rest)] * bool(rest)]
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain data, with each formula as text that SymPy can read."""

        def plain(values: Sequence[tuple[Any, Any]]) -> dict[str, str]:
            return {symbol.name.removesuffix(".payoff"): str(f) for symbol, f in values}

        regimes = [
            dict(zip(("decisions", "payoffs"), map(plain, self._values(r)), strict=True))
            | {"where": str(r.where)}
            for r in self.regimes
        ]
        only = regimes[0] if len(regimes) == 1 else {"decisions": {}, "payoffs": {}}
        return {
            "format": 1,
            "complete": self.complete,
            "decisions": only["decisions"],
            "payoffs": only["payoffs"],
            "equations": [f"{equation.lhs} = 0" for equation in self.equations],
            "conditions": list(map(str, self.conditions)),
            "regimes": regimes,
            "note": self.note,
            "latex": self.to_latex(),
        }

    def __repr__(self) -> str:
        main, rest = self._sections()
        if self._assumed is not None:
            main = [
                (f"Regime {n}" + f", where {text_of(where)}" * (where is not sp.true), lines)
                for n, (_, (where, *lines)) in enumerate(main, 1)
            ]
        return "\n".join([*as_text(main + rest), wrapped(self.note)])

    def _repr_latex_(self) -> str:
        return self.to_latex()
