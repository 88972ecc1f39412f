"""The names by which users know players and their decisions."""

from typing import Any

from .._base.errors import OptionError
from .._game.compiled import Game


class Roster:
    """Finds players by their block, their coalition or their name."""

    def __init__(self, game: Game) -> None:
        # Held, because it keeps the model alive, and with it the components' names.
        self._structure = structure = game.source.structure
        self.members = {member.name: member for member in structure.members}
        self._names: dict[Any, str] = {}
        seats = [*filter(None, [structure.leader]), *structure.movers]
        self.seats = {id(seat.source): seat for seat in seats}
        self._names.update({key: seat.members[0].name for key, seat in self.seats.items()})
        for name, member in self.members.items():
            self._names.update({id(member.block): name, member.block.name: name, name: name})

    def name(self, player: Any) -> str:
        key = player if isinstance(player, str) else id(player)
        if key not in self._names:
            known = ", ".join(list(self.members)[:10])
            label = getattr(player, "name", player)
            raise OptionError(f"'{label}' is not one of this game's players ({known}).")
        return self._names[key]

    def variables(self) -> dict[str, dict[str, Any]]:
        """Each player's variables, by their names within its block."""
        return {
            name: {name_within(var, member.block): var for var in member.variables}
            for name, member in self.members.items()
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
