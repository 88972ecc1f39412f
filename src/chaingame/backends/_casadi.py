"""Ipopt and Bonmin, from CasADi's wheel."""

import math
import time
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from .._base.errors import OptionError
from .._base.limits import CLEARLY_ZERO, NEGLIGIBLE
from ._interface import SMOOTH, Backend, Capabilities, Outcome, Stop, Task
from ._isolation import isolated_solve
from ._limits import BONMIN_INFINITY
from ._output import solver_output

_EVALUATED = SMOOTH | {"abs", "if", "max", "min", "ceil", "floor", "sales"}
_QUIET = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
_IPOPT = {
    "sb": "yes",
    "tol": 1e-9,
    "max_iter": 400,
    # Tasks come scaled and with a good start, and roots and logarithms need their bounds kept.
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,
    "mu_init": 1e-3,
    "bound_push": 1e-3,
    "bound_frac": 1e-3,
    "bound_mult_init_method": "mu-based",
}
_BONMIN_NODES = 5_000
_IPOPT_STOPS = {
    "Solve_Succeeded": Stop.CONVERGED,
    "Solved_To_Acceptable_Level": Stop.CONVERGED,
    "Feasible_Point_Found": Stop.CONVERGED,
    "Infeasible_Problem_Detected": Stop.INFEASIBLE,
    "Maximum_Iterations_Exceeded": Stop.LIMIT,
    "Maximum_CpuTime_Exceeded": Stop.LIMIT,
    "Maximum_WallTime_Exceeded": Stop.LIMIT,
    "User_Requested_Stop": Stop.LIMIT,
}


def _ipopt_options(task: Task) -> dict[str, Any]:
    """Alone, Ipopt keeps its own limit on iterations."""
    options = _IPOPT | {"print_level": 5 if task.log else 0}
    return {name: value for name, value in options.items() if task.assisted or name != "max_iter"}


def _scaled(task: Task) -> tuple[dict[str, Any], dict[str, Any]]:
    """The program and its ready derivatives, wrapped so that the scales are parameters."""
    program = task._program
    u, scale = ca.MX.sym("u", program.size), ca.MX.sym("scale", program.size)
    p, weight = ca.MX.sym("p", program.p.numel()), ca.MX.sym("weight")
    weights = ca.MX.sym("weights", program.row_count)
    parameters = ca.vertcat(p, scale, weight, weights)
    objective_dual, duals = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", program.row_count)
    objective, rows = program.values.function(scale * u, p)
    same_objective, gradient, same_rows, jacobian = program.slopes.function(scale * u, p)
    hessian = program.curvature.function(scale * u, p, objective_dual * weight, duals * weights)

    def stretched(matrix: Any, left: Any, at: tuple[Any, Any]) -> Any:
        if not matrix.nnz():
            return ca.MX(matrix.sparsity())
        factors = left[at[0].tolist(), 0] * scale[at[1].tolist(), 0]
        return matrix * ca.sparsity_cast(factors, matrix.sparsity())

    outputs = {
        "grad_f": [weight * same_objective, weight * scale * gradient],
        "jac_g": [weights * same_rows, stretched(jacobian, weights, program.jacobian_at)],
    }
    derivatives = {name: ca.Function(name, [u, parameters], out) for name, out in outputs.items()}
    derivatives["hess_lag"] = ca.Function(
        "hess_lag",
        [u, parameters, objective_dual, duals],
        [ca.triu(stretched(hessian, scale, program.hessian_at))],
    )
    return {"x": u, "p": parameters, "f": weight * objective, "g": weights * rows}, derivatives


def _arguments(task: Task) -> dict[str, Any]:
    weights = [task._scale, [1 / task.objective_scale], 1 / task._row_scale]
    # With more equations than free variables Ipopt corrupts memory, so the rest become ranges.
    room = (
        CLEARLY_ZERO
        * np.maximum(np.abs(np.nan_to_num(task.row_upper)), 1.0)
        * task._surplus_equations()
    )
    return {
        "x0": task.start,
        "p": np.concatenate([task._parameters, *weights]),
        "lbx": task.lower,
        "ubx": task.upper,
        "lbg": task.row_lower - room,
        "ubg": task.row_upper + room,
    }


def _refusal(name: str, task: Task, error: Exception) -> OptionError:
    reason = str(error).strip().splitlines()[-1].split(": ", 1)[-1]
    return OptionError(f"{name} rejected the solver options {dict(task.options)}: {reason}")


@cache
def _load(plugin: str) -> None:
    ca.has_nlpsol(plugin)


