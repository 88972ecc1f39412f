"""SCIP, through PySCIPOpt."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pyscipopt as scip
from pyscipopt.scip import buildGenExprObj

from .._base.errors import OptionError
from .._base.limits import NEGLIGIBLE, SOLVER_ACCURACY
from ._interface import SMOOTH, Backend, Capabilities, NothingFeasible, Outcome, Stop, Task
from ._limits import LONGEST_SECONDS, ROOM_FOR_ROUNDING, SCIP_FEASIBLE, SCIP_INFINITY
from ._output import solver_output

# Without a proof to deliver, SCIP stops here and its best point is polished.
_SCIP_NODES = 300
_STALL_NODES = 50
_ROWS_A_NODE = 5
# A search that has no finite bound after so many cuts will get none.
_ROWS_FOR_A_BOUND = 1500
# SCIP can drop a node whose relaxation is unbounded as if it were infeasible. So in a proof the
# objective, which comes scaled to about 100, counts as no less than this. A bound here is none.
_COST_FLOOR = -1e7


def _unexpanded(operation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """PySCIPOpt multiplies polynomials out, which is slow and loses tight bounds."""

    def apply(left: Any, right: Any) -> Any:
        if isinstance(left, float) or (isinstance(right, float) and operation is operator.mul):
            return operation(left, right)
        return operation(buildGenExprObj(left), right)

    return apply


_power = _unexpanded(operator.pow)
_product = _unexpanded(operator.mul)
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": scip.exp,
    "log": scip.log,
    "sqrt": scip.sqrt,
    "sin": scip.sin,
    "cos": scip.cos,
    "tan": lambda a: scip.sin(a) / scip.cos(a),
    "abs": abs,
    "max": lambda a, b: 0.5 * (a + b + abs(a - b)),
    "min": lambda a, b: 0.5 * (a + b - abs(a - b)),
    "mul": _product,
    "pow": _power,
    "sq": lambda a: _power(a, 2.0),
    "inv": lambda a: _power(a, -1.0),
    "div": lambda a, b: a * (1 / b) if isinstance(b, float) else _product(a, _power(b, -1.0)),
}


class _Roots:
    """Keeps the zero of a root exact, since 1e-16 to the power 0.05 is 0.16.

    A linear argument becomes a variable of its own, which presolving may not substitute.
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        self.arguments: list[tuple[Any, Any]] = []

    def power(self, base: Any, exponent: Any) -> Any:
        linear = isinstance(base, scip.Expr) and base.degree() == 1
        if linear and isinstance(exponent, float) and 0 < exponent < 1:
            if len(base.terms) > 1:
                self.arguments.append((own := self.model.addVar(lb=0), base))
                self.model.addCons(own == base)
                base = own
            for term in base.terms:
                self.model.markDoNotAggrVar(term[0])
                self.model.markDoNotMultaggrVar(term[0])
        return _power(base, exponent)


class _Meter(scip.Eventhdlr):
    """Over an endless domain SCIP can add cuts to one node for ever, so those count as work too."""

    def __init__(self, nodes: float) -> None:
        self.rows, self.limit, self.spent = 0, nodes * _ROWS_A_NODE, False

    def eventinit(self) -> None:
        self.model.catchEvent(scip.SCIP_EVENTTYPE.ROWADDEDSEPA, self)

    def eventexec(self, _: Any) -> None:
        self.rows += 1
        overdue = self.rows == _ROWS_FOR_A_BOUND and self.limit < math.inf
        if self.rows > self.limit or (overdue and self.model.getDualbound() < 0.999 * _COST_FLOOR):
            self.spent = True
            self.model.interruptSolve()


