"""A problem compiled to bound its cost, its slopes and its rows on many boxes at once."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np

from .._algebra.graph import Graph, Node, descendants, indices_of
from .._algebra.kernel import Array, Kernel
from .._algebra.rewriting import with_counts_cancelled, with_rows_factored_out
from .._algebra.symbolic import Symbols, column
from .._algebra.wide import WideKernel
from .._base.limits import FEW_DIGITS, SOLVE_ROUNDING, TINY
from .enclosures import Enclosures, is_enclosed
from .spans import INFINITY, Span

_ZERO = Span.exactly(0.0)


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
    # Branching scores: how much of the bound's weakness is owed to each variable.
    scores: Array
    # For each condition: its sign where that is certain, and the branching scores where it is not.
    signs: Array
    doubts: Array


class BoxProblem:
    """Minimise `cost` with each of `rows` at most zero. Variables are numbered from 0."""

    def __init__(
        self,
        graph: Graph,
        cost: Node,
        rows: Sequence[Node],
        size: int,
        kept_positive: Iterable[Node],
        conditions: int = 0,
    ) -> None:
        """`kept_positive` are parts of the cost that a row keeps from falling below zero.

        The last `conditions` rows are slopes of the last variables. Each must be zero, or else hold
        its variable on the bound that it falls towards.
        """
        plain = rows[: len(rows) - conditions]
        cost = with_rows_factored_out(graph, with_counts_cancelled(graph, cost), plain)
        self.size, self.cost, self.conditions = size, cost, conditions
        moving = [node for node in descendants([cost, *rows]) if node.mask]
        self.supported = bool(cost.mask) and all(map(is_enclosed, moving))
        self.rows, self.kept_positive = list(rows), set(kept_positive) & set(moving)
        self.graph, self.moving = graph, moving
        self.steps = steps = [node for node in moving if node.op in ("le", "lt")]
        self.stepped = np.array([any(node.mask >> k & 1 for node in steps) for k in range(size)])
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
        exponents = {node.args[1] for node in self.moving if node.op == "pow"}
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

    def steep_at_zero(self, numbers: Array) -> Array:
        """The variables under so low a power that the smallest size is not as good as zero."""
        mask, rooted = 0, dict[Node, int]()
        for node in self.moving:
            rooted[node] = reduce(operator.or_, (rooted.get(arg, 0) for arg in node.args), 0)
            powers = self._exponents(node, numbers)
            if not ((powers <= 0) | (powers >= 1)).all():
                # A root of a root is as steep as a low power.
                mask |= rooted[node] if (powers >= 0.5).all() else node.args[0].mask
                rooted[node] = node.args[0].mask
        return np.array([bool(mask >> k & 1) for k in range(self.size)])

    def undefined_at_zero(self, numbers: Array) -> Array:
        """The variables that are a factor of a divisor, or of the argument of a logarithm."""
        zeros = zip(self.constants, (numbers == 0).all(axis=0), strict=True)
        mask, factors = 0, {node: -1 for node, is_zero in zeros if is_zero}
        for node in self.moving:
            args, powers = (
                [factors.get(arg, 0) for arg in node.args],
                self._exponents(node, numbers),
            )
            if node.op == "var":
                factors[node] = node.mask
            elif node.op == "sum" and not node.data[0]:
                factors[node] = reduce(operator.and_, args)
            elif node.op == "mul":
                factors[node] = args[0] | args[1]
            elif node.op == "div":
                factors[node], mask = args[0], mask | args[1]
            elif node.op in ("log", "log10") or (powers < 0).all():
                mask |= args[0]
            elif node.op in ("sqrt", "pow") and (powers > 0).all():
                factors[node] = args[0]
        return np.array([bool(mask >> k & 1) for k in range(self.size)])

    def _exponents(self, node: Node, numbers: Array) -> Array:
        """To which power the node raises its argument. NaN if that is a decision."""
        if node.op == "pow" and not node.args[1].mask:
            return numbers[:, self.constants.index(node.args[1])]
        return np.array([{"pow": np.nan, "sqrt": 0.5}.get(node.op, 1.0)])

    def kinds(self, numbers: Array) -> Array:
        """Instances with equal rows here can share a kernel."""
        exponents = {node.args[1] for node in self.moving if node.op == "pow"}
        powers = numbers[:, [node in exponents for node in self.constants]]
        return np.hstack([powers >= 0, np.where(powers % 1 == 0, np.clip(powers, -99, 99), 100)])

    def _compile(self, signs: list[int], positive: list[bool], whole: dict[Node, int]) -> Kernel:
        numbers = ca.SX.sym("numbers", len(signs))
        prices, slack = (ca.SX.sym(name, len(self.rows)) for name in ("prices", "slack"))
        fixed = {
            node: Span.exactly(node.data)
            if node.op == "const"
            else Span.exactly(numbers[n], signs[n])
            for n, node in enumerate(self.constants)
        }
        box = _Box(self, fixed, whole, positive, slack)
        bound, centre, value, scores = box.cost_bound(prices)
        conditions = [box.sign(row) for row in box.conditions]
        outputs = [
            bound,
            box.broken(),
            column(centre),
            value,
            column(box.safe_steps()),
            column(scores),
            column([sign for sign, _ in conditions]),
            column([doubt for _, doubts in conditions for doubt in doubts]),
        ]
        inputs = [box.low, box.high, numbers, prices, slack, INFINITY]
        return WideKernel(inputs, ca.cse([ca.densify(ca.SX(output)) for output in outputs]))


class _Box:
    """The expressions for one box, in its symbolic ends."""

    def __init__(
        self,
        problem: BoxProblem,
        fixed: dict[Node, Span],
        whole: dict[Node, int],
        positive: list[bool],
        slack: Any,
    ) -> None:
        self.problem, self.fixed, self.whole, self.positive = problem, fixed, whole, positive
        self.low, self.high = (ca.SX.sym(name, problem.size) for name in ("low", "high"))
        self.variables, first = range(problem.size), len(problem.rows) - problem.conditions
        self.plain, self.conditions = problem.rows[:first], problem.rows[first:]
        self._steps: dict[Node, Span] = {}
        self.box = box = self._over(self.low, self.high)
        # A centre takes each side of a step that the box meets, so that slopes need not cross it.
        self._steps = {node: box.value(node) for node in problem.steps}
        # Where a root or a logarithm has no value there is no point, as if a row forbade it.
        self.edges = {
            node: -1.0 if node.op == "log1p" else 0.0
            for node in problem.moving
            if node.op in ("log", "log10", "log1p", "sqrt")
            or (node.op == "pow" and node.args[1] not in whole)
            if box.value(node.args[0]).sign <= 0
        }
        self.limits = [(box.value(r), box.slopes(r), slack[n]) for n, r in enumerate(self.plain)]
        branches = descendants([a for n in problem.moving if n.op == "if" for a in n.args[1:]])
        for node, end in self.edges.items():
            if node in branches:
                continue  # It needs no value where its branch is not taken.
            slopes = {k: -slope for k, slope in box.slopes(node.args[0]).items()}
            self.limits.append((Span.exactly(end) + -box.value(node.args[0]), slopes, 0.0))
        self.regular = self._smooth([problem.cost, *self.conditions], self.edges)

    def _over(self, lows: Any, highs: Any, caps: Mapping[Node, Span] | None = None) -> Enclosures:
        variable = self.problem.graph.variable
        box = {variable(k): Span(lows[k], highs[k], int(self.positive[k])) for k in self.variables}
        return Enclosures(self.fixed | box | self._steps, self.whole, caps)

    def _smooth(self, roots: list[Node], edges: Iterable[Node]) -> Any:
        """The mean-value form needs functions that are defined and finite on the whole box."""
        value = self.box.value
        inside = [value(node.args[0]).low > self.edges[node] for node in edges]
        return _all(inside + [value(root).high - value(root).low < INFINITY for root in roots])

    def _slopes(self, node: Node) -> list[Span]:
        return [self.box.slopes(node).get(k, _ZERO) for k in self.variables]

    def cost_bound(self, prices: Any) -> tuple[Any, list[Any], Any, list[Any]]:
        """The bound, the centre, the cost there, and each variable's branching score."""
        problem, low, high, positive = self.problem, self.low, self.high, self.positive
        weights = {
            r: Span.exactly(prices[r], int(r < len(self.plain))) for r in range(len(problem.rows))
        }
        priced = self._slopes(problem.cost)
        for r, row in enumerate(problem.rows):
            for k, slope in self.box.slopes(row).items():
                priced[k] = priced[k] + weights[r] * slope
        centre, drops = _mean_value(priced, low, high, positive)
        point = self._over(centre, centre)
        parts = [weights[r] * point.value(row) for r, row in enumerate(problem.rows)]
        parts += [Span.outward(-drop, -drop, -1) for drop in drops]
        total = reduce(operator.add, parts, point.value(problem.cost))

        caps = dict.fromkeys(problem.kept_positive, Span(0.0, INFINITY, 1))
        if self.conditions:
            # Before the replies are narrowed, only the rows keep the cost finite.
            caps |= dict(_capped(row, self.box) for row in self.plain if row.mask)
        natural = (self._over(low, high, caps) if caps else self.box).value(problem.cost)
        bound = ca.fmax(natural.low, ca.if_else(self.regular, total.low, -INFINITY))

        feasible = [point.value(row).high <= 0 for row in self.plain] + [not self.conditions]
        feasible += [point.value(node.args[0]).low > end for node, end in self.edges.items()]
        scores = [
            ca.fmax(s.high - s.low, ca.fmin(ca.fabs(s.low), ca.fabs(s.high)))
            * _width(low[k], high[k], positive[k])
            for k, s in enumerate(priced)
        ]
        for node in problem.steps:
            torn = self._steps[node].high - self._steps[node].low
            for k in indices_of(node.mask):
                scores[k] += torn * (natural.high - natural.low) * self._share(node, k)
        value = ca.if_else(_all(feasible), point.value(problem.cost).high, INFINITY)
        return bound, centre, value, scores

    def _share(self, step: Node, k: int) -> Any:
        """How much of a condition's range is owed to one variable."""
        slopes = [self.box.slopes(arg) for arg in step.args]
        moves = {
            j: sum(side[j].size().high for side in slopes if j in side)
            * _width(self.low[j], self.high[j], self.positive[j])
            for j in indices_of(step.mask)
        }
        return moves[k] / (sum(moves.values()) + TINY)

    def broken(self) -> Any:
        return reduce(ca.logic_or, [span.low > room for span, _, room in self.limits], ca.SX(0))

    def safe_steps(self) -> list[Any]:
        """Where the cost rises, and then where it falls, and a step against that breaks no row."""
        tied, safe = {k for row in self.conditions for k in indices_of(row.mask)}, []
        sides = [tuple(map(self.box.value, node.args)) for node in self.problem.steps]
        apart = [ca.logic_or(a.low > b.high, a.high < b.low) for a, b in sides]
        for way in (Span.exactly(1.0), Span.exactly(-1.0)):
            for k, slope in enumerate(self._slopes(self.problem.cost)):
                harmless = [
                    ca.logic_or(span.high < 0, (way * slopes.get(k, _ZERO)).low >= 0)
                    for span, slopes, _ in self.limits
                ]
                steps = zip(self.problem.steps, apart, strict=True)
                harmless += [clear for node, clear in steps if node.mask >> k & 1]
                safe.append(_all([(way * slope).low > 0, self.regular, k not in tied, *harmless]))
        return safe

    def sign(self, row: Node) -> tuple[Any, list[Any]]:
        """Its sign if that is certain, and how far each variable can move it from the middle."""
        middle, moves = [], []
        for k, slope in enumerate(self._slopes(row)):
            low, high, positive = self.low[k], self.high[k], self.positive[k]
            point = ca.sqrt(low * high) if positive else (low + high) / 2
            middle.append(ca.fmin(ca.fmax(point, low), high))
            reach = ca.fmax(_width(low, middle[k], positive), _width(middle[k], high, positive))
            moves.append(ca.if_else(reach > 0, slope.size().high * reach, 0))
        smooth = self._smooth([row], [node for node in descendants([row]) if node in self.edges])
        room = ca.if_else(smooth, (1 + SOLVE_ROUNDING) * sum(moves), INFINITY)
        span, near = self.box.value(row), self._over(middle, middle).value(row)
        above = ca.logic_or(span.low > 0, near.low > room)
        return above - ca.logic_or(span.high < 0, near.high < -room), moves


