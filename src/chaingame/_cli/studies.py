"""The commands `compare`, `sweep` and `reproduce`."""

import signal
import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from typer import Argument, Exit, Option

from .._base.errors import OptionError
from . import options as o
from .output import save, show_frame, show_json

_SUMMARY_WIDTH = 100
_LEGEND = (
    "The figures are medians over the solved runs. The error is the largest relative difference "
    "of a decision from the best answer. --out FILE keeps every run and every column."
)


def compare(
    model: o.Model,
    game: o.Game = None,
    data: o.Data = None,
    set_: o.Set = None,
    method: Annotated[
        list[str] | None,
        Option("--method", "--methods", help="Repeat it. The default is kkt and best-response."),
    ] = None,
    backend: Annotated[
        list[str] | None,
        Option("--backend", "--backends", help="Repeat it. The default is all that are installed."),
    ] = None,
    time_limit: Annotated[float, Option(metavar="SECONDS", help="For each cell.")] = 60.0,
    proof_time: o.ProofTime = None,
    json: o.Json = False,
    out: o.Out = None,
    plot: o.Plot = None,
    encoding: o.Encoding = None,
    require: o.Require = "local",
    assist: o.Assist = True,
    starts: Annotated[
        int | None, Option(help="Let every cell work alone from so many common starts.")
    ] = None,
    spread: Annotated[
        float, Option(help="How far the starts lie from the answer: 0.2 is 20%.")
    ] = 0.2,
    complementarity: o.Complementarity = "auto",
    update: o.Update = "gauss-seidel",
    damping: o.Damping = None,
) -> None:
    """Solve one game by several methods on several backends."""
    import chaingame as cg

    from .._cases.modelfile import ModelFile
    from .._studies.compare import summary
    from .._studies.tables import records

    o.check_outputs(out, plot, data)
    with o.output_reserved():
        file = ModelFile(model)
        name = file.game_name(game)
        case = file.draft(data, o.assignments(set_, "--set"), encoding).validated()
        methods, backends = o.listed(method) or ["kkt", "best-response"], o.listed(backend) or None
        frame = cg.compare(
            file.build(case, name),
            methods,
            backends,
            time_limit,
            proof_time=proof_time,
            starts=starts,
            spread=spread,
            **o.unusual(
                require=require,
                assist=assist,
                complementarity=complementarity,
                update=update,
                damping=damping,
            ),
        )
    if json:
        show_json({"format": 1, "model": file.name, "game": name, "rows": records(frame)})
    else:
        show_frame(summary(frame), width=_SUMMARY_WIDTH)
        failures = frame[frame["status"] != "equilibrium"].drop_duplicates(["method", "backend"])
        lines = [
            f"{row.method} on {row.backend}, {row.status}: {row.message}"
            for row in failures.itertuples()
        ]
        for line in ["", *lines, _LEGEND]:
            print(textwrap.fill(line, _SUMMARY_WIDTH))
    save(frame, out, plot)
    raise Exit(0 if (frame["status"] == "equilibrium").any() else 1)


