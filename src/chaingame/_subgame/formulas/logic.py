"""Decides statements about the signs of polynomials, with Z3.

An atom is a polynomial's number with the signs that it may have. A region is a set of atoms that
all hold. A formula is a region, or a tuple of "and", "or" or "not" and further formulas.
"""

import math
import random
import time
from typing import Any

import z3
from flint import fmpq

from ..._algebra.symbolic import checkpoint
from ..._base.errors import TooHard
from ..._base.limits import EXACT_WORK
from .ratios import Ring, symbols_of

BELOW, ZERO, ABOVE = 1, 2, 4
AT_MOST, AT_LEAST, NOT_ZERO, ANY = BELOW | ZERO, ABOVE | ZERO, BELOW | ABOVE, 7
Atom = tuple[int, int]
Region = frozenset[Atom]
Formula = Any
EVERYWHERE: Region = frozenset()

_RELATIONS = {
    BELOW: "<",
    ZERO: "=",
    ABOVE: ">",
    AT_MOST: "<=",
    AT_LEAST: ">=",
    NOT_ZERO: "distinct",
}
# Z3's own count of work for each try at one question. Each try orders the symbols anew.
_TRIES = (30_000, 30_000, 100_000, 100_000, 400_000, 2_000_000, 10_000_000)
# What a question costs beside that count.
_QUESTION_WORK = 3_000
# The last resort against one step of Z3 that it does not count.
_GUARD_SECONDS, _DAY = 3.0, 86_400.0
_SHORT_BITS, _LONGEST_BITS = 16, 50_000
# Points that are tried before Z3 is asked. They can show that a formula holds, and nothing else.
_SAMPLES = 300


def either(*formulas: Formula) -> Formula:
    return ("or", *formulas)


def both(*formulas: Formula) -> Formula:
    return ("and", *formulas)


def unless(*formulas: Formula) -> Formula:
    """None of them holds."""
    return ("not", either(*formulas))


def only(polynomial: int, signs: int) -> Region:
    return frozenset([(polynomial, signs)])


