"""A problem compiled to bound its cost, its slopes and its rows on many boxes at once."""

import operator
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np

from .._algebra.enclosures import ENCLOSED, Enclosures
from .._algebra.graph import Graph, Node, descendants
from .._algebra.kernel import Array, Kernel
from .._algebra.spans import INFINITY, Span
from .._algebra.symbolic import Symbols, column
from .._algebra.wide import WideKernel


@dataclass
class BoxBounds:
    """A row for each box. `rising` and `falling` mark variables in which a step is always safe."""

    bound: Array
    infeasible: Array
    centre: Array
    # The cost at the centre, which is infinite if that breaks a row.
    value: Array
    rising: Array
    falling: Array
    # How much of the bound's weakness is owed to each variable.
    blame: Array


class BoxProblem:
    """Minimise `cost` with each of `rows` at most zero. Variables are numbered from 0."""

    def __init__(
        self,
        graph: Graph,
        cost: Node,
        rows: Sequence[Node],
        size: int,
        kept_positive: Iterable[Node],
    ) -> None:
        """`kept_positive` are parts of the cost that a row keeps from falling below zero."""
        self.size, self.cost, self.given_rows = size, cost, len(rows)
        moving = [node for node in descendants([cost, *rows]) if node.mask]
        self.supported = bool(cost.mask) and all(node.op in ENCLOSED for node in moving)
        self.rows, self._kept_positive = list(rows), set(kept_positive) & set(moving)
        self._graph, self._moving = graph, moving
        parts = [arg for node in moving for arg in node.args] + [cost, *rows]
        self.constants = list(dict.fromkeys(part for part in parts if not part.mask))
        count = max((n.data + 1 for n in descendants(self.constants) if n.op == "par"), default=0)
        symbols = Symbols(0, count)
        self._numbers, self._used = Kernel([symbols.p], [symbols(self.constants)]), count
        self._kernels: dict[bytes, Kernel] = {}

    def numbers(self, parameters: Array) -> Array:
        """The constant parts' values, for each instance."""
        return self._numbers.batch(parameters[:, : self._used])[0]

    def kernel(self, numbers: Array, positive: Array) -> Kernel:
        """Compiled for what all these instances have in common: signs and whole exponents."""
        signs = np.where((numbers >= 0).all(axis=0), 1, np.where((numbers <= 0).all(axis=0), -1, 0))
        exponents = {node.args[1] for node in self._moving if node.op == "pow"}
        whole = {
            node: int(numbers[0, n])
            for n, node in enumerate(self.constants)
            if node in exponents
            and numbers[0, n] % 1 == 0
            and (numbers[:, n] == numbers[0, n]).all()
        }
        key = signs.tobytes() + positive.tobytes() + repr(list(whole.values())).encode()
        key += repr([node.index for node in whole]).encode()
        if key not in self._kernels:
            self._kernels[key] = self._compile(signs.tolist(), positive.tolist(), whole)
        return self._kernels[key]

    def kinds(self, numbers: Array) -> Array:
        """Instances with equal rows here can share a kernel."""
        exponents = {node.args[1] for node in self._moving if node.op == "pow"}
        powers = numbers[:, [node in exponents for node in self.constants]]
        return np.hstack([powers >= 0, np.where(powers % 1 == 0, np.clip(powers, -99, 99), 100)])

    def _compile(self, signs: list[int], positive: list[bool], whole: dict[Node, int]) -> Kernel:
        graph, size = self._graph, self.size
        low, high = ca.SX.sym("low", size), ca.SX.sym("high", size)
        numbers = ca.SX.sym("numbers", len(signs))
        prices, slack = (ca.SX.sym(name, self.given_rows) for name in ("prices", "slack"))
        fixed = {
            node: Span.exactly(node.data)
            if node.op == "const"
            else Span.exactly(numbers[n], signs[n])
            for n, node in enumerate(self.constants)
        }

        def over(lows: Any, highs: Any, kept: Collection[Node] = ()) -> Enclosures:
            box = {
                graph.variable(k): Span(lows[k], highs[k], int(positive[k])) for k in range(size)
            }
            return Enclosures(fixed | box, whole, kept)

        box = over(low, high)
        # Where a root or a logarithm has no value there is no point, as if a row forbade it.
        edges = [
            (node.args[0], -1.0 if node.op == "log1p" else 0.0)
            for node in self._moving
            if node.op in ("log", "log10", "log1p", "sqrt")
            or (node.op == "pow" and node.args[1] not in whole)
            if box.value(node.args[0]).sign <= 0
        ]
        limits = [(box.value(row), box.slopes(row), slack[r]) for r, row in enumerate(self.rows)]
        limits += [
            (Span.exactly(end) + -box.value(arg), {k: -s for k, s in box.slopes(arg).items()}, 0.0)
            for arg, end in edges
        ]
        inside = reduce(ca.logic_and, [box.value(arg).low > end for arg, end in edges], ca.SX(1))

        zero = Span.exactly(0.0)
        slopes = [box.slopes(self.cost).get(k, zero) for k in range(size)]
        priced = list(slopes)
        for r, row in enumerate(self.rows):
            for k, slope in box.slopes(row).items():
                priced[k] = priced[k] + Span.exactly(prices[r], 1) * slope
        centre, drops = _mean_value(priced, low, high, positive)
        point = over(centre, centre)
        there = point.value(self.cost)
        lagrangian = there
        for r, row in enumerate(self.rows):
            lagrangian = lagrangian + Span.exactly(prices[r], 1) * point.value(row)
        total = reduce(operator.add, [Span.outward(-drop, -drop, -1) for drop in drops], lagrangian)
        # The mean-value form needs a function that is defined and finite on the whole box.
        finite_here = ca.logic_and(
            inside, box.value(self.cost).high - box.value(self.cost).low < INFINITY
        )
        feasible_part = over(low, high, self._kept_positive) if self._kept_positive else box
        bound = ca.fmax(
            feasible_part.value(self.cost).low, ca.if_else(finite_here, total.low, -INFINITY)
        )

        broken = [span.low > room for span, _, room in limits]
        feasible = [point.value(row).high <= 0 for row in self.rows]
        feasible += [point.value(arg).low > end for arg, end in edges]
        safe = []
        for way in (1, -1):
            for k in range(size):
                # Moving against the slope must not be able to break a row.
                fine = [(slopes[k] if way > 0 else -slopes[k]).low > 0, finite_here]
                for span, row_slopes, _ in limits:
                    slope = row_slopes.get(k, zero)
                    fine.append(ca.logic_or(span.high < 0, (slope if way > 0 else -slope).low >= 0))
                safe.append(reduce(ca.logic_and, fine))
        widths = [_width(low[k], high[k], positive[k]) for k in range(size)]
        blame = [
            ca.fmax(s.high - s.low, ca.fmin(ca.fabs(s.low), ca.fabs(s.high))) * width
            for s, width in zip(priced, widths, strict=True)
        ]
        outputs = [
            bound,
            reduce(ca.logic_or, broken, ca.SX(0)),
            column(centre),
            ca.if_else(reduce(ca.logic_and, feasible, ca.SX(1)), there.high, INFINITY),
            column(safe),
            column(blame),
        ]
        inputs = [low, high, numbers, prices, slack, INFINITY]
        return WideKernel(inputs, [ca.densify(ca.SX(output)) for output in outputs])


