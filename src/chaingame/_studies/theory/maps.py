"""A map of where each of some relations holds, over two parameters."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from ..._base.errors import OptionError
from ..._base.files import write_atomically
from ..figures import STYLE, check_figure_path
from ..panels import add_legend, new_figure
from ..regions import COLOURS
from .assumptions import Naming, unknown_symbol

_CELLS = 500
_LONGEST_LABEL = 70


def draw_map(
    areas: Mapping[str, Any],
    assumed: Any,
    ranges: Mapping[Any, tuple[float, float]],
    values: Mapping[str, Any],
    path: str | Path | None,
    shown: Callable[[Any], Any] = lambda symbol: symbol,
) -> Any:
    """`ranges` may also hold single numbers, which take the place of the `values`."""
    import matplotlib
    from matplotlib.patches import Patch

    target = None if path is None else check_figure_path(path)
    naming = Naming.as_in(sp.Tuple(assumed, *areas.values(), *map(sp.Symbol, values)))
    given = {naming(k) if hasattr(k, "ctype") else str(k): entry for k, entry in ranges.items()}
    axes = {name: ends for name, ends in given.items() if np.ndim(ends)}
    if len(axes) != 2 or not all(len(e) == 2 and e[0] < e[1] for e in axes.values()):
        raise OptionError(
            "A map needs a range for exactly two parameters, such as {'a': (0, 20), 'c': (0, 10)}."
        )
    used = {s.name for relation in (assumed, *areas.values()) for s in relation.free_symbols}
    for name in given.keys() - used - values.keys():
        raise unknown_symbol(name, used)
    grids = np.meshgrid(*(np.linspace(*ends, _CELLS) for ends in axes.values()))
    numbers = {**values, **given, **dict(zip(axes, grids, strict=True))}
    for name in used - numbers.keys():
        raise OptionError(
            f"The map needs a value for '{name}'. Add it beside the ranges, as {name!r}: 1."
        )

    def cells(relation: Any) -> Any:
        relation = relation.xreplace({root: root.evalf() for root in relation.atoms(sp.CRootOf)})
        if isinstance(relation, sp.And | sp.Or):
            join = np.logical_and if isinstance(relation, sp.And) else np.logical_or
            return join.reduce([cells(part) for part in relation.args])
        symbols = list(relation.free_symbols)
        with np.errstate(all="ignore"):
            found = sp.lambdify(symbols, relation, "numpy", dummify=True)(
                *(numbers[s.name] for s in symbols)
            )
        return np.broadcast_to(found, grids[0].shape)

    with matplotlib.rc_context(STYLE):
        figure, (panel,) = new_figure(1)
        left, handles = cells(assumed).copy(), {}
        for k, (label, where) in enumerate(areas.items()):
            inside, colour = cells(where) & left, COLOURS[k % len(COLOURS)]
            left &= ~inside
            if inside.any():
                panel.contourf(*grids, inside.astype(float), levels=[0.5, 1.5], colors=[colour])
                short = label if len(label) <= _LONGEST_LABEL else label[:_LONGEST_LABEL] + " ..."
                handles[short] = Patch(facecolor=colour)
        if not handles:
            raise OptionError("The assumptions hold nowhere in those ranges, so the map is empty.")
        across, up = (str(shown(sp.Symbol(name))) for name in axes)
        panel.set(xlabel=across, ylabel=up)
        panel.grid(visible=False)
        add_legend(figure, handles)
        if target is not None:
            write_atomically(target, lambda draft: figure.savefig(draft, dpi=150))
    return figure
