"""The faces of the box, on which some decisions are zero, that formulas for replies leave out.

A formula rests on signs, and those are shown for decisions above zero. With a share s, the slope
s * (8 - 2 y) has one root only while s > 0, and at s = 0 every y is a best reply. So each set of
zeros at which a strict sign is not shown is a face that the formula does not cover. A face is
written as the mask of its zeros.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._algebra.graph import Node, descendants, indices_of, mask_of
from ..._algebra.rewriting import needs_positive, substitute
from ..._base.limits import LARGEST, MOST_VARIABLES
from ..._game.compiled import Game
from ..._intervals.ranges import Range, Ranges, SignRanges

# Other functions that some arguments leave without a value.
_PARTIAL = ("log1p", "asin", "acos", "acosh", "atanh", "tan")


@dataclass(frozen=True)
class Sign:
    """What a formula for one stage needs of a node, wherever the decisions are above zero."""

    node: Node
    sign: int
    strict: bool
    stage: int
    # The player's own decisions whose zero is no better for it than the formula.
    excused: int = 0

    def holds(self, ranges: Ranges) -> bool:
        return sign_of(ranges, self.node, strict=self.strict) == self.sign


def sign_of(ranges: Ranges, node: Node, *, strict: bool) -> int:
    # An exponential is above zero, also where floats round it to zero.
    low, high = (1.0, 1.0) if node.op == "exp" else ranges(node)
    return (low > 0) - (high < 0) if strict else ranges.sign(node)


class Box:
    """A game's bounds. With `others`, each parameter runs over all its values in them."""

    def __init__(self, game: Game, others: Sequence[Game] = ()) -> None:
        values = np.array([each.parameters for each in (game, *others)])
        self._spans = list(
            zip(values.min(axis=0).tolist(), values.max(axis=0).tolist(), strict=True)
        )
        self._lower = np.maximum(game.lower, -LARGEST).tolist()
        self._upper = np.minimum(game.upper, LARGEST).tolist()
        self.game, self._known = game, dict[tuple[int, int], Ranges]()
        # The continuous decisions whose lower bound is zero.
        self.zeros = mask_of(np.flatnonzero((game.lower == 0) & (game.upper > 0) & ~game.integer))

    def ranges(self, face: int = 0, positive: int = -1) -> Ranges:
        """On a face. Other decisions of the mask `positive` are above zero."""
        positive &= self.zeros

        def bounds(k: int) -> Range:
            if face >> k & 1:
                return 0.0, 0.0
            return 1 / LARGEST if positive >> k & 1 else self._lower[k], self._upper[k]

        if (face, positive) not in self._known:
            self._known[face, positive] = SignRanges(bounds, self._spans.__getitem__)
        return self._known[face, positive]

    def on(self, face: int, roots: Sequence[Node]) -> list[Node]:
        """The nodes without the parts that vanish on the face."""
        graph, ranges = self.game.source.graph, self.ranges(face, 0)
        gone = [node for node in descendants(roots) if node.mask & face and not any(ranges(node))]
        return substitute(graph, roots, dict.fromkeys(gone, graph.constant(0.0)))

    def uncovered(self, signs: Iterable[Sign], face: int = 0) -> Iterator[tuple[int, int]]:
        """The largest faces within `face` on which a sign is not shown, each with its stage."""
        for sign in (sign for sign in signs if sign.strict):
            if sign.holds(self.ranges(face, sign.excused & sign.node.mask)):
                continue
            zeros = list(indices_of(sign.node.mask & self.zeros & ~sign.excused & ~face))
            if len(zeros) > MOST_VARIABLES:
                yield from ((face | 1 << k, sign.stage) for k in zeros)
                continue
            found: list[int] = []
            for count in range(1, len(zeros) + 1):
                for more in map(mask_of, itertools.combinations(zeros, count)):
                    if not (lies_in(more, found) or sign.holds(self.ranges(face | more))):
                        found.append(more)
            yield from ((face | more, sign.stage) for more in found)

    def has_values(self, roots: Sequence[Node]) -> bool:
        """Whether the nodes are shown to be defined all over the box, its faces included."""
        ranges = self.ranges(0, 0)
        for node in descendants(roots):
            if (argument := needs_positive(node)) is not None:
                (low, high), power = ranges(argument), ranges(node.args[-1])[0]
                root = node.op == "sqrt" or (node.op == "pow" and power > 0)
                if not (low > 0 or (root and low == 0) or (node.op == "div" and high < 0)):
                    return False
            elif node.op in _PARTIAL and not (node.op == "log1p" and ranges(node.args[0])[0] > -1):
                return False
        return True

    def has_no_value(self, face: int) -> bool:
        """Whether a payoff or a constraint is undefined all over the face: it is then no move."""
        ranges, waiting = self.ranges(face, 0), [n for n in self.game.expressions if n.mask & face]
        seen = set(waiting)
        while waiting:
            node = waiting.pop()
            if (argument := needs_positive(node)) is not None and not any(ranges(argument)):
                root = node.op == "sqrt" or (node.op == "pow" and ranges(node.args[1])[1] >= 0)
                if not root:
                    return True
            # A branch needs no value where it is not taken.
            needed = node.args[:1] if node.op == "if" else node.args
            new = [arg for arg in needed if arg.mask & face and arg not in seen]
            waiting += new
            seen.update(new)
        return False


def lies_in(face: int, others: Iterable[int]) -> bool:
    return any(face & other == other for other in others)
