"""A map of the regions in a sweep over two parameters."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._algebra.kernel import Array
from .._base.errors import OptionError
from .._base.limits import SAME_POINT
from .._results.display import number
from .._results.marks import in_words, marked_rows
from .panels import add_legend, matching, new_figure

COLOURS = ("#8fb8de", "#f4b183", "#a9d18e", "#d9a5d0", "#ffe08a", "#9fd8d3", "#c9b59a", "#f2a0a8")
_HATCHES = ("", "//", "..", "xx")
_UNKNOWN = "no certified equilibrium"
_UNDECIDED = "the split of a coalition is arbitrary"


def region_map(frame: Any, regions: list[str]) -> Any:
    axes = list(frame.columns[: list(frame.columns).index("game")]) if "game" in frame else []
    if len(axes) != 2:
        raise OptionError(f"A map of regions needs a sweep over two parameters, not {len(axes)}.")
    payoff = regions[0] if regions[0].endswith(".payoff") else f"{regions[0]}.payoff"
    if len(regions) == 1 and payoff in frame:
        maps = {
            f"The game that {payoff.removesuffix('.payoff')} prefers": _preferred(
                frame, axes, payoff
            )
        }
    else:
        maps = {
            game: _regimes(rows, axes, regions) for game, rows in frame.groupby("game", sort=False)
        }
    labels = sorted(
        {label for cells in maps.values() for label in cells} - {_UNKNOWN}, key=_natural
    )
    if len(labels) > len(COLOURS) * len(_HATCHES):
        raise OptionError(f"That makes {len(labels)} regions. Choose columns with a few values.")
    styles = {
        label: {"facecolor": COLOURS[k % len(COLOURS)], "hatch": _HATCHES[k // len(COLOURS)]}
        for k, label in enumerate(labels)
    } | {_UNKNOWN: {"facecolor": "0.9", "hatch": ""}}
    figure, panels = new_figure(len(maps))
    handles: dict[str, Any] = {}
    for panel, (title, cells) in zip(panels, maps.items(), strict=True):
        handles |= _draw(panel, cells, styles)
        panel.set(title=title, xlabel=axes[0], ylabel=axes[1])
    add_legend(figure, {label: handles[label] for label in styles if label in handles})
    return figure


def _natural(label: str) -> list[Any]:
    return [int(part) if part.isdigit() else part for part in re.split(r"(\d+)", label)]


def _preferred(frame: Any, axes: list[str], payoff: str) -> Any:
    if frame["game"].nunique() < 2:
        raise OptionError("A map of the game that a player prefers needs two games or more.")
    sign = -1 if payoff in frame.attrs.get("costs", ()) else 1
    values = (sign * frame[payoff]).where(frame["status"] == "equilibrium")
    games = (
        frame.assign(value=values).groupby([*axes, "game"], sort=False)["value"].first().unstack()
    )

    def best(row: Any) -> str:
        top = row[row >= row.max() - SAME_POINT * abs(row.max())]
        return _UNKNOWN if row.isna().any() else " = ".join(top.index)

    loose = frame.assign(loose=marked_rows(frame, payoff)).groupby(axes)["loose"].any()
    return games.apply(best, axis=1).mask(loose.reindex(games.index), _UNDECIDED)


def _regimes(rows: Any, axes: list[str], regions: list[str]) -> Any:
    columns = matching([name for name in rows if name not in (*axes, "game")], regions)

    def label(row: Any) -> str:
        if row["status"] != "equilibrium":
            return _UNKNOWN
        row = in_words(row)
        parts = [
            (row[name] if isinstance(row[name], str) and row[name] else "nothing binds")
            if name == "binding"
            else f"{name} = {number(row[name])}"
            for name in columns
        ]
        return ", ".join(parts)

    return rows.drop_duplicates(axes).set_index(axes).apply(label, axis=1)


def _draw(panel: Any, cells: Any, styles: Mapping[str, Any]) -> dict[str, Any]:
    from matplotlib.patches import Rectangle

    across, up = (_extents(np.unique(cells.index.get_level_values(k))) for k in (0, 1))
    handles = {}
    for (x, y), label in cells.items():
        (left, width), (bottom, height) = across[x], up[y]
        cell = Rectangle(
            (left, bottom), width, height, linewidth=0, antialiased=False, **styles[label]
        )
        handles[label] = panel.add_patch(cell)
    panel.autoscale(tight=True)
    panel.grid(visible=False)
    return handles


def _extents(values: Array) -> dict[float, tuple[float, float]]:
    """Where each value's cell starts, and its length. Cells meet half way between the values."""
    if len(values) == 1:
        return {values[0]: (values[0] - 0.5, 1.0)}
    middles = (values[1:] + values[:-1]) / 2
    edges = np.concatenate([[2 * values[0] - middles[0]], middles, [2 * values[-1] - middles[-1]]])
    return dict(zip(values, zip(edges[:-1], np.diff(edges), strict=True), strict=True))