def _all(conditions: Iterable[Any]) -> Any:
    return reduce(ca.logic_and, conditions, ca.SX(1))


def bound_boxes(kernel: Kernel, low: Array, high: Array, *numbers: Array) -> BoxBounds:
    bound, broken, centre, value, safe, *scores = kernel.batch(low, high, *numbers, np.inf)
    rising, falling = np.split(safe > 0, 2, axis=1)
    return BoxBounds(bound[:, 0], broken[:, 0] > 0, centre, value[:, 0], rising, falling, *scores)


def _capped(node: Node, box: Enclosures) -> tuple[Node, Span]:
    """The innermost part of a row that its limit passes down to, and the range that it leaves."""
    allowed = Span(-INFINITY, 0.0, -1)
    while sum(bool(arg.mask) for arg in node.args) == 1 and node.op in ("sum", "mul", "div"):
        place = next(n for n, arg in enumerate(node.args) if arg.mask)
        if node.op == "sum":
            terms = [
                Span.exactly(w) * box.value(a) for w, a in zip(node.data[1], node.args, strict=True)
            ]
            rest = reduce(
                operator.add, terms[:place] + terms[place + 1 :], Span.exactly(node.data[0])
            )
            allowed = (allowed + -rest) * Span.exactly(node.data[1][place]).inverse()
        elif node.op == "mul":
            factor = box.value(node.args[1 - place])
            passed = allowed * factor.inverse()
            # A factor of zero passes nothing down.
            allowed = passed.either(Span(-INFINITY, INFINITY), factor.size().low > 0, 0)
        elif place == 0:
            allowed = allowed * box.value(node.args[1])
        else:
            break
        node = node.args[place]
    return node, allowed


def _width(low: Any, high: Any, positive: bool) -> Any:
    """Rounded up, also for the error of the quotient before its logarithm."""
    return (
        (ca.log(high / low) + FEW_DIGITS * (high > low))
        if positive
        else (high - low) * (1 + FEW_DIGITS)
    )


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
