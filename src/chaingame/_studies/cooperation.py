"""Pareto frontiers and bargaining solutions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyomo

from .._base.errors import OptionError, UnsupportedError, require_count
from .._game.declarations import Bargain, Coalition, Move, Nash, Pareto, Sequential
from .._game.structure import Structure
from .._results.marks import remembering
from .._results.naming import beside
from .._results.solution import Solution
from .._solving.solver import Solver, solve
from .rows import solution_row

_MOST_POINTS = 10_000


def sides_in(members: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """The decision makers and shared constraints of one game, or of several members."""
    whole = len(members) == 1 and isinstance(members[0], Nash | Sequential | Pareto | Bargain)
    structure = Structure(members[0] if whole else Nash(*members))
    if structure.draws:
        raise UnsupportedError(
            "bargain, pareto and shares rearrange the players of a game, and cannot keep its "
            "Chance stages. Write the game you want, as in Sequential(Chance(...), "
            "Coalition(...))."
        )
    parties = structure.parties
    if len(parties) == 1 and isinstance(parties[0].source, Coalition):
        return sides_in(
            [Nash(*parties[0].source.members, shared=[s.constraint for s in structure.shared])]
        )
    sides = [
        party.source.player if isinstance(party.source, Move) else party.source for party in parties
    ]
    return list({id(side): side for side in sides}.values()), [
        shared.constraint for shared in structure.shared
    ]


def bargain(
    *members: Any,
    disagreement: Any = None,
    weights: Sequence[float] | Mapping[Any, float] | None = None,
    shared: Any = (),
    **options: Any,
) -> Solution:
    """The Nash bargaining solution among blocks, or among the players of one game.

    `disagreement` is a game, a Solution or payoffs. Given a game, that game is the default.
    """
    sides, constraints = sides_in(members)
    if disagreement is None:
        if len(members) > 1 or not isinstance(members[0], Nash | Sequential):
            raise OptionError("bargain needs disagreement=: a game, a Solution or the payoffs.")
        disagreement = members[0]
    game = Bargain(*sides, disagreement=disagreement, weights=weights, shared=[constraints, shared])
    return solve(game, **options)


def pareto(
    *members: Any,
    points: int = 11,
    levels: Sequence[float] | None = None,
    shared: Any = (),
    **options: Any,
) -> Any:
    """The frontier between two sides, as a frame with one certified point in each row.

    The first side's payoff is held at each of `levels`, and the second's is optimised. By default
    `points` levels span the frontier; an end that does not exist is cut where a side breaks even.
    """
    import pandas as pd

    sides, constraints = sides_in(members)
    if len(sides) != 2:
        raise OptionError(f"pareto needs two sides, not {len(sides)}. Join some in a Coalition.")
    require_count("points", points, least=2)
    if points > _MOST_POINTS:
        raise OptionError(
            f"A frontier takes one solve for each point, and at most {_MOST_POINTS:,} points, not "
            f"{points:,}."
        )
    holder = pyomo.ConcreteModel()
    holder.level = pyomo.Param(initialize=0.0, mutable=True)
    solvers = [
        Solver(Pareto(*sides, floor=(side, holder.level), shared=[constraints, shared]), **options)
        for side in sides[: 2 if levels is None else 1]
    ]
    if levels is None:
        ends = [_end(solver, sides, k, holder.level) for k, solver in enumerate(solvers)]
        levels = np.linspace(ends[0].payoff(sides[0]), ends[1].payoff(sides[0]), points).tolist()
    rows, previous, parties = [], None, solvers[0].game.source.structure.parties
    names = [" + ".join(member.name for member in party.members) for party in parties]
    for level in levels:
        holder.level = float(level)
        solution = solvers[0].solve(previous)
        if solution.status != "equilibrium" and previous is not None:
            solution = solvers[0].solve()
        previous = solution if solution.status == "equilibrium" else None
        row = beside({"level": float(level)}, solution_row(solution.to_dict()))
        for name, party in zip(names, parties, strict=True) if solution._point else ():
            row[f"{name}.payoff"] = solution.payoff(party.source)
        rows.append(row)
    frame = pd.DataFrame(rows)
    frame.attrs["sides"] = names
    return remembering(frame)


def _end(solver: Solver, sides: list[Any], held: int, level: Any) -> Solution:
    """The frontier's end that is worst for the held side."""
    party = solver.game.source.structure.parties[held]
    level.value = 0.0
    even = solver.solve()
    size = abs(even.payoff(sides[1 - held])) if even.status == "equilibrium" else 1.0
    level.value = (
        party.payoff_sign * 1e4 * (size or 1.0) * (1 if even.status == "equilibrium" else 1e6)
    )
    settings = solver.settings
    solver.settings = replace(settings, method="kkt", proof_time=0.0)
    far = solver.solve()
    solver.settings = settings
    if far.status == "equilibrium" and abs(far.payoff(sides[held])) < 0.999 * abs(level.value):
        return far
    if even.status != "equilibrium":
        raise OptionError(
            f"The frontier has no end on the side of '{party.name}', and no point where it breaks "
            f"even ({even.status}). Give levels=."
        )
    return even
