"""The relaxation behind global answers: every equilibrium is feasible in it.

It holds everybody's constraints, necessary conditions of the movers where those are valid, and
value-function cuts (Mitsos, Lemonidis & Barton 2008; Mitsos 2010).
"""

from collections.abc import Iterator, Sequence
from typing import Any

import casadi as ca
import numpy as np

from ..._algebra.graph import Node, descendants, mask_of
from ..._algebra.kernel import Array, Kernel
from ..._algebra.program import Problem, Program, finite, with_exact_integers
from ..._algebra.symbolic import column, entries, used_variables
from ..._algebra.tape import Tape
from ..._base.limits import MARGIN, SAME_POINT, SOLVER_ACCURACY
from ..._game.compiled import Game
from ..._game.players import Player
from ..._game.problems import joint_problem, joint_program_of, places_of
from ..._intervals.tapes import Interval, ranges
from ..._subgame.conditions import Conditions
from ..._subgame.last_stage.complementarity import Lifted, regret
from .roots import cleared_slopes

_NOT_SMOOTH = {"abs", "if", "max", "min", "asin", "acos", "acosh"}


class Master:
    def __init__(
        self, game: Game, around: Array, region: Problem, variational: bool = True
    ) -> None:
        """`region` is the joint problem, within bounds that hold every outcome of interest."""
        self.game, self.around, self.base = game, around, region
        # False once a cut might exclude an equilibrium, which voids the bound.
        self.valid = True
        self._variables: list[tuple[Any, float, float, bool, float]] = []
        self._rows: list[tuple[Any, float]] = []
        self._exclusive: list[tuple[int, int]] = []
        self._escapes: list[Kernel] = []
        # Multipliers that are sized a rounding away from a cusp would be sized as huge.
        plain = np.where(np.abs(around) < SAME_POINT * region.typical, 0.0, around)
        self._add_conditions(Lifted(game, joint_problem(game, around), plain), variational)

    def _variable(self, low: float, high: float, size: float, whole: bool = False) -> int:
        self._variables.append((ca.SX.sym("aux"), low, high, whole, size))
        return self.game.size + len(self._variables) - 1

    def _symbol(self, index: int) -> Any:
        return self._variables[index - self.game.size][0]

    def _enclose(self, expressions: Any) -> list[Interval] | None:
        game, base = self.game, self.base
        tape = Tape(ca.Function("range", [game.symbols.x, game.symbols.p], [expressions]))
        found = ranges(tape, base.lower.tolist(), base.upper.tolist(), game.parameters.tolist())
        return None if found is None else found[0]

    def _roots(self, player: Player) -> list[Node] | None:
        """The powers in its cost that may have no slope. None if more than those is not smooth."""
        mask = mask_of(player.variables[~self.game.integer[player.variables]])
        limits = descendants([row.node for row in player.own_rows])
        nodes = [node for node in descendants([player.cost, *limits]) if node.mask & mask]
        roots = [node for node in nodes if self._is_steep(node, mask)]
        inner = descendants([*limits, *(arg for root in roots for arg in root.args)])
        varying = any(root.op == "pow" and root.args[1].mask & mask for root in roots)
        if varying or any(node.op in _NOT_SMOOTH for node in nodes) or set(roots) & set(inner):
            return None
        return roots

    def _is_steep(self, node: Node, mask: int) -> bool:
        if node.op not in ("sqrt", "pow") or not node.args[0].mask & mask:
            return False
        found = self._enclose(self.game.symbols(node.args))
        if found is None:
            return True
        power = found[1] if node.op == "pow" else Interval(0.5, 0.5)
        whole = power.low == power.high and float(power.low).is_integer()
        return not (whole or found[0].low > 0 or (found[0].low == 0 and not 0 < power.low < 1))

    def _slopes(self, conditions: Conditions, k: int, roots: list[Node]) -> tuple[Any, Any]:
        """For the conditions of one mover, their factors and the cost's slopes times those."""
        own = np.flatnonzero(conditions.owners == k)
        if not roots:
            return ca.SX.ones(len(own)), entries(conditions.cost_slopes, own)
        return cleared_slopes(self.game, self.game.movers[k].cost, roots, conditions.variables[own])

    def _is_slack(self, slack: Any) -> bool:
        """Whether a limit binds nowhere in a region that has been narrowed."""
        if (self.base.lower == self.game.lower).all() and (
            self.base.upper == self.game.upper
        ).all():
            return False
        found = self._enclose(slack)
        return found is not None and found[0].low > 0

    def _add_conditions(self, lifted: Lifted, variational: bool) -> None:
        """KKT conditions under linear constraints, and otherwise Fritz John's."""
        game, conditions = self.game, lifted.conditions
        sharing = {k for k, p in enumerate(game.movers) if any(row.shared for row in p.own_rows)}
        teams = [[k] for k in range(len(game.movers)) if k not in sharing or not variational]
        teams += [sorted(sharing)] if sharing and variational else []
        slacks = ca.substitute(conditions.slacks, conditions.limits, conditions.limit_values())
        settled = np.flatnonzero(game.integer & (self.base.lower == self.base.upper))
        idle = [k for k in np.flatnonzero(conditions.signed) if self._is_slack(slacks[int(k)])]
        known = ca.vertcat(entries(game.symbols.x, settled), entries(conditions.prices, idle))
        values = ca.DM(np.append(self.base.lower[settled], np.zeros(len(idle))))
        priced_slopes = ca.densify(ca.substitute(conditions.priced_slopes, known, values))
        for team in teams:
            roots = {k: found for k in team if (found := self._roots(game.movers[k])) is not None}
            own = np.flatnonzero(np.isin(conditions.owners, list(roots)))
            if not len(own):
                continue
            priced = entries(priced_slopes, own)
            used = np.flatnonzero(used_variables(priced, conditions.prices))
            regular = not ca.depends_on(
                priced, entries(game.symbols.x, np.flatnonzero(~game.integer))
            )
            weight = ca.SX(1) if regular else self._symbol(self._variable(0.0, 1.0, 1.0))
            total, prices = weight, []
            for k in used:
                size, signed = lifted.price_sizes[k], conditions.signed[k]
                high = np.inf if regular else size
                index = self._variable(0.0 if signed else -high, high, size)
                prices.append(self._symbol(index))
                total = total + (prices[-1] / size) ** (1 if signed else 2)
                if signed:
                    copy = self._variable(0.0, np.inf, lifted.slack_sizes[k])
                    self._rows.append((slacks[int(k)] - self._symbol(copy), 0.0))
                    self._exclusive.append((index, copy))
            factors, slopes = zip(
                *(self._slopes(conditions, *k) for k in roots.items()), strict=True
            )
            balance = weight * column(slopes) + column(factors) * priced
            balance = ca.substitute(balance, entries(conditions.prices, used), column(prices))
            self._rows += [(row, 0.0) for row in ca.vertsplit(balance)]
            if not regular:
                self._rows.append((total - 1, 0.0))
            self._add_curvature(conditions, own)

    def _add_curvature(self, conditions: Conditions, own: Array) -> None:
        """A variable that only its bounds hold is at a bound, or where the cost curves upward."""
        game = self.game
        for position in own.tolist():
            k, player = conditions.variables[position], game.movers[conditions.owners[position]]
            variable = game.symbols.x[int(k)]
            held = any(row.node.mask >> int(k) & 1 for row in player.own_rows)
            if held or not places_of(game)[player][0].rational:
                continue
            curvature = ca.gradient(conditions.cost_slopes[position], variable)
            found = self._enclose(curvature)
            if found is None or found[0].low < 0:
                rooms = [variable - game.lower[k], game.upper[k] - variable]
                bounded = np.isfinite([game.lower[k], game.upper[k]])
                options = [-curvature, *(room for room, b in zip(rooms, bounded, strict=True) if b)]
                self._either(options, self._sizes(column(options), self.around).tolist())

    def _sizes(self, expressions: Any, x: Array) -> Array:
        symbols = self.game.symbols
        slopes = ca.densify(ca.jacobian(expressions, symbols.x).T)
        values, jacobian = Kernel([symbols.x, symbols.p], [expressions, slopes])(
            x, self.game.parameters
        )
        terms = np.abs(finite(jacobian)).reshape(len(values), self.game.size)
        rows, columns = np.nonzero(terms)
        slopes, whole = terms[rows, columns], self.game.integer[columns]
        scales = np.maximum(np.abs(x), self.base.typical)[columns]
        sizes = with_exact_integers(slopes * scales, rows, whole, slopes, len(values))
        return np.where(sizes > 0, sizes, np.where(finite(values) != 0, np.abs(values), 1.0))

    def _either(self, options: Sequence[Any], sizes: Sequence[float]) -> None:
        """At least one of the options is `<= 0`."""
        if len(options) == 1:
            self._rows.append((options[0], -np.inf))
            return
        total = ca.SX(1)
        for option, size in zip(options, sizes, strict=True):
            chosen, slack = (
                self._variable(0.0, 1.0, 1.0, whole=True),
                self._variable(0.0, np.inf, size),
            )
            self._rows.append((option - self._symbol(slack), -np.inf))
            self._exclusive.append((chosen, slack))
            total = total - self._symbol(chosen)
        self._rows.append((total, -np.inf))

    def cut(self, player: Player, move: Any, x: Array) -> None:
        """The player does at least as well as with `move`, wherever that move is open to it.

        The move is numbers, or an expression in the others' decisions.
        """
        game, symbols, move = self.game, self.game.symbols, ca.densify(ca.SX(move))
        own = player.variables
        limits = [symbols([row.node]) for row in player.own_rows]
        limits += [-symbols([row.node]) for row in player.own_rows if row.equality]
        for k in own.tolist():
            limits += [game.lower[k] - symbols.x[k]] if np.isfinite(game.lower[k]) else []
            limits += [symbols.x[k] - game.upper[k]] if np.isfinite(game.upper[k]) else []
        # Sized before the move goes in, because a move that follows a limit flattens it.
        sizes = self._sizes(column([symbols([player.cost]), *limits]), x)
        moved = ca.substitute(column(limits), entries(symbols.x, own), move)
        parts = column([regret(game, player, move), moved])
        if self.may_be_undefined(player, move):
            self.valid = False
        breakable = [k for k in range(1, len(sizes)) if self._can_break(parts[k], sizes[k])]
        options = [parts[0], *(MARGIN * sizes[k] - parts[k] for k in breakable)]
        edges = [edge for edge in self._open_edges(player, move) if ca.depends_on(edge, symbols.x)]
        edge_sizes = self._sizes(column(edges), x).tolist() if edges else []
        self._either(options + edges, sizes[[0, *breakable]].tolist() + edge_sizes)
        if breakable:
            shares = entries(parts / ca.DM(sizes), [0, *breakable])
            self._escapes.append(Kernel([symbols.x, symbols.p], [shares]))

    def _open_edges(self, player: Player, move: Any) -> Iterator[Any]:
        """What must exceed zero for the move to reach the open side of each step, as it claims."""
        symbols, own = self.game.symbols, player.variables.tolist()
        for switch in (s for s in self.game.switches if s.may_stick and s.variable in own):
            setting = move[own.index(switch.variable)]
            if not setting.is_constant() or (float(setting) > 0.5) == switch.strict:
                past = symbols([switch.past(self.game.source.graph)])
                yield ca.substitute(past, entries(symbols.x, own), move)

    def _can_break(self, limit: Any, size: float) -> bool:
        if not ca.depends_on(limit, self.game.symbols.x):
            return False
        found = self._enclose(limit)
        return found is None or found[0].high > MARGIN * size

    def may_be_undefined(self, player: Player, move: Any) -> bool:
        """A solver reads a root or logarithm in a cut as a constraint on its argument."""
        symbols, graph = self.game.symbols, self.game.source.graph
        arguments = [
            node.args[0] if node.op != "log1p" else graph.sum([(1.0, node.args[0])], 1.0)
            for node in descendants([player.cost, *(row.node for row in player.own_rows)])
            if node.args and node.args[0].mask & player.mask
            if node.op in ("log", "log10", "log1p", "sqrt")
            or (
                node.op == "pow" and not (node.args[1].op == "const" and node.args[1].data % 1 == 0)
            )
        ]
        if not arguments:
            return False
        moved = ca.substitute(symbols(arguments), entries(symbols.x, player.variables), move)
        found = self._enclose(moved)
        return found is None or any(interval.low < 0 for interval in found)

    def exclude(self, x: Array, radius: float, sizes: Array) -> None:
        """Leave out the points whose decisions all lie within `radius` of `x`, in those sizes."""
        game = self.game
        reach = np.where(game.integer, 1.0, radius * sizes)
        variables = ca.vertsplit(game.symbols.x)
        shown = game.among(game.source.visible)
        above, below = shown & (x + reach <= game.upper), shown & (x - reach >= game.lower)
        options = [x[k] + reach[k] - variables[k] for k in np.flatnonzero(above)]
        options += [variables[k] - x[k] + reach[k] for k in np.flatnonzero(below)]
        self._either(options or [ca.SX(1)], [*sizes[above], *sizes[below]])

    def only_approached(self, x: Array) -> bool:
        """Whether a mover at `x` is kept from a better move by no more than the margin."""
        for kernel in self._escapes:
            shares = kernel(x, self.game.parameters)[0]
            if shares[0] > SOLVER_ACCURACY and 0 < shares[1:].max() < 3 * MARGIN:
                return True
        return False

    def problem(self) -> tuple[Problem, Array]:
        """The relaxation, and a point to scale it around."""
        base, joint = self.base, joint_program_of(self.game)
        symbols, lower, upper, whole, sizes = (
            [variable[k] for variable in self._variables] for k in range(5)
        )
        program = Program(
            column([joint.x, *symbols]),
            joint.p,
            joint.objective,
            column([joint.rows, *(row for row, _ in self._rows)]),
            self._exclusive,
        )
        problem = Problem(
            program,
            base.parameters,
            np.concatenate([base.lower, lower]),
            np.concatenate([base.upper, upper]),
            np.concatenate([base.row_lower, [low for _, low in self._rows]]),
            np.concatenate([base.row_upper, np.zeros(len(self._rows))]),
            np.concatenate([base.integer, whole]).astype(bool),
            np.concatenate([base.typical, sizes]),
        )
        return problem, np.concatenate([self.around, np.zeros(len(sizes))])
