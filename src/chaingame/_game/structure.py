"""Flattens a game into decision makers, and checks that it is well formed."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pyomo.core import Block, Constraint, Expression, Objective, Param, Set, SetOf, Suffix, Var
from pyomo.core import value as pyomo_value

from .._base.errors import ModelError, OptionError, UnsupportedError
from .declarations import Bargain, Coalition, Nash, Pareto, Rule, Stackelberg

_READABLE = {Block, Constraint, Expression, Objective, Param, Set, SetOf, Suffix, Var}
_HARMLESS = {"RangeSet", "ExternalFunction", "BuildAction", "BuildCheck", "Port"}


@dataclass(eq=False)
class Member:
    """One of the user's blocks."""

    block: Any
    name: str = ""
    objective: Any = None
    variables: list[Any] = field(default_factory=list)
    constraints: list[Any] = field(default_factory=list)

    @property
    def sign(self) -> float:
        """1 for a cost, -1 for a profit."""
        return 1.0 if self.objective.is_minimizing() else -1.0


@dataclass(eq=False)
class Seat:
    """One decision maker: a block, or a coalition of them."""

    source: Any
    members: list[Member]
    weights: list[Any]

    @property
    def name(self) -> str:
        names = [member.block.name for member in self.members]
        return " + ".join(names[:4]) + (" + ..." if len(names) > 4 else "")


@dataclass
class Shared:
    constraint: Any
    seats: list[Seat]
    variational: bool = True


class Structure:
    """`movers` play Nash, below the `leader` if there is one."""

    def __init__(self, game: Any) -> None:
        self.game = game
        self.members: list[Member] = []
        self.shared: list[Shared] = []
        self.rules: list[Rule] = []
        # Nested Nash groups as lists of seats, innermost first.
        self.groups: list[list[Seat]] = []
        self.leader: Seat | None = None
        if isinstance(game, Stackelberg):
            self.leader = self._leader(game.leader)
            self.movers = self._seats(game.follower)
        elif isinstance(game, Pareto | Bargain):
            self.movers = self._seats(Nash(*game.members, shared=game.shared))
            if len(self.movers) < 2 or (isinstance(game, Pareto) and len(self.movers) > 2):
                raise ModelError(
                    f"{type(game).__name__} needs two sides, and got {len(self.movers)}. "
                    "Several blocks can form one side as a Coalition."
                )
        else:
            self.movers = self._seats(game)
        self._read_members()

    def _leader(self, item: Any) -> Seat:
        seats = self._seats(item)
        if len(seats) > 1 or self.rules:
            what = "Several leaders" if len(seats) > 1 else "Rules in the leader's group"
            raise UnsupportedError(
                f"{what} ({', '.join(seat.name for seat in seats)}) are not supported. Join the "
                "leaders in a Coalition, and give rules to the followers' Nash group."
            )
        self.groups.clear()
        return seats[0]

    def _seats(self, item: Any) -> list[Seat]:
        if isinstance(item, Nash):
            return self._group(item)
        if isinstance(item, Coalition):
            return [self._coalition(item)]
        if isinstance(item, Stackelberg | Pareto | Bargain):
            raise UnsupportedError(
                f"A {type(item).__name__} game inside another game is not supported: three or more "
                "levels cannot be certified. Merge two levels with Nash or Coalition."
            )
        if isinstance(item, list | tuple):
            return self._group(Nash(*item))
        if getattr(item, "ctype", None) is not Block:
            loaded = isinstance(item, str) or hasattr(item, "game")
            raise ModelError(
                f"A player must be a Pyomo block, a Nash or a Coalition, not {_described(item)}."
                + " For a built-in model or a model file, pass load(MODEL).game." * loaded
            )
        if not item.parent_component().is_constructed():
            raise ModelError(f"The block '{item.name}' is not constructed. Use a ConcreteModel.")
        members = [Member(block) for block in _entries(item)]
        if not members:
            raise ModelError(f"The indexed block '{item.name}' has no entries.")
        self.members += members
        return [Seat(member.block, [member], [1.0]) for member in members]

    def _group(self, group: Nash) -> list[Seat]:
        if not group.members:
            raise ModelError("A Nash game needs at least one player.")
        seats = [seat for member in group.members for seat in self._seats(member)]
        for constraint in group.shared:
            if getattr(constraint, "ctype", None) is not Constraint:
                raise ModelError(f"shared= takes Pyomo constraints, not {_described(constraint)}.")
            entries = [entry for entry in _entries(constraint) if entry.active]
            self.shared += [Shared(entry, seats, group.variational) for entry in entries]
        for rule in group.rules:
            target = rule.var if isinstance(rule, Rule) else None
            if getattr(target, "ctype", None) is not Var or target is None or target.is_indexed():
                raise ModelError(
                    "rules= takes Rule(one variable, expression), not "
                    f"{_described(rule if target is None else target)}."
                )
            if target.fixed or any(other.var is target for other in self.rules):
                raise ModelError(f"'{target.name}' has a Rule, but is fixed or has another Rule.")
            self.rules.append(rule)
        self.groups.append(seats)
        return seats

    def _coalition(self, coalition: Coalition) -> Seat:
        if not coalition.members:
            raise ModelError("A Coalition needs at least one member.")
        known_groups = len(self.groups)
        parts = [self._seats(member) for member in coalition.members]
        del self.groups[known_groups:]
        seats = [seat for part in parts for seat in part]
        given = coalition.weights
        if isinstance(given, Sequence) and len(given) == len(parts):
            given = [weight for weight, part in zip(given, parts, strict=True) for _ in part]
        weights = weights_for(seats, given)
        joined = Seat(
            coalition,
            [member for seat in seats for member in seat.members],
            [w * inner for w, seat in zip(weights, seats, strict=True) for inner in seat.weights],
        )
        for shared in self.shared:
            if shared.seats[0] in seats:
                shared.seats = [joined]
        return joined

    def _read_members(self) -> None:
        blocks: set[int] = set()
        for member in self.members:
            if id(member.block) in blocks:
                raise ModelError(
                    f"The block '{member.block.name}' is in the game twice. A block has one place."
                )
            blocks.add(id(member.block))
        shared = {id(item.constraint) for item in self.shared}
        for member in self.members:
            _read_block(member, blocks, shared)
        short = [_short_name(member.block) for member in self.members]
        counts = Counter(short)
        for member, name in zip(self.members, short, strict=True):
            member.name = name if counts[name] == 1 else member.block.name

    def idle_constraints(self) -> list[Any]:
        """Active constraints at the top of the model that are in no player's block, nor shared."""
        used = {id(item.constraint) for item in self.shared}
        used |= {id(constraint) for member in self.members for constraint in member.constraints}
        model = self.members[0].block.model()
        found = model.component_data_objects(Constraint, active=True, descend_into=False)
        return [constraint for constraint in found if id(constraint) not in used]


