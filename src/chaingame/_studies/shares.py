"""What each coalition is worth, and fair splits of the whole."""

import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from .._base.errors import NoAnswer, OptionError, UnsupportedError
from .._game.declarations import Coalition, Nash
from .._game.structure import Party, Structure
from .._results.display import plain_text, table
from .._results.solution import Solution
from .._solving.solver import solve
from .cooperation import sides_in
from .progress import progress_bar
from .splits import nucleolus, shapley

# Every coalition takes a solve, and there are 2**n - 1 of them.
MOST_PLAYERS = 10
_SLACK = 1e-7


@dataclass(frozen=True, repr=False)
class Shares:
    """`worth` is by coalition, and the splits are by player. Costs count as negative payoffs."""

    players: tuple[str, ...]
    worth: Mapping[frozenset[str], float]
    shapley: Mapping[str, float]
    nucleolus: Mapping[str, float]
    # Whether every worth rests on a global proof.
    proved: bool

    def in_core(self, split: Mapping[Any, float] | Sequence[float]) -> bool:
        """Whether the split hands out the whole, and gives each coalition at least its worth."""
        if isinstance(split, Mapping):
            named = {getattr(key, "name", key): value for key, value in split.items()}
            short = {re.sub(r"^.*\[(.*)\]$", r"\1", str(key)): v for key, v in named.items()}
            split = [
                value for name in self.players if (value := (short | named).get(name)) is not None
            ]
        if len(split) != len(self.players):
            raise OptionError(f"A split needs one number for each of {', '.join(self.players)}.")
        given = dict(zip(self.players, split, strict=True))
        slack = _SLACK * max(map(abs, self.worth.values()))
        surplus = {group: sum(given[name] for name in group) - w for group, w in self.worth.items()}
        return min(surplus.values()) >= -slack and surplus[frozenset(self.players)] <= slack

    def to_frame(self) -> Any:
        import pandas as pd

        rows = [
            (self.worth[frozenset([n])], self.shapley[n], self.nucleolus[n]) for n in self.players
        ]
        return pd.DataFrame(
            rows, pd.Index(self.players, name="player"), ["alone", "shapley", "nucleolus"]
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": 1,
            "worth": [{"coalition": self._ordered(g), "worth": w} for g, w in self.worth.items()],
            "shapley": dict(self.shapley),
            "nucleolus": dict(self.nucleolus),
            "shapley_in_core": self.in_core(self.shapley),
            "core_is_empty": not self.in_core(self.nucleolus),
            "proved": self.proved,
        }

    def _ordered(self, group: frozenset[str]) -> list[str]:
        return [name for name in self.players if name in group]

    def __repr__(self) -> str:
        worths = [[" + ".join(self._ordered(group)), worth] for group, worth in self.worth.items()]
        splits = [[name, self.shapley[name], self.nucleolus[name]] for name in self.players]
        core = "The core is empty."
        if self.in_core(self.nucleolus):
            core = (
                f"The Shapley value is {'' if self.in_core(self.shapley) else 'not '}in the core."
            )
        views = (
            table(["coalition", "worth"], worths),
            table(["player", "shapley", "nucleolus"], splits),
        )
        proof = "" if self.proved else " Some worths are not proved."
        return "\n\n".join([*map(plain_text, views), core + proof])


class _Worths(dict[frozenset[str], float]):
    """Also takes a coalition as a name, or as any collection of names."""

    def __missing__(self, key: Any) -> float:
        group = frozenset([key] if isinstance(key, str) else key)
        if group not in self:
            raise KeyError(key)
        return self[group]


def shares(
    *players: Any,
    worth: Callable[[frozenset[str]], float] | Mapping[Any, float] | None = None,
    shared: Any = (),
    progress: bool | None = None,
    **options: Any,
) -> Shares:
    """The Shapley value and the nucleolus among blocks, or among the players of one game.

    A coalition's worth is its Nash payoff against the others, each on its own. `worth` replaces
    that: a function of a set of names, or a mapping from collections of names. Players may then be
    plain names. The other options are those of `solve`.
    """
    constraints: list[Any]
    if worth is not None and players and all(isinstance(player, str) for player in players):
        names, parties, constraints = list(dict.fromkeys(players)), [], []
    else:
        sides, constraints = sides_in(players)
        parties = Structure(Nash(*sides)).parties
        names = [
            party.members[0].name if len(party.members) == 1 else party.name for party in parties
        ]
    if len(names) > MOST_PLAYERS:
        raise UnsupportedError(
            f"shares takes at most {MOST_PLAYERS} players, and {len(names)} would make "
            f"{2 ** len(names) - 1:,} coalitions. Join some in a Coalition."
        )
    groups = [
        g for n in range(len(names)) for g in itertools.combinations(range(len(names)), n + 1)
    ]
    worths, proved, alone = _Worths(), True, None
    with progress_bar("Coalitions", len(groups), 0, progress) as advance:
        for group in groups:
            key = frozenset(names[k] for k in group)
            if worth is not None:
                worths[key] = _given(worth, key)
            else:
                if len(group) > 1 or alone is None:
                    solution = _against_the_rest(parties, group, [constraints, shared], options)
                    alone = alone or solution
                if solution.status != "equilibrium":
                    listed = " + ".join(names[k] for k in group)
                    raise NoAnswer(
                        f"The coalition {listed} has no worth: its game ended as "
                        f"{solution.status}. {solution.message} Give worth= instead."
                    )
                members = [member for k in group for member in parties[k].members]
                worths[key] = sum(
                    -member.sign * solution.payoff(member.block) for member in members
                )
                proved &= solution.certificate.proof() == "global"
            advance()
    values = {group: worths[frozenset(names[k] for k in group)] for group in groups}
    splits = (
        dict(zip(names, split(values, len(names)), strict=True)) for split in (shapley, nucleolus)
    )
    return Shares(tuple(names), worths, next(splits), next(splits), proved)


def _given(worth: Any, group: frozenset[str]) -> float:
    if isinstance(worth, Mapping):
        worth = {frozenset([k] if isinstance(k, str) else k): v for k, v in worth.items()}.get
    value = worth(group)
    if not isinstance(value, Real) or not math.isfinite(value):
        raise OptionError(f"worth= gives {value!r} for {sorted(group)}, where a number is needed.")
    return float(value)


def _against_the_rest(
    parties: list[Party], group: tuple[int, ...], shared: Any, options: Mapping[str, Any]
) -> Solution:
    rest = [party.source for k, party in enumerate(parties) if k not in group]
    together = Coalition(*(parties[k].source for k in group))
    return solve(Nash(together, *rest, shared=shared), **options)
