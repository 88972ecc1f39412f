"""The commands `solve` and `verify`."""

import time
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from .. import __version__
from .._base.errors import DataError, OptionError
from . import options as o
from .output import save, show, show_frame, show_json

if TYPE_CHECKING:
    from .._cases.modelfile import ModelFile
    from .._cases.points import Point
    from .._results.solution import Solution
    from .._solving.solver import Solver


def solve(
    model: o.Model,
    game: o.Game = None,
    data: o.Data = None,
    set_: o.Set = None,
    method: o.Method = "auto",
    backend: o.Backend = "auto",
    json: o.Json = False,
    all_: Annotated[bool, Option("--all", help="Look for every equilibrium.")] = False,
    frontier: Annotated[
        int | None, Option(metavar="POINTS", help="Trace the Pareto frontier of two players.")
    ] = None,
    time_limit: o.TimeLimit = None,
    proof_time: o.ProofTime = None,
    complementarity: o.Complementarity = "auto",
    update: o.Update = "gauss-seidel",
    damping: o.Damping = None,
    option: o.SolverOption = None,
    log: o.Log = False,
    out: o.Out = None,
    plot: o.Plot = None,
    encoding: o.Encoding = None,
    require: o.Require = "local",
    assist: o.Assist = True,
    outcomes: Annotated[
        bool, Option("--outcomes", help="Also give each outcome of a Chance stage.")
    ] = False,
) -> None:
    """Find an equilibrium and certify it. With --game all, the games stand side by side."""
    import chaingame as cg

    from .._cases.modelfile import ModelFile
    from .._results.display import solution_view

    o.check_outputs(out, plot, data)
    if all_ and (frontier is not None or plot is not None):
        raise OptionError("--all goes with neither --frontier nor --plot.")
    settings: dict[str, Any] = {
        "method": method,
        "backend": backend,
        "time_limit": time_limit,
        "proof_time": proof_time,
        "complementarity": complementarity,
        "update": update,
        "damping": damping,
        "solver_options": o.solver_options(option),
        "log": log,
        "require": require,
        "assist": assist,
    }
    with o.output_reserved():
        file = ModelFile(model)
        several = game == "all" and game not in file.games
        name = file.game_name(None if several else game)
        case = file.draft(data, o.assignments(set_, "--set"), encoding).validated()
        built = file.build(case, name)
    if several:
        if all_ or frontier is not None or plot is not None:
            raise OptionError("--game all goes with neither --all, --frontier nor --plot.")
        _side_by_side(file, case, settings, out, json=json, outcomes=outcomes)
    if frontier is not None:
        _frontier(built, name, frontier, settings, json, out, plot)
        return

    deadline = time.monotonic() + (time_limit or float("inf"))
    found = cg.equilibria(built, **settings) if all_ else None
    solutions = [cg.solve(built, **settings)] if found is None else list(found)
    with o.output_reserved():
        results = [_result(file, case, name, solution, deadline) for solution in solutions]
    for result, solution in zip(results, solutions, strict=True) if outcomes else ():
        result["outcomes"] = solution.to_dict(outcomes=True)["outcomes"]
    if json:
        summary = results[0] if results else {"format": 1}
        if found is not None:
            summary = summary | {"status": str(found.status), "message": found.message}
            summary |= {"complete": found.complete, "equilibria": results}
        show_json(summary | _record(file, case, name))
    else:
        for result in results:
            show(solution_view(result))
            print("\n" * (found is not None), end="")
        if found is not None:
            print(found.message if results else f"{found.status}: {found.message}")
    if out is not None:
        save(
            solutions[0].to_frame(outcomes=bool(results[0].get("outcomes")))
            if found is None
            else found.to_frame(),
            out,
            None,
        )
    if plot is not None:
        save(solutions[0], None, plot)
    raise Exit(0 if results and results[0]["status"] == "equilibrium" else 1)


def _side_by_side(
    file: "ModelFile",
    case: Any,
    settings: dict[str, Any],
    out: Path | None,
    *,
    json: bool,
    outcomes: bool,
) -> None:
    import pandas as pd

    import chaingame as cg

    from .._studies.rows import solution_row

    results = {}
    with o.output_reserved():
        for name in file.games:
            deadline = time.monotonic() + (settings["time_limit"] or float("inf"))
            solution = cg.solve(file.build(case, name), **settings)
            results[name] = _result(file, case, name, solution, deadline) | _record(
                file, case, name
            )
            if outcomes:
                results[name]["outcomes"] = solution.to_dict(outcomes=True)["outcomes"]
    rows = {name: solution_row(result) for name, result in results.items()}
    for name, result in results.items():
        rows[name] |= {
            f"{n}.payoff": "arbitrary"
            for split in result["arbitrary_splits"]
            for n in split["members"]
        }
        if splits := result["arbitrary_splits"]:
            rows[name]["joint payoff"] = splits[0]["payoff"]
    keys = dict.fromkeys(["status", "proof", *(key for row in rows.values() for key in row)])
    table = [
        {"quantity": k} | {name: row.get(k) for name, row in rows.items()}
        for k in keys
        if k not in ("message", "largest_gain")
    ]
    frame = pd.DataFrame(table, dtype=object)
    if json:
        show_json({"format": 1, "model": file.name, "games": results})
    else:
        show_frame(frame)
        for name, result in results.items():
            if rows[name].get("proof") != "global" or result["status"] != "equilibrium":
                print(f"{name}: {result['message']}")
    save(frame, out, None)
    raise Exit(0 if all(result["status"] == "equilibrium" for result in results.values()) else 1)


