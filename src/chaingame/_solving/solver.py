"""`solve` and `verify`."""

import threading
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from .._algebra.kernel import Array
from .._base.errors import ModelError, OptionError, require_count, suggestion
from .._base.status import Status
from .._certificate.checks import certify
from .._game.declarations import Bargain, Coalition, Nash, Pareto, Stackelberg
from .._game.reading import compile_game
from .._game.structure import per_seat
from .._methods.settings import Settings
from .._optimise.run import Run
from .._results.certificate import Certificate
from .._results.roster import Roster
from .._results.solution import Solution
from .._search.responses import TOLERANCE
from ..backends import Backend
from ..backends._interrupts import watching_interrupts
from .diagnosis import Verdict
from .driver import Driver, Result
from .pairing import check_pairing, choose_backend
from .reporting import solution_from

# CasADi's solvers and the redirection of output are not safe across threads.
_lock = threading.RLock()
_thread_pools = ThreadpoolController()


@contextmanager
def solving() -> Iterator[None]:
    """Undefined values are expected during a search, and are dealt with where they arise."""
    with _lock, watching_interrupts(), np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        # The matrices are small, and threads that wait for a busy core slow them many times over.
        with _thread_pools.limit(limits=1, user_api="blas"):
            yield


def solve(
    game: Any,
    method: str = "auto",
    backend: str | Backend = "auto",
    time_limit: float | None = None,
    *,
    start: Solution | str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    log: bool = False,
    seed: int = 0,
    **settings: Any,
) -> Solution:
    """Find an equilibrium and certify it. The model is left as it is.

    `start` is an earlier Solution, or "model" for the variables' current values. Further settings:
    `complementarity`, `update`, `damping`, `max_iterations`, `accelerate`, `tolerance` and
    `proof_time`.
    """
    solver = Solver(
        game,
        method,
        backend,
        time_limit,
        solver_options=solver_options,
        log=log,
        seed=seed,
        **settings,
    )
    return solver.solve(start)


def verify(
    game: Any,
    *,
    tolerance: float = TOLERANCE,
    proof_time: float | None = None,
    time_limit: float | None = None,
) -> Certificate:
    """Certify the values that are now in the model. `tolerance` is relative to each payoff."""
    solver = Solver(game, time_limit=time_limit, proof_time=proof_time, tolerance=tolerance)
    return solver.examine().certificate


class Solver:
    """A compiled game with its options. Each solve reads the model's parameters afresh."""

    def __init__(
        self,
        game: Any,
        method: str = "auto",
        backend: str | Backend = "auto",
        time_limit: float | None = None,
        *,
        solver_options: Mapping[str, Any] | None = None,
        log: bool = False,
        seed: int = 0,
        **settings: Any,
    ) -> None:
        self._began: float | None = time.monotonic()
        known = list(Settings.__dataclass_fields__)
        for name in settings:
            if name not in known:
                raise OptionError(f"There is no option '{name}'. {suggestion(name, known)}")
        require_count("seed", seed, least=0)
        if not isinstance(solver_options, Mapping | None):
            raise OptionError(f"solver_options must map names to values, not {solver_options!r}.")
        self.settings = Settings(method, time_limit=time_limit, **settings)
        self.backend = choose_backend(backend, self.settings)
        self._backend_is_free = backend == "auto"
        self._options, self._log, self._seed = dict(solver_options or {}), log, seed
        with solving():
            self.game = compile_game(game)
        self.roster = Roster(self.game)
        self._fallback: Solver | None = None
        # Bargaining starts from the disagreement point, where that is known.
        self._hint: Solution | None = None

    def new_run(self) -> tuple[Run, float]:
        """Take up the model's numbers, and start the clock. The first run pays for compiling."""
        began, self._began = self._began or time.monotonic(), None
        deadline = began + (self.settings.time_limit or np.inf)
        run = Run(self.backend, self._options, self._log, deadline, self._seed)
        self._set_disagreement(run)
        self.game.refresh()
        check_pairing(self.game, self.settings, self.backend)
        return run, began

    def solve(self, start: Solution | str | None = None) -> Solution:
        with solving():
            run, began = self.new_run()
            result = Driver(self.game, run, self.settings).solve(
                self._start(start), self._start(self._hint)
            )
            return self.solution(result, run, began)

    def examine(self, x: Array | None = None) -> Solution:
        """Certify a given point, or by default the one in the model."""
        with solving():
            run, began = self.new_run()
            x = self._model_values() if x is None else x
            findings = certify(self.game, x, run, self.settings.effort)
            verdict = Verdict(Status.NOT_CONVERGED, "The point fails the certificate.")
            if findings.holds:
                verdict = Verdict(Status.EQUILIBRIUM, "No player gains by deviating.")
            return self.solution(Result(verdict, "verify", findings, [], run.elapsed), run, began)

    def _start(self, start: Solution | str | None) -> Array | None:
        game = self.game
        if start is None:
            return None
        if isinstance(start, Solution):
            point = start._point
            given = (
                {}
                if point is None
                else dict(zip(map(id, point.variables), point.values, strict=True))
            )
            x = np.array([given.get(id(var), np.nan) for var in game.source.variables], dtype=float)
        elif start == "model":
            x = game.source.current_values()
        else:
            raise OptionError(f"start must be a Solution or 'model', not {start!r}.")
        x = np.where(np.isfinite(x), x, game.centre())
        return np.clip(np.where(game.integer, np.round(x), x), game.lower, game.upper)

    def _model_values(self) -> Array:
        """The model's values. A ruled variable without one gets it from its rule."""
        game = self.game
        x = game.source.current_values()
        missing = ~np.isfinite(x)
        ruled = np.isin(np.arange(game.size), [k for k, _ in game.rules])
        for k in np.flatnonzero(missing & ~ruled):
            raise ModelError(
                f"verify needs a value for every variable, and '{game.source.variables[k].name}' "
                "has none."
            )
        filled = np.where(missing, game.centre(), x)
        return np.where(missing, game.apply_rules(filled[None])[0], x)

    def _set_disagreement(self, run: Run) -> None:
        structure, cooperation = self.game.source.structure, self.game.cooperation
        if not isinstance(structure.game, Bargain) or cooperation is None:
            return
        given = structure.game.disagreement
        if isinstance(given, Nash | Stackelberg | Coalition | Pareto | Bargain):
            limit = self.settings.time_limit
            self._fallback = self._fallback or Solver(given, time_limit=limit and limit / 2)
            given = self._fallback.solve()
        if isinstance(given, Solution):
            if given.status is not Status.EQUILIBRIUM:
                raise OptionError(
                    f"The disagreement game ended as {given.status}, so it gives no payoffs. "
                    f"{given.message}"
                )
            self._hint = given
            given = [given._seat_payoff(seat) for seat in structure.movers]
        payoffs = per_seat(structure.movers, given, "disagreement")
        for dial, payoff in zip(cooperation.dials, payoffs, strict=True):
            dial.value = payoff
        listed = ", ".join(
            f"{s.name} {p:.6g}" for s, p in zip(structure.movers, payoffs, strict=True)
        )
        run.note(f"Disagreement payoffs: {listed}. Gains are of the weighted Nash product.")

    def solution(self, result: Result, run: Run, began: float) -> Solution:
        if result.method == "global" and self.backend.name != "scip" and not self._backend_is_free:
            run.note(f"The global method runs on SCIP, and not on '{self.backend.name}'.")
        return solution_from(self.game, self.roster, result, run, began)
