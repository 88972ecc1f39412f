"""Tells the user where finitely many outcomes stand for a distribution, and estimates the error."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from .._base.errors import ChaingameError
from .._base.status import Status
from .._game.declarations import Chance, Sequential
from .._game.distributions import TAIL
from .._game.draws import Lottery
from .._game.lotteries import Pairs
from .._results.solution import Solution

_MORE_NODES = 4


def with_node_error(
    solution: Solution, game: Any, lotteries: Sequence[Lottery], solve: Callable[[Any], Solution]
) -> Solution:
    """`solve` answers the game with other nodes."""
    notes = [
        f"The far tails of '{x.name}' are left out, each with a probability of {TAIL:g} at most. "
        "No constraint was made to hold there, and the certificate is for the other outcomes."
        for x in lotteries
        if x.distribution and x.distribution.cut and not x.approximate
    ]
    if rough := [x for x in lotteries if x.approximate]:
        listed = (f"'{x.name}' was replaced by {len(x.pairs)} Gauss nodes" for x in rough)
        notes.append(
            f"The distribution of {', and that of '.join(listed)}, which is an approximation. The "
            "certificate and its proofs are for those nodes."
        )
        if solution.status is Status.EQUILIBRIUM:
            error = _error(solution, game, lotteries, solve)
            notes[-1] += (
                " With more nodes, and with a rule of another kind, no expected payoff changes by "
                f"more than {error:.2g}. That is an estimate of the error and not a bound, and "
                "decisions may be further off."
                if math.isfinite(error)
                else " Their error could not be estimated, because the game was not solved with "
                "other nodes. It may be large."
            )
    if not notes:
        return solution
    kept = [
        note for note in solution.notes if not note.startswith("The game was rewritten exactly")
    ]
    return replace(solution, notes=(*kept, *notes))


def _error(
    solution: Solution, game: Any, lotteries: Sequence[Lottery], solve: Callable[[Any], Solution]
) -> float:
    """The larger of two changes: with more Gauss nodes, and summed over strata for each draw."""
    changes = []
    try:
        for rules in _other_rules(lotteries):
            other = solve(_redrawn(game, rules))
            if other.status is not Status.EQUILIBRIUM:
                return math.inf
            changes.append(max(abs(other.payoff(n) - solution.payoff(n)) for n in solution.players))
    except ChaingameError:
        return math.inf
    return max(changes[0], sum(changes[1:])) if math.isfinite(sum(changes)) else math.inf


def _other_rules(lotteries: Sequence[Lottery]) -> Iterator[dict[int, Pairs]]:
    """The pairs of every draw, by the id of its Param."""
    present = {id(x.param): x.pairs for x in lotteries}
    rough = {id(x.param): x.distribution for x in lotteries if x.approximate and x.distribution}
    yield present | {key: law.gauss(len(present[key]) + _MORE_NODES) for key, law in rough.items()}
    for key, law in rough.items():
        yield present | {key: law.strata(len(present[key]))}


def _redrawn(game: Any, rules: dict[int, Pairs]) -> Sequential:
    stages = [
        Chance(stage.param, rules[id(stage.param)], stage.seen_by)
        if isinstance(stage, Chance)
        else stage
        for stage in game.stages
    ]
    return Sequential(*stages, ties="pessimistic" if game.pessimistic else "optimistic")
