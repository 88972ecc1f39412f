"""Who moves when. A game holds Pyomo blocks and never changes them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from .._base.errors import OptionError, UnsupportedError


def _several(items: Any) -> tuple[Any, ...]:
    """One item or many, as a tuple. A Pyomo component is one item even if it is indexed."""
    # Asked of the type, because a slice such as `m.firm[:]` claims to have every attribute.
    if hasattr(type(items), "ctype") or not isinstance(items, Iterable) or isinstance(items, str):
        return (items,)
    return tuple(part for item in items for part in _several(item))


def _models(items: Iterable[Any]) -> list[Any]:
    """Blocks refer to their model only weakly, so a game keeps it alive for them."""
    blocks = [item for item in items if hasattr(type(item), "ctype")]
    if not all(hasattr(block, "model") for block in blocks):
        raise UnsupportedError(
            "A player is written with pyomo.kernel, which chaingame does not read. Write it with "
            "pyomo.environ, as a Block of a ConcreteModel."
        )
    return [block.model() for block in blocks]


class Form:
    """Base of the games. Printing one shows its order of moves."""

    def _outline(self) -> str:
        return f"{type(self).__name__}({', '.join(map(_outline, getattr(self, 'members', ())))})"

    def __str__(self) -> str:
        stages = self.stages if isinstance(self, Sequential) else (self,)
        return "\n".join(f"{k}. {_outline(stage)}" for k, stage in enumerate(stages, 1))

    def __repr__(self) -> str:
        return self._outline()


def _outline(item: Any) -> str:
    if isinstance(item, Form):
        return item._outline()
    return item.name if hasattr(type(item), "ctype") else repr(item)


class Move(Form):
    """The part of a player's decisions that is taken at one stage.

    A player named in several stages takes its other variables at the last of them.
    """

    def __init__(self, player: Any, *variables: Any) -> None:
        self.player, self.variables = player, _several(variables)
        self._models = _models([player])

    def _outline(self) -> str:
        return f"Move({', '.join(map(_outline, (self.player, *self.variables)))})"


class Rule:
    """`var == expr` holds in the outcome, and nobody chooses `var`."""

    def __init__(self, var: Any, expr: Any) -> None:
        self.var, self.expr = var, expr


class Chance(Form):
    """A stage of `Sequential` in which nature sets a mutable Param.

    `outcomes` is a list of equally likely values, a mapping from values to probabilities, a list of
    (value, probability) pairs, or a frozen SciPy distribution. Values and probabilities may be
    expressions in Params, also in those that were drawn earlier. A continuous distribution is
    approximated by so many Gauss `nodes`. All later movers see the draw, or only the players in
    `seen_by`.

    For example, in `Sequential(supplier, Chance(m.market, [8, 12]), retailer)` the supplier sets
    its price first, and the retailer moves once it knows the market.
    """

    def __init__(self, param: Any, outcomes: Any, seen_by: Any = None, *, nodes: int = 7) -> None:
        self.param, self.nodes = param, nodes
        self.outcomes = list(outcomes) if isinstance(outcomes, Iterator) else outcomes
        self.seen_by = None if seen_by is None else _several(seen_by)

    def _outline(self) -> str:
        seen = (
            ""
            if self.seen_by is None
            else f", seen by {', '.join(map(_outline, self.seen_by)) or 'nobody'}"
        )
        return f"Chance({_outline(self.param)}{seen})"


class Nash(Form):
    """The members move at once. Each is a block, a Move, a Nash, a Coalition or a Bargain.

    A member may also be a game of stages, as in `Nash(Stackelberg(m1, r1), Stackelberg(m2, r2))`.
    It is played out with the other members' decisions taken as given, as when contracts are secret.

    `shared` constraints bind every member. They get one multiplier for all, unless `variational`
    is false. `rules` holds `Rule`s, and `Complementarity` conditions that clear markets.
    """

    def __init__(
        self, *members: Any, shared: Any = (), rules: Any = (), variational: bool = True
    ) -> None:
        self.members = _several(members)
        self._models = _models(self.members)
        self.shared = _several(shared)
        self.rules = _several(rules)
        self.variational = variational

    @property
    def pessimistic(self) -> bool:
        return _any_pessimistic(self.members)


def _any_pessimistic(parts: Iterable[Any]) -> bool:
    return any(part.pessimistic for part in parts if isinstance(part, Sequential | Nash))


class Sequential(Form):
    """Each stage sees all earlier moves and anticipates all later ones.

    A stage is a block, a Move, a Nash, a Coalition, a Bargain, a Chance, or a game of stages
    itself. `ties`
    says whether an indifferent player helps those who moved before it, or harms them.
    """

    def __init__(self, *stages: Any, ties: str = "optimistic") -> None:
        if ties not in ("optimistic", "pessimistic"):
            raise OptionError(f"ties must be 'optimistic' or 'pessimistic', not {ties!r}.")
        self._given, self.ties = [_as_stage(stage) for stage in stages], ties
        self._models = _models(self._given)

    @property
    def stages(self) -> tuple[Any, ...]:
        """The stages in order, with nested games spelled out."""
        nested = (part.stages if isinstance(part, Sequential) else [part] for part in self._given)
        return tuple(stage for part in nested for stage in part)

    @property
    def pessimistic(self) -> bool:
        return self.ties == "pessimistic" or _any_pessimistic(self._given)

    def _outline(self) -> str:
        return f"{type(self).__name__}({', '.join(map(_outline, self._given))})"


def _as_stage(given: Any) -> Any:
    """A list or a slice of players moves at once."""
    parts = _several(given)
    return parts[0] if len(parts) == 1 else Nash(*parts)


class Stackelberg(Sequential):
    """The leader moves first, knowing how the follower will react. Either may be a game."""

    def __init__(self, leader: Any, follower: Any, ties: str = "optimistic") -> None:
        super().__init__(leader, follower, ties=ties)

    @property
    def leader(self) -> Any:
        return self._given[0]

    @leader.setter
    def leader(self, stage: Any) -> None:
        self._given[0] = _as_stage(stage)

    @property
    def follower(self) -> Any:
        return self._given[1]

    @follower.setter
    def follower(self, stage: Any) -> None:
        self._given[1] = _as_stage(stage)


class Coalition(Form):
    """One decision maker with the weighted sum of the members' payoffs."""

    def __init__(
        self, *members: Any, weights: Sequence[float] | Mapping[Any, float] | None = None
    ) -> None:
        self.members = _several(members)
        self._models = _models(self.members)
        self.weights = weights


class Pareto(Form):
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


class Bargain(Form):
    """Nash bargaining: the largest weighted product of the gains over the disagreement point.

    `disagreement` is a game, a Solution, or the members' payoffs as a sequence or mapping. A
    payoff may be an expression. Inside a stage, the members anticipate the later stages.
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
