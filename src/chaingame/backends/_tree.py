"""SCIP on polynomial rows, with cuts and branches that are added while its tree grows."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pyscipopt as scip

from .._algebra.kernel import Array
from .._algebra.polynomials import Polynomial, degree, value_at
from .._base.limits import CLEARLY_ZERO, NEGLIGIBLE
from ._interface import Outcome, Stop
from ._limits import LONGEST_SECONDS, ROOM_FOR_ROUNDING, SCIP_FEASIBLE, SCIP_INFINITY

_RESULT = scip.SCIP_RESULT


@dataclass
class Mixed:
    """Minimise `objective` with each of `rows` at most zero, and each of `equations` zero."""

    lower: list[float]
    upper: list[float]
    integer: list[bool]
    objective: Polynomial = field(default_factory=dict)
    rows: list[Polynomial] = field(default_factory=list)
    equations: list[Polynomial] = field(default_factory=list)
    # Of each pair of variables, one is zero.
    exclusive: list[tuple[int, int]] = field(default_factory=list)
    # (binary, value, row): the linear row is at most zero where the binary has that value.
    conditional: list[tuple[int, bool, Polynomial]] = field(default_factory=list)
    # Variables that stand for a product, and variables that an equation defines.
    products: dict[tuple[int, ...], int] = field(default_factory=dict)
    defined: dict[int, Polynomial] = field(default_factory=dict)
    branch_first: Collection[int] = ()

    def variable(self, low: float, high: float, whole: bool = False) -> int:
        self.lower.append(low)
        self.upper.append(high)
        self.integer.append(whole)
        return len(self.lower) - 1

    def piece_at(self, z: Array) -> "Mixed":
        """The problem with each integer, each pair and each condition decided as in `z`."""
        lower = np.where(self.integer, np.round(z), self.lower)
        upper = np.where(self.integer, lower, self.upper)
        upper[[min(pair, key=lambda k: z[k]) for pair in self.exclusive]] = 0.0
        rows = self.rows + [row for k, on, row in self.conditional if (z[k] > 0.5) == on]
        plain = replace(self, rows=rows, exclusive=[], conditional=[])
        return replace(plain, lower=lower.tolist(), upper=upper.tolist())

    def has_falling_ray(self) -> bool:
        """Whether the linear rows leave a direction in which the objective falls for ever.

        SCIP must never meet one: it can drop such a node as infeasible, or stay in it for good.
        """
        curved = {k for term in self.objective if len(term) > 1 for k in term}
        lower, upper = (
            [way * (math.isinf(end) and k not in curved) for k, end in enumerate(ends)]
            for way, ends in ((-1.0, self.lower), (1.0, self.upper))
        )
        slopes: Polynomial = {
            term: value for term, value in self.objective.items() if len(term) == 1 and value
        }
        if not any((lower if value > 0 else upper)[k] for (k,), value in slopes.items()):
            return False
        defining = [value | {(k,): -1.0} for k, value in self.defined.items()]
        rows, equations = (
            [
                {term: value for term, value in row.items() if term}
                for row in kind
                if degree(row) == 1
            ]
            for kind in (self.rows, self.equations + defining)
        )
        outcome, _ = Tree(
            Mixed(lower, upper, [False] * len(lower), slopes, rows, equations)
        ).solve()
        return outcome.bound < -NEGLIGIBLE * min(map(abs, slopes.values()))

    def may_fall_for_ever(self) -> bool:
        """Whether a node's relaxation may be unbounded, as tangents to a curve can be at first."""
        curved = {k for term in self.objective if len(term) > 1 for k in term}
        return (
            any(math.isinf(self.upper[k] - self.lower[k]) for k in curved) or self.has_falling_ray()
        )


@dataclass
class Ruling:
    """Rows that hold everywhere, or else the rows of each child node; and a point worth trying."""

    cuts: list[Polynomial] = field(default_factory=list)
    children: list[list[Polynomial]] | None = None
    point: Array | None = None


class Referee(Protocol):
    def accepts(self, x: Array) -> bool: ...

    def enforce(self, x: Array, box: Callable[[], tuple[Array, Array]]) -> Ruling: ...

    def separate(self, x: Array) -> list[Polynomial]: ...


