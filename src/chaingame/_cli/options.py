"""Arguments that several commands share."""

from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from .._base.errors import OptionError

Model = Annotated[str, Argument(help="A built-in model's name, or a .py file.")]
Game = Annotated[str | None, Option(help="Which game. The default is the model's first.")]
Data = Annotated[Path | None, Option(help="A case file: .toml, .json or .xlsx.")]
Encoding = Annotated[str | None, Option(help="The code page of files that are not Unicode.")]
Set = Annotated[list[str] | None, Option("--set", metavar="PATH=VALUE", help="Change a parameter.")]
Method = Annotated[str, Option(help="auto, kkt, best-response, global or induction.")]
Backend = Annotated[str, Option(help="auto, ipopt, bonmin, scip, gekko or pyomo:NAME.")]
TimeLimit = Annotated[float | None, Option(metavar="SECONDS", help="For each whole solve.")]
ProofTime = Annotated[float | None, Option(metavar="SECONDS", help="For each global proof.")]
Complementarity = Annotated[str, Option(help="auto, relaxation, fischer-burmeister or sos1.")]
SolverOption = Annotated[
    list[str] | None, Option("--option", metavar="NAME=VALUE", help="An option of the backend.")
]
Require = Annotated[str, Option(help="With 'global', only a proved point is an equilibrium.")]
Assist = Annotated[bool, Option(help="With --no-assist, the backend works alone.")]
Json = Annotated[bool, Option("--json", help="Print JSON, and nothing else.")]
Out = Annotated[Path | None, Option(help="Write a table: .csv, .json, .md, .tex or .xlsx.")]
Plot = Annotated[Path | None, Option(help="Write a figure: .png, .pdf or .svg.")]
Update = Annotated[str, Option(help="Best response: gauss-seidel or jacobi.")]
Damping = Annotated[float | None, Option(help="Best response: the share of each step to take.")]
Log = Annotated[
    bool, Option("--log", help="Show each step, and the backend's log, on standard error.")
]
_DEFAULTS = {
    "require": "local",
    "assist": True,
    "complementarity": "auto",
    "update": "gauss-seidel",
    "damping": None,
    "log": False,
}


def assignments(texts: list[str] | None, flag: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or []:
        name, sign, value = text.rpartition("=")
        if not sign or not name.strip():
            raise OptionError(f"{flag} needs NAME=VALUE, not '{text}'.")
        # The last one counts, and so must come after any path with a * between the two.
        found.pop(name.strip(), None)
        found[name.strip()] = value.strip()
    return found


def solver_options(texts: list[str] | None) -> dict[str, Any]:
    def typed(text: str) -> Any:
        for kind in (int, float):
            try:
                return kind(text)
            except ValueError:
                continue
        return {"true": True, "false": False}.get(text.lower(), text)

    return {name: typed(value) for name, value in assignments(texts, "--option").items()}


def listed(texts: list[str] | None) -> list[str]:
    """Values of an option that may be repeated, or hold several with commas between."""
    import re

    parts = (part for text in texts or [] for part in re.split(r",(?![^\[]*\])", text))
    return [part.strip() for part in parts if part.strip()]


def check_outputs(out: Path | None, plot: Path | None, data: Path | None = None) -> None:
    if out is not None:
        from .._studies.tables import check_table_path

        if check_table_path(out).resolve() == (data and data.resolve()):
            raise OptionError(f"{out} is the case file, and would be overwritten.")
    if plot is not None:
        from .._studies.figures import check_figure_path

        check_figure_path(plot)


@contextmanager
def output_reserved() -> Iterator[None]:
    """What a model file prints goes to standard error, so that it cannot spoil the result."""
    import sys

    with redirect_stdout(sys.stderr):
        yield


def unusual(**options: Any) -> dict[str, Any]:
    """Defaults are left out, because a sweep resumes only under the very same options."""
    return {name: value for name, value in options.items() if value != _DEFAULTS[name]}
