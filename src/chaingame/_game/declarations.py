"""Who moves when. A game holds Pyomo blocks and never changes them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .._base.errors import OptionError


def _several(items: Any) -> tuple[Any, ...]:
    """One item or many, as a tuple. A Pyomo component is one item even if it is indexed."""
    # Asked of the type, because a slice such as `m.firm[:]` claims to have every attribute.
    if hasattr(type(items), "ctype") or not isinstance(items, Iterable) or isinstance(items, str):
        return (items,)
    return tuple(part for item in items for part in _several(item))


def _models(items: Iterable[Any]) -> list[Any]:
    """Blocks refer to their model only weakly, so a game keeps it alive for them."""
    return [item.model() for item in items if hasattr(item, "ctype")]


class Rule:
    """`var == expr` holds in the outcome, and nobody chooses `var`."""

    def __init__(self, var: Any, expr: Any) -> None:
        self.var, self.expr = var, expr


class Nash:
    """The members move at once. Each is a block, an indexed block, a Nash or a Coalition.

    `shared` constraints bind every member. They get one multiplier for all, unless `variational`
    is false.
    """

    def __init__(
        self, *members: Any, shared: Any = (), rules: Any = (), variational: bool = True
    ) -> None:
        self.members = _several(members)
        self._models = _models(self.members)
        self.shared = _several(shared)
        self.rules = _several(rules)
        self.variational = variational


class Stackelberg:
    """The leader moves first, knowing how the follower will react.

    `ties` says whether an indifferent follower helps the leader or harms it.
    """

    def __init__(self, leader: Any, follower: Any, ties: str = "optimistic") -> None:
        if ties not in ("optimistic", "pessimistic"):
            raise OptionError(f"ties must be 'optimistic' or 'pessimistic', not {ties!r}.")
        self.leader, self.follower, self.ties = leader, follower, ties
        self._models = _models(_several([leader, follower]))


class Coalition:
    """One decision maker with the weighted sum of the members' payoffs."""

    def __init__(
        self, *members: Any, weights: Sequence[float] | Mapping[Any, float] | None = None
    ) -> None:
        self.members = _several(members)
        self._models = _models(self.members)
        self.weights = weights


class Pareto:
    """A point at which neither of two sides can gain without the other losing.

    Choose it by `agreed=(variable, value)`, the efficient point at which the variable has that
    value, or by `floor=(side, payoff)`, the other side's best while this one gets that payoff.
    """

    def __init__(
        self,
        *members: Any,
        agreed: tuple[Any, Any] | None = None,
        floor: tuple[Any, Any] | None = None,
        shared: Any = (),
    ) -> None:
        if (agreed is None) == (floor is None):
            raise OptionError("Pareto needs one of agreed=(variable, value), floor=(side, payoff).")
        self.members = _several(members)
        self._models = _models(self.members)
        self.agreed, self.floor = agreed, floor
        self.shared = _several(shared)


class Bargain:
    """Nash bargaining: the largest weighted product of the gains over the disagreement point.

    `disagreement` is a game, a Solution, or the members' payoffs as a sequence or mapping.
    """

    def __init__(
        self,
        *members: Any,
        disagreement: Any,
        weights: Sequence[float] | Mapping[Any, float] | None = None,
        shared: Any = (),
    ) -> None:
        self.members = _several(members)
        self._models = _models(self.members)
        self.disagreement, self.weights = disagreement, weights
        self.shared = _several(shared)