def bound_boxes(kernel: Kernel, low: Array, high: Array, *numbers: Array) -> BoxBounds:
    bound, broken, centre, value, safe, blame = kernel.batch(low, high, *numbers, np.inf)
    rising, falling = np.split(safe > 0, 2, axis=1)
    return BoxBounds(bound[:, 0], broken[:, 0] > 0, centre, value[:, 0], rising, falling, blame)


def _width(low: Any, high: Any, positive: bool) -> Any:
    """Rounded up, also for the error of the quotient before its logarithm."""
    return (ca.log(high / low) + 1e-15 * (high > low)) if positive else (high - low) * (1 + 1e-15)


def _mean_value(
    slopes: list[Span], low: Any, high: Any, positive: list[bool]
) -> tuple[list[Any], list[Any]]:
    """Baumann's best centre, and how far below its value each variable can take the function."""
    centre, drops = [], []
    for k, slope in enumerate(slopes):
        down, up = ca.fmax(-ca.SX(slope.low), 0), ca.fmax(ca.SX(slope.high), 0)
        share = ca.if_else(
            ca.logic_and(down + up > 0, down + up < INFINITY), down / (down + up), 0.5
        )
        point = (
            low[k] * (high[k] / low[k]) ** share
            if positive[k]
            else low[k] + share * (high[k] - low[k])
        )
        point = ca.fmin(ca.fmax(point, low[k]), high[k])
        before, after = _width(low[k], point, positive[k]), _width(point, high[k], positive[k])
        centre.append(point)
        drops.append(
            ca.fmax(ca.if_else(before > 0, up * before, 0), ca.if_else(after > 0, down * after, 0))
        )
    return centre, drops
