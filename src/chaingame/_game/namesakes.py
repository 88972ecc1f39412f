"""Names for printing, where players with models of their own use the same ones."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from .blocks import Member


def distinct_names(components: Iterable[Any], members: Sequence[Member]) -> dict[int, str]:
    """By id. Names that clash get their owners', and as a last resort a number."""
    items = {id(item): item for item in components}
    counts = Counter(item.name for item in items.values())
    owners = {id(member.block.model()): member.name for member in reversed(members)}
    owners |= {id(member.block): member.name for member in members}
    names, taken = {}, {name for name, count in counts.items() if count == 1}
    for key, item in items.items():
        names[key] = item.name
        if counts[item.name] > 1:
            block = item.parent_block()
            while id(block) not in owners and block.parent_block() is not None:
                block = block.parent_block()
            owner = owners.get(id(block), block.name)
            stem = item.name if item.name.startswith(f"{owner}.") else f"{owner}.{item.name}"
            names[key], number = stem, 1
            while names[key] in taken:
                number += 1
                names[key] = f"{stem}_{number}"
            taken.add(names[key])
    return names
