"""What the user assumes or claims, as SymPy relations. Text is parsed, and never run."""

import ast
import operator
from collections.abc import Callable, Collection, Iterable
from typing import Any

import sympy as sp

from ..._algebra.from_pyomo import Reader
from ..._algebra.graph import Graph
from ..._algebra.to_sympy import Printer
from ..._base.errors import OptionError
from ..._game.source import HiddenParam
from .symbols import ALIASES

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: sp.Lt,
    ast.LtE: sp.Le,
    ast.Gt: sp.Gt,
    ast.GtE: sp.Ge,
    ast.Eq: sp.Eq,
    ast.NotEq: sp.Ne,
    ast.And: sp.And,
    ast.Or: sp.Or,
    ast.BitAnd: sp.And,
    ast.BitOr: sp.Or,
    ast.Not: sp.Not,
}
_PARSED = {"sqrt": sp.sqrt, "abs": sp.Abs, "min": sp.Min, "max": sp.Max, "diff": sp.diff}
_HIGHEST_EXPONENT = 50
_IMPLIED = {"positive": sp.Gt, "negative": sp.Lt, "nonnegative": sp.Ge, "nonpositive": sp.Le}


def parsed(text: str, value_of: Callable[[str, str | None], Any]) -> Any:
    """`value_of(name, game)` resolves a name. The game is that of an enclosing `at(game, ...)`."""

    def read(node: Any, game: str | None) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return sp.Rational(repr(number))
            case ast.Name() | ast.Attribute() | ast.Subscript():
                return value_of(ast.unparse(node).replace("'", "").replace(" ", ""), game)
            case ast.BinOp(op=ast.Pow()):
                base, power = read(node.left, game), read(node.right, game)
                if power.is_number and not abs(power) <= _HIGHEST_EXPONENT:
                    raise OptionError(f"In '{text}', a power is above {_HIGHEST_EXPONENT}.")
                return base**power
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return _OPERATORS[type(node.op)](read(node.left, game), read(node.right, game))
            case ast.UnaryOp() if type(node.op) in _OPERATORS:
                return _OPERATORS[type(node.op)](read(node.operand, game))
            case ast.BoolOp():
                return _OPERATORS[type(node.op)](*(read(part, game) for part in node.values))
            case ast.Compare() if all(type(op) in _OPERATORS for op in node.ops):
                sides = [read(side, game) for side in (node.left, *node.comparators)]
                steps = zip(node.ops, sides, sides[1:], strict=False)
                return sp.And(*(_OPERATORS[type(op)](a, b) for op, a, b in steps))
            case ast.Call(func=ast.Name(id="at"), args=[which, inner], keywords=[]):
                return read(inner, ast.unparse(which).strip("'").replace(" ", ""))
            case ast.Call(func=ast.Name(id=name), keywords=[]) if name in _PARSED:
                return _PARSED[name](*(read(arg, game) for arg in node.args))
        raise OptionError(
            f"In '{text}', '{ast.unparse(node)}' is not understood. Use numbers, names, + - * / "
            "**, comparisons, and, or, not, sqrt, abs, min, max, diff(value, parameter) and "
            "at(game, value)."
        )

    try:
        return read(ast.parse(text.strip().replace("^", "**"), mode="eval").body, None)
    except (SyntaxError, TypeError, ValueError, RecursionError) as error:
        detail = error.msg if isinstance(error, SyntaxError) else error
        raise OptionError(
            f"'{text}' cannot be read as a relation, such as 'c < a/2': {detail}."
        ) from None


def unknown_symbol(name: str, known: Collection[str]) -> OptionError:
    listed = ", ".join(sorted(known)) or "none, because the model has no Param with mutable=True"
    return OptionError(f"There is no symbol '{name}'. The known symbols are: {listed}.")


class Naming:
    """Gives the Params in relations their symbols, and never one symbol to two of them."""

    def __init__(self, name_of: Callable[[Any], str] = lambda param: str(param.name)) -> None:
        self._name_of, self._params = name_of, dict[str, Any]()

    @classmethod
    def as_in(cls, claim: Any) -> "Naming":
        """With the names that `derive` gave to the Params in the claim's formulas."""
        used = {symbol.name for symbol in getattr(claim, "free_symbols", ())}

        def name_of(param: Any) -> str:
            model = param.model() if hasattr(param, "model") else None
            aliases = [] if model is None else ALIASES.get(model, {}).get(param.name, [])
            names = [*aliases, param.name]
            return str(next((name for name in names if name in used), names[0]))

        return cls(name_of)

    def __call__(self, param: Any) -> str:
        name = self._name_of(param)
        if self._params.setdefault(name, param) is not param:
            raise OptionError(
                f"Two different Params are called '{name}', and would become one symbol. Mention "
                "only one of them, or give them different names."
            )
        return name


def relation_of(given: Any, naming: Naming) -> Any:
    """From SymPy, from Pyomo or from text, with plain symbols."""
    if isinstance(given, str):
        given = parsed(given, lambda name, _: sp.Symbol(name))
    elif hasattr(given, "is_expression_type"):
        given = _from_pyomo(given, naming)
    if isinstance(given, bool):
        return sp.sympify(given)
    if not isinstance(given, sp.logic.boolalg.Boolean) or given.is_Symbol:
        raise OptionError(f"'{given}' is not a relation. Write one such as a > 0 or c < a/2.")
    return given.xreplace({symbol: sp.Symbol(symbol.name) for symbol in given.free_symbols})


def _from_pyomo(given: Any, naming: Naming) -> Any:
    def refuse(variable: Any) -> None:
        raise OptionError(
            f"'{given}' holds the variable '{variable.name}', and may hold only Params."
        )

    graph = Graph()
    reader = Reader(graph, refuse)
    node = reader.read(given, HiddenParam(str(given)))
    names = list(map(naming, reader.parameters))
    return Printer(graph, lambda leaf: sp.Symbol(names[leaf.data]), exact=True).plain(node)


def assumptions_of(given: Any, naming: Naming | None = None, *also: Any) -> list[Any]:
    """Symbols that were declared positive, here or in `also`, bring that with them."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    entries = list(given) if several and not hasattr(given, "is_expression_type") else [given]
    naming = naming or Naming()
    found = [relation_of(entry, naming) for entry in entries]
    symbols = {
        s for entry in (*entries, *also) if isinstance(entry, sp.Basic) for s in entry.free_symbols
    }
    for symbol in sorted(symbols, key=str):
        signs = [sign for kind, sign in _IMPLIED.items() if getattr(symbol, f"is_{kind}")]
        found += [sign(sp.Symbol(symbol.name), 0) for sign in signs[:1]]
    return [relation for relation in found if relation is not sp.true]


def contradiction(assumed: Iterable[Any]) -> OptionError:
    return OptionError(
        "The assumptions contradict each other: no numbers satisfy all of "
        f"{', '.join(map(str, assumed))}. Anything would follow from them."
    )
