"""What a sweep solves: games with mutable Params, or a model file with a case."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

from .._base.errors import ChaingameError, DataError, OptionError
from .._cases.draft import Draft, Key
from .._cases.modelfile import BUILT_IN, ModelFile
from .._cases.paths import lookup, resolve, with_values
from .._game.compiled import Game
from .._methods.settings import Settings
from .._results.marks import ARBITRARY, is_marked, marks
from .._results.naming import beside, unused
from .._results.solution import Solution
from .._solving.pairing import choose_backend
from .._solving.solver import Adoption, Solver, solve
from ..backends._interface import Backend
from .axes import Axis
from .fingerprint import Fingerprint
from .panels import matches, matching
from .parametric import parametric
from .rows import OWN_COLUMNS, column_names, solution_row
from .varied import Varied

Point = tuple[str, tuple[float, ...]]
_FIRST_BATCH = 16
_LARGEST_BATCH = 256


class OtherModel(Exception):
    """Another process builds another game from the same model file."""


class Subject(ABC):
    """Solves one point after another, keeping what it has compiled. It can be pickled."""

    def __init__(self, axes: list[Axis], games: list[str], options: dict[str, Any]) -> None:
        self.axes, self.games, self.options = axes, games, options
        # The payoff columns that their players minimise.
        self.costs: list[str] = []
        self._columns = ["status", "binding", "largest_gain", "proof", "message"]
        self._solvers: dict[str, Any] = {}
        self._previous: dict[str, Solution | None] = {}
        self._batch_sizes: dict[str, int] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_solvers": {}, "_previous": {}}

    @abstractmethod
    def labels(self, game: str, values: Sequence[float]) -> list[tuple[str, float]]:
        """The leading columns of a point's row."""

    @abstractmethod
    def describe(self) -> Any:
        """All that the results depend on, apart from the values and the options."""

    @abstractmethod
    def _at(self, game: str, values: Sequence[float]) -> AbstractContextManager[Solver]:
        """A solver whose model holds these values meanwhile."""

    def _result(self, game: str, solution: Solution) -> dict[str, Any]:
        return solution.to_dict()

    @abstractmethod
    def check(self) -> None:
        """Raise what would spoil every point."""

    def _check(self, solver: Solver) -> None:
        solver.prepare()
        solver.preload()
        members = solver.game.source.declared.members
        self.costs += [f"{member.name}.payoff" for member in members if member.sign > 0]
        self._columns += column_names(solver.game.source.declared)

    def check_columns(self, patterns: Sequence[str]) -> None:
        """Figures that a model file adds to its result are only known from a solve."""
        if (
            not all(any(matches(name, p) for name in self._columns) for p in patterns)
            and self._adds_figures
        ):
            first = tuple(axis.values[0] for axis in self.axes)
            self._columns += [name for game in self.games for name in self.row(game, first)]
        matching(list(dict.fromkeys(self._columns)), patterns)

    @property
    def _adds_figures(self) -> bool:
        return False

    def fingerprint(self) -> str:
        # A backend may keep notes of its work, so it goes by its name and its options.
        given = self.options.get("backend")
        options = self.options | {"backend": (self.backend.name, getattr(given, "options", None))}
        axes = [replace(axis, values=()) for axis in self.axes]
        return Fingerprint((self.describe(), axes, sorted(options.items()))).digest

    def _placed(self, game: str, values: Sequence[float], row: dict[str, Any]) -> dict[str, Any]:
        """The row behind the columns that say where it lies, which no figure may overwrite."""
        head: dict[str, Any] = {}
        for name, value in self.labels(game, values):
            head[unused(name, {*OWN_COLUMNS, *head})] = value
        placed = beside(head | {"game": game}, row)
        names = zip(row, list(placed)[-len(row) :], strict=True)
        return placed | marks(new for old, new in names if is_marked(row.get(ARBITRARY), old))

    def failure(
        self, game: str, values: Sequence[float], status: str, message: str
    ) -> dict[str, Any]:
        return self._placed(game, values, {"status": status, "message": message})

    @property
    def backend(self) -> Backend:
        given = self.options.get("backend", "auto")
        return choose_backend(given, Settings())

    def rows(self, points: Sequence[Point]) -> Iterator[tuple[Point, dict[str, Any]]]:
        """In order. After a game's first answer, its next points are tried in growing batches."""
        for game, group in itertools.groupby(points, key=lambda point: point[0]):
            waiting = list(group)
            while waiting:
                previous = self._previous.get(game)
                size = self._batch_sizes.get(game, _FIRST_BATCH) if previous else 1
                batch, waiting = waiting[:size], waiting[size:]
                reports = self._together(batch, previous) if previous else {}
                self._batch_sizes[game] = min(4 * size, _LARGEST_BATCH) if reports else _FIRST_BATCH
                for point in batch:
                    yield point, self.row(*point, reports.get(point))

    def _together(self, points: list[Point], previous: Solution) -> dict[Point, Adoption]:
        """Answers for the points that the game's formulas solve and prove."""
        games: dict[Point, Game] = {}
        for point in points:
            with suppress(ChaingameError), self._at(*point) as solver:
                solver.refresh()
                game = solver.game
                rebuilt = any(
                    other.source is not game.source for other in itertools.islice(games.values(), 1)
                )
                if rebuilt or not solver.takes_batches or len(previous._found().x) != game.size:
                    return {}
                games[point] = game.with_numbers(game.parameters, game.lower, game.upper)
        found = solver.find_together(list(games.values()), previous._found().x) if games else {}
        return {point: found[n] for n, point in enumerate(games) if n in found}

    def row(
        self, game: str, values: Sequence[float], adopt: Adoption | None = None
    ) -> dict[str, Any]:
        try:
            with self._at(game, values) as solver:
                solution = adopt(solver) if adopt else None
                self._previous[game] = solution or self._previous.get(game)
                result = self._result(game, solution or self._solve(game, solver))
            binding = {"binding": ", ".join(result["binding"])}
            return self._placed(game, values, solution_row(result) | binding)
        except DataError as error:
            return self.failure(game, values, "invalid", str(error))
        except Exception as error:
            kind = "" if isinstance(error, ChaingameError) else f"{type(error).__name__}: "
            return self.failure(game, values, "error", f"{kind}{error}")

    def _solve(self, name: str, solver: Solver) -> Solution:
        """Warm where the answer is an optimum, and so cannot depend on the start.

        Among several Nash equilibria, or splits of a coalition's payoff, it would cling to one.
        """
        game = solver.game
        warm = self._previous.get(name) if _is_optimum(game) else None
        solution = solver.solve(warm)
        if warm is not None and solution.status not in ("equilibrium", "time_limit"):
            solution = solver.solve()
        self._previous[name] = solution if solution.status == "equilibrium" else None
        return solution


