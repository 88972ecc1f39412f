"""Judges points and moves on the payoffs and constraints as the user wrote them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyomo.core import Constraint, SOSConstraint, lnot

from .._base import limits
from .._game.blocks import contents, is_restriction, kind_of
from .._game.pairs import boxed_form
from .._game.structure import Party, Structure
from .expressions import Expressions

Point = NDArray[Any]
_PRECISION = 80
_REPAIRS = 6
_EDGE_STEPS = 8
# Sizes are measured from a step of this share of each decision.
_PROBE = 0.01


@dataclass(frozen=True)
class _Rule:
    """At least one option holds. An option is terms that are all at most zero."""

    name: str
    options: tuple[tuple[int, ...], ...]
    # The indicators of the disjuncts that hold it. It is void unless all are 1.
    when: tuple[int, ...] = ()


class Referee:
    """`locate` gives a variable's position in a point. `variables` lists them in that order."""

    def __init__(
        self, structure: Structure, variables: Sequence[Any], locate: Callable[[Any], int | None]
    ) -> None:
        self._written, self._variables = Expressions(locate), variables
        self._whole = np.array([_is_whole(var) for var in variables], dtype=bool)
        self._payoffs = {
            m.objective.name: self._written.add(m.objective) for m in structure.members
        }
        self._costs: dict[Party, int] = {}
        self._binding: dict[Party, list[_Rule]] = {}
        rules: dict[int, list[_Rule]] = {}
        sharing: dict[Party, list[Any]] = {}
        for shared in structure.shared:
            for party in shared.parties:
                sharing.setdefault(party, []).append(shared.constraint)
        for party in (party for turn in structure.turns for party in turn.parties):
            items = [
                item for place in party.places for item in (*place.constraints, *place.choices)
            ]
            items += sharing.get(party, [])
            for item in (item for item in items if id(item) not in rules):
                rules[id(item)] = list(self._read(item, ()))
            self._binding[party] = [rule for item in items for rule in rules[id(item)]]
            if not party.sides:
                parts = zip(party.members, party.weights, strict=True)
                self._costs[party] = self._written.add(
                    sum(w * m.sign * m.objective for m, w in parts)
                )
        self._rules = [rule for group in rules.values() for rule in group]
        self._rules += [r for t in structure.turns for m in t.markets for r in self._read(m, ())]
        for rule in (rule for rule in structure.rules if hasattr(rule.var, "ctype")):
            self._rules.append(
                self._all(f"the rule for {rule.var.name}", _both(rule.var - rule.expr))
            )
        self._last: tuple[bytes, list[Any]] = (b"", [])

    def _all(self, name: str, parts: Sequence[Any], when: tuple[int, ...] = ()) -> _Rule:
        return _Rule(name, (tuple(map(self._written.add, parts)),), when)

    def _read(self, item: Any, when: tuple[int, ...]) -> Iterator[_Rule]:
        add = self._written.add
        if item.ctype is Constraint:
            low, body, high = (None,) * 3 if item.expr is None else _sides(item)
            above, below = (
                [] if high is None else [body - high],
                [] if low is None else [low - body],
            )
            yield self._all(item.name, above + below, when)
        elif item.ctype is SOSConstraint:
            sizes = [abs(var) for var, _ in sorted(item.get_items(), key=lambda entry: entry[1])]
            outside = (sizes[:k] + sizes[k + item.level :] for k in range(len(sizes)))
            yield _Rule(item.name, tuple(tuple(map(add, rest)) for rest in outside) or ((),), when)
        elif kind_of(item) == "Complementarity":
            low, body, high, excess = boxed_form(item)
            inside = ([] if low is None else [low - body], [] if high is None else [body - high])
            options = [[*_both(excess), *inside[0], *inside[1]]]
            options += [[*_both(end), -excess] for end in inside[0]]
            options += [[*_both(end), excess] for end in inside[1]]
            yield _Rule(item.name, tuple(tuple(map(add, option)) for option in options), when)
        elif kind_of(item) == "Disjunction":
            short = 1 - sum(disjunct.binary_indicator_var for disjunct in item.disjuncts)
            yield self._all(item.name, _both(short) if item.xor else [short], when)
            for disjunct in (disjunct for disjunct in item.disjuncts if disjunct.active):
                for part in filter(is_restriction, contents(disjunct)):
                    yield from self._read(part, (*when, add(disjunct.binary_indicator_var)))
        else:
            # A logical statement is broken where it is false.
            yield _Rule(item.name, ((add(lnot(item.expr)),),), when)

    def refresh(self) -> None:
        """Take up the model's present parameters and bounds."""
        ends = [
            getattr(var, "bounds", (0, 1)) if hasattr(var, "ctype") else (None, None)
            for var in self._variables
        ]
        bounds = np.array(ends, dtype=float).reshape(-1, 2)
        self._lower, self._upper = np.where(np.isnan(bounds), [-np.inf, np.inf], bounds).T
        self._last = (b"", [])

    def _values(self, x: Point) -> list[Any]:
        if x.tobytes() != self._last[0] or not self._last[1]:
            self._last = x.tobytes(), self._written.values(x.tolist())
        return self._last[1]

    def _sizes(self, x: Point, roots: Sequence[int], floor: Point) -> list[float]:
        """Integers are exact, so a big M on a binary adds nothing to a size."""
        steps = (_PROBE * np.maximum(np.abs(x), floor) * ~self._whole).tolist()
        return [radius / _PROBE for radius in self._written.radii(self._values(x), roots, steps)]

    def _broken(self, x: Point, rules: Sequence[_Rule]) -> Iterator[tuple[_Rule, list[list[int]]]]:
        """Each rule that does not hold to the last digit, with the terms that fail each option."""
        values = self._values(x)
        for rule in rules:
            if all(values[n] > 0.5 for n in rule.when):
                failing = [[n for n in option if not values[n] <= 0] for option in rule.options]
                if all(failing):
                    yield rule, failing

    def _rounding(self, x: Point, n: int) -> float:
        """What the last digits of a row's own numbers can amount to."""
        values, terms = self._values(x), self._written.terms
        parts = [abs(values[arg]) for arg in terms[n].args if math.isfinite(values[arg])]
        return limits.SUM_ROUNDING * max(parts, default=0.0)

    def faults(self, x: Point, tolerance: float, typical: Point, *, nearly: bool) -> list[str]:
        """The constraints that the point breaks by more than `tolerance` of their terms.

        If it `nearly` meets its bounds too, then also those whose slight violation earns something.
        """
        values, found = self._values(x), []
        found += [
            f"{name} is undefined"
            for name, n in self._payoffs.items()
            if not math.isfinite(values[n])
        ]
        floor = limits.NEAR_ZERO * typical
        for rule, failing in self._broken(x, self._rules):
            excused = (
                all(
                    values[n] <= tolerance * size + self._rounding(x, n)
                    for n, size in zip(terms, self._sizes(x, terms, floor), strict=True)
                )
                for terms in failing
            )
            if not any(excused):
                excess = min(max(float(values[n]) for n in terms) for terms in failing)
                found.append(
                    f"{rule.name} is "
                    + ("undefined" if math.isnan(excess) else f"broken by {excess:.6g}")
                )
        return found or (list(self._earnings(x, tolerance, typical)) if nearly else [])

    def _earnings(self, x: Point, tolerance: float, typical: Point) -> Iterator[str]:
        """A violation earns nothing: inside its constraints, the point must be worth the same."""
        inside = self.repaired(x, typical)
        if (inside == x).all():
            return
        roots = list(self._payoffs.values())
        before, after = (
            [values[n] for n in roots] for values in (self._values(x), self._values(inside))
        )
        bounded = self._values(np.clip(x, self._lower, self._upper))
        for name, n in self._payoffs.items():
            if not math.isfinite(bounded[n]) and math.isfinite(self._values(x)[n]):
                yield f"{name} has a value only because a bound is broken by a rounding error"
        # A tiny divisor makes a payoff so sensitive that it would excuse anything.
        ordinary = (
            np.where(np.abs(inside) < share * typical, typical, inside)
            for share in (limits.TOLERANCE, limits.SMALL_DECISION)
        )
        sizes = np.fmin.reduce([self._sizes(point, roots, np.zeros(len(x))) for point in ordinary])
        for name, old, new, size in zip(self._payoffs, before, after, sizes, strict=True):
            if abs(old - new) > limits.EARNED * tolerance * max(abs(new), size):
                yield (
                    f"{name} is {old:.6g} only because a constraint is broken by a rounding error; "
                    f"within the constraints it is {new:.6g}"
                )

    def repaired(self, x: Point, typical: Point) -> Point:
        """The point with whole integers, within its bounds, and moved onto the rows it breaks."""
        x = np.clip(np.where(self._whole, np.round(x), x), self._lower, self._upper)
        rows: list[int] = []
        for _ in range(_REPAIRS):
            values, terms = self._values(x), self._written.terms
            broken = [
                min(failing, key=lambda ns: max(values[n] for n in ns))
                for _, failing in self._broken(x, self._rules)
            ]
            new = [
                n for ns in broken for n in ns if values[n] > self._rounding(x, n) or n not in rows
            ]
            rows = list(dict.fromkeys(rows + new))
            inner = (x > self._lower) & (x < self._upper) & ~self._whole
            pairs = [(r, k) for r, n in enumerate(rows) for k in _places(terms[n].mask) if inner[k]]
            if not (new and pairs) or len(pairs) > limits.REPAIRED_ENTRIES:
                break
            columns = {k: c for c, k in enumerate(dict.fromkeys(k for _, k in pairs))}
            scale, slopes = (
                np.where(x != 0, np.abs(x), typical),
                np.zeros((len(rows), len(columns))),
            )
            for r, k in pairs:
                moved = self._written.after(
                    rows[r], values, {k: x[k] + limits.DIFFERENCE_STEP * scale[k]}
                )
                slopes[r, columns[k]] = (moved - values[rows[r]]) / limits.DIFFERENCE_STEP
            norms, excess = np.abs(slopes).sum(axis=1), np.array([float(values[n]) for n in rows])
            if not np.isfinite(norms + excess).all():
                break
            norms, at = np.where(norms > 0, norms, np.inf), list(columns)
            target = -np.where(excess > 0, excess / norms + limits.LAST_DIGIT, 0.0)
            step = np.linalg.lstsq(slopes / norms[:, None], target, rcond=limits.DIFFERENCE_STEP)[0]
            if np.abs(step).max() > _PROBE:
                break
            x = x.copy()
            x[at] = np.clip(x[at] + scale[at] * step, self._lower[at], self._upper[at])
        return x

    def knows_payoff(self, party: Party) -> bool:
        """A bargain's product of gains is not something that the user wrote."""
        return party in self._costs

    def gain(self, party: Party, x: Point, moved: Point) -> float:
        """What the party gains from `x` to `moved`, in many digits."""
        import mpmath

        with mpmath.workdps(_PRECISION):
            old, new = (
                self._written.precisely(self._costs[party], self._values(y)) for y in (x, moved)
            )
            return float(old - new)

    def sure_gain(
        self, party: Party, x: Point, moved: Point, later: Sequence[int], typical: Point
    ) -> float:
        """The gain that is left once `moved` is feasible, and whatever the later replies' last
        digits.
        """
        before, moved = self._values(moved), self.repaired(moved, typical)
        after = self._values(moved)
        if math.isfinite(before[n := self._costs[party]]) and not math.isfinite(after[n]):
            return 0.0
        steps = np.zeros(len(x))
        steps[later] = limits.SUM_ROUNDING * np.abs(moved[later]) * ~self._whole[later]
        (noise,) = self._written.radii(after, [n], steps.tolist())
        return self.gain(party, x, moved) - noise

    def special_moves(
        self, party: Party, own: Sequence[int], x: Point
    ) -> Iterator[tuple[int, float]]:
        """For each of these decisions: zero, each bound, and each side of each step of the
        payoff."""
        values = self._values(x)
        for k in (k for k in own if hasattr(self._variables[k], "ctype")):
            low, high = self._lower[k], self._upper[k]
            marks = [0.0, low, high]
            for first, second in self._written.edges(self._costs[party], values, k):
                edge = self._meeting(first, second, values, k, float(x[k]))
                hair = limits.HAIR * (abs(edge) or max(abs(x[k]), 1.0))
                marks += [edge, edge - hair, edge + hair]
            if self._whole[k]:
                marks = [
                    side(mark)
                    for mark in marks
                    if math.isfinite(mark)
                    for side in (math.floor, math.ceil)
                ]
            domain = getattr(self._variables[k], "domain", None)
            for mark in dict.fromkeys(marks):
                if (
                    low <= mark <= high
                    and math.isfinite(mark)
                    and mark != x[k]
                    and _allows(domain, mark)
                ):
                    yield k, float(mark)

    def _meeting(
        self, first: int, second: int | float, values: list[Any], k: int, at: float
    ) -> float:
        """The value of decision `k` at which two terms are equal, by the secant method."""

        def gap(t: float) -> float:
            other = (
                self._written.after(second, values, {k: t}) if isinstance(second, int) else second
            )
            return float(self._written.after(first, values, {k: t}) - other)

        (a, fa), (b, fb) = ((t, gap(t)) for t in (at + _PROBE * (abs(at) or 1.0), at))
        for _ in range(_EDGE_STEPS):
            if fb == 0 or fa == fb or not math.isfinite(fa - fb):
                break
            a, fa, b = b, fb, b - fb * (b - a) / (fb - fa)
            fb = gap(b)
        return b

    def best_special_move(self, party: Party, own: Sequence[int], x: Point) -> Point | None:
        """The best of those that pay, for a party that nobody answers. Its rows hold exactly."""
        written, values, root = self._written, self._values(x), self._costs[party]
        best, least = None, values[root]
        for k, mark in self.special_moves(party, own, x):
            cost = written.after(root, values, {k: mark})
            if -math.inf < cost < least:
                moved = x.copy()
                moved[k] = mark
                if all(self._holds(rule, values, {k: mark}) for rule in self._binding[party]):
                    best, least = moved, cost
        return best

    def _holds(self, rule: _Rule, values: list[Any], change: dict[int, float]) -> bool:
        def value(n: int) -> Any:
            return self._written.after(n, values, change)

        if any(value(n) < 0.5 for n in rule.when):
            return True
        plain = len(rule.options) == 1 and not rule.when
        # A plain row that the move leaves as it was is no reason against it.
        return any(
            all(value(n) <= 0 or (plain and value(n) == values[n]) for n in option)
            for option in rule.options
        )


def _both(difference: Any) -> list[Any]:
    return [difference, -difference]


def _sides(constraint: Any) -> tuple[Any, Any, Any]:
    ranged = constraint.expr.args if len(constraint.expr.args) == 3 else None
    return tuple(ranged or constraint.to_bounded_expression())


def _is_whole(var: Any) -> bool:
    return hasattr(var, "ctype") and (not hasattr(var, "is_integer") or var.is_integer())


def _allows(domain: Any, value: float) -> bool:
    """A domain may be a set of values, which bounds do not describe."""
    return domain is None or (int(value) if value % 1 == 0 else value) in domain


def _places(mask: int) -> Iterator[int]:
    while mask:
        yield (mask & -mask).bit_length() - 1
        mask &= mask - 1
