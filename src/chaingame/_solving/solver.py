"""`solve` and `verify`."""

import copy
import math
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from .._algebra.kernel import Array
from .._algebra.sparse import DENSE_LIMIT
from .._base.collector import collecting_rarely
from .._base.errors import ChaingameError, ModelError, OptionError, require_count, suggestion
from .._base.limits import MAX_STAGES, TOLERANCE
from .._base.status import Status
from .._certificate.checks import certify
from .._certificate.together import certify_together, upheld
from .._game.compiled import Game
from .._game.declarations import Form
from .._game.points import completed, with_rules
from .._game.prices import dual
from .._game.sizes import centre_of
from .._game.source import HiddenParam
from .._game.structure import Party
from .._game.warrants import Fidelity, Warrant
from .._methods.settings import Settings
from .._methods.substitution import propose_together
from .._optimise.run import OutOfTime, Run
from .._plan.loop import answer
from .._reductions.chain import compile_game
from .._reductions.shadow_prices import with_prices
from .._results.certificate import Certificate
from .._results.expectation import planned_values
from .._results.solution import Solution
from .._subgame.formulas.reduced import Reduced, known_replies
from .._subgame.formulas.scope import unfit
from ..backends import Backend, find
from ..backends._interrupts import watching_interrupts
from ..backends._isolation import Crashed, is_guarded, start_method
from .driver import Driver, Result, usable_start
from .fallbacks import DISAGREEMENT, inherited_warrants
from .guard import guard
from .pairing import check_pairing, choose_backend, plan_for
from .quadrature import with_node_error
from .reporting import Report, bare_report, report_of, solution_from
from .touched_edges import clear_of_edges, rivals_in, solve_clear_of_edges
from .verdicts import NUMBERS_BROKE_DOWN, Verdict, success

# CasADi's solvers and the redirection of output are not safe across threads.
_lock = threading.RLock()
_thread_pools = ThreadpoolController()
# With no time limit, a solve that only estimates an error gets at least so many seconds.
_ESTIMATE_SECONDS = 30.0

