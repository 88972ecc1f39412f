"""Flattens a game into stages of decision makers, and checks that it is well formed."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pyomo.core import Block, Constraint, Var
from pyomo.core import value as pyomo_value

from .._base.errors import ModelError, OptionError, UnsupportedError
from .blocks import Member, entries_of, kind_of, mentioned, name_members, read_block, short_name
from .declarations import Bargain, Chance, Coalition, Move, Nash, Pareto, Rule, Sequential


@dataclass(eq=False)
class Place:
    """One mention of a member, with the variables and constraints that fall to it there."""

    member: Member
    stage: int
    named: list[Any] | None = None
    bargaining: bool = False
    alone: bool = True
    variables: list[Any] = field(default_factory=list)
    constraints: list[Any] = field(default_factory=list)
    choices: list[Any] = field(default_factory=list)


@dataclass(eq=False)
class Party:
    """One decision maker: a block, a coalition, or `sides` that cooperate."""

    source: Any
    places: list[Place]
    weights: list[Any]
    sides: list["Party"] = field(default_factory=list)

    @property
    def members(self) -> list[Member]:
        return [place.member for place in self.places]

    @property
    def name(self) -> str:
        names = [member.label for member in self.members]
        return " + ".join(names[:4]) + (" + ..." if len(names) > 4 else "")

    @property
    def payoff_sign(self) -> float:
        """Turns its cost into its payoff as written: 1 if all its members minimise, else -1."""
        return 1.0 if all(member.sign > 0 for member in self.members) else -1.0


@dataclass
class Shared:
    constraint: Any
    parties: list[Party]
    variational: bool = True


@dataclass
class Turn:
    """The parties of one stage. `groups` are its nested Nash groups, innermost first."""

    parties: list[Party] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)
    markets: list[Any] = field(default_factory=list)
    groups: list[list[Party]] = field(default_factory=list)


@dataclass
class Rival:
    """All that belongs to one member of a stage in which some members are games."""

    places: list[Place]
    rules: list[Rule]


class Structure:
    def __init__(self, game: Any) -> None:
        self.game = game
        self.turns: list[Turn] = []
        self.shared: list[Shared] = []
        self._places: dict[int, list[Place]] = {}
        self.numeraires: list[Any] = []
        # For each stage with games as members, innermost first: where those begin, and its members.
        self.rivalries: list[tuple[int, list[Rival]]] = []
        # The stage that is being read.
        self._at = 0
        stages = game.stages if isinstance(game, Sequential) else (game,)
        if not stages:
            raise UnsupportedError("A Sequential game needs at least one stage.")
        # Each draw of nature, with the number of stages in which players move before it.
        self.draws: list[tuple[int, Chance]] = []
        for stage in stages:
            if isinstance(stage, Chance):
                self.draws.append((len(self.turns), stage))
                continue
            self._enter(stage, len(self.turns), last=stage is stages[-1])
        if self.rivalries and self.draws:
            raise UnsupportedError(
                "A game that is a member of a stage cannot be combined with Chance."
            )
        if not self.turns:
            raise ModelError("A game needs a player, and this one has only draws of Chance.")
        self.members = [places[0].member for places in self._places.values()]
        name_members(self.members)
        self.elsewhere = {id(item.constraint) for item in self.shared}
        self.elsewhere |= {id(market) for turn in self.turns for market in turn.markets}
        self.elsewhere |= set(map(id, self.numeraires))
        for places in self._places.values():
            read_block(places[0].member, self._places, self.elsewhere)
            _share_out(places)

    @property
    def rules(self) -> list[Rule]:
        return [rule for turn in self.turns for rule in turn.rules]

    @property
    def parties(self) -> list[Party]:
        """Every party, with sides that cooperate taken apart."""
        return [
            side for turn in self.turns for party in turn.parties for side in party.sides or [party]
        ]

    @property
    def models(self) -> list[Any]:
        return list({id(m.block.model()): m.block.model() for m in self.members}.values())

    def _enter(self, item: Any, at: int, *, last: bool) -> None:
        """Reads a stage into the turn `at`, and into the next ones if it has games as members."""
        self.turns += [Turn() for _ in range(at + _depth(item) - len(self.turns))]
        if isinstance(item, Sequential):
            for stage in item.stages:
                self._enter(stage, at, last=stage is item.stages[-1])
                at += _depth(stage)
        elif not _has_games(item):
            self._at = at
            self.turns[at].parties += self._parties(item)
        elif not last or item.shared:
            raise UnsupportedError(
                "A stage that has a game as a member must be the last one, and can have no shared "
                "constraints. If all players see all earlier moves, list the stages in order, as "
                "in Sequential(Nash(leaders), Nash(followers))."
            )
        else:
            self.rivalries.append((at, [self._rival(m, at + _depth(item)) for m in item.members]))
            self._at = at
            for rule in item.rules:
                self._rule(rule)
            for turn in self.turns[at:]:
                turn.groups.clear()
            _require_distinct(
                [
                    replace(place, stage=at)
                    for rival in self.rivalries[-1][1]
                    for place in {id(p.member): p for p in rival.places}.values()
                ]
            )

    def _rival(self, member: Any, end: int) -> Rival:
        """Members of all lengths end together."""
        if isinstance(member, Sequential) and member.pessimistic != getattr(
            self.game, "pessimistic", False
        ):
            raise UnsupportedError("All games within a stage must have the same ties=.")
        places, rules = {p for known in self._places.values() for p in known}, self.rules
        self._enter(member, end - _depth(member), last=True)
        return Rival(
            [p for known in self._places.values() for p in known if p not in places],
            [rule for rule in self.rules if rule not in rules],
        )

    def _parties(self, item: Any) -> list[Party]:
        if isinstance(item, Nash):
            return self._group(item)
        if isinstance(item, Coalition):
            return [self._coalition(item)]
        if isinstance(item, Bargain) or (isinstance(item, Pareto) and item is self.game):
            return [self._cooperation(item)]
        if isinstance(item, Move):
            return [self._move(item)]
        if isinstance(item, Chance):
            raise UnsupportedError(
                "A Chance is a stage of its own. Put it before the players who see it, as in "
                "Sequential(Chance(m.cost, [1, 5], seen_by=b), Nash(a, b))."
            )
        if isinstance(item, Sequential | Pareto):
            raise UnsupportedError(
                f"A {type(item).__name__} game cannot stand here. A game of stages can be a member "
                "of Nash, but not of a Coalition or a Bargain, and Pareto must be the whole game."
            )
        if not hasattr(type(item), "ctype") and isinstance(item, Iterable) and item != str(item):
            return self._group(Nash(item))
        if getattr(item, "ctype", None) is not Block:
            loaded = isinstance(item, str) or hasattr(item, "game")
            raise ModelError(
                f"A player must be a Pyomo block, a Nash or a Coalition, not {_described(item)}."
                + " For a built-in model or a model file, pass load(MODEL).game." * loaded
            )
        if not item.parent_component().is_constructed():
            raise ModelError(f"The block '{item.name}' is not constructed. Use a ConcreteModel.")
        if not entries_of(item):
            raise ModelError(f"The indexed block '{item.name}' has no entries.")
        return [Party(block, [self._place(block)], [1.0]) for block in entries_of(item)]

    def _place(self, block: Any) -> Place:
        places = self._places.setdefault(id(block), [])
        places.append(Place(places[0].member if places else Member(block), self._at))
        return places[-1]

    def _move(self, move: Move) -> Party:
        if getattr(move.player, "ctype", None) is not Block or move.player.is_indexed():
            raise ModelError(f"Move takes one block first, not {_described(move.player)}.")
        for item in move.variables:
            if getattr(item, "ctype", None) is not Var:
                raise ModelError(f"Move takes variables after the player, not {_described(item)}.")
        (party,) = self._parties(move.player)
        party.places[0].named = [var for item in move.variables for var in entries_of(item)]
        return party

    def _group(self, group: Nash) -> list[Party]:
        if not group.members:
            raise ModelError("A Nash game needs at least one player.")
        parties = [party for member in group.members for party in self._parties(member)]
        for constraint in group.shared:
            if getattr(constraint, "ctype", None) is not Constraint:
                raise ModelError(f"shared= takes Pyomo constraints, not {_described(constraint)}.")
            entries = [entry for entry in entries_of(constraint) if entry.active]
            self.shared += [Shared(entry, parties, group.variational) for entry in entries]
        for rule in group.rules:
            self._rule(rule)
        self.turns[self._at].groups.append(parties)
        return parties

    def _rule(self, rule: Any) -> None:
        entries = entries_of(rule) if hasattr(rule, "ctype") else []
        if hasattr(rule, "ctype") and all(kind_of(entry) == "Complementarity" for entry in entries):
            for pair in (entry for entry in entries if entry.active):
                (
                    self.numeraires if _has_fixed_price(pair) else self.turns[self._at].markets
                ).append(pair)
            return
        target = rule.var if isinstance(rule, Rule) else None
        if getattr(target, "ctype", None) is not Var or target is None or target.is_indexed():
            raise ModelError(
                "rules= takes Rule(one variable, expression) or a Complementarity, not "
                f"{_described(rule if target is None else target)}."
            )
        if target.fixed or any(other.var is target for other in self.rules):
            raise ModelError(f"'{target.name}' has a Rule, but is fixed or has another Rule.")
        self.turns[self._at].rules.append(rule)

    def _united(self, members: Sequence[Any]) -> list[list[Party]]:
        """The parties of members who act as one, and so form no groups."""
        groups = self.turns[self._at].groups
        known = len(groups)
        parts = [self._parties(member) for member in members]
        del groups[known:]
        for party in (party for part in parts for party in part):
            if party.sides:
                raise UnsupportedError("A Bargain cannot be a member of a Coalition or a Bargain.")
            for place in party.places:
                place.alone = False
        return parts

    def _coalition(self, coalition: Coalition) -> Party:
        if not coalition.members:
            raise ModelError("A Coalition needs at least one member.")
        parts = self._united(coalition.members)
        parties = [party for part in parts for party in part]
        given = coalition.weights
        if isinstance(given, Sequence) and len(given) == len(parts):
            given = [weight for weight, part in zip(given, parts, strict=True) for _ in part]
        weights = weights_for(parties, given)
        joined = Party(
            coalition,
            [place for party in parties for place in party.places],
            [
                w * inner
                for w, party in zip(weights, parties, strict=True)
                for inner in party.weights
            ],
        )
        return self._taking_over(joined, parties)

    def _cooperation(self, game: Bargain | Pareto) -> Party:
        (sides,) = self._united([Nash(*game.members, shared=game.shared)])
        if len(sides) < 2 or (isinstance(game, Pareto) and len(sides) > 2):
            raise ModelError(
                f"{type(game).__name__} needs two sides, and got {len(sides)}. "
                "Several blocks can form one side as a Coalition."
            )
        places = [place for side in sides for place in side.places]
        _require_distinct(places)
        for place in places:
            place.bargaining = True
        return self._taking_over(Party(game, places, [], sides), sides)

    def _taking_over(self, joined: Party, parties: list[Party]) -> Party:
        for shared in self.shared:
            if shared.parties[0] in parties:
                shared.parties = [joined]
        return joined


def _has_games(item: Any) -> bool:
    return isinstance(item, Nash) and any(
        isinstance(m, Sequential) or _has_games(m) for m in item.members
    )


def _depth(item: Any) -> int:
    """How many stages it takes."""
    if isinstance(item, Sequential):
        return sum(map(_depth, item.stages)) or 1
    return max(map(_depth, item.members)) if _has_games(item) else 1


def _has_fixed_price(pair: Any) -> bool:
    first = pair._args[0]
    prices = [
        side for side in getattr(first, "args", [first]) if getattr(side, "ctype", None) is Var
    ]
    return bool(prices) and first.is_fixed()


def _require_distinct(places: Sequence[Place]) -> None:
    counts = Counter((id(place.member), place.stage) for place in places)
    for place in places:
        if counts[id(place.member), place.stage] > 1:
            raise ModelError(
                f"The block '{place.member.block.name}' is in the game twice. A block has one "
                "place in a stage, unless it sits at several bargains."
            )


def _share_out(places: list[Place]) -> None:
    """Give each of a member's variables and constraints to one of its places."""
    member, last = places[0].member, places[-1]
    own = {id(var) for var in member.variables}
    for stage in {place.stage for place in places}:
        together = [place for place in places if place.stage == stage]
        if not all(place.bargaining for place in together):
            _require_distinct(together)
    home: dict[int, Place] = {}
    for place in places:
        if place.alone and place.named is None and place is not last:
            raise ModelError(
                f"The block '{member.label}' is in the game twice. Say with Move(player, "
                "*variables) what it decides at the earlier stage."
            )
        for var in place.named or ():
            if id(var) not in own or home.setdefault(id(var), place) is not place:
                fault = "is in two Moves" if id(var) in own else f"is not owned by '{member.label}'"
                raise ModelError(f"A Move names '{var.name}', which {fault}.")
    for var in member.variables:
        if id(var) not in home and len(places) > 1 and places[-2].stage == last.stage:
            raise ModelError(
                f"'{member.label}' sits at several bargains. Say with Move which of them "
                f"decides '{var.name}'."
            )
        home.setdefault(id(var), last).variables.append(var)
    for kind in ("constraints", "choices"):
        for item in getattr(member, kind):
            touched = [last]
            if len(places) > 1:
                found = {home[id(var)] for var in mentioned(item) if id(var) in home}
                touched = [place for place in places if place in found] or touched
            for place in touched:
                if place.stage == touched[-1].stage:
                    getattr(place, kind).append(item)


