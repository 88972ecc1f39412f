"""What a sweep solves: games with mutable Params, or a model file with a case."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from hashlib import sha256
from typing import Any

import numpy as np
import pyomo.core as pyomo

from .._base.errors import ChaingameError, DataError, OptionError
from .._cases.draft import Draft, Key
from .._cases.modelfile import ModelFile
from .._cases.paths import lookup, resolve, with_values
from .._game.compiled import Game
from .._game.structure import Structure
from .._reductions.chain import compile_game
from .._results.solution import Solution
from .._solving.solver import Solver, solve
from ..backends._interface import Backend
from ..backends._registry import find
from .axes import Axis
from .rows import solution_row


class Subject(ABC):
    """Solves one point after another, keeping what it has compiled. It can be pickled."""

    def __init__(self, axes: list[Axis], games: list[str], options: dict[str, Any]) -> None:
        self.axes, self.games, self.options = axes, games, options
        self._solvers: dict[str, Any] = {}
        self._previous: dict[str, Solution | None] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_solvers": {}, "_previous": {}}

    @abstractmethod
    def labels(self, values: Sequence[float]) -> dict[str, float]:
        """The leading columns of a point's row."""

    @abstractmethod
    def describe(self) -> str:
        """All that the results depend on, apart from the values and the options."""

    @abstractmethod
    def _result(self, game: str, values: Sequence[float]) -> dict[str, Any]: ...

    @abstractmethod
    def check(self) -> None:
        """Raise what would spoil every point."""

    def fingerprint(self) -> str:
        options = {name: getattr(value, "name", value) for name, value in self.options.items()}
        axes = [(axis.name, axis.relative) for axis in self.axes]
        return sha256(repr((self.describe(), axes, sorted(options.items()))).encode()).hexdigest()

    def failure(
        self, game: str, values: Sequence[float], status: str, message: str
    ) -> dict[str, Any]:
        return self.labels(values) | {"game": game, "status": status, "message": message}

    @property
    def backend(self) -> Backend:
        given = self.options.get("backend", "auto")
        return find("ipopt" if given == "auto" else given) if isinstance(given, str) else given

    def rows(
        self, points: Iterable[tuple[str, tuple[float, ...]]]
    ) -> Iterator[tuple[tuple[str, tuple[float, ...]], dict[str, Any]]]:
        return ((point, self.row(*point)) for point in points)

    def row(self, game: str, values: Sequence[float]) -> dict[str, Any]:
        try:
            return self.labels(values) | {"game": game} | solution_row(self._result(game, values))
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
    return len(first) == 1 and (len(game.stages) > 1 or len(first[0].seats) > 1)


class ParamSubject(Subject):
    def __init__(
        self, games: dict[str, Any], params: list[Any], axes: list[Axis], options: dict[str, Any]
    ) -> None:
        super().__init__(axes, list(games), options)
        # The model goes first, so that it is pickled before its parts are.
        self._models = [param.model() for param in params]
        self._games, self._params = games, params
        self._bases = [param.value for param in params]

    def _actual(self, values: Sequence[float]) -> list[float]:
        return [a.actual(v, b) for a, v, b in zip(self.axes, values, self._bases, strict=True)]

    def labels(self, values: Sequence[float]) -> dict[str, float]:
        return dict(zip((axis.name for axis in self.axes), self._actual(values), strict=True))

    def describe(self) -> str:
        parts = [repr(self._bases)]
        for name in self.games:
            solver = self._solver(name)
            source, game = solver.game.source, solver.game
            parts += [f"{name} {game.leading} {game.pessimistic} {[p.name for p in game.movers]}"]
            parts += [str(self._games[name])] * game.deep
            parts += [
                f"{c.name} {getattr(c, 'expr', '')} {getattr(c, 'sense', '')}"
                for c, _ in source.translated
            ]
            parts += [repr(array.tolist()) for array in (game.parameters, game.lower, game.upper)]
        return "\n".join(parts)

    def _solver(self, name: str) -> Solver:
        if name not in self._solvers:
            self._solvers[name] = Solver(self._games[name], **self.options)
        return self._solvers[name]

    def check(self) -> None:
        for name in self.games:
            self._solver(name).prepare()

    @contextmanager
    def _set(self, values: Sequence[float]) -> Iterator[None]:
        try:
            for param, value in zip(self._params, self._actual(values), strict=True):
                try:
                    param.set_value(value)
                except ValueError:
                    raise DataError(f"{value} is outside the domain of '{param.name}'.") from None
            yield
        finally:
            for param, base in zip(self._params, self._bases, strict=True):
                param.set_value(base)

    def _result(self, game: str, values: Sequence[float]) -> dict[str, Any]:
        with self._set(values):
            return self._solve(game, self._solver(game)).to_dict()


