"""Reads what the user's blocks hold."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from pyomo.core import (
    Block,
    BooleanVar,
    Constraint,
    LogicalConstraint,
    Objective,
    SOSConstraint,
    Var,
)
from pyomo.core.expr import identify_variables

from .._base.errors import ModelError, UnsupportedError

_PASSIVE = {"Expression", "Param", "Set", "SetOf", "RangeSet", "ContinuousSet", "Suffix", "Port"}
_PASSIVE |= {"ExternalFunction", "BuildAction", "BuildCheck"}
_CHOICES = {"SOSConstraint", "LogicalConstraint", "Disjunction", "Complementarity"}


@dataclass(eq=False)
class Member:
    """One of the user's blocks. `choices` are its SOS, logical and either-or constraints."""

    block: Any
    name: str = ""
    objective: Any = None
    variables: list[Any] = field(default_factory=list)
    constraints: list[Any] = field(default_factory=list)
    choices: list[Any] = field(default_factory=list)

    @property
    def sign(self) -> float:
        """1 for a cost, -1 for a profit."""
        return 1.0 if self.objective.is_minimizing() else -1.0

    @property
    def label(self) -> str:
        """How messages name it. Models of their own all have one name in Pyomo."""
        return self.name if self.block.parent_block() is None else self.block.name


def kind_of(component: Any) -> str:
    """The component's type. A pair that `mpec.standard_form` or `mpec.nl` rewrote is still a
    pair."""
    if component.ctype is Block and hasattr(type(component), "to_standard_form"):
        parts = {part.local_name for part in component.component_objects(descend_into=False)}
        tagged = any(
            hasattr(part, "_complementarity")
            for part in component.component_objects(descend_into=False)
        )
        if tagged or parts == {"c", "v", "ve"}:
            return "Complementarity"
    return component.ctype.__name__


def entries_of(component: Any) -> list[Any]:
    return list(component.values()) if component.is_indexed() else [component]


def contents(block: Any, players: Collection[int] = ()) -> Iterator[Any]:
    """Every active entry in a block, down to disjuncts and to blocks that are players."""
    for component in block.component_objects(active=True, descend_into=False):
        # A Reference is only another name for entries that have a home of their own.
        if component.ctype.__name__ in _PASSIVE or _is_alias(component, block):
            continue
        for entry in entries_of(component):
            if not getattr(entry, "active", True) or id(entry) in players:
                continue
            if entry.ctype is not Block or kind_of(entry) != "Block":
                yield entry
            if entry.ctype is Block:
                yield from contents(entry, players)


def _is_alias(component: Any, block: Any) -> bool:
    """A Reference to the block's own entries, or to another player's, adds nothing to it."""
    if not component.is_reference():
        return False
    homes = [entry.parent_block() for entry in component.values()]
    return all(home is block or _has_objective(home) for home in homes)


def _has_objective(block: Any) -> bool:
    found = block.component_objects(Objective, active=True, descend_into=False)
    return block.parent_block() is not None and any(not item.is_reference() for item in found)


def is_restriction(entry: Any) -> bool:
    return entry.ctype is Constraint or kind_of(entry) in _CHOICES


def read_block(member: Member, players: Collection[int], elsewhere: Collection[int]) -> None:
    """`elsewhere` holds the ids of constraints that the game gives another role."""
    if not member.block.active:
        raise ModelError(f"The player '{member.label}' is deactivated.")
    objectives = []
    for entry in contents(member.block, players):
        if entry.ctype is Objective:
            objectives.append(entry)
        elif not is_restriction(entry):
            member.variables += _declared(entry)
        elif id(entry) not in elsewhere:
            (member.constraints if entry.ctype is Constraint else member.choices).append(entry)
    for choice in member.choices:
        # A disjunct that is switched off, or kept in another block, still has its indicator.
        member.variables += [d.binary_indicator_var for d in getattr(choice, "disjuncts", ())]
    member.variables = list({id(var): var for var in member.variables}.values())
    objectives = list({id(objective): objective for objective in objectives}.values())
    member.constraints = list({id(item): item for item in member.constraints}.values())
    if len(objectives) != 1:
        listed = ", ".join(f"'{objective.name}'" for objective in objectives)
        found = f"{len(objectives)} active objectives ({listed})" if objectives else "no objective"
        raise ModelError(
            f"The player '{member.label}' has {found}. It needs exactly one that is active."
        )
    member.objective = objectives[0]


def _declared(entry: Any) -> list[Any]:
    """The variables that an entry brings."""
    if entry.ctype is Var:
        return [entry]
    if entry.ctype is BooleanVar:
        return [entry] if entry.get_associated_binary() is None else []
    if kind_of(entry) == "Disjunct":
        inner = (part for part in contents(entry) if not is_restriction(part))
        return [var for part in inner for var in _declared(part)]
    advice = "Transform it into plain variables and constraints first."
    if kind_of(entry) == "Arc":
        advice = "Expand it first, with TransformationFactory('network.expand_arcs')."
    if kind_of(entry) in ("DerivativeVar", "Integral"):
        advice = "Discretise the model first."
    raise UnsupportedError(
        f"'{entry.name}' is a {kind_of(entry)}, which a player cannot hold. {advice}"
    )


def mentioned(restriction: Any) -> Iterator[Any]:
    """The variables that a constraint of any kind restricts."""
    if restriction.ctype is SOSConstraint:
        yield from restriction.get_variables()
    elif restriction.ctype in (Constraint, LogicalConstraint):
        for var in identify_variables(restriction.expr):
            twin = var.get_associated_binary() if var.ctype is BooleanVar else None
            yield var if twin is None else twin
    elif kind_of(restriction) == "Disjunction":
        for disjunct in restriction.disjuncts:
            for part in filter(is_restriction, contents(disjunct)):
                yield from mentioned(part)
    else:
        for side in restriction._args:
            yield from identify_variables(side)


def transformed_disjunctions(models: Iterable[Any]) -> dict[int, Any]:
    """By the id of each block that a GDP transformation wrote, the Disjunction behind it."""
    parts = (part for model in models for part in model.component_objects())
    return {
        id(disjunct.transformation_block): disjunction
        for part in parts
        if kind_of(part) == "Disjunction"
        for disjunction in entries_of(part)
        for disjunct in disjunction.disjuncts
        if disjunct.transformation_block is not None
    }


def short_name(block: Any) -> str:
    index = block.index() if block.parent_component().is_indexed() else None
    return index if isinstance(index, str) else block.local_name


def name_members(members: list[Member]) -> None:
    """Give each the shortest name that no other has. The last resort is its place in the game."""
    short = [short_name(member.block) for member in members]
    counts = Counter(short)
    names = [n if counts[n] == 1 else m.block.name for m, n in zip(members, short, strict=True)]
    counts = Counter(names)
    for place, (member, name) in enumerate(zip(members, names, strict=True), 1):
        member.name = name
        while counts[name] > 1 and member.name in counts:
            stem = "player" if member.name == "unknown" else member.name + "_"
            member.name = f"{stem}{place}"
