"""The commands `sensitivity` and `shares`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from . import options as o
from .output import show_frame, show_json


def read_case(
    model: str,
    game: str | None,
    data: Path | None,
    settings: list[str] | None,
    encoding: str | None,
) -> tuple[Any, Any, str]:
    from .._cases.modelfile import ModelFile

    file = ModelFile(model)
    case = file.draft(data, o.assignments(settings, "--set"), encoding).validated()
    return file, case, file.game_name(game)


def sensitivity(
    model: o.Model,
    game: o.Game = None,
    data: o.Data = None,
    set_: o.Set = None,
    show: Annotated[
        list[str] | None,
        Option(help="Columns to print, write and plot. The default is the payoffs."),
    ] = None,
    json: o.Json = False,
    out: o.Out = None,
    plot: o.Plot = None,
    encoding: o.Encoding = None,
) -> None:
    """Give the elasticity of each payoff and decision in each parameter."""
    import chaingame as cg

    from .._studies.panels import matching
    from .._studies.sensitivity import sensitivity as elasticities
    from .._studies.tables import records
    from .._studies.tornado import payoffs_of

    o.check_outputs(out, plot, data)
    with o.output_reserved():
        file, case, name = read_case(model, game, data, set_, encoding)
        frame = elasticities(file, case, name, {}, o.listed(show))
    shown = matching(frame.attrs["elasticities"], o.listed(show) or payoffs_of(frame))
    if json:
        show_json({"format": 1, "model": file.name, "game": name, "rows": records(frame)})
    else:
        show_frame(
            frame[["parameter", "value", *shown[:8], "message"]].round(dict.fromkeys(shown, 6))
        )
    if out is not None:
        cg.write_table(frame[["parameter", "value", *shown, "message"]] if show else frame, out)
    if plot is not None:
        cg.plot(frame, plot, shown)


def shares(
    model: o.Model,
    game: o.Game = None,
    data: o.Data = None,
    set_: o.Set = None,
    time_limit: o.TimeLimit = None,
    proof_time: o.ProofTime = None,
    json: o.Json = False,
    out: o.Out = None,
    encoding: o.Encoding = None,
) -> None:
    """Give each coalition's worth, the Shapley value and the nucleolus."""
    import chaingame as cg

    o.check_outputs(out, None, data)
    with o.output_reserved():
        file, case, name = read_case(model, game, data, set_, encoding)
        found = cg.shares(file.build(case, name), time_limit=time_limit, proof_time=proof_time)
    if json:
        show_json(found.to_dict())
    else:
        print(found)
    if out is not None:
        cg.write_table(found.to_frame(), out)
