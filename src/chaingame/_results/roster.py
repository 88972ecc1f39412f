"""The names by which users know players and their decisions."""

from collections import Counter
from typing import Any

from .._base.errors import OptionError
from .._game.structure import Structure


class Roster:
    """Finds players by their block, their coalition or their name.

    Once it has been pickled it knows no objects, and finds a block by its name in the model.
    """

    def __init__(self, structure: Structure) -> None:
        # Held, because it keeps the objects alive whose ids are the keys here.
        self._structure: Structure | None = structure
        self.players = [member.name for member in structure.members]
        self._names: dict[Any, str] = {}
        parties = [
            *(party for turn in structure.turns for party in turn.parties),
            *structure.parties,
        ]
        self._names.update({id(party.source): party.members[0].name for party in parties})
        counts = Counter(member.block.name for member in structure.members)
        for member in structure.members:
            self._names[id(member.block)] = member.name
            if counts[member.block.name] == 1:
                self._names[member.block.name] = member.name
        self._names.update({name: name for name in self.players})

    def __getstate__(self) -> dict[str, Any]:
        names = {key: name for key, name in self._names.items() if isinstance(key, str)}
        return {"_structure": None, "players": self.players, "_names": names}

    def name(self, player: Any) -> str:
        label = getattr(player, "name", player)
        key = str(label) if isinstance(player, str) or self._structure is None else id(player)
        if key not in self._names:
            known = ", ".join(self.players[:10])
            raise OptionError(f"'{label}' is not one of this game's players ({known}).")
        return self._names[key]


def variables_by_player(structure: Structure) -> dict[str, dict[str, Any]]:
    """Each player's variables, by their names within its block."""
    return {
        member.name: {name_within(var, member.block): var for var in member.variables}
        for member in structure.members
    }


def name_within(component: Any, block: Any) -> str:
    """Such as `margin` or `margin[r1]`, with the index as plain text."""
    holder = component.parent_block()
    prefix = "" if holder is block or holder is None else name_within(holder, block) + "."
    family = component.parent_component()
    if not family.is_indexed():
        return prefix + family.local_name
    index = component.index()
    parts = index if isinstance(index, tuple) else (index,)
    return f"{prefix}{family.local_name}[{','.join(map(str, parts))}]"
