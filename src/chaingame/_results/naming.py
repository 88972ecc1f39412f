"""Names for printing. Components are known by identity, and two that clash get their owners'."""

from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Any

from .._game.blocks import Member
from .._game.structure import Structure
from .roster import name_within


def unused(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def beside(first: Mapping[str, Any], more: Mapping[str, Any]) -> dict[str, Any]:
    """Both in one mapping. A name of `more` that is taken gets an underscore."""
    joined = dict(first)
    for name, value in more.items():
        joined[unused(name, joined.keys() | more.keys()) if name in joined else name] = value
    return joined


def owned_name(item: Any, members: Sequence[Member]) -> str:
    """With the player whose block holds it, or else with a player of its model, or that model."""
    if not hasattr(item, "parent_block") or item.model() is None:
        return str(item.name)
    names, block = {id(m.block): m.name for m in members}, item.parent_block()
    while block is not None:
        if id(block) in names:
            return f"{names[id(block)]}.{name_within(item, block)}"
        block = block.parent_block()
    model = item.model()
    owner = next((m.name for m in members if m.block.model() is model), model.name)
    return f"{owner}.{item.name}"


def distinct_names(
    items: Iterable[Any],
    members: Sequence[Member],
    plain: Callable[[Any], str] = lambda item: str(item.name),
) -> dict[int, str]:
    """A name of its own for each item, by its id."""
    named = {id(item): (item, plain(item)) for item in items}
    counts = Counter(name for _, name in named.values())
    taken, found = {name for name, count in counts.items() if count == 1}, {}
    for key, (item, name) in named.items():
        # A name that was given on purpose stays.
        wanted = name if counts[name] == 1 or name != item.name else owned_name(item, members)
        found[key] = name if counts[name] == 1 else unused(wanted, taken)
        taken.add(found[key])
    return found


def shared_names(structure: Structure) -> dict[int, str]:
    return distinct_names((shared.constraint for shared in structure.shared), structure.members)
