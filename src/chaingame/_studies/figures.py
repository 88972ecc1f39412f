"""Figures of sweeps, frontiers and convergence."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import OptionError
from .._base.files import check_target, write_atomically
from .._base.limits import NEGLIGIBLE, SAME_POINT, SOLVER_ACCURACY
from .._results.marks import marked_rows, with_marks
from .panels import add_legend, new_figure, panel_columns
from .regions import region_map
from .tornado import tornado

_FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
_LINES = ("-", "--", "-.", ":")
_MARKERS = "osD^vP"
# Names are text, whatever dollar signs they hold.
STYLE: Any = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
}


def check_figure_path(path: str | Path) -> Path:
    return check_target(path, _FIGURE_SUFFIXES)


def plot(
    result: Any,
    path: str | Path | None = None,
    show: Sequence[str] | None = None,
    relative: bool = False,
    regions: str | Sequence[str] | None = None,
) -> Any:
    """Draw what `sweep`, `pareto`, `compare` or `solve` returned, and save it if given a path.

    For a sweep, `show` picks the columns, and `*` in them matches anything. `relative` draws
    each game as its difference in percent from the first. For a sweep over two parameters,
    `regions` draws a map: of the game that a player prefers, given its name or payoff column; of
    the values of integer columns; or with "binding", of the constraints that bind.
    """
    import matplotlib

    target = None if path is None else check_figure_path(path)
    with matplotlib.rc_context(STYLE):
        if not hasattr(result, "columns"):
            label = f"{result.method} on {result.backend}"
            figure = _convergence({label: result.history["change"].tolist()})
        elif {"start", "method", "backend", "seconds"} <= set(result.columns):
            figure = _performance_profile(result)
        elif "history" in result.attrs:
            figure = _convergence(result.attrs["history"])
        elif "sides" in result.attrs:
            figure = _frontier(result)
        elif "elasticities" in result.attrs:
            figure = tornado(result, [show] if isinstance(show, str) else show)
        elif regions is not None:
            figure = region_map(
                with_marks(result), [regions] if isinstance(regions, str) else list(regions)
            )
        elif "game" in result.columns[1:]:
            figure = _sensitivity(
                with_marks(result), [show] if isinstance(show, str) else show, relative
            )
        else:
            raise OptionError("plot takes what sweep, pareto, compare or solve returned.")
        if target is not None:
            write_atomically(target, lambda draft: figure.savefig(draft, dpi=150))
    return figure


def _style(k: int, points: int) -> dict[str, Any]:
    marker = _MARKERS[k % len(_MARKERS)] if points <= 40 else None
    return {"color": f"C{k % 10}", "linestyle": _LINES[k % 4], "marker": marker, "markersize": 3.5}


def crossings(x: Any, first: Any, second: Any) -> list[tuple[float, float]]:
    """Where two curves over the same points change places, by linear interpolation."""
    gap = first - second
    apart = np.flatnonzero(~(np.abs(gap) <= SAME_POINT * np.maximum(np.abs(first), np.abs(second))))
    found = []
    for a, b in itertools.pairwise(apart):
        if gap[a] * gap[b] < 0:
            share = gap[a] / (gap[a] - gap[b])
            found.append((x[a] + share * (x[b] - x[a]), first[a] + share * (first[b] - first[a])))
    return found


def _sensitivity(frame: Any, show: Sequence[str] | None, relative: bool) -> Any:
    across, *others = frame.columns[: list(frame.columns).index("game")]
    if not (frame["status"] == "equilibrium").any():
        raise OptionError("No point of the sweep is an equilibrium, so there is nothing to draw.")
    columns = panel_columns(frame, show)
    figure, panels = new_figure(len(columns))
    groups = list(frame.groupby(["game", *others], sort=False))
    handles = {}
    for panel, column in zip(panels, columns, strict=True):
        curves = []
        references: dict[Any, Any] = {}
        whole = frame[column].dtype.kind == "i" and not relative
        for k, ((game, *values), rows) in enumerate(groups):
            rows = rows.sort_values(across)
            x = rows[across].to_numpy(float)
            # Only certified and determined points are drawn; the rest leave gaps.
            drawn = (rows["status"] == "equilibrium") & ~marked_rows(rows, column)
            y = rows[column].astype(float).where(drawn).to_numpy()
            if relative:
                reference = references.setdefault(tuple(values), y)
                y = 100 * (y - reference) / np.where(reference == 0, np.nan, np.abs(reference))
            steps = "steps-mid" if whole else "default"
            label = ", ".join(
                [game, *(f"{n} = {v:g}" for n, v in zip(others, values, strict=True))]
            )
            (handles[label],) = panel.plot(x, y, drawstyle=steps, **_style(k, len(x)))
            curves.append((values, x, y))
        for first, second in itertools.combinations(curves, 2):
            comparable = first[0] == second[0] and np.array_equal(first[1], second[1])
            for point in crossings(first[1], first[2], second[2]) if comparable else ():
                _mark_crossing(panel, point, handles, labelled=column.endswith(".payoff"))
        if loose := ", ".join(map(str, frame["game"][marked_rows(frame, column)].unique())):
            panel.text(0.02, 0.98, f"arbitrary in {loose}", transform=panel.transAxes, va="top")
        if whole:
            panel.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        if relative:
            panel.set_ylabel(f"% above {groups[0][0][0]}")
        panel.set(title=column, xlabel=across)
        panel.locator_params(axis="x", nbins=6)
    if len(handles) > 1:
        add_legend(figure, handles)
    return figure


def _mark_crossing(
    panel: Any, point: tuple[float, float], handles: dict[str, Any], labelled: bool
) -> None:
    (handles["crossing"],) = panel.plot(*point, "kx", markersize=7, zorder=5)
    if labelled:
        offset = (-6, 6 + 9 * (len(panel.texts) % 3))
        panel.annotate(f"{point[0]:.4g}", point, offset, textcoords="offset points", ha="right")


def _frontier(frame: Any) -> Any:
    figure, (panel,) = new_figure(1)
    first, second = (f"{name}.payoff" for name in frame.attrs["sides"])
    rows = frame[frame["status"] == "equilibrium"]
    if rows.empty:
        raise OptionError("No point of the frontier was certified, so there is nothing to draw.")
    # A level that is not met exactly lies in a gap of the frontier, which no line should bridge.
    joined = np.isclose(rows[first], rows["level"], rtol=SOLVER_ACCURACY, atol=NEGLIGIBLE)
    panel.plot(rows[first].where(joined), rows[second], "C0-")
    handles = {"Pareto frontier": panel.plot(rows[first], rows[second], "C0o", markersize=4)[0]}
    for k, (label, point) in enumerate(frame.attrs.get("marks", {}).items()):
        (handles[label],) = panel.plot(*point, f"C{k + 1}{_MARKERS[(k + 1) % 6]}", markersize=7)
    panel.set(xlabel=first, ylabel=second)
    add_legend(figure, handles)
    return figure


def _convergence(histories: Mapping[str, Sequence[float]]) -> Any:
    figure, (panel,) = new_figure(1)
    handles = {}
    for k, (label, changes) in enumerate(item for item in histories.items() if len(item[1])):
        exponents = np.log10(np.maximum(changes, 1e-16))
        steps = range(1, len(changes) + 1)
        (handles[label],) = panel.plot(steps, exponents, **_style(k, len(changes)))
    panel.set(xlabel="iteration", ylabel="log10 of the largest relative change")
    panel.xaxis.get_major_locator().set_params(integer=True)
    if handles:
        add_legend(figure, handles)
    return figure


def _performance_profile(frame: Any) -> Any:
    """Dolan & Moré (2002). A problem is a start, or in joined frames a game and a start."""
    problem = [name for name in ("game", "start") if name in frame]
    seconds = frame["seconds"].where(frame["status"] == "equilibrium")
    ratios = seconds / seconds.groupby([frame[name].to_numpy() for name in problem]).transform(
        "min"
    )
    if ratios.isna().all():
        raise OptionError("No cell reached an equilibrium, so there is no profile to draw.")
    figure, (panel,) = new_figure(1)
    handles, widest = {}, 2 * ratios.max()
    cells = ratios.groupby([frame["method"].to_numpy(), frame["backend"].to_numpy()], sort=False)
    for k, ((method, backend), cell) in enumerate(cells):
        steps = np.concatenate([[1.0], np.sort(cell.dropna()), [widest]])
        shares = [(cell <= step).mean() for step in steps]
        (handles[f"{method} on {backend}"],) = panel.step(
            steps, shares, where="post", **_style(k, len(steps)) | {"marker": None}
        )
    panel.set_xscale("log", base=2)
    panel.xaxis.set_major_formatter("{x:g}")
    panel.set(
        xlabel="time, as a multiple of the fastest cell's",
        ylabel="share of the starts solved",
        ylim=(-0.02, 1.02),
    )
    add_legend(figure, handles)
    return figure