def _described(item: Any) -> str:
    return f"'{item.name}'" if hasattr(item, "ctype") else f"the type {type(item).__name__}"


def per_party(parties: list[Party], given: Any, what: str) -> list[Any]:
    """One entry for each party, from a sequence or from a mapping by block or by name."""
    if not isinstance(given, Mapping):
        if not hasattr(given, "__len__") or len(given) != len(parties):
            raise OptionError(f"{what} needs one number for each of the {len(parties)} members.")
        return list(given)
    by_key = {key if isinstance(key, str) else id(key): entry for key, entry in given.items()}
    values = []
    for party in parties:
        block = party.members[0].block
        keys = (
            id(party.source),
            id(block.parent_component()),
            party.name,
            party.members[0].name,
            short_name(block),
        )
        found = [by_key[key] for key in keys if key in by_key]
        if not found:
            raise OptionError(f"{what} has no entry for '{party.name}'.")
        values.append(found[0])
    return values


def weights_for(parties: list[Party], given: Any) -> list[Any]:
    weights = [1.0] * len(parties) if given is None else per_party(parties, given, "weights")
    try:
        numbers = [float(pyomo_value(weight)) for weight in weights]
    except (TypeError, ValueError, AttributeError):
        raise OptionError(f"weights must be numbers, not {weights}.") from None
    if not all(0 <= number < math.inf for number in numbers) or not any(numbers):
        raise OptionError(f"weights must be finite, at least 0 and not all 0, not {numbers}.")
    return weights
