"""Nodes as SymPy formulas that are fit to print."""

from collections.abc import Callable
from typing import Any

import sympy as sp

from .._base.errors import TooHard
from .graph import Graph, Node, descendants
from .rational import Rational, exact, factored, tidy

_NAMED = {"abs": sp.Abs, "max": sp.Max, "min": sp.Min, "ceil": sp.ceiling, "le": sp.Le, "lt": sp.Lt}


class Printer:
    """`symbol` gives the SymPy symbol of each variable and parameter."""

    def __init__(self, graph: Graph, symbol: Callable[[Node], Any], *, exact: bool = False) -> None:
        """Unless `exact`, a long fraction is written as a decimal."""
        self._graph, self._symbol = graph, symbol
        self._readable = (lambda number: number) if exact else _readable

    def __call__(self, node: Node) -> Any:
        """Factored where that is affordable, and otherwise as it stands."""
        algebra = Rational(self._graph, -1)
        try:
            return self._restored(algebra, tidy(algebra.read(node)))
        except (TooHard, ZeroDivisionError):
            return self.plain(node)

    def factors(self, node: Node) -> list[tuple[Any, int, Node]]:
        algebra = Rational(self._graph, -1)
        try:
            found = factored(algebra.read(node))
            return [(self._restored(algebra, f), power, algebra.node(f)) for f, power in found]
        except (TooHard, ZeroDivisionError):
            return [(self.plain(node), 1, node)]

    def _restored(self, algebra: Rational, expression: Any) -> Any:
        changes = {number: _readable(number) for number in expression.atoms(sp.Rational)}
        for name in expression.free_symbols:
            if name not in algebra.atoms:
                changes[name] = self.plain(algebra.nodes[name])
                continue
            atom = algebra.atoms[name]
            base = self._restored(algebra, tidy(atom.base))
            if atom.kind == "pow":
                changes[name] = _power(base, self._restored(algebra, tidy(atom.exponent)))
            else:
                changes[name] = getattr(sp, atom.kind)(base)
        return _fewest_signs(expression.xreplace(changes))

    def plain(self, root: Node) -> Any:
        done: dict[Node, Any] = {}
        for node in descendants([root]):
            done[node] = self._convert(node, [done[arg] for arg in node.args])
        return done[root]

    def _convert(self, node: Node, args: list[Any]) -> Any:
        match node.op:
            case "const":
                return self._readable(exact(node.data))
            case "var" | "par":
                return self._symbol(node)
            case "sum":
                terms = zip((node.data[0], *node.data[1]), (1, *args), strict=True)
                return sp.Add(*(self._readable(exact(weight)) * arg for weight, arg in terms))
            case "mul" if isinstance(args[0], sp.logic.boolalg.BooleanFunction | sp.Rel):
                return sp.And(*args)
            case "mul" | "div":
                return args[0] * args[1] if node.op == "mul" else args[0] / args[1]
            case "pow":
                return _power(*args)
            case "expm1":
                return sp.exp(args[0]) - 1
            case "log1p" | "log10":
                return sp.log(1 + args[0]) if node.op == "log1p" else sp.log(args[0], 10)
            case "if":
                return sp.Piecewise((args[1], args[0]), (args[2], True))
            case "eq":
                return sp.Eq(*args)
            case "sales" if node.data.family == "uniform":
                (z,) = args
                return sp.Piecewise((z, z <= 0), (z - z**2 / 2, z <= 1), (sp.S.Half, True))
            case "sales":
                raise TooHard
        return (_NAMED.get(node.op) or getattr(sp, node.op))(*args)


def _readable(number: Any) -> Any:
    return number if number.q <= 10_000 and abs(number.p) < 10**12 else sp.Float(number, 15)


def _power(base: Any, exponent: Any) -> Any:
    """SymPy would factorise the numbers under a fine root, which can take very long."""
    fine = exponent.is_Rational and exponent.q > 4
    return base ** (sp.Float(exponent, 15) if fine else exponent)


def _fewest_signs(product: Any) -> Any:
    """Turns round factors that are all minus signs, and a difference after a leading minus."""
    if not product.is_Mul:
        return product
    number, factors = product.as_coeff_mul()
    turned = []
    for factor in factors:
        base, power = factor.as_base_exp()
        if (
            base.is_Add
            and power.is_Integer
            and all(t.could_extract_minus_sign() for t in base.args)
        ):
            number, factor = number * (-1) ** power, (-base) ** power
        turned.append(factor)
    for n, (base, power) in enumerate(factor.as_base_exp() for factor in list(turned)):
        if (
            number < 0
            and base.is_Add
            and power in (1, -1)
            and any(t.could_extract_minus_sign() for t in base.args)
        ):
            number, turned[n] = -number, (-base) ** power
    return sp.Mul(number, *turned)
