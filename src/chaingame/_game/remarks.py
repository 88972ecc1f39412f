"""Notes on parts of a model that are no part of the game."""

from typing import Any

from .blocks import contents, is_restriction, kind_of, mentioned, transformed_disjunctions
from .structure import Structure

# Beside constraints of every kind and passive components, such as Params.
_UNDERSTOOD = ("Var", "BooleanVar", "Objective", "Disjunct")


def remarks_on(structure: Structure) -> list[str]:
    """What the user may believe to be part of the game, although it is not."""
    used = set(structure.elsewhere)
    used |= {id(item) for m in structure.members for item in (*m.constraints, *m.choices)}
    owned = {id(var) for m in structure.members for var in m.variables if not var.fixed}
    owned |= {id(rule.var) for rule in structure.rules}
    joined = {
        id(d) for m in structure.members for c in m.choices for d in getattr(c, "disjuncts", ())
    }
    idle: dict[str, dict[int, Any]] = {}
    sources = transformed_disjunctions(structure.models)
    unread: dict[str, str] = {}
    for entry in (entry for model in structure.models for entry in contents(model)):
        if id(entry) in used or id(entry) in joined or id(entry.parent_block()) in used:
            continue
        if not is_restriction(entry) and kind_of(entry) not in _UNDERSTOOD:
            unread[entry.parent_component().name] = kind_of(entry)
        if kind_of(entry) == "Disjunct":
            restricting = list(filter(is_restriction, contents(entry)))
        else:
            restricting = [entry] if is_restriction(entry) else []
        if any(id(var) in owned for part in restricting for var in mentioned(part)):
            written = sources.get(id(entry.parent_block()), entry)
            idle.setdefault(written.parent_component().name, {})[id(written)] = written
    notes = [
        f"The constraint '{entries[0].name if len(entries) == 1 else name}' binds nobody: it "
        "is no player's, nor shared."
        for name, found in idle.items()
        for entries in [list(found.values())]
    ]
    notes += [
        f"The {kind} '{name}' is not part of the game, because chaingame does not read that "
        "kind of component. Transform it into constraints, and give them to a player."
        for name, kind in unread.items()
    ]
    notes += [
        f"The price in '{pair.name}' is fixed, as a numeraire is, so that market is not "
        "required to clear."
        for pair in structure.numeraires
    ]
    return notes + [
        f"The player '{party.name}' owns no variable, so its objective has no effect. Declare "
        "its decisions inside its block."
        for party in structure.turns[-1].parties
        if not any(member.variables for member in party.members)
    ]
