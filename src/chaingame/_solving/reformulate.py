"""The single-level form of a game, as plain Pyomo."""

import math
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from .._algebra.graph import descendants
from .._algebra.kernel import Array
from .._algebra.polynomials import degree, expand, is_convex_quadratic
from .._algebra.tape import Tape, with_expected_sales
from .._algebra.to_pyomo import PYOMO_FUNCTIONS
from .._base.errors import OptionError, UnsupportedError, suggestion
from .._game.blocks import is_restriction
from .._game.compiled import Game, Stage
from .._game.problems import joint_problem
from .._game.source import Hidden
from .._game.warrants import Fidelity
from .._optimise.logarithmic import in_logarithms
from .._optimise.scaling import scaled_task, variable_scales
from .._reductions.single_level import SingleLevel
from .._searches.local.starts import first_point
from .._subgame.conditions import Conditions
from .._subgame.formulas.faces import Box
from .._subgame.last_stage.complementarity import TREATMENTS, Lifted
from .driver import usable_start
from .solver import Solver, solving

# What a scaled multiplier times its scaled slack may be. It is the mutable Param `kkt.smoothing`.
_WRITTEN_SMOOTHING = 1e-8
_HIGHEST_DEGREE = 4
_WRITABLE = with_expected_sales(PYOMO_FUNCTIONS)
_EXACT_MODEL = "This model is exact: its solutions are the game's equilibria."
_RELAXED = (
    "This model is a relaxation: it holds conditions that an equilibrium meets, but a solution "
    "need not be an equilibrium, because {}. Check it with verify."
)
_INEXACT = "This model only approximates the game, because {}."


def reformulate(game: Any, complementarity: str | None = None) -> Any:
    """A copy of the model in which the last stage's KKT conditions replace its objectives.

    The copy keeps every name, and gains a block `kkt`. By default that block holds Pyomo's
    `Complementarity` components, for you to transform. With `complementarity` set to "relaxation",
    "fischer-burmeister" or "sos1", it is a plain, scaled NLP or MINLP, ready for `SolverFactory`.
    Its initial values are then the model's own, or else a rough start.

    An integer of the last stage must not lose to its neighbours n - 1 and n + 1. `model.kkt.exact`
    says whether the model is exact, and `model.kkt.doc` says why not.
    """
    if complementarity not in (None, *TREATMENTS):
        raise OptionError(
            f"There is no complementarity '{complementarity}'. "
            f"{suggestion(str(complementarity), list(TREATMENTS))}"
        )
    solver = Solver(game)
    with solving():
        compiled = solver.game
        _require_one_level(compiled)
        alone = complementarity and len(compiled.players) == 1 and not compiled.rules
        form = SingleLevel(_as_leader(compiled) if alone else compiled)
        writer = _Writer(form.numbered(compiled))
        if complementarity is None:
            writer.with_pairs()
        else:
            given = compiled.source.current_values()
            x = usable_start(compiled, given)
            if not np.isfinite(given[compiled.source.visible]).all():
                rough = first_point(
                    compiled,
                    solver.new_run(solver.prepare()),
                    hint=x if np.isfinite(given).any() else None,
                )
                x = usable_start(compiled, np.where(np.isfinite(given), given, rough))
            writer.plain(complementarity, x[form.originals])
        caveats = _caveats(compiled, form, writer.game, alone=bool(alone))
    writer.block.exact, writer.block.doc = not caveats, " ".join(caveats) or _EXACT_MODEL
    return writer.model


def _as_leader(game: Game) -> Game:
    """One decision maker needs no conditions: its own problem is the model."""
    return replace(game, stages=(*game.stages, Stage(())))


def _require_one_level(game: Game) -> None:
    source = game.source
    if any(len(player.parties) > 1 for player in game.players):
        raise UnsupportedError("reformulate takes Nash and Stackelberg games. Use a Coalition.")
    if game.deep:
        raise UnsupportedError(
            "reformulate takes one leader above one stage. Beyond that, the conditions differ "
            "from one regime of the replies to the next, so no single model holds them."
        )
    if game.pessimistic:
        raise UnsupportedError(
            "KKT conditions break ties in the leader's favour. Use 'optimistic'."
        )
    left = {node.op for node in descendants(game.expressions) if node.mask} & {
        "if",
        "le",
        "lt",
        "eq",
    }
    for component, node in source.translated if left else ():
        if any(part.op in left and part.mask for part in descendants([node])):
            raise UnsupportedError(
                f"'{component.name}' has a condition (Expr_if) that several players decide "
                "together, or that stands in a shared constraint. No smooth model holds that. "
                "Use solve."
            )
    root = source.structure.members[0].block.model()
    for item in source.variables:
        if not isinstance(item, Hidden) and item.model() is not root:
            raise UnsupportedError(f"reformulate needs one model, and '{item.name}' is in another.")