Adoption = Callable[["Solver"], Solution | None]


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
    `complementarity`, `update`, `damping`, `max_iterations`, `accelerate`, `tolerance`,
    `proof_time`, `require` and `assist`.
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
    plans: Sequence[tuple[Any, Any]] = (),
) -> Certificate:
    """Certify the values that are now in the model. `tolerance` is relative to each payoff.

    In a game with `Chance`, a decision keeps its value after every outcome, unless `load()` put it
    there or `plans` says how it responds, as in `plans=[(m.shop.p, (m.market + m.maker.w) / 2)]`.
    """
    solver = Solver(game, time_limit=time_limit, proof_time=proof_time, tolerance=tolerance)
    return solver.examine(plans=plans).certificate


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
        self._backend_is_free = isinstance(backend, str) and backend == "auto"
        self._options, self._log, self._seed = dict(solver_options or {}), log, seed
        self.declared = game
        with solving():
            self._game: Game | None = compile_game(game)
        self._compiled_for = self._numbers()
        self._fallbacks: dict[int, Solver] = {}
        # The solutions that bargains fall back on, in the order of the bargains.
        self._disagreements: list[Solution] = []
        self._disagreement_payoffs: list[float] = []
        self._inherited: list[Warrant] = []

    def __getstate__(self) -> dict[str, Any]:
        """Another process compiles the game again."""
        return self.__dict__ | {"_game": None, "_fallbacks": {}, "_disagreements": []}

    @property
    def game(self) -> Game:
        if self._game is None:
            self._game = compile_game(self.declared)
            self._set_hidden_params()
        return self._game

    def _numbers(self) -> tuple[bytes, list[float]]:
        """All that the compiled form may rest on."""
        source = self.game.source
        limits = [item(exception=False) for item in source.reader.infinite]
        return self.game.numbers if source.rests_on_numbers else b"", limits

    def _set_hidden_params(self) -> None:
        hidden = [entry for _, hidden in self.game.fallbacks for entry in hidden]
        for entry, value in zip(hidden, self._disagreement_payoffs, strict=False):
            entry.value = value
        own = [w for w in self.game.warrants if w.rewriting != DISAGREEMENT]
        self.game.warrants = own + self._inherited
        self.game.refresh()

    def prepare(self) -> float:
        """Take up the model's numbers, and start the clock. The first solve pays for compiling."""
        began, self._began = self._began or time.monotonic(), None
        self._set_disagreement()
        self.refresh()
        # Whether a long game has an engine is only known once that has done its work.
        clock = (
            self.new_run(began).limiting_compilation()
            if self.settings.time_limit
            else nullcontext()
        )
        with suppress(OutOfTime), clock:
            check_pairing(self.game, self.settings, self.backend)
        return began

    def refresh(self) -> None:
        """Read the numbers, and compile again if the compiled form rested on the old ones."""
        if (expansion := self.game.source.expansion) and expansion.draws.have_changed():
            self._game = None
            self._compiled_for = self._numbers()
        limits = [item(exception=False) for item in self.game.source.reader.infinite]
        if limits == self._compiled_for[1]:
            self._set_hidden_params()
        if self._numbers() != self._compiled_for:
            self._game = None
            self._compiled_for = self._numbers()

    def new_run(self, began: float, *, show_progress: bool = False) -> Run:
        settings = self.settings
        deadline = began + (settings.time_limit or np.inf)
        run = Run(self.backend, self._options, self._log, deadline, self._seed, settings.assist)
        run.answer, run.steps.progress, run.steps.echo = answer, show_progress, self._log
        plain = settings.complementarity == "auto" and not (self._options or self._log)
        run.backend_is_free = self._backend_is_free and plain
        run.backend_is_named = not self._backend_is_free
        inexact = (Fidelity.RELAXATION, Fidelity.QUADRATURE, Fidelity.UNPROVED)
        doubted = {w.rewriting for w in self.game.warrants if w.fidelity in inexact}
        if exact := [name for name in self.game.reductions if name not in doubted]:
            run.note(
                f"The game was rewritten exactly, which changes no answer: {', '.join(exact)}."
            )
        for party, hidden in self.game.fallbacks:
            pairs = zip(party.sides, hidden, strict=True)
            listed = ", ".join(f"{side.name} {entry.value:.6g}" for side, entry in pairs)
            run.note(f"Disagreement payoffs: {listed}.")
        if any(len(player.parties) > 1 for player in self.game.players) and not self.game.frontier:
            run.note(
                "For the sides of a bargain, the gain shown is the rise in their weighted Nash "
                "product, and not in one side's payoff."
            )
        return run

    def solve(self, start: Solution | str | Array | None = None) -> Solution:
        with solving():
            began = self.prepare()
            # Bargaining starts from the disagreement point, where that is known.
            hint = self._start(next(iter(self._disagreements), None))
            progress = not is_guarded() and sys.stderr is not None and sys.stderr.isatty()
            work = partial(self.find, began, self._start(start), hint, progress)
            return self._with_node_error(self.solution(self.guarded(work, began), began))

    def _with_node_error(self, solution: Solution) -> Solution:
        if (expansion := self.game.source.expansion) is None:
            return solution
        solution = replace(solution, notes=solution.notes + expansion.remarks)
        limit = self.settings.time_limit
        spare = limit - solution.seconds if limit else max(_ESTIMATE_SECONDS, 30 * solution.seconds)
        deadline = time.monotonic() + spare

        def solve_with_other_nodes(game: Any) -> Solution:
            other, left = copy.copy(self), max(deadline - time.monotonic(), (limit or spare) / 20)
            other.settings = replace(
                self.settings, proof_time=0.0, require="local", time_limit=left
            )
            other.declared, other._game, began = game, compile_game(game), time.monotonic()
            return other.solution(other.guarded(partial(other.find, began, None), began), began)

        return with_node_error(solution, self.declared, expansion.lotteries, solve_with_other_nodes)

    def find(
        self, began: float, start: Array | None, hint: Array | None = None, progress: bool = False
    ) -> Report:
        with solving():
            run, named = self.new_run(began, show_progress=progress), not self._backend_is_free
            plan = plan_for(self.game, self.settings, named and self.backend.name != "scip")
            game, result = solve_clear_of_edges(
                self.game, lambda each: Driver(each, run, self.settings, plan).solve(start, hint)
            )
            if result.method == "global" and self.backend.name != "scip" and named:
                run.note(f"The global method runs on SCIP, and not on '{self.backend.name}'.")
            return report_of(game, result, run)

    @property
    def takes_batches(self) -> bool:
        """Whether many points may be solved at once by formulas, which no backend takes part in."""
        settings, game = self.settings, self.game
        plain = settings == Settings(require=settings.require) and self._backend_is_free
        simple = game.leader is not None and not (game.pessimistic or game.fallbacks)
        simple &= all(len(player.parties) == 1 for player in game.players)
        simple &= game.source.expansion is None
        return plain and simple and not (self._options or game.source.rests_on_numbers)

    def find_together(self, games: list[Game], start: Array) -> dict[int, Adoption]:
        """For each set of numbers at which the answer is proved, from one start.

        Each is to be called with a solver whose model holds those numbers.
        """
        with solving():
            run, found = self.new_run(time.monotonic()), dict[int, Adoption]()
            points = propose_together(games, start, run)
            for n, (findings, reduced) in certify_together(
                games, points, run, self.settings.effort
            ).items():
                result = Result(success(games[n], findings, self.settings), "kkt", findings)
                found[n] = partial(
                    Solver._adopt, report=report_of(games[n], result, run), reduced=reduced
                )
            return found

    def _adopt(self, report: Report, reduced: Reduced) -> Solution | None:
        """None unless the point passes the checks on the model as it is now."""
        with solving():
            began = self.prepare()
            assert report.x is not None
            sound = upheld(self.game, reduced, report.x, self.settings.effort.tolerance)
            return self.solution(report, began) if sound else None

    def examine(self, x: Array | None = None, plans: Sequence[tuple[Any, Any]] = ()) -> Solution:
        """Certify a given point, or by default the one in the model."""
        with solving():
            began = self.prepare()
            work = partial(self._examine, began, self._model_values(plans) if x is None else x)
            return self.solution(self.guarded(work, began), began)

    def _examine(self, began: float, x: Array) -> Report:
        with solving():
            game, run = self.game, self.new_run(began)
            findings = certify(game, x, run, self.settings.effort)
            if not findings.holds and (narrow := clear_of_edges(game, rivals_in(findings))):
                game, findings = narrow, certify(narrow, x, run, self.settings.effort)
            verdict = Verdict(Status.NOT_CONVERGED, "The point fails the certificate.")
            if findings.holds:
                verdict = success(game, findings, self.settings)
            result = Result(verdict, "verify", findings, [], run.elapsed)
            return report_of(game, result, run)

    def preload(self, others: Sequence[Backend] = ()) -> None:
        """Load and derive before a fork what would otherwise be lost with each child."""
        if start_method() != "fork" or is_guarded():
            return
        large = self.game.size > DENSE_LIMIT / 3
        with collecting_rarely():
            for name in [
                "numpy.ma",
                "mpmath",
                *["scipy.sparse.linalg", "scipy.sparse.csgraph"] * large,
            ]:
                import_module(name)
            if len(self.game.stages) > 1 and not unfit(self.game):
                import_module("chaingame._subgame.formulas.stages")
            for backend in (find("ipopt"), find("scip"), self.backend, *others):
                backend._prepare()
            # One step of SymPy cannot be stopped, so under a time limit the child does the algebra.
            wanted = self.settings.assist or self.settings.proof_time != 0
            if wanted and self.settings.time_limit is None and len(self.game.stages) < MAX_STAGES:
                known_replies(self.game, 0)

    def guarded(self, work: Callable[[], Any], began: float) -> Any:
        """What `work` returns, or a report of the crash or hang that ended it."""
        limit = self.settings.time_limit
        self.preload()
        try:
            return guard(
                work, self.backend, began + limit - time.monotonic() if limit else math.inf
            )
        except Crashed:
            message = "A solver crashed, and its process died. Try another backend or method."
            verdict = Verdict(Status.NOT_CONVERGED, message)
        except (np.linalg.LinAlgError, FloatingPointError, OverflowError):
            verdict = Verdict(Status.NOT_CONVERGED, NUMBERS_BROKE_DOWN)
        except TimeoutError:
            message = f"A solver did not stop by itself after {limit:g} s, and was killed."
            verdict = Verdict(Status.TIME_LIMIT, message)
        return bare_report(self.game, verdict, self.settings.method, self.backend)

    def solution(self, report: Report, began: float) -> Solution:
        follow = partial(_disagreement_slopes, self.game.fallbacks, self._disagreements)
        return solution_from(self.game, report, time.monotonic() - began, follow)

    def _start(self, start: Any) -> Array | None:
        source = self.game.source
        if start is None:
            return None
        if isinstance(start, np.ndarray) and len(start) == self.game.size:
            x: Array = start
        elif isinstance(start, Solution) and source.expansion is not None:
            earlier = start._found()
            known = dict(zip(earlier.names, earlier.x[earlier.visible], strict=True))
            x = np.array([known.get(name, np.nan) for name in source.names])
        elif isinstance(start, Solution):
            x = np.full(self.game.size, np.nan)
            for k in source.visible:
                with suppress(ChaingameError):
                    x[k] = start[source.variables[k]]
        elif isinstance(start, str) and start == "model":
            x = planned_values(source) if source.expansion else source.current_values()
        else:
            raise OptionError(f"start must be a Solution or 'model', not {start!r}.")
        missing = ~np.isfinite(x)
        x = usable_start(self.game, x)
        return np.where(missing, with_rules(self.game, x[None])[0], x)

    def _model_values(self, plans: Sequence[tuple[Any, Any]] = ()) -> Array:
        """The model's values. Those that follow from the others may be missing."""
        game, source = self.game, self.game.source
        if plans and source.expansion is None:
            raise OptionError("plans= is for a game with a Chance stage, and this one has none.")
        x = planned_values(source, plans) if source.expansion else source.current_values()
        missing = ~np.isfinite(x)
        ruled = {k for k, _ in game.rules}
        for k in (k for k in source.visible if missing[k] and k not in ruled):
            raise ModelError(
                f"verify needs a value for every variable, and '{source.names[k]}' has none."
            )
        for constraint, k in source.priced.values():
            price = dual(constraint)
            if price.value is None:
                raise ModelError(f"verify needs a value for '{price.name}'. Set its value.")
            x[k], missing[k] = price.value, False
        filled = completed(game, np.where(missing, centre_of(game), x)[None], missing)
        return np.where(missing, with_rules(game, with_prices(game, filled[0])[None])[0], x)

    def _set_disagreement(self) -> None:
        self._disagreements, self._disagreement_payoffs, self._inherited = [], [], []
        for party, _ in self.game.fallbacks:
            given = party.source.disagreement
            if isinstance(given, Form):
                limit = self.settings.time_limit
                if id(given) not in self._fallbacks:
                    self._fallbacks[id(given)] = Solver(
                        given,
                        time_limit=limit and limit / 2,
                        proof_time=self.settings.proof_time or None,
                    )
                given = self._fallbacks[id(given)].solve()
            if given.status is not Status.EQUILIBRIUM:
                raise OptionError(
                    f"The disagreement game ended as {given.status}, so it gives no payoffs. "
                    f"{given.message}"
                )
            self._disagreements.append(given)
            self._inherited += inherited_warrants(given, party)
            self._disagreement_payoffs += [given[_payoff_of(side)] for side in party.sides]


def _payoff_of(party: Party) -> Any:
    parts = zip(party.members, party.weights, strict=True)
    return party.payoff_sign * sum(weight * m.sign * m.objective for m, weight in parts)


def _disagreement_slopes(
    fallbacks: list[tuple[Party, list[HiddenParam]]], solutions: list[Solution], param: Any
) -> dict[int, float]:
    """How each disagreement payoff that comes from a game moves with a parameter."""
    return {
        id(entry): solution.derivative(_payoff_of(side), param)
        for (party, hidden), solution in zip(fallbacks, solutions, strict=True)
        if isinstance(party.source.disagreement, Form)
        for side, entry in zip(party.sides, hidden, strict=True)
    }