class Scip(Backend):
    name = "scip"
    capabilities = Capabilities(
        integers=True,
        global_bounds=True,
        sos1=True,
        functions=SMOOTH - {"asin", "acos", "atan"} | {"abs", "max", "min"},
    )

    def version(self) -> str | None:
        return f"PySCIPOpt {scip.__version__}"

    def solve(self, task: Task) -> Outcome:
        with solver_output(task.log):
            model = scip.Model()
            self._configure(model, task)
            variables = self._build(model, task)
            meter = _Meter(task.node_limit if task.proving or not task.assisted else _SCIP_NODES)
            model.includeEventhdlr(meter, "meter", "")
            try:
                model.optimize()
            except Exception:  # PySCIPOpt reports numerical trouble as a bare Exception.
                return Outcome(None, Stop.FAILED)
        status = model.getStatus()
        if status == "userinterrupt":
            if not meter.spent:
                raise KeyboardInterrupt
            status = "nodelimit"
        nodes = max(model.getNTotalNodes(), meter.rows // _ROWS_A_NODE)
        if status == "infeasible":
            return Outcome(None, Stop.INFEASIBLE, work=nodes)
        x = None
        if model.getNSols():
            best = model.getBestSol()
            x = np.array([v if isinstance(v, float) else best[v] for v in variables])
        bound = model.getDualbound()
        bound = -1e20 if task.proving and bound < 0.999 * _COST_FLOOR else bound
        if status in ("unbounded", "inforunbd") or abs(bound) >= SCIP_INFINITY:
            return Outcome(x, Stop.LIMIT if "limit" in status else Stop.FAILED, work=nodes)
        stop = Stop.CONVERGED if status in ("optimal", "gaplimit") else Stop.LIMIT
        return Outcome(x, stop, bound, nodes)

    def _configure(self, model: Any, task: Task) -> None:
        seconds = task.time_limit if task.time_limit < math.inf else task.seconds
        nodes = task.node_limit if task.proving or not task.assisted else _SCIP_NODES
        settings = {
            "display/verblevel": 4 if task.log else 0,
            "numerics/feastol": SCIP_FEASIBLE,
            "limits/absgap": task.gap or (SOLVER_ACCURACY if task.assisted else NEGLIGIBLE),
            "limits/time": min(seconds, LONGEST_SECONDS),
            "limits/totalnodes": int(nodes) if nodes < math.inf else -1,
            **(ROOM_FOR_ROUNDING if task._room_for_rounding else {}),
            # These two cost far more than they find on small problems.
            "heuristics/multistart/freq": -1,
            "heuristics/mpec/freq": -1,
        }
        for name, value in (settings | dict(task.options)).items():
            try:
                model.setParam(
                    name, min(value, task.time_limit) if name == "limits/time" else value
                )
            except (LookupError, TypeError, ValueError):
                raise OptionError(f"SCIP rejected the solver option {name}={value!r}.") from None

    def _build(self, model: Any, task: Task) -> list[Any]:
        variables = task.variables(
            lambda k, low, high: model.addVar(
                lb=low, ub=high, vtype="I" if task.integer[k] else "C"
            )
        )
        roots = _Roots(model)
        exact: dict[str, Callable[..., Any]] = {
            "pow": roots.power,
            "sqrt": lambda a: roots.power(a, 0.5),
        }
        objective, rows = task.express(variables, _FUNCTIONS | exact)
        for low, row, high in rows:
            sides = (low if low > -math.inf else None, high if high < math.inf else None)
            model.addCons(scip.ExprCons(row, *sides))
        for pair in task.sos1:
            free = [variables[k] for k in pair if not isinstance(variables[k], float)]
            nonzero = [k for k in pair if isinstance(variables[k], float) and variables[k]]
            if len(nonzero) == 2:
                raise NothingFeasible
            if len(free) == 2:
                model.addConsSOS1(free)
            elif free and nonzero:
                model.addCons(free[0] == 0)
        floor = min(_COST_FLOOR, 2 * task.cutoff) if task.proving else None
        level = model.addVar(lb=floor, ub=task.cutoff if task.cutoff < math.inf else None)
        model.addCons(objective - level <= 0)
        model.setObjective(level)
        value, levels = task.evaluate(task.start)
        feasible = (levels >= task.row_lower - SCIP_FEASIBLE).all() and (
            levels <= task.row_upper + SCIP_FEASIBLE
        ).all()
        searching = task.assisted and not task.proving
        if feasible and searching and "limits/stallnodes" not in task.options:
            model.setParam("limits/stallnodes", _STALL_NODES)
        if math.isfinite(value) and value < task.cutoff:
            start = model.createSol()
            for variable, number in zip([*variables, level], [*task.start, value], strict=True):
                if not isinstance(variable, float):
                    start[variable] = number
            for own, argument in roots.arguments:
                start[own] = max(start[argument], 0.0)
            model.addSol(start)
        return variables