def _read_block(member: Member, players: set[int], shared: set[int]) -> None:
    name = member.block.name
    if not member.block.active:
        raise ModelError(f"The player '{name}' is deactivated.")
    objectives = []
    for component in _components(member.block, players):
        if component.ctype is Var:
            member.variables += _entries(component)
        elif component.ctype is Objective:
            objectives += [entry for entry in _entries(component) if entry.active]
        elif component.ctype is Constraint:
            entries = _entries(component)
            member.constraints += [c for c in entries if c.active and id(c) not in shared]
        elif component.ctype not in _READABLE and component.ctype.__name__ not in _HARMLESS:
            raise UnsupportedError(
                f"'{component.name}' is a {component.ctype.__name__}, which a player cannot hold. "
                "Transform it into plain variables and constraints first."
            )
    if len(objectives) != 1:
        listed = ", ".join(f"'{objective.name}'" for objective in objectives)
        found = f"{len(objectives)} active objectives ({listed})" if objectives else "no objective"
        raise ModelError(f"The player '{name}' has {found}. It needs exactly one that is active.")
    member.objective = objectives[0]


def _components(block: Any, players: set[int]) -> Iterator[Any]:
    """All that a block holds, down to the blocks that are players themselves."""
    for component in block.component_objects(active=True, descend_into=False):
        if component.ctype is not Block:
            yield component
            continue
        for inner in _entries(component):
            if inner.active and id(inner) not in players:
                yield from _components(inner, players)


def _entries(component: Any) -> list[Any]:
    return list(component.values()) if component.is_indexed() else [component]


def _short_name(block: Any) -> str:
    index = block.index() if block.parent_component().is_indexed() else None
    return index if isinstance(index, str) else block.local_name


def _described(item: Any) -> str:
    return f"'{item.name}'" if hasattr(item, "ctype") else f"the type {type(item).__name__}"


def per_seat(seats: list[Seat], given: Any, what: str) -> list[Any]:
    """One entry for each seat, from a sequence or from a mapping by block or by name."""
    if not isinstance(given, Mapping):
        if not hasattr(given, "__len__") or len(given) != len(seats):
            raise OptionError(f"{what} needs one number for each of the {len(seats)} members.")
        return list(given)
    by_key = {key if isinstance(key, str) else id(key): entry for key, entry in given.items()}
    values = []
    for seat in seats:
        block = seat.members[0].block
        keys = (id(seat.source), id(block.parent_component()), seat.name, _short_name(block))
        found = [by_key[key] for key in keys if key in by_key]
        if not found:
            raise OptionError(f"{what} has no entry for '{seat.name}'.")
        values.append(found[0])
    return values


def weights_for(seats: list[Seat], given: Any) -> list[Any]:
    weights = [1.0] * len(seats) if given is None else per_seat(seats, given, "weights")
    try:
        numbers = [float(pyomo_value(weight)) for weight in weights]
    except (TypeError, ValueError, AttributeError):
        raise OptionError(f"weights must be numbers, not {weights}.") from None
    if not all(0 <= number < math.inf for number in numbers) or not any(numbers):
        raise OptionError(f"weights must be finite, at least 0 and not all 0, not {numbers}.")
    return weights
