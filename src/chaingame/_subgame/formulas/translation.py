"""A game's expressions as quotients of polynomials, one for each side of each kink."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction

from ..._algebra.graph import Node, descendants
from ..._base.errors import TooHard
from ..._base.fractions import simple_fraction
from ..._game.compiled import Game
from ..._game.sizes import centre_of
from .logic import (
    ABOVE,
    ANY,
    AT_LEAST,
    AT_MOST,
    BELOW,
    EVERYWHERE,
    NOT_ZERO,
    ZERO,
    Logic,
    Region,
    either,
)
from .ratios import Ratio, Ring
from .regions import Condition, Space, joined
from .scope import MOST_VALUES, written_expressions

# An expression equals the quotient in the region.
Branch = tuple[Region, Ratio]
_MOST_BRANCHES = 64
_DEEPEST_ROOT = 4
_TESTS = {"le": AT_MOST, "lt": BELOW, "eq": ZERO}


class Translation:
    """Symbol k is variable k, or a root of it. Copies follow, and then `count` symbols for
    parameters.

    `places` says which of those each symbolic parameter is. `bounds` holds those that are written
    with Params, by variable and side.
    """

    def __init__(
        self,
        game: Game,
        places: Mapping[int, int],
        count: int,
        logic_for: Callable[[Ring], Logic],
        bounds: Mapping[tuple[int, int], Node] = {},
    ) -> None:
        self.game, self._bounds = game, bounds
        self.parameters = {k: 2 * game.size + n for k, n in places.items()}
        self.ring = Ring(2 * game.size + count, set(range(2 * game.size, 2 * game.size + count)))
        self.logic = logic_for(self.ring)
        self.space = Space(self.logic)
        # Variable k is its symbol to this power, so that its roots are polynomials.
        self.powers = [1] * game.size
        self._branches: dict[Node, list[Branch]] = {}
        ranges = game.ranges()
        for node in descendants(written_expressions(game)):
            if node.op in ("sqrt", "pow") and node.args[0].op == "var":
                exponent = 0.5 if node.op == "sqrt" else ranges(node.args[1])[0]
                depth = simple_fraction(exponent).denominator if math.isfinite(exponent) else 1
                if depth <= _DEEPEST_ROOT and game.lower[k := node.args[0].data] >= 0:
                    self.powers[k] = math.lcm(self.powers[k], depth)

    def assume(self, space: Space) -> None:
        """`space` holds what is known of the parameters."""
        self.space = self.assumed = space
        self.domains = [self._domain(k) for k in range(self.game.size)]
        self.space = space.given(*(either(*regions) for regions in self.domains))

    def number(self, value: float) -> Ratio:
        if not math.isfinite(value):
            raise TooHard("the model holds a number that is not finite")
        return self.ring.number(simple_fraction(value))

    def variable(self, k: int) -> Ratio:
        return self.ring.symbol(k) ** self.powers[k]

    def _domain(self, k: int) -> list[Region]:
        """Where a variable is within its bounds, whole or not."""
        game, graph = self.game, self.game.source.graph
        regions = self.space.cut(
            EVERYWHERE, [(self.ring.symbol(k), AT_LEAST)] * (self.powers[k] > 1)
        )
        for side, end in ((-1, game.lower[k]), (1, game.upper[k])):
            if math.isfinite(end):
                bound = self._bounds.get((k, side), graph.constant(end))
                options = [
                    part
                    for region, value in self.branches(bound)
                    for part in self.space.cut(
                        region, [(self.variable(k) - value, AT_MOST if side > 0 else AT_LEAST)]
                    )
                ]
                regions = [part for region in regions for part in self.space.split(region, options)]
        return regions

    def moves(self, k: int) -> list[Region]:
        """Its domain. An integer has a region for each value."""
        game = self.game
        if not game.integer[k]:
            return self.domains[k]
        if not game.upper[k] - game.lower[k] < MOST_VALUES:
            raise TooHard(
                f"the integer '{game.source.names[k]}' has more than {MOST_VALUES} values"
            )
        return [
            part
            for value in range(int(game.lower[k]), int(game.upper[k]) + 1)
            for region in self.domains[k]
            for part in self.assumed.cut(region, [(self.variable(k) - self.number(value), ZERO)])
        ]

    def where(self, node: Node, signs: int) -> list[Region]:
        """Where an expression has one of these signs."""
        parts = (self.space.cut(region, [(value, signs)]) for region, value in self.branches(node))
        return self.space.merged([part for found in parts for part in found])

    def branches(self, root: Node) -> list[Branch]:
        for node in descendants([root], self._branches):
            found = list(self._read(node))
            if len(found) > _MOST_BRANCHES:
                raise TooHard(f"an expression has more than {_MOST_BRANCHES} pieces")
            self._branches[node] = found
        return self._branches[root]

    def _read(self, node: Node) -> Iterator[Branch]:
        if node.op == "const":
            yield EVERYWHERE, self.number(node.data)
        elif node.op == "var":
            yield EVERYWHERE, self.variable(node.data)
        elif node.op == "par":
            k, value = self.parameters.get(node.data), self.game.parameters[node.data]
            yield EVERYWHERE, self.number(value) if k is None else self.ring.symbol(k)
        elif node.op == "sum":
            found: list[Branch] = [(EVERYWHERE, self.number(node.data[0]))]
            for weight, term in zip(map(self.number, node.data[1]), node.args, strict=True):
                pairs = self._together([found, self._branches[term]])
                found = [
                    (r, a + weight * b) for r, (a, b) in itertools.islice(pairs, _MOST_BRANCHES + 1)
                ]
            yield from found
        elif node.op == "if":
            for region, test in self._branches[node.args[0]]:
                if test.number is None:
                    raise TooHard("a condition is not a comparison")
                chosen = self._branches[node.args[1 if test else 2]]
                yield from ((r, v) for r, (_, v) in self._together([[(region, test)], chosen]))
        else:
            for region, args in self._together([self._branches[arg] for arg in node.args]):
                for conditions, value in self._cases(node, *args):
                    parts = self.space.cut(region, conditions) if conditions else [region]
                    yield from ((part, value) for part in parts)

    def _together(self, lists: Sequence[list[Branch]]) -> Iterator[tuple[Region, list[Ratio]]]:
        for chosen in itertools.product(*lists):
            regions = [region for region, _ in chosen]
            region = joined(*regions)
            if region is not None and (region in regions or self.space.possible(region)):
                yield region, [value for _, value in chosen]

    def _cases(
        self, node: Node, first: Ratio, *others: Ratio
    ) -> list[tuple[list[Condition], Ratio]]:
        last, number = (first, *others)[-1], self.ring.number
        match node.op:
            case "mul":
                return [([], first * last)]
            case "div":
                return [([(last, NOT_ZERO)], first / last)] if last else []
            case "abs":
                return [([(first, AT_LEAST)], first), ([(first, AT_MOST)], -first)]
            case "max" | "min" if first == last:
                return [([], first)]
            case "max" | "min":
                lead = first - last if node.op == "max" else last - first
                return [([(lead, AT_LEAST)], first), ([(lead, AT_MOST)], last)]
            case "le" | "lt" | "eq":
                gap, signs = first - last, _TESTS[node.op]
                return [([(gap, signs)], number(1)), ([(gap, ANY - signs)], number(0))]
            case "sales" if node.data.family == "uniform":
                half, rest = number(Fraction(1, 2)), first - number(1)
                middle = [(first, AT_LEAST), (rest, AT_MOST)], first - half * first**2
                return [([(first, AT_MOST)], first), middle, ([(rest, AT_LEAST)], half)]
            case "pow" | "sqrt":
                exponent = Fraction(1, 2) if node.op == "sqrt" else last.number
                if (
                    exponent is not None
                    and (found := self._power(node, first, exponent)) is not None
                ):
                    return found
        if first.symbols | last.symbols or node.mask:
            what = {"pow": "a fractional power", "sales": "expected sales that are not uniform"}
            raise TooHard(f"the model uses {what.get(node.op, node.op)}, which is not a polynomial")
        return [([], self.number(self.game.evaluate([node], centre_of(self.game)[None])[0, 0]))]

    def _power(
        self, node: Node, base: Ratio, exponent: Fraction
    ) -> list[tuple[list[Condition], Ratio]] | None:
        if node.args[0].op == "var":
            k = node.args[0].data
            base, exponent = self.ring.symbol(k), exponent * self.powers[k]
        defined: list[Condition] = [(base, NOT_ZERO)] * (exponent < 0)
        if exponent.denominator == 1:
            return [(defined, base ** int(exponent))] if base or exponent >= 0 else []
        if exponent.denominator > 2 or node.mask:
            return None
        return [
            ([*defined, *needs], root**exponent.numerator)
            for needs, root in square_roots(self.ring, base)
        ]


def square_roots(ring: Ring, square: Ratio) -> list[tuple[list[Condition], Ratio]]:
    """The root that is not negative, in two cases."""
    root = ring.root(square)
    return [
        ([(square, AT_LEAST), (r, signs)], r) for r, signs in ((root, AT_LEAST), (-root, ABOVE))
    ]