class Tree:
    def __init__(
        self, problem: Mixed, referee: Referee | None = None, floor: float = -math.inf
    ) -> None:
        """Objectives below `floor` count as that much."""
        self.model = model = scip.Model()
        model.hideOutput()
        self.failure: BaseException | None = None
        self.bound_at_failure = -math.inf
        self.variables = [
            model.addVar(lb=_end(low), ub=_end(high), vtype="I" if whole else "C")
            for low, high, whole in zip(problem.lower, problem.upper, problem.integer, strict=True)
        ]
        settings = {
            "numerics/feastol": SCIP_FEASIBLE,
            "heuristics/mpec/freq": -1,
            "limits/gap": CLEARLY_ZERO,
        }
        model.setParams(settings | {"heuristics/multistart/freq": -1})
        model.setParams(ROOM_FOR_ROUNDING if any(problem.integer) else {})
        self.rows = [model.addCons(self.expression(row) <= 0) for row in problem.rows]
        for row in problem.equations:
            model.addCons(self.expression(row) == 0)
        self._defined, self._products = problem.defined, problem.products
        for k, value in problem.defined.items():
            model.addCons(self.expression(value) == self.variables[k])
        for pair in problem.exclusive:
            model.addConsSOS1([self.variables[k] for k in pair])
        for k, on, row in problem.conditional:
            model.addConsIndicator(self.expression(row) <= 0, self.variables[k], activeone=on)
        for k in problem.branch_first:
            model.chgVarBranchPriority(self.variables[k], 1)
        self._objective, self._level = problem.objective, None
        if degree(problem.objective) > 1 or floor > -math.inf:
            self._level = model.addVar(lb=_end(floor))
            model.addCons(self.expression(problem.objective) <= self._level)
            model.setParams({"limits/absgap": 5e-7, "limits/gap": 1e-7})
        goal = self.expression(problem.objective) if self._level is None else self._level
        model.setObjective(goal)
        if referee is not None:
            self._include(referee)

    def expression(self, polynomial: Polynomial) -> Any:
        terms = polynomial.items()
        return scip.Expr({scip.scip.Term(*(self.variables[k] for k in t)): c for t, c in terms})

    def _include(self, referee: Referee) -> None:
        model, handler = self.model, _Handler(self, referee)
        model.includeConshdlr(
            handler, "referee", "", enfopriority=1, chckpriority=-9_000_000, sepafreq=1
        )
        model.addPyCons(model.createCons(handler, "referee"))
        # SCIP cannot see all the constraints, so it may not reason from the objective.
        model.setParams({"misc/allowstrongdualreds": False, "misc/allowweakdualreds": False})
        self.lighten()
        model.setParam("constraints/referee/sepafreq", 1)

    def lighten(self) -> None:
        """For many small nodes or solves, where SCIP's own cuts cost more than they save."""
        model, off = self.model, scip.SCIP_PARAMSETTING.OFF
        for switch in (model.setPresolve, model.setHeuristics, model.setSeparating):
            switch(off)
        model.setParams({"misc/usesymmetry": 0, "conflict/enable": False})
        model.setParam("branching/pscost/priority", 100_000)
        if self._level is not None or any(degree(value) > 1 for value in self._defined.values()):
            model.setParam("constraints/nonlinear/sepafreq", 1)

    def point(self, solution: Any = None) -> Array:
        return np.array([self.model.getSolVal(solution, var) for var in self.variables])

    def offer(self, x: Array) -> None:
        solution = self.model.createOrigSol()
        values = x.tolist() + [0.0] * (len(self.variables) - len(x))
        for term, k in self._products.items():
            values[k] = values[term[0]] * values[term[1]]
        for k, value in self._defined.items():
            values[k] = value_at(value, values)
        for var, value in zip(self.variables, values, strict=True):
            solution[var] = value
        if self._level is not None:
            solution[self._level] = value_at(self._objective, values)
        self.model.trySol(solution, printreason=False)

    def watch(self, show: Callable[[float, float], None]) -> None:
        """Call `show(incumbent, bound)` after each node."""

        def report(model: Any, _: Any) -> None:
            show(_number(model.getPrimalbound()), _number(model.getDualbound()))

        self.model.attachEventHandlerCallback(report, [scip.SCIP_EVENTTYPE.NODESOLVED])

    def restate(self, objective: Polynomial, rows: Array) -> None:
        """Another linear objective, and other right-hand sides."""
        model = self.model
        model.freeTransform()
        model.setObjective(self.expression(objective))
        for row, limit in zip(self.rows, rows.tolist(), strict=True):
            model.chgRhs(row, limit)

    def solve(self, seconds: float = math.inf, nodes: int = -1) -> tuple[Outcome, bool]:
        """Also says whether Ctrl-C ended it. FAILED includes an unbounded relaxation."""
        model = self.model
        model.setParams(
            {"limits/time": min(max(seconds, 0.0), LONGEST_SECONDS), "limits/totalnodes": nodes}
        )
        try:
            model.optimize()
        except Exception:  # PySCIPOpt reports numerical trouble as a bare Exception.
            if self.failure is None:
                return Outcome(None, Stop.FAILED), False
        interrupted = isinstance(self.failure, KeyboardInterrupt)
        if isinstance(self.failure, Exception) and not isinstance(self.failure, TimeoutError):
            raise self.failure
        status, bound = model.getStatus(), _number(model.getDualbound())
        x = self.point(model.getBestSol()) if model.getNSols() else None
        if self.failure is not None:
            # The node that was being judged was dropped, so only the bound before that holds.
            return Outcome(x, Stop.LIMIT, min(bound, self.bound_at_failure)), interrupted
        if status == "infeasible":
            return Outcome(None, Stop.INFEASIBLE, math.inf), False
        if status in ("optimal", "gaplimit"):
            return Outcome(x, Stop.CONVERGED, bound), False
        stop = Stop.FAILED if status in ("unbounded", "inforunbd") else Stop.LIMIT
        return Outcome(x, stop, bound), status == "userinterrupt"