def find_param(key: Any, games: dict[str, Any]) -> Any:
    """A mutable Param, given as itself or by name."""
    param = key
    if isinstance(key, str):
        param = Structure(next(iter(games.values()))).members[0].block.model().find_component(key)
    if not (getattr(param, "is_parameter_type", bool)() and param.parent_component().mutable):
        raise OptionError(
            f"'{getattr(key, 'name', key)}' cannot be varied. Give one entry of a Param that is "
            "declared with mutable=True."
        )
    return param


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

    @property
    def _file(self) -> ModelFile:
        if "" not in self._solvers:
            self._solvers[""] = ModelFile(self._reference)
        return self._solvers[""]

    def _assignments(self, values: Sequence[float]) -> dict[Key, float]:
        triples = zip(self.axes, self._keys, values, strict=True)
        return {key: a.actual(v, self._bases[key]) for a, keys, v in triples for key in keys}

    def _case(self, assignments: dict[Key, float]) -> Any:
        draft = Draft(self._file.schema, self._data, self._places)
        return with_values(draft, assignments, "the varied value").validated()

    def labels(self, values: Sequence[float]) -> dict[str, float]:
        assigned, found = self._assignments(values), {}
        for axis, keys, value in zip(self.axes, self._keys, values, strict=True):
            several = axis.relative and len(keys) > 1
            found[axis.name + " (%)" * several] = value if several else assigned[keys[0]]
        return found

    def describe(self) -> str:
        return repr(self._data) + self._file.source_text

    def check(self) -> None:
        for game in self.games:
            Solver(self._file.build(self._case({}), game), **self.options).prepare()

    def _result(self, game: str, values: Sequence[float]) -> dict[str, Any]:
        assignments = self._assignments(values)
        case = self._case(assignments)
        if game not in self._solvers:
            self._solvers[game] = self._parametric(game, assignments)
        if self._solvers[game] is None:
            solution = solve(self._file.build(case, game), **self.options)
        else:
            solver, params, _ = self._solvers[game]
            for key, value in assignments.items():
                params[key].set_value(value)
            solution = self._solve(game, solver)
        result = solution.to_dict()
        result["derived"] |= self._file.remarks(case, game, solution, solve)[0]
        return result

    def _parametric(self, game: str, assignments: dict[Key, float]) -> Any:
        """A solver over Params, or None if the model must be rebuilt for every point."""
        holder = pyomo.ConcreteModel()
        start = dict(enumerate(assignments.values()))
        holder.varied = pyomo.Param(list(start), initialize=start, mutable=True, within=pyomo.Reals)
        params = {key: holder.varied[k] for k, key in enumerate(assignments)}
        try:
            solver = Solver(self._build_unchecked(game, params), **self.options)
            # A model may have read a Param's value once and for all, or have branched on it.
            for pick in (min, max):
                probe = self._assignments([pick(axis.values) for axis in self.axes])
                for key, value in probe.items():
                    params[key].set_value(value)
                solver.refresh()
                if not _alike(solver.game, compile_game(self._build_unchecked(game, probe))):
                    return None
        except ChaingameError:
            return None
        return solver, params, holder

    def _build_unchecked(self, game: str, values: dict[Key, Any]) -> Any:
        case = self._case({})
        for key, value in values.items():
            owner = lookup(case, key[:-1])
            (owner if isinstance(owner, dict) else owner.__dict__)[key[-1]] = value
        return self._file.build(case, game)


def _value_at(case: Any, key: Key) -> Any:
    try:
        return lookup(case, key)
    except KeyError:
        return None


def _alike(first: Game, second: Game) -> bool:
    if first.size != second.size or len(first.rows) != len(second.rows):
        return False
    points = first.centre() * np.array([[1.0], [1.37]])
    measures = []
    for game in (first, second):
        values = game.evaluate(game.expressions, points).ravel()
        measures.append(np.concatenate([values, game.lower, game.upper]))
    return measures[0].shape == measures[1].shape and bool(
        np.allclose(measures[0], measures[1], rtol=1e-10, atol=0, equal_nan=True)
    )