def _result(
    file: "ModelFile", case: Any, game: str, solution: "Solution", deadline: float
) -> dict[str, Any]:
    from .._solving.solver import solve as solve_game

    def solve_in_time(other: Any) -> "Solution":
        left = deadline - time.monotonic()
        return solve_game(other, time_limit=max(left, 0.01) if left < float("inf") else None)

    result = solution.to_dict()
    figures, notes = file.remarks(case, game, solution, solve_in_time)
    return result | {"derived": result["derived"] | figures, "notes": notes + result["notes"]}


def _record(file: "ModelFile", case: Any, game: str) -> dict[str, Any]:
    """What a result needs to be reproduced."""
    import platform
    from importlib.metadata import version

    versions = {"chaingame": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in ("pyomo", "casadi", "pyscipopt")}
    inputs = case.model_dump(mode="json")
    return {"model": file.name, "game": game, "inputs": inputs, "versions": versions}


def _frontier(
    game: Any,
    name: str,
    points: int,
    settings: dict[str, Any],
    json: bool,
    out: Path | None,
    plot: Path | None,
) -> None:
    import chaingame as cg

    from .._studies.tables import records

    frame = cg.pareto(game, points=points, **settings)
    if plot is not None and (solution := cg.solve(game, **settings)).status == "equilibrium":
        frame.attrs["marks"] = {name: [solution.payoff(side) for side in frame.attrs["sides"]]}
    if json:
        show_json({"format": 1, "rows": records(frame)})
    else:
        show_frame(frame.filter(regex=r"^(status|lambda|largest_gain|proof|message)$|\.payoff$"))
    save(frame, out, plot)
    raise Exit(0 if (frame["status"] == "equilibrium").all() else 1)


def verify(
    model: o.Model,
    point: Annotated[
        Path,
        Option(help="The decisions (.toml, .json, .csv or .xlsx), or what solve printed or wrote."),
    ],
    game: o.Game = None,
    data: o.Data = None,
    set_: o.Set = None,
    json: o.Json = False,
    tolerance: Annotated[
        float | None, Option(help="The relative gain to allow, as for rounded figures.")
    ] = None,
    time_limit: o.TimeLimit = None,
    proof_time: o.ProofTime = None,
    encoding: o.Encoding = None,
) -> None:
    """Certify a point of your own. Exits with 1 if it is not an equilibrium."""
    from .._cases.modelfile import ModelFile
    from .._cases.paths import with_settings
    from .._cases.points import Setting, point_in, read_point
    from .._cases.reading import fit
    from .._results.display import certificate_view
    from .._results.roster import variables_by_player
    from .._solving.solver import Solver

    document = read_point(point, encoding, game)
    with o.output_reserved():
        file = ModelFile(model)
        name = file.game_name(game or document.get("game"))
        if data is None and isinstance(document.get("inputs"), dict):
            stored = document["inputs"] | {"model": document.get("model", file.name)}
            draft = fit(stored, point, file.schema, file.name)
        else:
            draft = file.draft(data, None, encoding)
        settings = o.assignments(set_, "--set")
        draft = with_settings(draft, settings)
        case = draft.validated()
        built = file.build(case, name)
    chosen: dict[str, Any] = {} if tolerance is None else {"tolerance": tolerance}
    solver = Solver(built, time_limit=time_limit, proof_time=proof_time, **chosen)
    source = solver.game.source
    variables, outcomes = variables_by_player(source.declared), _outcomes(source.expansion)
    setting = Setting(variables, outcomes, name, file.games, draft, game is not None, settings)
    solution = _examine(solver, point_in(document, point, setting), point, variables)
    if json:
        holds = solution.certificate.holds
        verdict = {"status": "equilibrium" if holds else "not_equilibrium", "holds": holds}
        show_json(solution.to_dict() | verdict | _record(file, case, name))
    else:
        show(certificate_view(solution.certificate))
    raise Exit(0 if solution.certificate.holds else 1)


def _outcomes(expansion: Any) -> dict[str, dict[str, float]]:
    """The values of the draws, by the label of each outcome of Chance."""
    if expansion is None:
        return {}
    draws = expansion.draws
    names = [lottery.name for lottery in draws.lotteries]
    return {
        draws.label(places): dict(zip(names, draws.numbers(places), strict=True))
        for places, _ in draws.joint
    }


def _examine(
    solver: "Solver", point: "Point", path: Path, variables: dict[str, dict[str, Any]]
) -> "Solution":
    from .._cases.points import assign

    source = solver.game.source
    ruled = {id(rule.var) for rule in source.declared.rules}
    free = {(p, n): v for p, own in variables.items() for n, v in own.items() if not v.fixed}
    informed = [key for key, v in free.items() if source.expansion and source.expansion.draws_in(v)]
    # The expected value of what a rule sets is not its value after any outcome.
    averaged = {key for key in informed if id(free[key]) in ruled and point.reported}
    values = {key: value for key, value in point.values.items() if key not in averaged}
    if point.plans:
        plans: dict[tuple[str, str], dict[str, float]] = {key: {} for key in free}
        for label, plan in point.plans.items():
            assign(values | plan, f"{path}, outcome {label}", variables, ruled)
            for key in (key for key, variable in free.items() if variable.value is not None):
                plans[key][label] = free[key].value
        return solver.examine(plans=[(free[key], plan) for key, plan in plans.items()])
    assign(values, str(path), variables, ruled)
    solution = solver.examine()
    responding = [".".join(key) for key in informed if key in values]
    if responding and not solution.certificate.holds:
        advice = (
            f"{responding[0]} is chosen after a draw, so it needs a value for each outcome, as "
            "solve --outcomes writes them."
        )
        if point.reported:
            raise DataError(f"{path} holds expected values, which cannot be checked. {advice}")
        warnings.warn(f"{path} is read as the same after every outcome. {advice}", stacklevel=1)
    return solution