def _is_optimum(game: Game) -> bool:
    first = game.stages[0].players
    return len(first) == 1 and (len(game.stages) > 1 or len(first[0].parties) > 1)


class ParamSubject(Subject):
    def __init__(
        self, games: dict[str, Any], varied: list[Varied], axes: list[Axis], options: dict[str, Any]
    ) -> None:
        super().__init__(axes, list(games), options)
        # The models go first, so that they are pickled before their parts are.
        self._models = [param.model() for v in varied for param in v.params.values()]
        self._games, self._params = games, [v.params for v in varied]
        self._bases = [{game: p.value for game, p in params.items()} for params in self._params]

    def labels(self, game: str, values: Sequence[float]) -> list[tuple[str, float]]:
        found = []
        for axis, bases, value in zip(self.axes, self._bases, values, strict=True):
            base, *others = set(bases.values())
            apart = axis.relative and bool(others)
            found.append((axis.name + " (%)" * apart, value if apart else axis.actual(value, base)))
        return found

    def describe(self) -> Any:
        return self._games, self._params

    def _solver(self, name: str) -> Solver:
        if name not in self._solvers:
            self._solvers[name] = Solver(self._games[name], **self.options)
        return self._solvers[name]

    def check(self) -> None:
        for name in self.games:
            self._check(self._solver(name))
            if (expansion := self._solver(name).game.source.expansion) is not None:
                for params in (params for params in self._params if name in params):
                    expansion.require_undrawn(params[name])

    @contextmanager
    def _at(self, game: str, values: Sequence[float]) -> Iterator[Solver]:
        entries = zip(self.axes, self._params, self._bases, values, strict=True)
        changes = [(a, ps[game], bases[game], v) for a, ps, bases, v in entries if game in ps]
        try:
            for axis, param, base, value in changes:
                try:
                    param.set_value(actual := axis.actual(value, base))
                except ValueError:
                    raise DataError(f"{actual} is outside the domain of '{axis.name}'.") from None
            yield self._solver(game)
        finally:
            for _, param, base, _ in changes:
                param.set_value(base)


