"""Regions that are cut out by the signs of irreducible polynomials."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence

from .logic import (
    ABOVE,
    ANY,
    AT_LEAST,
    AT_MOST,
    BELOW,
    EVERYWHERE,
    NOT_ZERO,
    ZERO,
    Formula,
    Logic,
    Region,
    both,
    either,
    only,
    unless,
)
from .ratios import Ratio, whole

# A quotient, and the signs that it may have.
Condition = tuple[Ratio, int]


def joined(*regions: Region) -> Region | None:
    """Their intersection, or None if two of their atoms contradict each other."""
    signs: dict[int, int] = {}
    for n, allowed in itertools.chain(*regions):
        signs[n] = signs.get(n, ANY) & allowed
    return frozenset(signs.items()) if all(signs.values()) else None


def mirrored(signs: int) -> int:
    return signs & ZERO | (BELOW if signs & ABOVE else 0) | (ABOVE if signs & BELOW else 0)


class Space:
    """The points at which the `facts` hold."""

    def __init__(self, logic: Logic, facts: Formula = EVERYWHERE) -> None:
        self.logic, self.ring, self.facts = logic, logic.ring, facts
        self._signs: dict[int, int] = {}

    def given(self, *facts: Formula) -> "Space":
        return Space(self.logic, both(self.facts, *facts))

    def possible(self, *formulas: Formula) -> bool:
        return self.logic.possible(both(self.facts, *formulas))

    def implies(self, given: Formula, *alternatives: Formula) -> bool:
        return not self.possible(given, unless(*alternatives))

    def is_thick(self, region: Region) -> bool:
        """Whether it is more than an edge."""
        return all(signs != ZERO for _, signs in region) and self.possible(interior(region))

    def signs_of(self, n: int) -> int:
        """Those that a polynomial takes anywhere in the space."""
        if n not in self._signs:
            found = sum(sign for sign in (BELOW, ABOVE) if self.possible(only(n, sign)))
            self._signs[n] = found | ZERO * (found == NOT_ZERO or self.possible(only(n, ZERO)))
        return self._signs[n]

    def factors(self, ratio: Ratio) -> tuple[int, list[tuple[int, int]]]:
        """The sign of its number, and its factors with their powers."""
        ratio, sign, found = self.ring.reduced(ratio), 1, []
        for part, way in ((ratio.above, 1), (ratio.below, -1)):
            number, factors = part.factor()
            sign *= (number > 0) - (number < 0)
            found += [(self.logic.number_of(factor), way * power) for factor, power in factors]
        return sign, found

    def patterns(self, ratio: Ratio, signs: int) -> list[Region]:
        """Regions that together are where the quotient has one of the signs. Some may be empty."""
        try:
            sign, factors = self.factors(ratio)
        except ZeroDivisionError:
            return []
        if not sign:
            return [EVERYWHERE] if signs & ZERO else []
        turning, touching, needed = [], [], []
        for n, power in factors:
            known = self.signs_of(n)
            if known & ZERO and (power < 0 or not signs & ZERO):
                needed.append((n, NOT_ZERO))
            if power % 2 and known == ANY and signs not in (ZERO, NOT_ZERO):
                turning.append(n)
                continue
            sign *= -1 if power % 2 and not known & ABOVE else 1
            touching += [n] if known & ZERO and power > 0 and signs & ZERO else []
        found = [
            frozenset(
                (n, AT_LEAST if way > 0 else AT_MOST) for n, way in zip(turning, ways, strict=True)
            )
            for ways in itertools.product((1, -1), repeat=len(turning))
            if signs & (ABOVE if sign * (-1) ** ways.count(-1) > 0 else BELOW)
        ]
        found += [] if found == [EVERYWHERE] else [only(n, ZERO) for n in touching]
        return [r for region in found if (r := joined(region, frozenset(needed))) is not None]

    def formula(self, ratio: Ratio, signs: int) -> Formula:
        return either(*self.patterns(ratio, signs))

    def cut(self, region: Region, conditions: Iterable[Condition]) -> list[Region]:
        """The part of the region in which all the conditions hold, as regions that are not
        empty."""
        several = []
        for ratio, signs in conditions:
            options = self.patterns(ratio, signs)
            if len(options) > 1:
                several.append(options)
            elif not options or (narrower := joined(region, options[0])) is None:
                return []
            else:
                region = narrower
        found = [region] if self.possible(region) else []
        for options in several:
            found = [part for region in found for part in self.split(region, options)]
        return found

    def split(self, region: Region, options: Sequence[Region]) -> list[Region]:
        """The part of the region that lies in any of the options."""
        found = [r for o in options if (r := joined(region, o)) is not None and self.possible(r)]
        if len(found) > 1 and self.implies(region, *options):
            return [region]
        return self._without_covered(found)

    def _without_covered(self, regions: list[Region]) -> list[Region]:
        kept = list(dict.fromkeys(regions))
        for region in kept[::-1] if len(kept) > 1 else ():
            others = [other for other in kept if other != region]
            kept = others if self.implies(region, *others) else kept
        return kept

    def conditions(self, region: Region, values: Mapping[int, Ratio]) -> Iterator[Condition]:
        """The region's atoms once some symbols have these values."""
        for n, signs in sorted(region):
            yield whole(self.logic.polynomials[n]).at(values), signs

    def simplified(self, region: Region) -> Region:
        """Without the atoms that the others imply. The longest go first."""
        polynomials = self.logic.polynomials

        def length(atom: tuple[int, int]) -> tuple[int, int, int]:
            return int(polynomials[atom[0]].total_degree()), len(polynomials[atom[0]]), atom[0]

        for atom in sorted(region, key=length, reverse=True):
            rest = region - {atom}
            if self.implies(rest, frozenset([atom])):
                region = rest
        return region

    def merged(self, regions: Sequence[Region]) -> list[Region]:
        """The same union, with regions joined wherever their own atoms can describe the result."""
        found = [self.simplified(r) for r in self._without_covered(list(regions))]
        if len(found) > 2 and (hull := self._hull(found)) is not None:
            return [hull]
        while True:
            pairs = itertools.combinations(found, 2)
            for pair in pairs:
                if (hull := self._hull(pair, found)) is not None:
                    found = [region for region in found if region not in pair] + [hull]
                    break
            else:
                return self._without_covered(found)

    def _hull(self, regions: Sequence[Region], union: Sequence[Region] = ()) -> Region | None:
        whole_of_them = either(*regions)
        atoms = {(n, s) for region in regions for n, signs in region for s in _wider(signs)}
        kept = [only(*a) for a in sorted(atoms) if self.implies(whole_of_them, only(*a))]
        hull = joined(*kept)
        fits = hull is not None and self.implies(hull, *(union or regions))
        return self.simplified(hull) if fits and hull is not None else None


def _wider(signs: int) -> set[int]:
    return {signs, *(wide for wide in (AT_MOST, AT_LEAST) if signs & wide == signs)}


def interior(region: Region) -> Region:
    return frozenset((n, signs & NOT_ZERO or signs) for n, signs in region)
