"""Formulas as text and as LaTeX, with long terms named once."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy as sp

from ..latex import as_latex_text, greek

# A formula that is longer than so many characters has its sums named, if they are over a third.
_LONG = 90
_LINE_WIDTH = 100

# A title, and lines that are each a relation or a name with its formula.
Section = tuple[str, list[Any]]


class Abbreviations:
    def __init__(self, taken: Iterable[str]) -> None:
        self.terms: dict[Any, Any] = {}
        self._letter = next((c for c in "ABKMZ" if not any(n.startswith(c) for n in taken)), "Term")

    def __call__(self, formula: Any) -> Any:
        if isinstance(formula, sp.Rel | sp.And | sp.Or):
            return formula.func(*map(self, formula.args))
        if not isinstance(formula, sp.Expr) or formula.is_Atom or isinstance(formula, sp.CRootOf):
            return formula
        long = len(str(formula)) > _LONG
        if formula.is_Add and long:
            return self._collected(formula)
        return self._with_names(formula, long=long)

    def _with_names(self, formula: Any, *, long: bool) -> Any:
        if formula.is_Mul or formula.is_Pow:
            return formula.func(*(self._with_names(arg, long=long) for arg in formula.args))
        if -formula in self.terms:
            return -self.terms[-formula][0]
        if formula.is_Add and formula not in self.terms and long and 3 * len(str(formula)) > _LONG:
            shorter = self(formula)
            self.terms[formula] = sp.Symbol(f"{self._letter}_{len(self.terms) + 1}"), shorter
        return self.terms[formula][0] if formula in self.terms else formula

    def _collected(self, total: Any) -> Any:
        """A long polynomial, by the powers of the symbols in which it is simplest."""
        symbols = sorted(total.free_symbols, key=str)
        if len(symbols) < 2 or not total.is_polynomial(*symbols):
            return sp.Add(*(self._with_names(term, long=True) for term in total.args))
        degrees = dict(zip(symbols, sp.Poly(total, *symbols).degree_list(), strict=True))
        outer = [s for s in symbols if degrees[s] == min(degrees.values())][: len(symbols) - 1]
        return sp.Add(
            *(
                self._with_names(sp.factor(factor), long=True) * sp.prod(map(pow, outer, powers))
                for powers, factor in sp.Poly(total, *outer).terms()
            )
        )

    @property
    def section(self) -> list[Section]:
        return [("Terms that are named once", list(self.terms.values()))] * bool(self.terms)


def _over_one_line(formula: Any) -> Any:
    """SymPy multiplies (a - c)/2 out, and this undoes that."""
    if isinstance(formula, sp.Add):
        number, rest = formula.as_content_primitive()
        if number.q > 1 and rest.is_Add:
            return sp.Mul(number, rest, evaluate=False)
    return formula


def text_of(item: Any) -> str:
    if isinstance(item, tuple):
        return " = ".join(map(text_of, item))
    if isinstance(item, sp.And):
        return " and ".join(
            f"({text_of(a)})" if isinstance(a, sp.Or) else text_of(a) for a in item.args
        )
    if isinstance(item, sp.Or):
        return ", or ".join(map(text_of, item.args))
    if isinstance(item, sp.Eq | sp.Ne):
        return f"{item.lhs} {item.rel_op} {item.rhs}"
    roots = item.atoms(sp.CRootOf) if isinstance(item, sp.Basic) else set()
    named = {r: sp.Symbol(f"{float(r):.7g} (a root of {r.poly.as_expr()})") for r in roots}
    return str(_over_one_line(item.xreplace(named) if named else item))


def wrapped(line: str, indent: str = "") -> str:
    return textwrap.fill(
        line,
        _LINE_WIDTH,
        initial_indent=indent,
        subsequent_indent=indent * 3,
        break_long_words=False,
        break_on_hyphens=False,
    )


def as_text(sections: Sequence[Section]) -> list[str]:
    return [
        "\n".join([wrapped(f"{title}:"), *(wrapped(text_of(line), "  ") for line in lines)])
        for title, lines in sections
    ]


def latex_name(name: str) -> str:
    """A short name is a mathematical symbol, and any other stays text."""
    if re.fullmatch(r"[A-Za-z]+\d*(_[A-Za-z0-9]{1,2})?", name):
        plain = str(sp.latex(sp.Symbol(name)))
        if (
            len(re.sub(r"[\d_].*", "", name)) == 1
            or plain.startswith("\\")
            and "{" not in plain.split("_")[0]
        ):
            return plain
    if re.fullmatch(r"[\u0370-\u03ff](_?[A-Za-z0-9]{1,2})?", name):
        return greek(name[0]) + f"_{{{name[1:].lstrip('_')}}}" * (len(name) > 1)
    return r"\text{" + as_latex_text(name) + "}"


def latex_of(item: Any) -> str:
    formula = sp.sympify(item)
    formula = formula.xreplace({root: root.evalf(7) for root in formula.atoms(sp.CRootOf)})
    names = {symbol: latex_name(symbol.name) for symbol in formula.free_symbols}
    return str(sp.latex(_over_one_line(formula), symbol_names=names))


def aligned(sections: Sequence[Section]) -> str:
    rows = []
    for title, lines in sections:
        rows.append(rf"&\text{{{title}}}")
        for line in lines:
            parts = [latex_of(part) for part in (line if isinstance(line, tuple) else [line])]
            rows.append(" &= ".join(parts) if len(parts) == 2 else "&" + parts[0])
    return "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"


def regime_table(conditions: Sequence[Any], rows: Mapping[Any, Sequence[Any]]) -> str:
    """A column for each regime."""
    lines = [["", *(rf"\text{{Regime {n}}}" for n in range(1, len(conditions) + 1))]]
    stacked = ([latex_of(c) for c in sp.And.make_args(where)] for where in conditions)
    lines.append(
        [
            r"\text{where}",
            *(r"\begin{array}{c}" + r" \\ ".join(s) + r"\end{array}" for s in stacked),
        ]
    )
    lines += [
        [latex_of(name), *(rf"\displaystyle {latex_of(f)}" for f in row)]
        for name, row in rows.items()
    ]
    head, where, *body = (" & ".join(line) for line in lines)
    table = f"{head} \\\\\n{where} \\\\ \\hline\n" + " \\\\[1.5ex]\n".join(body)
    return f"\\[\n\\begin{{array}}{{l|{'c' * len(conditions)}}}\n{table}\n\\end{{array}}\n\\]"
