"""The commands `models`, `backends` and `init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .._base.errors import OptionError
from . import options as o
from .output import show, show_json


def models(json: o.Json = False) -> None:
    """List the built-in models and their games."""
    from .._cases.modelfile import BUILT_IN, ModelFile

    files = [ModelFile(name) for name in BUILT_IN]
    if json:
        listing = {f.name: {"summary": f.summary, "games": f.games} for f in files}
        show_json({"format": 1, "models": listing})
        return
    for file in files:
        print(f"{file.name}: {file.summary}")
        for game, description in file.games.items():
            print(f"  {game:26}{description}")


def backends(json: o.Json = False) -> None:
    """List the solvers: what is installed, what it can do, and how to get the rest."""
    from .._results.display import table
    from ..backends import find, known

    rows = []
    for backend in map(find, [*known(), "pyomo:pounce", "pyomo:ipopt"]):
        able, version = backend.capabilities, backend.version()
        rows.append(
            {
                "backend": backend.name,
                "installed": version is not None,
                "version": version or "",
                "integers": "itself" if able.integers else "by branching",
                "bounds": "global" if able.global_bounds else "local",
                "complementarity": "relaxation, fischer-burmeister" + ", sos1" * able.sos1,
                "to install": "" if version else backend.install,
            }
        )
    if json:
        show_json({"format": 1, "backends": rows})
        return
    columns = ["backend", "version", "integers", "bounds", "complementarity"]
    cells = [[row[name] or "not installed" for name in columns] for row in rows]
    show(table(columns, cells))
    print()
    for row in rows:
        if row["to install"]:
            print(f"To get {row['backend']}: {row['to install']}")
    print("pyomo:NAME takes any other local solver that Pyomo's SolverFactory finds.")


def init(
    model: o.Model,
    file: Annotated[Path | None, Argument(help="The same as --out.")] = None,
    out: Annotated[
        Path | None, Option(help="A .toml, .json or .xlsx file. The default is MODEL.toml.")
    ] = None,
    data: o.Data = None,
    set_: o.Set = None,
    encoding: o.Encoding = None,
    force: Annotated[bool, Option("--force", help="Overwrite an existing file.")] = False,
) -> None:
    """Write a commented case file, or a workbook, to edit."""
    from .._base.files import check_target
    from .._cases.modelfile import ModelFile
    from .._cases.templates import SUFFIXES, write_case

    source = ModelFile(model)
    target = check_target(out or file or f"{source.name}.toml", SUFFIXES)
    if target.exists() and not force:
        raise OptionError(f"{target} exists. Choose another name, or add --force.")
    case = source.draft(data, o.assignments(set_, "--set"), encoding).validated()
    write_case(case, source.name, target)
    print(f"Wrote {target}. Edit it, then run: chaingame solve {model} --data {target}")