class CaseSubject(Subject):
    """Builds each game once with Params in place of the varied numbers, where that is faithful."""

    def __init__(
        self,
        file: ModelFile,
        draft: Draft,
        axes: list[Axis],
        games: list[str],
        options: dict[str, Any],
    ) -> None:
        super().__init__(axes, games, options)
        self._reference, self._data, self._places = file.reference, draft.data, draft.places
        self._keys: list[list[Key]] = []
        base = draft.validated()
        self._bases: dict[Key, Any] = {}
        for axis in axes:
            keys, slot = resolve(draft, axis.name)
            if slot.kind != "number":
                raise OptionError(f"'{axis.name}' is not a number, so it cannot be varied.")
            if any(key in self._bases for key in keys):
                raise OptionError(f"'{axis.name}' is varied twice.")
            self._keys.append(keys)
            self._bases |= {key: _value_at(base, key) for key in keys}
            if axis.relative and any(self._bases[key] is None for key in keys):
                raise OptionError(f"'{axis.name}' has no base value to take percentages of.")

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_digest": self._digest}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The model file is imported here again, perhaps with other modules or surroundings."""
        self.__dict__ |= state
        with suppress(ChaingameError):
            if self.__dict__.pop("_digest") == self._digest:
                return
        raise OtherModel

    @cached_property
    def _digest(self) -> str:
        return Fingerprint(self.describe()).digest

    @property
    def _file(self) -> ModelFile:
        if "" not in self._solvers:
            self._solvers[""] = ModelFile(self._reference)
        return self._solvers[""]

    @property
    def _adds_figures(self) -> bool:
        return hasattr(self._file.module, "remarks")

    def _assignments(self, values: Sequence[float]) -> dict[Key, float]:
        triples = zip(self.axes, self._keys, values, strict=True)
        return {key: a.actual(v, self._bases[key]) for a, keys, v in triples for key in keys}

    def _case(self, assignments: dict[Key, float]) -> Any:
        draft = Draft(self._file.schema, self._data, self._places)
        return with_values(draft, assignments, "the varied value").validated()

    def labels(self, game: str, values: Sequence[float]) -> list[tuple[str, float]]:
        assigned, found = self._assignments(values), []
        for axis, keys, value in zip(self.axes, self._keys, values, strict=True):
            several = axis.relative and len(keys) > 1
            found.append((axis.name + " (%)" * several, value if several else assigned[keys[0]]))
        return found

    def describe(self) -> Any:
        if self._reference in BUILT_IN:
            return self._data, self._reference
        games = [self._file.build(self._case({}), game) for game in self.games]
        return self._data, self._file.source_text, games

    def check(self) -> None:
        for game in self.games:
            self._check(Solver(self._file.build(self._case({}), game), **self.options))

    @contextmanager
    def _at(self, game: str, values: Sequence[float]) -> Iterator[Solver]:
        assignments = self._assignments(values)
        self._present = self._case(assignments)
        if game not in self._solvers:
            probes = [self._assignments([pick(a.values) for a in self.axes]) for pick in (min, max)]
            given = self._file, self._case({}), game, [assignments, *probes], self.options
            self._solvers[game] = parametric(*given)
        if (built := self._solvers[game]) is None:
            yield Solver(self._file.build(self._present, game), **self.options)
            return
        for key, value in assignments.items():
            built.params[key].set_value(value)
        yield built.solver

    def _result(self, game: str, solution: Solution) -> dict[str, Any]:
        result = solution.to_dict()
        result["derived"] |= self._file.remarks(self._present, game, solution, solve)[0]
        return result


def _value_at(case: Any, key: Key) -> Any:
    try:
        return lookup(case, key)
    except KeyError:
        return None
