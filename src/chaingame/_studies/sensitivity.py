"""Elasticities of an equilibrium in every parameter of a model."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from pyomo.core import Var

from .._base.errors import ChaingameError, NoAnswer
from .._cases.modelfile import ModelFile
from .._results.display import joint_payoffs
from .._results.marks import ARBITRARY, is_marked
from .._results.naming import unused
from .._results.roster import variables_by_player
from .._solving.solver import solve
from .panels import matching
from .parametric import build_with, numbers_in, with_all_params
from .rows import solution_row

_STEP = 1e-4


def sensitivity(
    file: ModelFile, case: Any, game: str, options: Mapping[str, Any], show: Sequence[str] = ()
) -> Any:
    """A frame with a row for each parameter, and the elasticity of each payoff and decision.

    A parameter that the model branches on has no derivative in it, so two solves stand in.
    """
    import pandas as pd

    built, paths = with_all_params(file, case, game, options)
    structure = built.solver.game.source.declared
    items = {f"{member.name}.payoff": member.objective for member in structure.members}
    for player, variables in variables_by_player(structure).items():
        items |= {
            unused(f"{player}.{n}", items): v
            for n, v in variables.items()
            if v.ctype is Var and v.is_continuous() and not v.fixed
        }
    if all(len(party.members) == 1 for party in structure.parties):
        matching(list(items), show)
    solution = built.solver.solve()
    if solution.status != "equilibrium":
        raise NoAnswer(f"{solution.status}: {solution.message}")
    result, objectives = solution.to_dict(), {m.name: m.objective for m in structure.members}
    present = solution_row(result)
    loose = [name for name in items if is_marked(present.get(ARBITRARY), name)]
    for name, split in zip(
        joint_payoffs(result["arbitrary_splits"]), solution._splits, strict=True
    ):
        items[name] = sum(
            f * objectives[n] for f, n in zip(split.factors, split.members, strict=True)
        )
    columns, items = list(items), {name: item for name, item in items.items() if name not in loose}
    base, rows = {name: solution[item] for name, item in items.items()}, []
    for path, (key, value) in numbers_in(case).items():
        message, slopes = "", dict.fromkeys(items, math.nan)
        for name, item in items.items() if path in paths else ():
            try:
                slopes[name] = solution.derivative(item, built.params[key])
            except ChaingameError as error:
                message = str(error).replace(built.params[key].name, path)
        if path not in paths and value:
            message = "Where the model branches on a parameter, central differences stand in."
            ends = [build_with(file, case, game, {key: value * (1 + s * _STEP)}) for s in (-1, 1)]
            low, high = (solution_row(solve(end, **options).to_dict()) for end in ends)
            if low["status"] == high["status"] == "equilibrium":
                slopes = {
                    n: (high.get(n, math.nan) - low.get(n, math.nan)) / (2 * _STEP * value)
                    for n in items
                }
        if value and not all(slope == 0 for slope in slopes.values()):
            # Over the size of a payoff, so that a plus sign always means that it rises.
            figures = {
                n: s * value / abs(base[n]) if base[n] else math.nan for n, s in slopes.items()
            }
            message = f"{message} {present['message']}".strip()
            rows.append({"parameter": path, "value": value} | figures | {"message": message})
    frame = pd.DataFrame(rows, columns=["parameter", "value", *columns, "message"])
    frame.attrs["elasticities"], frame.attrs["undetermined"] = columns, loose
    return frame
