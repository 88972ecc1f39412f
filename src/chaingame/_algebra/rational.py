"""Nodes as rational functions in SymPy, in which each root or exponential is a symbol of its own.

SymPy then only ever factors polynomials, which always ends. Parts that hold none of the unknowns
are symbols too, so players of one form give the same expressions, and are worked out once.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import sympy as sp

from .._base.errors import TooHard
from .._base.fractions import simple_fraction
from .graph import Graph, Node
from .symbolic import checkpoint

# Factoring is not tried on an expression with more operations than this.
_MOST_OPERATIONS = 600
_MOST_TERMS = 400
# With twice as many, factoring can take minutes, and a polynomial is left whole.
_MANY_SYMBOLS = 12


@dataclass(frozen=True)
class Atom:
    """`base ** exponent`, or the function `kind` of `base`."""

    kind: str
    base: Any
    exponent: Any = None


@lru_cache(maxsize=4096)
def exact(value: float) -> Any:
    return sp.Rational(simple_fraction(value))


def _terms(expression: Any) -> int:
    """How many terms its numerator and denominator can have once they are multiplied out."""
    if expression.is_Add or expression.is_Mul:
        counts = [_terms(arg) for arg in expression.args]
        return sum(counts) if expression.is_Add else math.prod(counts)
    return _terms(expression.base) ** min(abs(int(expression.exp)), 20) if expression.is_Pow else 1


@lru_cache(maxsize=4096)
def factored(expression: Any) -> tuple[tuple[Any, int], ...]:
    """Its factors with their powers, which are negative for the denominator."""
    checkpoint.get()()
    if sp.count_ops(expression) > _MOST_OPERATIONS or _terms(expression) > 500 * _MOST_TERMS:
        raise TooHard
    if expression.has(sp.zoo, sp.nan):
        raise TooHard
    symbols = _symbols_in(expression)
    if not symbols:
        return ((expression, 1),)
    fraction = sp.field(symbols, sp.QQ)[0].from_expr(expression)
    if len(fraction.numer) + len(fraction.denom) > _MOST_TERMS:
        raise TooHard
    found = []
    for polynomial, way in ((fraction.numer, 1), (fraction.denom, -1)):
        number, factors = _factor_list(polynomial)
        found += [(sp.QQ.to_sympy(number), way), *((f.as_expr(), way * n) for f, n in factors)]
    return tuple(found)


def _factor_list(polynomial: Any) -> tuple[Any, list[tuple[Any, int]]]:
    """The common monomial comes out first, which often leaves nothing to factor."""
    ring = polynomial.ring
    if not polynomial:
        return sp.QQ(0), []
    least = tuple(map(min, zip(*polynomial, strict=True)))
    rest = polynomial.quo_term((least, sp.QQ(1)))
    shared = [(symbol, power) for symbol, power in zip(ring.gens, least, strict=True) if power]
    # A symbol that is a whole term, and in no other, shows that the rest has no factors.
    if any(
        sum(term) == 1 and sum(other[term.index(1)] > 0 for other in rest) == 1 for term in rest
    ):
        return sp.QQ(1), [*shared, (rest, 1)]
    used = [symbol for n, symbol in enumerate(ring.symbols) if any(term[n] for term in rest)]
    if not used:
        return rest.LC, shared
    # So does one that is in a single term, to the first power. Small ones still lose their numbers.
    lone = any(sum(powers) == 1 for powers in zip(*rest, strict=True))
    if len(used) > (_MANY_SYMBOLS if lone else 2 * _MANY_SYMBOLS):
        return sp.QQ(1), [*shared, (rest, 1)]
    number, factors = rest.set_ring(ring.clone(symbols=tuple(used))).factor_list()
    return number, shared + factors


@lru_cache(maxsize=4096)
def _symbols_in(expression: Any) -> tuple[Any, ...]:
    return tuple(sorted(expression.free_symbols, key=str))


@lru_cache(maxsize=4096)
def tidy(expression: Any) -> Any:
    return sp.Mul(*(factor**power for factor, power in factored(expression)))


class Rational:
    """`unknown` is the mask of the variables that stay visible. With -1, parameters do too."""

    def __init__(
        self, graph: Graph, unknown: int, plain_numbers: bool = False, exprel: bool = False
    ) -> None:
        """With `exprel`, expm1(z) is read as z times expm1(z) / z, which keeps digits near zero."""
        self.graph, self.unknown, self._exprel = graph, unknown, exprel
        self._plain_numbers = plain_numbers or unknown < 0
        self.nodes: dict[Any, Node] = {}
        self.atoms: dict[Any, Atom] = {}
        self._symbols: dict[Any, Any] = {}
        self._read: dict[Node, Any] = {}
        self._built: dict[Any, Node] = {}

    def _symbol(self, meaning: Node | Atom) -> Any:
        if meaning not in self._symbols:
            symbol = self._symbols[meaning] = sp.Symbol(f"s{len(self._symbols):03}")
            if isinstance(meaning, Atom):
                self.atoms[symbol] = meaning
            else:
                self.nodes[symbol] = meaning
        return self._symbols[meaning]

    def atom(self, kind: str, base: Any, exponent: Any = None) -> Any:
        if kind == "pow" and exponent.is_Integer:
            return base**exponent
        return self._symbol(Atom(kind, base, exponent))

    def number(self, value: float) -> Any:
        simple = abs(value) <= 4 and (2 * value).is_integer()
        return (
            exact(value)
            if simple or self._plain_numbers
            else self._symbol(self.graph.constant(value))
        )

    def read(self, node: Node) -> Any:
        if node not in self._read:
            self._read[node] = self._convert(node)
        return self._read[node]

    def _convert(self, node: Node) -> Any:
        if node.op == "const":
            return self.number(node.data)
        if node.op in ("var", "par") or not (node.mask & self.unknown or self.unknown < 0):
            return self._symbol(node)
        if node.op == "sum" and self.unknown < 0:
            parts = zip(node.data[1], node.args, strict=True)
            return sp.Add(exact(node.data[0]), *(exact(w) * self.read(arg) for w, arg in parts))
        if node.op == "sum":
            terms = list(zip(node.data[1], node.args, strict=True))
            rest = self.graph.sum([t for t in terms if not t[1].mask & self.unknown], node.data[0])
            own = [self.number(w) * self.read(arg) for w, arg in terms if arg.mask & self.unknown]
            return sp.Add(self.read(rest), *own)
        first, last = self.read(node.args[0]), self.read(node.args[-1])
        match node.op:
            case "mul" | "div":
                return first * last if node.op == "mul" else first / last
            case "pow" if node.args[1].mask & self.unknown:
                return self.atom("exp", last * self.atom("log", first))
            case "pow" | "sqrt":
                return self.atom("pow", first, last if node.op == "pow" else sp.S.Half)
            case "expm1" if self._exprel:
                return first * self.atom("exprel", first)
            case "exp" | "expm1":
                return self.atom("exp", first) - int(node.op == "expm1")
            case "log" | "log1p":
                return self.atom("log", first + int(node.op == "log1p"))
        if node.mask:
            raise TooHard
        return self._symbol(node)

    def node(self, expression: Any) -> Node:
        if expression not in self._built:
            self._built[expression] = self._build(expression)
        return self._built[expression]

    def _build(self, expression: Any) -> Node:
        graph = self.graph
        if expression.is_Number:
            if not expression.is_finite:
                raise TooHard
            return graph.constant(float(expression))
        if expression in self.atoms:
            atom = self.atoms[expression]
            base = self.node(atom.base)
            if atom.kind == "pow":
                return graph.power(base, self.node(atom.exponent))
            if atom.kind == "exprel":
                return graph.quotient(graph.function("expm1", base), base)
            return graph.function(atom.kind, base)
        if expression.is_Symbol:
            return self.nodes[expression]
        if not (expression.is_Add or expression.is_Mul or expression.is_Pow):
            raise TooHard
        parts = [self.node(arg) for arg in expression.args]
        if expression.is_Add:
            return graph.sum((1.0, part) for part in parts)
        if expression.is_Mul:
            # The numbers go last, where they fold into one weight.
            return reduce(graph.product, sorted(parts, key=lambda part: part.op == "const"))
        if parts[0].op == "const" and parts[0].data:
            return graph.constant(parts[0].data ** parts[1].data)
        return graph.power(*parts)

    def moving_atoms(self, expression: Any, symbol: Any) -> list[Any]:
        """The expression's atoms that depend on the symbol."""
        atoms = [name for name in _symbols_in(expression) if name in self.atoms]
        return [atom for atom in atoms if self.depends(self.atoms[atom].base, symbol)]

    def depends(self, expression: Any, symbol: Any) -> bool:
        return symbol in _symbols_in(expression) or bool(self.moving_atoms(expression, symbol))

    def slope(self, expression: Any, symbol: Any) -> Any:
        total = _derivative(expression, symbol)
        for name in self.moving_atoms(expression, symbol):
            atom = self.atoms[name]
            outers = {"exp": name, "exprel": name + (1 - name) / atom.base}
            outer = outers.get(atom.kind, 1 / atom.base)
            outer *= atom.exponent * name if atom.kind == "pow" else 1
            total += _derivative(expression, name) * outer * self.slope(atom.base, symbol)
        return total

    def substitute(self, expression: Any, symbol: Any, value: Any) -> Any:
        changes = {symbol: value}
        for name in self.moving_atoms(expression, symbol):
            atom = self.atoms[name]
            base = tidy(self.substitute(atom.base, symbol, value))
            changes[name] = self.atom(atom.kind, base, atom.exponent)
        return _replaced(expression, tuple(changes.items()))


@lru_cache(maxsize=4096)
def _replaced(expression: Any, changes: tuple[tuple[Any, Any], ...]) -> Any:
    return expression.xreplace(dict(changes))


@lru_cache(maxsize=4096)
def _derivative(expression: Any, symbol: Any) -> Any:
    if symbol not in expression.free_symbols:
        return sp.S.Zero
    if expression.is_Symbol:
        return sp.S.One
    args = expression.args
    if expression.is_Add:
        return sp.Add(*(_derivative(arg, symbol) for arg in args))
    if expression.is_Pow:
        return args[1] * args[0] ** (args[1] - 1) * _derivative(args[0], symbol)
    return sp.Add(
        *(sp.Mul(*args[:n], _derivative(arg, symbol), *args[n + 1 :]) for n, arg in enumerate(args))
    )
