"""Formulas for every regime of a region of the parameters, by exact backward induction."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from ..._base.errors import TooHard
from ..._base.fractions import simple_fraction
from ..._base.limits import EXACT_WORK
from ..._subgame.formulas.best_moves import Case
from ..._subgame.formulas.logic import ANY, EVERYWHERE, Logic, Region, only, unless
from ..._subgame.formulas.ratios import Ratio
from ..._subgame.formulas.regions import Space, interior, joined
from ..._subgame.formulas.stages import Stages
from ..._subgame.formulas.statements import Statements
from ..._subgame.formulas.translation import Translation
from .assumptions import contradiction
from .symbols import Found, Names

# Boundaries are found by so many halvings, and checked at this share of the way on either side.
_HALVINGS = 20
_BESIDE = sp.Rational(1, 50)
# Formulas may take so many times the work that a proof gets.
_MORE_WORK = 6


@dataclass
class Atlas:
    regimes: list[Found]
    # Other equilibria, where there are several.
    others: list[Found] = field(default_factory=list)
    # Values of the parameters at which no regime holds, if there are any.
    gap: dict[str, Any] | None = None
    # Values of the parameters inside each regime, and on either side of each boundary.
    samples: list[dict[str, Any]] = field(default_factory=list)


class Mapper:
    def __init__(self, names: Names, assumed: Sequence[Any], work: float, seconds: float) -> None:
        game, symbolic = names.game, sorted(names.symbolic or ())
        used = [names.name(item) for item in game.source.reader.parameters]
        places = {k: symbolic.index(name) for k, name in enumerate(used) if name in symbolic}
        self.names = names
        self.written = Translation(
            game, places, len(symbolic), lambda ring: Logic(ring, work, seconds), names.bounds
        )
        at = {name: 2 * game.size + n for n, name in enumerate(symbolic)}
        self.says = Statements(self.written.space, at).assuming(assumed)
        self.space = self.says.space
        if not self.space.possible():
            raise contradiction(assumed)
        self.written.assume(self.space)

    def cases(self) -> list[Case]:
        """Those that hold a whole region come first."""
        found = [case for case in Stages(self.written).cases(0) if not case.free]
        return sorted(found, key=lambda case: not self.space.is_thick(case.region))

    def atlas(self) -> Atlas:
        space, kept, others = self.space, self.cases(), list[Case]()
        for case in kept[::-1]:
            rest = [other for other in kept if other is not case]
            if space.implies(case.region, *(other.region for other in rest)):
                kept, others = rest, others + [case] * space.is_thick(case.region)
        for first, second in itertools.combinations(kept, 2):
            if (
                space.possible(interior(first.region), interior(second.region))
                and first.values != second.values
            ):
                others += [second] * (
                    space.is_thick(first.region) and space.is_thick(second.region)
                )
        groups: dict[str, list[Case]] = {}
        for case in kept:
            groups.setdefault(repr(sorted(case.values.items())), []).append(case)
        regimes = [self.regime(group) for group in groups.values()]
        nowhere = Statements(space.given(unless(*(case.region for case in kept))), self.says.places)
        samples = [point for case in kept for point in self._samples(case.region)]
        return Atlas(
            regimes, [self.regime([c]) for c in others], nowhere.numbers([EVERYWHERE]), samples
        )

    def regime(self, group: list[Case]) -> Found:
        """From cases with the same values."""
        written, source, case = self.written, self.names.game.source, group[0]
        found = Found(where=self.says.relation([case.region for case in group]))
        for k, value in sorted(case.values.items()):
            found.variables[k] = self.says.formula(value ** written.powers[k], case.region)
        for member in source.structure.members:
            branches = written.branches(source.reader.read(member.objective.expr, member.objective))
            found.payoffs[member.name] = self._piecewise(branches, group)
        return found

    def _piecewise(self, branches: list[tuple[Region, Ratio]], group: list[Case]) -> Any:
        space, values, parts = self.space, group[0].values, []
        for (side, value), case in itertools.product(branches, group):
            try:
                regions = space.cut(case.region, space.conditions(side, values))
                parts += [(region, value.at(values)) for region in regions]
            except ZeroDivisionError:
                continue
        return self.says.piecewise(parts)

    def _samples(self, region: Region) -> Iterator[dict[str, Any]]:
        says = self.says
        inside = says.numbers([region])
        if inside is None or not self.space.is_thick(region):
            return
        yield inside
        where = says.relation([region])
        for atom in sorted(region):
            outside = says.numbers([region - {atom} | only(atom[0], ANY - atom[1])])
            if outside is None or not all(
                v.is_Rational for v in (*inside.values(), *outside.values())
            ):
                continue
            low, high = sp.S.Zero, sp.S.One
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                low, high = (
                    (middle, high)
                    if holds(where, _between(inside, outside, middle))
                    else (low, middle)
                )
            yield _between(inside, outside, low * (1 - _BESIDE))
            yield _between(inside, outside, high + (1 - high) * _BESIDE)


def _between(first: dict[str, Any], second: dict[str, Any], share: Any) -> dict[str, Any]:
    return {name: first[name] + share * (second[name] - first[name]) for name in first}


def holds(relation: Any, numbers: dict[str, Any]) -> bool:
    try:
        return relation.xreplace({sp.Symbol(name): value for name, value in numbers.items()}) in (
            True,
            sp.true,
        )
    except TypeError:
        # A root of a negative number has no order.
        return False


def regime_at_present(names: Names, agrees: Callable[[Found], bool], seconds: float) -> Found:
    """The regime of the present numbers, among all in which the parameters have the present signs.

    If that is too hard, those between 0 and 1 are also taken to stay below 1, as rates do.
    """
    numbers = {
        name: sp.Rational(simple_fraction(names.values[name])) for name in names.symbolic or ()
    }
    signs = [
        sp.Rel(sp.Symbol(name), 0, ">" if v > 0 else "<" if v < 0 else ">=")
        for name, v in numbers.items()
    ]
    rates = [sp.Symbol(name) < 1 for name, value in numbers.items() if 0 < value < 1]
    if rates:
        with suppress(TooHard):
            return _regime_among(
                Mapper(names, signs, EXACT_WORK / 2, seconds), signs, numbers, agrees
            )
    return _regime_among(
        Mapper(names, signs + rates, _MORE_WORK * EXACT_WORK, seconds),
        signs + rates,
        numbers,
        agrees,
    )


def _regime_among(
    mapper: Mapper, signs: list[Any], numbers: dict[str, Any], agrees: Callable[[Found], bool]
) -> Found:
    for case in mapper.cases():
        if holds(mapper.says.relation([case.region]), numbers) and agrees(
            found := mapper.regime([case])
        ):
            # A sign that the regime's own conditions imply is left out.
            plain = Statements(Space(mapper.space.logic), mapper.says.places)
            (known,) = plain.regions(sp.And(*signs))
            found.where = plain.relation(
                [plain.space.simplified(joined(known, case.region) or known)]
            )
            return found
    raise TooHard("no regime agrees with the solution")
