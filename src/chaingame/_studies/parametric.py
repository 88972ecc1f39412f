"""Builds a model file's game with mutable Params in place of numbers of its case."""

import io
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pyomo.core as pyomo
from pyomo.common.log import LoggingIntercept
from pyomo.core.base.param import ParamData

from .._base.errors import ChaingameError
from .._base.limits import CONVERGED
from .._cases.draft import Key
from .._cases.modelfile import ModelFile
from .._cases.paths import lookup
from .._game.compiled import Game
from .._game.sizes import centre_of
from .._reductions.chain import compile_game
from .._solving.solver import Solver


def build_with(file: ModelFile, case: Any, game: str, values: Mapping[Key, Any]) -> Any:
    """The game for a copy of the case that holds these values, which are not validated."""
    case = case.model_copy(deep=True)
    for key, value in values.items():
        owner = lookup(case, key[:-1])
        (owner if isinstance(owner, dict) else owner.__dict__)[key[-1]] = value
    return file.build(case, game)


@dataclass
class Parametric:
    solver: Solver
    params: dict[Key, Any]
    # Params refer to their model only weakly.
    holder: Any


def parametric(
    file: ModelFile,
    case: Any,
    game: str,
    probes: Sequence[Mapping[Key, float]],
    options: Mapping[str, Any],
    *,
    may_read: bool = False,
) -> Parametric | None:
    """With the first probe's values. None unless it matches a plain build at every probe.

    A model that reads a Param's value may have kept it, or branched on it. No probe rules that
    out, so it is only accepted with `may_read`, for work at the first probe alone.
    """
    holder, start = pyomo.ConcreteModel(), dict(enumerate(probes[0].values()))
    holder.varied = pyomo.Param(list(start), initialize=start, mutable=True, within=pyomo.Reals)
    params = {key: holder.varied[k] for k, key in enumerate(probes[0])}
    try:
        with quiet_pyomo(), _watching(params.values()) as read:
            declared = build_with(file, case, game, params)
        if read and not may_read:
            return None
        solver = Solver(declared, **options)
        # One number at a time, since a ratio stays the same when both its parts move.
        singly = [{**probes[0], key: probes[-1][key]} for key in params if id(params[key]) in read]
        for probe in [*singly, *reversed(probes)]:
            for key, value in probe.items():
                params[key].set_value(value)
            solver.refresh()
            if not _alike(solver.game, compile_game(build_with(file, case, game, probe))):
                return None
    except ChaingameError:
        return None
    return Parametric(solver, params, holder)


@contextmanager
def _watching(params: Iterable[Any]) -> Iterator[set[int]]:
    """Gives the ids of the Params whose values are read meanwhile."""
    _Watched.read, watched = set(), list(params)
    for param in watched:
        param.__class__ = _Watched
    try:
        yield _Watched.read
    finally:
        for param in watched:
            param.__class__ = ParamData


class _Watched(ParamData):
    __slots__ = ()
    read: ClassVar[set[int]] = set()

    def __call__(self, *given: Any, **named: Any) -> Any:
        self.read.add(id(self))
        return super().__call__(*given, **named)


def quiet_pyomo() -> Any:
    """Pyomo logs an error of its own when a model tries to branch on a Param."""
    return LoggingIntercept(io.StringIO(), "pyomo")


def numbers_in(case: Any) -> dict[str, tuple[Key, float]]:
    """Each real parameter of a case, by the path that --set takes."""
    found: dict[str, tuple[Key, float]] = {}

    def walk(value: Any, key: Key, path: tuple[str, ...]) -> None:
        if isinstance(value, float):
            found[".".join(path)] = (key, value)
        elif isinstance(value, list):
            for row, item in enumerate(value):
                walk(item, (*key, row), (*path, str(getattr(item, "name", row))))
        elif isinstance(value, dict) or hasattr(value, "model_dump"):
            for name, item in dict(value).items():
                walk(item, (*key, name), (*path, str(name)))

    walk(case, (), ())
    return found


def with_all_params(
    file: ModelFile, case: Any, game: str, options: Mapping[str, Any]
) -> tuple[Parametric, dict[str, Key]]:
    """With a Param for each number that the model treats as plain algebra, and their paths."""
    numbers = numbers_in(case)

    def attempt(paths: Collection[str]) -> Parametric | None:
        base = dict(numbers[path] for path in paths)
        nudged = {key: value * 1.001 if value else 1e-3 for key, value in base.items()}
        return parametric(file, case, game, [base, nudged], options, may_read=True)

    paths = list(numbers)
    if (built := attempt(paths)) is None:
        # A zero often switches a part of the model off.
        paths = [path for path in paths if numbers[path][1]]
        built = attempt(paths)
    if built is None:
        paths = [path for path in paths if attempt([path]) is not None]
        if (built := attempt(paths)) is None:
            paths, built = [], Parametric(Solver(file.build(case, game), **options), {}, None)
    return built, {path: numbers[path][0] for path in paths}


def _alike(first: Game, second: Game) -> bool:
    if first.size != second.size or len(first.rows) != len(second.rows):
        return False
    points = centre_of(first) * np.array([[1.0], [1.37]])
    measures = []
    for game in (first, second):
        values = game.evaluate(game.expressions, points).ravel()
        evaluate, reported = game.source.evaluator(points[1]), []
        for model in game.source.structure.models:
            for item in model.component_data_objects(pyomo.Expression):
                with suppress(ChaingameError):
                    reported.append(evaluate(item))
        measures.append(np.concatenate([values, game.lower, game.upper, reported]))
    return measures[0].shape == measures[1].shape and bool(
        np.allclose(measures[0], measures[1], rtol=CONVERGED, atol=0, equal_nan=True)
    )
