"""Followers who each choose a multiplier n at a cost a / n + b n, where a and b rest on the leader.

Such an n is best exactly where n (n - 1) <= a / b <= n (n + 1), so it is a step function of the
leader's decisions. Their range is split until each part holds few steps, or cannot beat the payoff
in hand. Each piece is then a smooth problem, which intervals bound.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from .._algebra.graph import Graph, Node, descendants, indices_of, mask_of
from .._algebra.kernel import Array
from .._algebra.program import Problem, Program
from .._base.limits import LARGEST, LEADER_BOXES, LEADER_GAP, MOST_VARIABLES, TOLERANCE
from .._game.compiled import Game
from .._game.sizes import natural_sizes, typical_at
from .._intervals.box_bounds import BoxProblem
from .._intervals.ranges import Ranges
from .._optimise.integers import solve_mixed
from .._optimise.local import Optimum, better, solve_nearby
from .._optimise.run import Budget
from .._questions.lead import Lead
from .._questions.step import PROVER, Bound, Finding, Signal, Step, each, unless_budgeted
from .._subgame.formulas.faces import Box
from .._subgame.outcomes import as_outcome
from .bounds.boxes import branch_and_bound_boxes
from .bounds.interval_proofs import instances_of

_MOST_SPLITS = 3_000
_MOST_TOGETHER = 4
_RESTARTS = 3


def _powers(graph: Graph, root: Node, k: int) -> dict[int, Node] | None:
    """The node as a sum of powers of variable k, by their coefficients."""
    done: dict[Node, dict[int, Node]] = {}
    for node in (node for node in descendants([root]) if node.mask >> k & 1):
        args = [done.get(arg, {0: arg}) for arg in node.args]
        terms: list[tuple[int, float, Node]]
        if node.op == "var":
            terms = [(1, 1.0, graph.constant(1.0))]
        elif node.op == "sum":
            terms = [
                (n, w, c) for w, arg in zip(node.data[1], args, strict=True) for n, c in arg.items()
            ]
            terms.append((0, node.data[0], graph.constant(1.0)))
        elif node.op == "mul":
            terms = [
                (n + m, 1.0, graph.product(a, b))
                for n, a in args[0].items()
                for m, b in args[1].items()
            ]
        elif node.op == "div" and len(args[1]) == 1:
            terms = [
                (n - m, 1.0, graph.quotient(a, b))
                for n, a in args[0].items()
                for m, b in args[1].items()
            ]
        else:
            return None
        sums = {n: graph.sum((w, c) for m, w, c in terms if m == n) for n, _, _ in terms}
        done[node] = {n: c for n, c in sums.items() if c.op != "const" or c.data}
    return done.get(root)


class _Steps:
    """The leader's problem, with a pair of rows for each multiplier that make it a best reply."""

    def __init__(self, game: Game, parts: dict[int, tuple[Node, Node]]) -> None:
        graph, symbols = game.source.graph, game.symbols
        self.parts, self.ratios = parts, {k: graph.quotient(a, b) for k, (a, b) in parts.items()}
        self.cost, self.rows = game.aim, [row.node for row in game.rows]
        for k, ratio in self.ratios.items():
            n = graph.variable(k)
            for way, end in ((-1.0, game.lower[k]), (1.0, game.upper[k])):
                excess = graph.sum(
                    [(way, ratio), (-way, graph.product(n, graph.sum([(1.0, n)], way)))]
                )
                limited = math.isfinite(end) and (way, end) != (-1.0, 1.0)
                self.rows.append(
                    graph.product(graph.sum([(-way, n)], way * end), excess) if limited else excess
                )
        self.program = Program(symbols.x, symbols.p, symbols([self.cost]), symbols(self.rows))
        self.boxes = BoxProblem(graph, self.cost, self.rows, game.size, [])

    def problem(self, game: Game, x: Array) -> Problem:
        limits = np.full(len(self.rows), -np.inf), np.zeros(len(self.rows))
        return Problem(
            self.program,
            game.parameters,
            game.lower,
            game.upper,
            *limits,
            game.integer,
            typical_at(game, x),
            natural=natural_sizes(game),
        )

    def pieces(self, game: Game, level: float) -> Iterator[tuple[Array, Array] | None]:
        """Boxes with the multipliers fixed, outside which no cost is below `level`. None gives
        up."""
        whole = list(self.ratios)
        axes = list(
            indices_of(mask_of(k for r in self.ratios.values() for k in indices_of(r.mask)))
        )
        sized = game.among(axes) & ~game.integer & (game.lower == 0)
        waiting = [(np.where(sized, 1 / LARGEST, game.lower), np.minimum(game.upper, LARGEST))]
        for _ in range(_MOST_SPLITS):
            if not waiting:
                return
            low, high = waiting.pop()
            ranges = _over(game, low, high)
            roots = np.sqrt(0.25 + np.maximum([ranges(ratio) for ratio in self.ratios.values()], 0))
            low[whole] = np.clip(
                np.ceil(roots[:, 0] * (1 - TOLERANCE) - 0.5), game.lower[whole], game.upper[whole]
            )
            high[whole] = np.clip(
                np.floor(roots[:, 1] * (1 + TOLERANCE) + 0.5), game.lower[whole], game.upper[whole]
            )
            ranges = _over(game, low, high)
            if ranges(self.cost)[0] > level or any(
                ranges(row.node)[0] > _clearly(ranges(row.node)) for row in game.rows
            ):
                continue
            widths = np.nan_to_num(np.log(high[axes] / low[axes]), nan=np.inf)
            counts = high[whole] - low[whole] + 1
            if counts.prod() <= _MOST_TOGETHER or (
                widths.max(initial=0.0) < TOLERANCE and counts.prod() < _MOST_SPLITS
            ):
                for steps in itertools.product(*map(range, counts.astype(int))):
                    ends = np.array([low, high])
                    ends[:, whole] = low[whole] + steps
                    yield ends[0], ends[1]
                continue
            k = axes[int(widths.argmax())]
            middle = math.sqrt(low[k] * high[k]) if low[k] > 0 else high[k] / 2
            left, right = (low.copy(), high.copy()), (low.copy(), high.copy())
            left[1][k], right[0][k] = (
                (math.floor(middle), math.floor(middle) + 1)
                if game.integer[k]
                else (middle, middle)
            )
            waiting += [left, right]
        yield None