def sweep(
    model: o.Model,
    vary: Annotated[
        list[str],
        Option(
            metavar="PATH=VALUES",
            help="START:STOP:COUNT, a list such as 1,2,5, or -20%:20%:5. Repeat it for a grid.",
        ),
    ],
    game: Annotated[list[str] | None, Option(help="Repeat it for several, or give 'all'.")] = None,
    data: o.Data = None,
    set_: o.Set = None,
    method: o.Method = "auto",
    backend: o.Backend = "auto",
    out: o.Out = None,
    plot: o.Plot = None,
    show: Annotated[
        list[str] | None, Option(help="The columns of --out and --plot, such as '*.payoff'.")
    ] = None,
    relative: Annotated[
        bool, Option("--relative", help="Plot each game's difference from the first, in percent.")
    ] = False,
    regions: Annotated[
        list[str] | None,
        Option(
            help="Map two parameters by a player's preferred game, integer columns or 'binding'."
        ),
    ] = None,
    jobs: Annotated[int, Option(help="How many local processes.")] = 1,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler.")] = None,
    time_limit: o.TimeLimit = None,
    proof_time: o.ProofTime = None,
    option: o.SolverOption = None,
    json: o.Json = False,
    encoding: o.Encoding = None,
    require: o.Require = "local",
    assist: o.Assist = True,
    complementarity: o.Complementarity = "auto",
    update: o.Update = "gauss-seidel",
    damping: o.Damping = None,
    log: o.Log = False,
) -> None:
    """Solve at every point of a grid. With --out, an interrupted sweep resumes."""
    import chaingame as cg

    from .._results.marks import JOINT
    from .._studies.panels import matches
    from .._studies.tables import records

    o.check_outputs(out, plot, data)
    axes = [pair for text in vary for pair in o.assignments([text], "--vary").items()]
    if regions and (len(axes) != 2 or plot is None):
        raise OptionError("--regions needs two --vary and a --plot.")
    with o.output_reserved(), _cluster(scheduler) as executor, _resumable(out is not None):
        frame = cg.sweep(
            model,
            axes,
            games=o.listed(game) or None,
            data=data,
            set=o.assignments(set_, "--set"),
            encoding=encoding,
            out=out,
            jobs=jobs,
            executor=executor,
            method=method,
            backend=backend,
            time_limit=time_limit,
            proof_time=proof_time,
            solver_options=o.solver_options(option),
            show=o.listed(show),
            **o.unusual(
                require=require,
                assist=assist,
                complementarity=complementarity,
                update=update,
                damping=damping,
                log=log,
            ),
        )
    certified = frame["status"] == "equilibrium"
    if json:
        show_json({"format": 1, "rows": records(frame)})
    else:
        leading = list(frame.columns[: len(axes) + 2])
        payoffs = [name for name in frame.columns if name.endswith(".payoff") or JOINT in name]
        payoffs = [
            n for p in o.listed(show) for n in frame.columns if matches(n, p) and n != "message"
        ] or payoffs[:6]
        shown = frame if out is None and plot is None else frame[~certified]
        if len(shown):
            show_frame(shown[list(dict.fromkeys([*leading, *payoffs, "message"]))])
        resumed = f", {frame.attrs['resumed']} kept from before" * bool(frame.attrs["resumed"])
        resumed += ", after solving them again" * bool(resumed and frame.attrs["solved_again"])
        print(f"{certified.sum()} of {len(frame)} points are certified equilibria{resumed}.")
    if plot is not None and certified.any():
        cg.plot(frame, plot, o.listed(show), relative, o.listed(regions) or None)
    raise Exit(0 if certified.all() else 1)


@contextmanager
def _resumable(keeps_rows: bool) -> Iterator[None]:
    """A request to terminate is taken like Ctrl-C, so that the finished rows are written."""
    previous = signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        yield
    except KeyboardInterrupt:
        if keeps_rows:
            print("Interrupted. Finished rows are kept: run it again to resume.", file=sys.stderr)
        raise
    finally:
        signal.signal(signal.SIGTERM, previous)


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise OptionError('--scheduler needs Dask: pip install "dask[distributed]".') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise OptionError(f"No Dask scheduler answered at {address}: {error}") from None
    with client:
        yield client


def reproduce(
    model: Annotated[
        str | None, Argument(help="A built-in model. The default is all four.")
    ] = None,
    json: o.Json = False,
    out: o.Out = None,
) -> None:
    """Check the papers' printed tables and conclusions against true equilibria."""
    from .._audit.audit import audit
    from .._audit.report import as_frame, print_audit
    from .._cases.modelfile import PAPERS

    o.check_outputs(out, None)
    audits = []
    for name in [model] if model else PAPERS:
        audits.append(audit(name))
        if not json:
            print_audit(audits[-1])
    if json:
        show_json({"format": 1, "models": audits})
    if out is not None:
        save(as_frame(audits), out, None)
