"""Loads a model, built in or a user's own file, with its data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from importlib.resources import files
from pathlib import Path
from typing import Any

from .._base.errors import DataError, OptionError, suggestion
from .documents import read_document
from .draft import Draft
from .importing import blaming, helper_sources, import_file, other_sources
from .paths import with_settings
from .reading import read_case
from .schema import Case, schema_like

PAPERS = ("seller-buyer", "three-echelon", "vmi-advertising", "perishable")
BUILT_IN = (*PAPERS, "newsvendor")


class ModelFile:
    """A module with `build(case, game)`, and optionally `Case`, `GAMES` and `remarks`."""

    def __init__(self, model: str | Path) -> None:
        self.reference = str(model)
        if self.reference in BUILT_IN:
            self.name = self.reference
            self.module = import_module(f"chaingame.models.{self.name.replace('-', '_')}")
            self.default_data = Path(str(files("chaingame.data") / f"{self.name}.toml"))
        elif self.reference.endswith(".py"):
            path = Path(model).resolve()
            self.reference, self.name = str(path), path.stem
            self.module, self.default_data = import_file(path), path.with_suffix(".toml")
        else:
            hint = suggestion(self.reference, list(BUILT_IN))
            raise OptionError(f"'{model}' is neither a built-in model nor a .py file. {hint}")
        if not callable(getattr(self.module, "build", None)):
            raise DataError(f"{model}: a model file must define build(case, game).")
        self.schema: type[Case] = getattr(self.module, "Case", None) or self._schema_of_data()
        if not (isinstance(self.schema, type) and issubclass(self.schema, Case)):
            raise DataError(f"{model}: its Case must be a subclass of chaingame.Case.")
        games = getattr(self.module, "GAMES", None) or ["default"]
        self.games: dict[str, str] = games if isinstance(games, dict) else dict.fromkeys(games, "")

    def _schema_of_data(self) -> type[Case]:
        """With no Case, the values in the case file beside the model say what the fields are."""
        if not self.default_data.is_file():
            return Case
        document = read_document(self.default_data)
        return schema_like({k: v for k, v in document.items() if k != "model"}, Case)

    @property
    def summary(self) -> str:
        return (self.module.__doc__ or self.name).strip().splitlines()[0]

    @property
    def source_text(self) -> str:
        """Of the file, and of the user's modules that it imports."""
        own = Path(str(self.module.__file__)).read_text(encoding="utf-8", errors="replace")
        others = {*helper_sources(self.module).values(), *other_sources(self.module)}
        return own + "".join(map(repr, sorted(others)))

    def game_name(self, game: str | None) -> str:
        if game is None:
            return next(iter(self.games))
        if game not in self.games:
            raise OptionError(
                f"'{self.name}' has no game '{game}'. Its games are: {', '.join(self.games)}."
            )
        return game

    def draft(
        self,
        data: str | Path | None = None,
        settings: Mapping[str, Any] | None = None,
        encoding: str | None = None,
    ) -> Draft:
        if data is None and not self.default_data.is_file():
            draft = Draft(self.schema, places={(): f"{self.name} (no case file was given)"})
            draft.data = _defaults(self.schema)
        else:
            draft = read_case(Path(data or self.default_data), self.schema, self.name, encoding)
        return with_settings(draft, dict(settings or {}))

    def build(self, case: Case, game: str, **options: Any) -> Any:
        with blaming(Path(str(self.module.__file__))):
            built = self.module.build(case, game, **options)
        if built is None:
            raise DataError(f"{self.reference}: build returned nothing for the game '{game}'.")
        return built

    def remarks(
        self, case: Case, game: str, solution: Any, solve: Callable[[Any], Any]
    ) -> tuple[dict[str, float], list[str]]:
        """The model's own figures and notes on an equilibrium."""
        if solution.status != "equilibrium" or not hasattr(self.module, "remarks"):
            return {}, []
        with blaming(Path(str(self.module.__file__))):
            found = self.module.remarks(case, game, solution, solve)
        figures = {name: value for name, value in found.items() if not isinstance(value, str)}
        return figures, [value for value in found.values() if isinstance(value, str)]


def _defaults(schema: type[Case]) -> dict[str, Any]:
    from pydantic_core import to_jsonable_python

    return {
        name: to_jsonable_python(field.get_default(call_default_factory=True))
        for name, field in schema.model_fields.items()
        if not field.is_required()
    }


@dataclass(frozen=True)
class Instance:
    """A model with its data: the game to solve, the Pyomo model behind it, and the parameters."""

    game: Any
    model: Any
    case: Any


def load(
    model: str | Path,
    game: str | None = None,
    data: str | Path | None = None,
    set: Mapping[str, Any] | None = None,
    encoding: str | None = None,
    **options: Any,
) -> Instance:
    """Build a built-in model or a model file. `options` go to its `build`."""
    from .._game.structure import Structure

    file = ModelFile(model)
    case = file.draft(data, set, encoding).validated()
    built = file.build(case, file.game_name(game), **options)
    return Instance(built, Structure(built).members[0].block.model(), case)
