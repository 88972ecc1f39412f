"""Finds the Params that a sweep varies in each of its games."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from pyomo.core import Param

from .._base.errors import OptionError
from .._game.structure import Structure
from .._results.naming import distinct_names, owned_name
from .fingerprint import Fingerprint


@dataclass
class Varied:
    """`params` has the Param of each game that has one."""

    name: str
    params: dict[str, Any]


class _Scope:
    """One game, with every model that it reads."""

    def __init__(self, name: str, game: Any) -> None:
        self.name, self.members = name, Structure(game).members
        self.models = Fingerprint(game).models

    def holds(self, param: Any) -> bool:
        return any(param.model() is model for model in self.models)

    def namesakes(self, name: str) -> list[Any]:
        found = (_component(model, name) for model in self.models)
        return [item for item in found if _is_param(item)]

    def find(self, name: str) -> Any:
        """By its name in its model, or with its owner's name before it."""
        found = self.namesakes(name)
        if len(found) > 1:
            listed = " and ".join(f"'{n}'" for n in distinct_names(found, self.members).values())
            raise OptionError(
                f"The game '{self.name}' has several Params called '{name}': {listed}. Give one of "
                "those names, or the Param itself."
            )
        owned = (
            item
            for member in self.members
            if name.startswith(f"{member.name}.")
            for block in (member.block, member.block.model())
            if _is_param(item := _component(block, name.removeprefix(f"{member.name}.")))
            and (not hasattr(item, "ctype") or owned_name(item, self.members) == name)
        )
        return found[0] if found else next(owned, None)


def _component(block: Any, name: str) -> Any:
    try:
        return block.find_component(name)
    except (ValueError, KeyError, OSError):
        return None


def _is_param(item: Any) -> bool:
    """An entry of an indexed Param that is not mutable is a plain number."""
    return getattr(item, "ctype", None) is Param or isinstance(item, int | float)


def _require_mutable(param: Any, label: Any, where: str = "") -> None:
    if not (getattr(param, "is_parameter_type", bool)() and param.parent_component().mutable):
        raise OptionError(
            f"'{label}' cannot be varied{where}. Give one entry of a Param that is declared with "
            "mutable=True."
        )


def find_varied(keys: Sequence[Any], games: Mapping[str, Any]) -> list[Varied]:
    """Each key is a mutable Param, or a name that stands for that Param in every game."""
    scopes = [_Scope(name, game) for name, game in games.items()]
    _require_like_players(scopes)
    found = [_by_name(k, scopes) if isinstance(k, str) else _by_identity(k, scopes) for k in keys]
    for first, second in combinations(found, 2):
        if any(param is second.params.get(game) for game, param in first.params.items()):
            raise OptionError(f"'{second.name}' is varied twice.")
    for varied in found:
        for scope in (scope for scope in scopes if scope.name not in varied.params):
            moved = [other.params.get(scope.name) for other in found]
            if any(all(p is not q for q in moved) for p in scope.namesakes(varied.name)):
                raise OptionError(
                    f"The game '{scope.name}' is built on another model, with a Param "
                    f"'{varied.name}' of its own that would stay constant. To vary it in every "
                    f'game, give the name "{varied.name}" in place of the Param.'
                )
    # Axes of one name take their owners' names, or their games' if the owners are alike too.
    firsts = [next(iter(varied.params.items())) for varied in found]
    members, plain = [m for scope in scopes for m in scope.members], [v.name for v in found]
    owned = [owned_name(param, members) for _, param in firsts]
    for varied, name, (game, _) in zip(found, owned, firsts, strict=True):
        if plain.count(varied.name) > 1:
            varied.name = name if owned.count(name) == 1 else f"{game}.{varied.name}"
    return found


def _by_name(name: str, scopes: list[_Scope]) -> Varied:
    params = {s.name: param for s in scopes if (param := s.find(name)) is not None}
    for game, param in params.items() or [("", None)]:
        _require_mutable(param, name, f" in the game '{game}'" * (len(scopes) > 1 and bool(game)))
    first = next(iter(params.values()))
    return Varied(first.name if _component(first.model(), name) is first else name, params)


def _by_identity(param: Any, scopes: list[_Scope]) -> Varied:
    _require_mutable(param, getattr(param, "name", param))
    params = {scope.name: param for scope in scopes if scope.holds(param)}
    # An external function may read a Param of a model that no game mentions.
    elsewhere = {scope.name: param for scope in scopes if not scope.namesakes(param.name)}
    return Varied(param.name, params | elsewhere)


def _require_like_players(scopes: list[_Scope]) -> None:
    """Models with no name are numbered in their order of moves, which may differ between games."""
    for first, second in combinations(scopes, 2):
        names = {id(member.block): member.name for member in first.members}
        taken = set(names.values())
        for member in second.members:
            if member.name in taken and names.get(id(member.block), member.name) != member.name:
                raise OptionError(
                    f"The player '{names[id(member.block)]}' of the game '{first.name}' is called "
                    f"'{member.name}' in '{second.name}', so their columns would mix two players. "
                    'Give each model a name of its own, as in ConcreteModel("maker").'
                )