def _clearly(span: tuple[float, float]) -> float:
    """Rough ranges are not rounded outward, so a row counts as broken only beyond this."""
    return TOLERANCE * max(min(abs(span[1]), LARGEST), 1.0)


def _over(game: Game, low: Array, high: Array) -> Ranges:
    return Ranges(lambda k: (low[k], high[k]), lambda k: game.parameters[k])


def _steps_of(game: Game) -> _Steps | None:
    def build() -> _Steps | None:
        graph, parts = game.source.graph, {}
        for player in game.movers:
            if (
                len(player.variables) != 1
                or not game.integer[k := int(player.variables[0])]
                or player.own_rows
            ):
                return None
            powers = _powers(graph, player.cost, k)
            if powers is None or set(powers) - {0} != {-1, 1}:
                return None
            parts[k] = powers[-1], powers[1]
        return _Steps(game, parts)

    return game.part(
        ("steps", game.lower[game.integer].tobytes(), game.upper[game.integer].tobytes()), build
    )


def _obstacle(lead: Lead) -> str:
    game = lead.game
    if game.rules or game.equality.any() or len(lead.player.variables) > MOST_VARIABLES:
        return "the game has rules or equations, or the leader has too many variables"
    steps = _steps_of(game)
    if steps is None or not steps.boxes.supported:
        return "not every follower chooses just one integer n, at a cost a / n + b n"
    # At zero itself a payoff must have no value, since only sizes above it are covered.
    box, moved = Box(game), mask_of(np.flatnonzero(~game.leading))
    ranges = box.ranges()
    for k, (a, b) in steps.parts.items():
        axes = list(indices_of(a.mask | b.mask))
        attained = not all(box.has_no_value(1 << j) for j in axes if box.zeros >> j & 1)
        signed = (
            game.lower[k] >= 1
            and ranges(a)[0] > 0
            and ranges(b)[0] > 0
            and (game.lower[axes] >= 0).all()
        )
        if (a.mask | b.mask) & moved or attained or not signed:
            return "a follower's ordering or holding cost may be zero, or rests on another follower"
    return unless_budgeted(lead)


def _prove(lead: Lead) -> Iterator[Finding]:
    game, run, steps = lead.game, lead.run, _steps_of(lead.game)
    assert steps is not None
    if lead.best is None:
        # The start breaks one of the leader's rows, so the same problem gives a first outcome.
        problem = steps.problem(game, lead.x)
        with run.helping("search"):
            near = solve_nearby(problem, lead.x, run) or solve_mixed(problem, lead.x, run)
        if near is not None and not near.unbounded:
            yield as_outcome(lead, near.x)
    for _ in range(_RESTARTS):
        if lead.best is None:
            # It gets another turn once a search has found an outcome.
            yield Signal.POSTPONED
            return
        best, problem = lead.best, steps.problem(game, lead.best.x)
        found = list(steps.pieces(game, best.value))
        pieces = [piece for piece in found if piece is not None]
        if len(pieces) < len(found):
            return
        run.credit("bounds", "intervals")
        first = instances_of(
            [(problem.fixing(game.integer, best.x), best)], 0.9 * LEADER_GAP, fine=False
        )
        cases = first[np.zeros(len(pieces), dtype=int)]
        cases.lower, cases.upper = (
            np.array([p[side] for p in pieces]).reshape(-1, game.size) for side in (0, 1)
        )
        budget = lead.effort.budget(run, LEADER_BOXES)
        bounded = branch_and_bound_boxes(
            steps.boxes,
            game.integer,
            cases,
            Budget(budget.work / max(len(pieces), 1), budget.seconds),
            run,
        )
        rivals = [(problem.value(x), x) for known in bounded.rivals for x in known]
        for _, x in sorted(rivals, key=lambda rival: rival[0])[:_MOST_TOGETHER] + [(0.0, best.x)]:
            with run.helping("search"):
                near = solve_nearby(problem, x, run)
            near = better(near, Optimum(x, problem.value(x)) if problem.admits(x, 0.0) else None)
            if near is not None and not near.unbounded:
                yield as_outcome(lead, near.x)
        yield Bound(min(float(bounded.bound.min(initial=math.inf)), best.value), "break points")
        if lead.best is best or lead.proved:
            break
    if lead.proved:
        yield Signal.POLISHED


BREAK_POINTS = Step(
    "break points",
    PROVER,
    "Finds where each follower's multiplier steps, and bounds the leader on each piece between.",
    each(_prove),
    _obstacle,
)
