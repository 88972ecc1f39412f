"""Solves first-order conditions in closed form, one variable at a time.

A slope is factored. If one factor is linear in the variable, or has two terms, that gives a root.
If also the other factors keep their signs, the slope changes sign only there, from falling to
rising, and the root is the best value whatever the other variables are.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import sympy as sp

from ..._algebra.rational import Atom, Rational, factored, tidy


@dataclass(frozen=True)
class Root:
    """Where an expression is zero. It rises through zero if the `rising` product is positive."""

    value: Any
    rising: list[Any]
    # Each of these must be positive for the root to exist.
    needs: list[Any]


def roots_of(algebra: Rational, expression: Any, symbol: Any) -> Iterator[Root]:
    factors = factored(expression)
    for n, (core, power) in enumerate(factors):
        if power > 0 and power % 2 and algebra.depends(core, symbol):
            root = _root(algebra, core, symbol)
            if root is not None:
                others = [f if p % 2 else f**2 for k, (f, p) in enumerate(factors) if k != n]
                yield replace(root, rising=root.rising + others)


@lru_cache(maxsize=4096)
def _by_powers(polynomial: Any, names: tuple[Any, ...]) -> dict[tuple[int, ...], Any]:
    terms: dict[tuple[int, ...], Any] = {}
    for term in sp.Add.make_args(polynomial):
        powers = tuple(int(term.as_powers_dict().get(name, 0)) for name in names)
        factor = term.xreplace(dict.fromkeys(names, sp.S.One))
        terms[powers] = terms.get(powers, 0) + factor
    return terms


def _root(algebra: Rational, core: Any, symbol: Any) -> Root | None:
    names = (symbol, *algebra.moving_atoms(core, symbol))
    terms = _by_powers(core, names)
    if len(terms) == 1 and core == symbol:
        return Root(sp.S.Zero, [], [])
    if len(terms) != 2:
        return None
    (upper, lead), (lower, rest) = sorted(terms.items(), reverse=True)
    ratio = {name: a - b for name, a, b in zip(names, upper, lower, strict=True) if a != b}
    rising = [lead, *(name**power for name, power in zip(names, lower, strict=True) if power)]
    target = tidy(-rest / lead)
    if ratio == {symbol: 1}:
        return Root(target, rising, [])
    if len(ratio) == 1 and list(ratio.values()) == [1]:
        return _inverted(algebra, algebra.atoms[next(iter(ratio))], symbol, target, rising)
    exponent = sp.Integer(ratio.pop(symbol, 0))
    for name, power in ratio.items():
        atom = algebra.atoms[name]
        unit = tidy(atom.base / symbol)
        if atom.kind != "pow" or algebra.depends(unit, symbol):
            return None
        exponent += power * atom.exponent
        if unit != 1:
            target /= algebra.atom("pow", unit, atom.exponent) ** power
    if exponent == 0:
        return None
    return Root(algebra.atom("pow", target, 1 / exponent), [*rising, exponent], [target, symbol])


def _inverted(
    algebra: Rational, atom: Atom, symbol: Any, target: Any, rising: list[Any]
) -> Root | None:
    """Where one function of a linear expression takes the target value."""
    slope = tidy(algebra.slope(atom.base, symbol))
    if algebra.depends(slope, symbol) or atom.kind == "exprel":
        return None
    if atom.kind == "pow":
        inner, rising = algebra.atom("pow", target, 1 / atom.exponent), [*rising, atom.exponent]
    else:
        inner = algebra.atom("log" if atom.kind == "exp" else "exp", target)
    value = tidy((inner - algebra.substitute(atom.base, symbol, sp.S.Zero)) / slope)
    return Root(value, [*rising, slope], [] if atom.kind == "log" else [target])


def solve_linear(
    algebra: Rational, equations: list[Any], symbols: list[Any]
) -> dict[Any, Any] | None:
    """The one solution, if the equations are linear in the symbols."""
    from sympy.polys.matrices import DomainMatrix

    matrix = [[tidy(algebra.slope(equation, s)) for s in symbols] for equation in equations]
    if any(algebra.depends(entry, s) for row in matrix for entry in row for s in symbols):
        return None
    zero = dict.fromkeys(symbols, sp.S.Zero)
    rows = [[*row, tidy(-tidy(e).xreplace(zero))] for row, e in zip(matrix, equations, strict=True)]
    reduced, pivots = DomainMatrix.from_Matrix(sp.Matrix(rows)).to_field().rref()
    if pivots != tuple(range(len(symbols))):
        return None
    last = reduced.to_Matrix()[:, -1]
    return {symbol: tidy(last[n]) for n, symbol in enumerate(symbols)}


def quadratic_roots(algebra: Rational, expression: Any, symbol: Any) -> Iterator[Any]:
    for core, power in factored(expression):
        if power > 0 and not algebra.moving_atoms(core, symbol) and sp.degree(core, symbol) == 2:
            a, b, c = sp.Poly(core, symbol).all_coeffs()
            root = algebra.atom("pow", tidy(b**2 - 4 * a * c), sp.S.Half)
            yield from ((-b + sign * root) / (2 * a) for sign in (1, -1))