class Logic:
    """`work` limits Z3's effort in all."""

    def __init__(
        self,
        ring: Ring,
        work: float = math.inf,
        seconds: float = math.inf,
    ) -> None:
        self.ring, self.work = ring, work
        self.deadline = time.monotonic() + seconds
        self.polynomials: list[Any] = []
        self.symbols: list[set[int]] = []
        self._bits: list[int] = []
        self._numbers: dict[str, int] = {}
        self._context = z3.Context()
        self._unknowns = {f"s{k}": z3.Real(f"s{k}", self._context) for k in range(ring.width)}
        self._atoms: dict[Atom, Any] = {}
        self._answers: dict[Formula, bool] = {}
        self._linear = z3.SimpleSolver(ctx=self._context)
        self._counted = 0
        draw = random.Random(0)
        self._points = [
            [fmpq(draw.randint(1, 12), draw.choice((1, 1, 2, 4, 10, 16))) for _ in self._unknowns]
            for _ in range(_SAMPLES)
        ]
        # For each polynomial: the points that it has seen, and as bits those with each sign.
        self._seen: list[list[int]] = []
        # The point of the latest formula that Z3 found to hold, as its own numbers.
        self.latest: list[Any] = []

    def number_of(self, polynomial: Any) -> int:
        key = str(polynomial)
        if key not in self._numbers:
            bits = max((number.height_bits() for number in polynomial.coeffs()), default=0)
            if bits > _LONGEST_BITS and self.work < math.inf:
                raise TooHard("its fractions grow too long from stage to stage")
            self._numbers[key] = len(self.polynomials)
            self.polynomials.append(polynomial)
            self.symbols.append(symbols_of(polynomial))
            self._bits.append(bits)
            self._seen.append([0, 0, 0, 0])
        return self._numbers[key]

    def possible(self, formula: Formula) -> bool:
        """Whether some real point satisfies it."""
        if formula not in self._answers:
            complete = self._with_roots(formula)
            self._answers[formula] = bool(self._witnesses(complete)) or self._ask(complete)
        return self._answers[formula]

    def example(self, formula: Formula) -> list[Any] | None:
        """A point that satisfies it: plain fractions if possible, and else Z3's own numbers."""
        if not self.possible(formula):
            return None
        formula = self._with_roots(formula)
        if not self._witnesses(formula):
            self._ask(formula)
        found = self._witnesses(formula)
        return self._points[(found & -found).bit_length() - 1] if found else self.latest

    def mentioned(self, formula: Formula) -> set[int]:
        """The numbers of its polynomials."""
        if isinstance(formula, frozenset):
            return {n for n, _ in formula}
        return set().union(*map(self.mentioned, formula[1:]))

    def _with_roots(self, formula: Formula) -> Formula:
        ring = self.ring
        if not ring.roots:
            return formula
        used, parts = set().union(*(self.symbols[n] for n in self.mentioned(formula))), [formula]
        for k in (k for k in sorted(ring.roots, reverse=True) if k in used):
            root, square = ring.context.gen(k), ring.roots[k]
            used |= symbols_of(square)
            real = only(self.number_of(root), AT_LEAST) | only(
                self.number_of(root**2 - square), ZERO
            )
            parts.append(either(real, only(self.number_of(square), BELOW)))
        return both(*parts)

    def _witnesses(self, formula: Formula) -> int:
        """As bits, the known points at which it holds."""
        found = everything = (1 << len(self._points)) - 1
        if isinstance(formula, frozenset):
            for n, signs in formula:
                seen = self._signs(n)
                found &= sum(seen[1 + bit] for bit in range(3) if signs >> bit & 1)
            return found
        if formula[0] == "not":
            return everything & ~self._witnesses(formula[1])
        found = everything if formula[0] == "and" else 0
        for part in map(self._witnesses, formula[1:]):
            found = found & part if formula[0] == "and" else found | part
        return found

    def _signs(self, n: int) -> list[int]:
        seen, polynomial = self._seen[n], self.polynomials[n]
        for place in range(seen[0], len(self._points)):
            value = polynomial(*self._points[place])
            seen[1 if value < 0 else 3 if value else 2] |= 1 << place
        seen[0] = len(self._points)
        return seen

    def _ask(self, formula: Formula) -> bool:
        linear = all(self.polynomials[n].total_degree() <= 1 for n in self.mentioned(formula))
        statement = self._statement(formula)
        # Z3 counts a step on long numbers like any other, although it takes far longer.
        bits = max((self._bits[n] for n in self.mentioned(formula)), default=0)
        weight = 1.0 if linear else max(bits / _SHORT_BITS, 1.0) ** 2
        for attempt, most in enumerate(_TRIES):
            checkpoint.get()()
            began = time.monotonic()
            left = min(self.deadline - began, _GUARD_SECONDS if self.work < math.inf else _DAY)
            if self.work <= 0 or left <= 0:
                break
            solver = self._linear if linear else self._nonlinear(attempt)
            solver.set(
                rlimit=int(min(most, self.work / weight + 1)),
                timeout=int(1000 * left) + 1,
                ctrl_c=False,
            )
            solver.push()
            solver.add(statement)
            answer = solver.check()
            counted = solver.statistics().get_key_value("rlimit count")
            self.work -= (counted - self._counted) * weight + _QUESTION_WORK
            self._counted = counted
            if answer == z3.sat:
                self._remember(solver.model())
            solver.pop()
            if answer != z3.unknown:
                return bool(answer == z3.sat)
            if time.monotonic() - began >= left:
                # Another order of the symbols may not stall. Only a large budget pays for one.
                self.work -= EXACT_WORK
        raise TooHard("Z3 did not decide the signs within its limit")

    def _nonlinear(self, attempt: int) -> Any:
        tactic = z3.Tactic("qfnra-nlsat", self._context)
        return z3.With(tactic, shuffle_vars=attempt > 0, seed=attempt, reorder=not attempt).solver()

    def _remember(self, model: Any) -> None:
        self.latest = list(self._points[0])
        for name in model.decls():
            if name.name() in self._unknowns:
                value = model[name]
                plain = z3.is_rational_value(value)
                self.latest[int(name.name()[1:])] = fmpq(value.as_string()) if plain else value
        if all(isinstance(value, fmpq) for value in self.latest):
            self._points.append(self.latest)

    def _statement(self, formula: Formula) -> Any:
        if isinstance(formula, frozenset):
            formula, parts = ("and",), [self._atom(atom) for atom in sorted(formula)]
        else:
            parts = [self._statement(part) for part in formula[1:]]
        if formula[0] == "not":
            return z3.Not(parts[0])
        if len(parts) <= 1:
            return parts[0] if parts else z3.BoolVal(formula[0] == "and", self._context)
        # The plain interface checks each argument's type, which takes longer than most questions.
        join = z3.Z3_mk_and if formula[0] == "and" else z3.Z3_mk_or
        array = (z3.Ast * len(parts))(*(part.as_ast() for part in parts))
        return z3.BoolRef(join(self._context.ref(), len(parts), array), self._context)

    def _atom(self, atom: Atom) -> Any:
        if atom not in self._atoms:
            terms = [
                f"(* (/ {number.p} {number.q}) 1 "
                + " ".join(f"s{k}" for k, power in enumerate(powers) for _ in range(power))
                + ")"
                for powers, number in self.polynomials[atom[0]].terms()
            ]
            text = f"(assert ({_RELATIONS[atom[1]]} (+ 0 {' '.join(terms)}) 0))"
            used = {f"s{k}": self._unknowns[f"s{k}"] for k in self.symbols[atom[0]]}
            self._atoms[atom] = z3.parse_smt2_string(text, decls=used, ctx=self._context)[0]
        return self._atoms[atom]