def _end(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None


def _number(value: float) -> float:
    return value if abs(value) < SCIP_INFINITY else math.copysign(math.inf, value)


class _Handler(scip.Conshdlr):
    def __init__(self, tree: Tree, referee: Referee) -> None:
        self.tree, self.referee = tree, referee

    def _safely(self, step: Callable[[], Any], otherwise: Any) -> dict[str, Any]:
        """An exception cannot pass through SCIP, so it is kept, and the search is stopped."""
        if self.tree.failure is None:
            try:
                return {"result": step()}
            except BaseException as error:
                solving = self.model.getStage() == scip.SCIP_STAGE.SOLVING
                self.tree.bound_at_failure = self.model.getDualbound() if solving else -math.inf
                self.tree.failure = error
        self.model.interruptSolve()
        return {"result": otherwise}

    def conslock(self, constraint: Any, kind: Any, up: int, down: int) -> None:
        for var in self.tree.variables:
            self.model.addVarLocksType(var, kind, up + down, up + down)

    def conscheck(self, constraints: Any, solution: Any, *_: Any) -> dict[str, Any]:
        def check() -> Any:
            accepted = self.referee.accepts(self.tree.point(solution))
            return _RESULT.FEASIBLE if accepted else _RESULT.INFEASIBLE

        return self._safely(check, _RESULT.INFEASIBLE)

    def consenfolp(self, *_: Any) -> dict[str, Any]:
        return self._safely(self._enforce, _RESULT.CUTOFF)

    def consenfops(self, *_: Any) -> dict[str, Any]:
        return {"result": _RESULT.SOLVELP}

    def conssepalp(self, *_: Any) -> dict[str, Any]:
        def separate() -> Any:
            cuts = self.referee.separate(self.tree.point())
            return self._add(cuts) if cuts else _RESULT.DIDNOTFIND

        return self._safely(separate, _RESULT.DIDNOTFIND)

    def _add(self, cuts: list[Polynomial]) -> Any:
        for cut in cuts:
            self.model.addCons(self.tree.expression(cut) <= 0, removable=True, dynamic=True)
        return _RESULT.CONSADDED

    def _box(self) -> tuple[Array, Array]:
        local = [self.model.getTransformedVar(var) for var in self.tree.variables]
        ends = np.array([(var.getLbLocal(), var.getUbLocal()) for var in local])
        return tuple(np.where(np.abs(ends) < SCIP_INFINITY, ends, np.sign(ends) * np.inf).T)

    def _enforce(self) -> Any:
        model, ruling = self.model, self.referee.enforce(self.tree.point(), self._box)
        if ruling.point is not None:
            self.tree.offer(ruling.point)
        if ruling.cuts:
            return self._add(ruling.cuts)
        if ruling.children is None:
            return _RESULT.FEASIBLE
        for rows in ruling.children:
            child = model.createChild(0, model.getLocalEstimate())
            for row in rows:
                model.addConsNode(child, self.tree.expression(row) <= 0, check=False)
        return _RESULT.BRANCHED if ruling.children else _RESULT.CUTOFF