class _Clock(ca.Callback):
    """Stops Ipopt at a deadline that changes from solve to solve."""

    def __init__(self) -> None:
        ca.Callback.__init__(self)
        self.deadline = math.inf
        self.construct("clock", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, _: int) -> Any:
        return ca.Sparsity(0, 0)

    def eval(self, _: Any) -> list[float]:
        return [float(time.monotonic() > self.deadline)]


class Ipopt(Backend):
    name = "ipopt"
    capabilities = Capabilities(functions=_EVALUATED)

    def version(self) -> str | None:
        return f"CasADi {ca.__version__}"

    def _prepare(self) -> None:
        _load("ipopt")

    def solve(self, task: Task) -> Outcome:
        timed = task.time_limit < math.inf
        key = (self.name, timed, task.log, task.assisted, repr(task.options))
        solvers = task._program.cache
        try:
            with solver_output(task.log):
                if key not in solvers:
                    solvers[key] = self._build(task, timed)
                solver, clock = solvers[key]
                if timed:
                    clock.deadline = time.monotonic() + task.time_limit
                x = solver(**_arguments(task))["x"].full().ravel()
        except RuntimeError as error:
            if task.options:
                raise _refusal(self.name, task, error) from None
            return Outcome(None, Stop.FAILED)
        status = solver.stats()["return_status"]
        if status == "Invalid_Option":
            raise _refusal(self.name, task, RuntimeError("invalid option"))
        if status == "Invalid_Number_Detected" and np.allclose(x, task.start):
            return Outcome(None, Stop.FAILED)
        return Outcome(x, _IPOPT_STOPS.get(status, Stop.FAILED), work=solver.stats()["iter_count"])

    def _build(self, task: Task, timed: bool) -> tuple[Any, _Clock | None]:
        nlp, derivatives = _scaled(task)
        options = _ipopt_options(task) | dict(task.options)
        settings = _QUIET | derivatives | {"ipopt": options, "no_nlp_grad": True}
        clock = _Clock() if timed else None
        if clock is not None:
            settings["iteration_callback"] = clock
        return ca.nlpsol("ipopt", "ipopt", nlp, settings), clock


class Bonmin(Backend):
    """Runs in a child process, because Bonmin can abort, and takes over Ctrl-C."""

    name = "bonmin"
    capabilities = Capabilities(integers=True, functions=_EVALUATED)

    def version(self) -> str | None:
        return f"CasADi {ca.__version__}"

    def _prepare(self) -> None:
        _load("bonmin")

    def solve(self, task: Task) -> Outcome:
        if task.options.get("algorithm", "B-BB") != "B-BB":
            raise OptionError(
                f"Bonmin's algorithm {task.options['algorithm']} can abort the process. Use B-BB."
            )
        return isolated_solve(lambda: self._solve(task), task.time_limit)

    def _solve(self, task: Task) -> Outcome:
        nlp, derivatives = _scaled(task)
        seconds = task.seconds
        options = _ipopt_options(task) | {"algorithm": "B-BB"}
        # By default Bonmin passes over an integer that is better by less than 1e-5.
        options["cutoff_decr"] = NEGLIGIBLE
        # Ipopt's own default. Bonmin's adaptive barrier stops with fewer right digits.
        options["mu_strategy"] = "monotone"
        options |= {"time_limit": seconds, "max_wall_time": seconds} if seconds < math.inf else {}
        options |= ({"node_limit": _BONMIN_NODES} if task.assisted else {}) | dict(task.options)
        settings = _QUIET | derivatives | {"discrete": task.integer.tolist(), "bonmin": options}
        settings |= {"no_nlp_grad": True, "calc_multipliers": False}
        with solver_output(task.log):
            try:
                solver = ca.nlpsol("bonmin", "bonmin", nlp, settings)
            except RuntimeError as error:
                raise _refusal(self.name, task, error) from None
            try:
                result = solver(**_arguments(task))
            except RuntimeError as error:
                if task.options and "option" in str(error).lower():
                    raise _refusal(self.name, task, error) from None
                return Outcome(None, Stop.FAILED)
        status = solver.stats()["return_status"]
        # A run without a point reports x = 0.
        if (
            status not in ("SUCCESS", "LIMIT_EXCEEDED")
            or not abs(float(result["f"])) < BONMIN_INFINITY
        ):
            stops = {"INFEASIBLE": Stop.INFEASIBLE, "LIMIT_EXCEEDED": Stop.LIMIT}
            return Outcome(None, stops.get(status, Stop.FAILED))
        stop = Stop.CONVERGED if status == "SUCCESS" else Stop.LIMIT
        return Outcome(result["x"].full().ravel(), stop)