def _caveats(game: Game, form: SingleLevel, written: Game, *, alone: bool) -> list[str]:
    """A sentence for each way in which the model's solutions may differ from the equilibria."""
    doubts = {w.fidelity: w.doubt for w in game.warrants if w.fidelity is not Fidelity.EXACT}
    wider = doubts.pop(Fidelity.CLOSURE, "")
    wider = wider if alone else _doubt(game) or wider
    other = list(doubts.values())
    if form.joins_pieces:
        other.append("pieces of a payoff are taken to join smoothly, as they do at sample points")
    box = Box(game)
    for k in np.flatnonzero(written.positive[: game.size] & (game.lower == 0)):
        if not box.has_no_value(1 << int(k)):
            other.append(f"'{game.source.names[k]}' is written in logarithms, and cannot be zero")
    return [_RELAXED.format(wider)] * bool(wider) + [_INEXACT.format(text) for text in other]


def _doubt(game: Game) -> str:
    """Why the conditions may not be enough for a best reply. Empty if they are."""
    for player in game.movers:
        own, graph = set(player.variables.tolist()), game.source.graph
        if game.movers_integers[player.variables].any():
            return (
                f"'{player.name}' has integers or a payoff in several pieces, and is not compared "
                "with every alternative"
            )
        nodes = [graph.own_part(player.cost, player.mask), *(row.node for row in player.own_rows)]
        found = expand(nodes, game.ranges(), _HIGHEST_DEGREE)
        cost, *rows = found or [{}]
        curved = {term: c for term, c in cost.items() if sum(k in own for k in term) > 1}
        plain = all(own.issuperset(term) for term in curved) and is_convex_quadratic(curved)
        if found is None or not plain or any(degree(row, own) > 1 for row in rows):
            return (
                f"the problem of '{player.name}' is not shown to be convex with linear constraints"
            )
    return ""


