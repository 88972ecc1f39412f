"""A tornado plot of elasticities."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.limits import NEGLIGIBLE
from .._results.marks import JOINT
from .panels import matching

_MOST_BARS = 14


def payoffs_of(frame: Any) -> list[str]:
    return ["*.payoff", *(name for name in frame.attrs["elasticities"] if name.startswith(JOINT))]


def tornado(frame: Any, show: Sequence[str] | None) -> Any:
    """A panel for each column in `show`, by default the payoffs, largest effects first."""
    columns = matching(frame.attrs["elasticities"], show or payoffs_of(frame))[:6]
    from matplotlib.figure import Figure

    bars = min(len(frame), _MOST_BARS)
    across = min(len(columns), 2)
    down = math.ceil(len(columns) / across)
    figure = Figure(figsize=(5.6 * across, down * (1.1 + 0.22 * bars)), layout="constrained")
    for k, column in enumerate(columns, 1):
        panel = figure.add_subplot(down, across, k)
        values = frame.set_index("parameter")[column].dropna()
        values = values.iloc[np.argsort(values.abs().to_numpy())[-bars:]]
        drawn = panel.barh(values.index, values, color=np.where(values > 0, "C0", "C1"), height=0.7)
        panel.bar_label(
            drawn,
            [f"{value:.2g}" if abs(value) > NEGLIGIBLE else "0" for value in values],
            padding=2,
            fontsize=8,
        )
        if column in frame.attrs.get("undetermined", ()):
            panel.text(0.5, 0.5, "arbitrary", transform=panel.transAxes, ha="center")
        panel.axvline(0, color="black", linewidth=0.8)
        panel.set(title=column, xlabel="elasticity (% change for 1% more of the parameter)")
        panel.use_sticky_edges = False
        panel.margins(x=0.18, y=0.02)
        panel.grid(visible=False, axis="y")
        panel.set_axisbelow(True)
    return figure