class _Writer:
    def __init__(self, game: Game) -> None:
        self.game, source = game, game.source
        self._memo: dict[Any, Any] = {}
        self.model = deepcopy(source.structure.members[0].block.model(), self._memo)
        for entry in list(self.model.component_data_objects(active=True, descend_into=True)):
            if getattr(entry, "ctype", None) and (
                is_restriction(entry) or entry.ctype is pyo.Objective
            ):
                entry.deactivate()
        name = "kkt"
        while hasattr(self.model, name):
            name += "_"
        self.model.add_component(name, block := pyo.Block())
        self.block, self.names = block, _distinct(source.names)
        hidden = [
            k
            for k, var in enumerate(source.variables)
            if isinstance(var, Hidden) or var.ctype is not pyo.Var
        ]
        block.added = pyo.Var([self.names[k] for k in hidden])
        self.variables: list[Any] = [self._memo.get(id(var)) for var in source.variables]
        for k in hidden:
            variable = self.variables[k] = block.added[self.names[k]]
            variable.domain = pyo.Integers if game.integer[k] else pyo.Reals
            variable.bounds = _ends(game.lower[k], game.upper[k])
        for k, variable in enumerate(self.variables):
            if not (variable.is_continuous() or variable.is_integer()):
                variable.domain, variable.bounds = pyo.Reals, _ends(game.lower[k], game.upper[k])
        self.parameters = [self._memo.get(id(item), item) for item in source.reader.parameters]

    def _labels(self, conditions: Conditions) -> list[str]:
        return _distinct(
            [
                self.game.rows[m.row].name
                if m.row >= 0
                else f"{self.names[m.variable]}.{'lower' if m.side < 0 else 'upper'}"
                for m in conditions.multipliers
            ]
        )

    def _add_rows(
        self, name: str, labels: Sequence[str], rows: Any, lower: Any, upper: Any
    ) -> None:
        labels = _distinct(labels)
        self.block.add_component(name, family := pyo.Constraint(labels))
        for label, row, low, high in zip(labels, rows, lower, upper, strict=True):
            if not isinstance(row, float):
                family[label] = (
                    row == low if low == high else (_ends(low, high)[0], row, _ends(low, high)[1])
                )
            elif not low <= row <= high:
                family[label] = pyo.Constraint.Infeasible

    def with_pairs(self) -> None:
        """The user's own constraints and objective stay wherever they were not rewritten."""
        game, block, variables = self.game, self.block, self.variables
        game.positive = np.zeros(game.size, dtype=bool)
        conditions, symbols = Conditions(game), game.symbols
        labels, written = self._labels(conditions), {node for _, node in game.source.translated}
        block.multiplier = pyo.Var(labels, initialize=0.0)
        prices = list(block.multiplier.values())
        ends = [
            None
            if m.row >= 0
            else getattr(variables[m.variable], "lower" if m.side < 0 else "upper")
            for m in conditions.multipliers
        ]
        limits = [
            end if callable(end) else value
            for end, value in zip(ends, conditions.limit_values().tolist(), strict=True)
        ]
        kept = [row for row in game.rows if row.component is not None and row.node in written]
        added = [row for row in game.rows if row not in kept and row not in game.rule_rows]
        outputs = [
            conditions.cost_slopes + conditions.priced_slopes,
            conditions.slacks,
            *(symbols([row.node for row in rows]) for rows in (game.rule_rows, added)),
            symbols([first.cost]) if (first := game.leader) else ca.SX.zeros(1),
        ]
        inputs = [symbols.x, symbols.p, conditions.prices, conditions.limits]
        tape = Tape(ca.Function("conditions", inputs, [ca.densify(output) for output in outputs]))
        balances, slacks, rules, rows, (cost,) = tape.replay(
            [variables, self.parameters, prices, limits], _WRITABLE
        )
        for row in kept:
            self._memo[id(row.component)].activate()
        zeros = [0.0] * len(balances)
        self._add_rows(
            "stationarity", [self.names[k] for k in conditions.variables], balances, zeros, zeros
        )
        self._add_rows(
            "rows",
            [row.name for row in added],
            rows,
            [0.0 if row.equality else -math.inf for row in added],
            [0.0] * len(added),
        )
        signed = np.flatnonzero(conditions.signed)
        block.complementarity = Complementarity([labels[k] for k in signed])
        for k in signed:
            prices[k].setlb(0)
            block.complementarity[labels[k]] = complements(prices[k] >= 0, slacks[k] >= 0)
        block.rules = pyo.ConstraintList()
        for rule in rules:
            block.rules.add(rule == 0)
        leaders = [m for party in first.parties for m in party.members] if first else []
        if len(leaders) == 1 and not game.reductions:
            self._memo[id(leaders[0].objective)].activate()
        else:
            block.objective = pyo.Objective(expr=cost)

    def plain(self, treatment: str, x: Array) -> None:
        """The problem that `kkt` hands to a backend, scaled around `x` in the same way."""
        game, block = self.game, self.block
        lifted = Lifted(game, joint_problem(game, x), x)
        conditions, z = lifted.conditions, lifted.fitted_start()
        labels = self._labels(conditions)
        pairs = [label for label, signed in zip(labels, conditions.signed, strict=True) if signed]
        z = lifted.with_copies(z) if treatment == "sos1" else z
        problem, start, _ = in_logarithms(lifted.problem(treatment, _WRITTEN_SMOOTHING), z)
        scale = variable_scales(problem, start, loose=False)
        task = scaled_task(problem, start, scale)
        names = _distinct([*self.names, *labels, *(f"slack of {p}" for p in pairs)])[: len(z)]
        block.smoothing = pyo.Param(initialize=_WRITTEN_SMOOTHING, mutable=True)
        block.scaled = pyo.Var(
            [name for name, whole in zip(names, problem.integer, strict=True) if not whole]
        )
        block.meaning, values = pyo.Constraint(self.names), []
        for k, name in enumerate(names):
            own = self.variables[k] if problem.integer[k] else block.scaled[name]
            own.set_value(float(task.start[k]), skip_validation=True)
            values.append(own if scale[k] == 1 else float(scale[k]) * own)
            if not problem.integer[k]:
                own.bounds = _ends(task.lower[k], task.upper[k])
            if k < game.size and not problem.integer[k]:
                size = (
                    float(z[k] if z[k] > 0 else problem.typical[k])
                    if game.positive[k]
                    else float(scale[k])
                )
                self.variables[k].set_value(float(z[k]), skip_validation=True)
                block.meaning[name] = self.variables[k] / size == (
                    pyo.exp(values[k]) if game.positive[k] else own
                )
        numbers = [*self.parameters, *problem.parameters[len(self.parameters) :].tolist()]
        numbers[len(self.parameters) + len(labels) + 2 * len(pairs)] = (
            block.smoothing if treatment == "fischer-burmeister" else 0.0
        )
        (cost,), rows = problem.program.tape.replay([values, numbers], _WRITABLE)
        rows = [row / float(size) for row, size in zip(rows, task._row_scale, strict=True)]
        first, last = len(game.rows), len(game.rows) + len(conditions.variables)
        lower, upper = task.row_lower.tolist(), task.row_upper.tolist()
        if treatment == "relaxation":
            rows[last:] = [
                row * float(size) - block.smoothing
                for row, size in zip(rows[last:], task._row_scale[last:], strict=True)
            ]
            upper[last:] = [0.0] * len(pairs)
        for name, tags, part in (
            ("rows", [row.name for row in game.rows], slice(first)),
            ("stationarity", [self.names[k] for k in conditions.variables], slice(first, last)),
            ("complementarity", pairs, slice(last, None)),
        ):
            self._add_rows(name, tags, rows[part], lower[part], upper[part])
        block.multiplier = pyo.Expression(
            labels, rule=lambda _, label: values[game.size + labels.index(label)]
        )
        exclusive = dict(zip(pairs, problem.program.exclusive, strict=False))
        if exclusive:
            block.exclusive = pyo.SOSConstraint(
                pairs,
                rule=lambda _, label: ([block.scaled[names[k]] for k in exclusive[label]], [1, 2]),
                sos=1,
            )
        block.objective = pyo.Objective(expr=cost / task.objective_scale)


def _ends(low: float, high: float) -> tuple[float | None, float | None]:
    return (float(low) if low > -math.inf else None, float(high) if high < math.inf else None)


def _distinct(labels: Sequence[str]) -> list[str]:
    seen: dict[str, None] = {}
    for label in labels:
        seen[label if label not in seen else f"{label}.{len(seen)}"] = None
    return list(seen)
