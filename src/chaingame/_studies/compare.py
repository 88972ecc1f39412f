"""One game by several methods on several backends."""

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np

from .._algebra.kernel import Array
from .._base.errors import ChaingameError, NoAnswer, OptionError, UnsupportedError, require_count
from .._base.limits import NEGLIGIBLE, TINY
from .._game.sizes import typical_at
from .._methods.settings import Settings
from .._results.marks import ARBITRARY, JOINT, is_marked, remembering
from .._solving.pairing import choose_backend
from .._solving.solver import Solver, solving
from ..backends import Backend, find, known
from ..backends._isolation import Crashed, isolated
from .rows import decision_columns, solution_row

# A cell that overruns its time limit by this much is killed.
_GRACE = 2.0
_REFERENCE_SECONDS = 120.0
# Each decision of a start moves by the spread, give or take this share of it, and never to zero.
_UNEVEN, _FURTHEST = 0.25, 0.95


def compare(
    game: Any,
    methods: Sequence[str] | str = ("kkt", "best-response"),
    backends: Sequence[str | Backend] | str | None = None,
    time_limit: float = 60.0,
    *,
    starts: int | None = None,
    spread: float = 0.2,
    **options: Any,
) -> Any:
    """A frame with a row for each method and backend; by default, every installed backend.

    Each cell runs in a process of its own with its own `time_limit`. The `backend_` columns tell
    what the backend did by itself. `frame.attrs["history"]` holds each cell's change per iteration.

    For a fair test, give `starts`. Every cell then works alone, as with `assist=False`, from each
    of the same starts. In those, each decision lies about `spread` (0.2 is 20%) from the certified
    answer. There is a row for each cell and start, and `plot` draws their performance profile.
    """
    import pandas as pd

    methods = [methods] if isinstance(methods, str) else list(methods)
    if backends is None:
        backends = [name for name in known() if find(name).version() is not None]
    chosen = (
        [backends] if isinstance(backends, str) or hasattr(backends, "solve") else list(backends)
    )
    if not methods or not chosen:
        raise OptionError("compare needs at least one method and one backend.")
    # Mistakes that would spoil every cell are raised, and imports are kept out of the timings.
    for method in methods:
        Settings(method, time_limit=time_limit)
    named = [find(b) if isinstance(b, str) else b for b in chosen if b != "auto"]
    solver = Solver(game, **options)
    first = (turns := solver.game.source.declared.turns)[0].parties
    leader = first[0] if len(turns) > 1 and len(first) == 1 and not first[0].sides else None
    with suppress(ImportError, ChaingameError), solving():
        solver.preload([b for b in named if isinstance(b, Backend) and b.version()])
    import_module("scipy.optimize")

    cells: list[dict[str, Any]] = []
    points: list[tuple[dict[str, Any], Array | None]] = [({}, None)]
    if starts is not None:
        options = {"assist": False} | options
        points = list(
            _starts_near_the_answer(game, starts, spread, time_limit, options.get("seed", 0))
        )
    for method, backend, (labels, start) in itertools.product(methods, chosen, points):
        name = backend if isinstance(backend, str) else choose_backend(backend, Settings()).name
        work = partial(_solve_cell, game, method, backend, time_limit, options, start)
        cells.append({"method": method, "backend": name} | labels | _guarded(work, time_limit))
    certified = [cell for cell in cells if cell["status"] == "equilibrium"]
    if leader is not None:
        certified.sort(key=lambda c: sum(m.sign * c[f"{m.name}.payoff"] for m in leader.members))
    for cell in cells:
        cell["distance"] = _distance(cell, certified[0]) if certified else math.nan

    payoffs = list(dict.fromkeys(key for cell in cells for key in cell if key.endswith(".payoff")))
    payoffs += dict.fromkeys(key for cell in cells for key in cell if key.startswith(JOINT))
    columns = [
        "method",
        "backend",
        *points[0][0],
        "status",
        *payoffs,
        "largest_gain",
        "proof",
        "distance",
    ]
    columns += ["iterations", "solver_calls", "seconds", "solved_by", "backend_stop"]
    columns += ["backend_calls", "backend_seconds", "backend_error"]
    columns += [
        *["outer_search", "outer_trials"] * any("outer_trials" in c for c in cells),
        *[ARBITRARY] * any(ARBITRARY in c for c in cells),
        "message",
    ]
    frame = pd.DataFrame(cells, columns=columns)
    frame = frame.astype(dict.fromkeys(["iterations", "solver_calls", "backend_calls"], "Int64"))
    frame.attrs["history"] = {
        f"{c['method']} on {c['backend']}": c.get("changes", []) for c in cells
    }
    return remembering(frame)


def _starts_near_the_answer(
    game: Any, count: int, spread: float, time_limit: float, seed: int
) -> Iterator[tuple[dict[str, Any], Array]]:
    """`start_distance` is the root mean square of the decisions' relative changes."""
    require_count("starts", count)
    if not (isinstance(spread, Real) and 0 < spread < 1):
        raise OptionError(
            f"spread must be above 0 and below 1, such as 0.2 for 20%, not {spread!r}."
        )
    solver = Solver(game, time_limit=time_limit and max(time_limit, _REFERENCE_SECONDS))
    answer = solver.solve()
    if answer.status != "equilibrium":
        raise NoAnswer(
            "The starts lie around the certified answer, and the solve for that ended as "
            f"{answer.status}. {answer.message}"
        )
    compiled, x, random = solver.game, answer._found().x, np.random.default_rng(seed)
    shown = np.isin(np.arange(len(x)), compiled.source.visible)
    sizes = np.where(x != 0, np.abs(x), typical_at(compiled, x))
    for number in range(1, count + 1):
        steps = (
            spread
            * sizes
            * random.uniform(1 - _UNEVEN, 1 + _UNEVEN, len(x)).clip(max=_FURTHEST / spread)
        )
        steps = np.where(compiled.integer, np.maximum(np.round(steps), 1), steps) * random.choice(
            [-1, 1], len(x)
        )
        moved = np.clip(x + steps, compiled.lower, compiled.upper)
        distance = float(np.sqrt(np.mean(((moved - x) / sizes)[shown] ** 2)))
        yield {"start": number, "start_distance": distance}, np.where(shown, moved, np.nan)


def summary(frame: Any) -> Any:
    """For each method and backend: how often it reached an equilibrium, and its medians."""
    import pandas as pd

    rows = []
    for (method, backend), cell in frame.groupby(["method", "backend"], sort=False):
        solved = cell[cell["status"] == "equilibrium"]
        shown = solved if len(solved) else cell
        row = {"method": method, "backend": backend, "solved": f"{len(solved)} of {len(cell)}"}
        row["status"] = cell["status"].mode()[0]
        for title, column in (
            ("seconds", "seconds"),
            ("iterations", "iterations"),
            ("error", "distance"),
        ):
            values = shown[column].dropna().astype(float)
            row[title] = float(f"{values.median():.2g}") if len(values) else math.nan
        rows.append(row | {"found by": solved["solved_by"].mode()[0] if len(solved) else ""})
    return pd.DataFrame(rows)


def _solve_cell(
    game: Any, method: str, backend: Any, time_limit: float, options: dict[str, Any], start: Any
) -> dict[str, Any]:
    solution = Solver(game, method, backend, time_limit, **options).solve(start)
    result = solution.to_dict()
    # The model's own Expressions are not shown, and might take the name of a column.
    row = solution_row(result | {"derived": {}})
    decisions = [
        name for name in decision_columns(result) if not is_marked(row.get(ARBITRARY), name)
    ]
    return row | {
        "decisions": {name: row[name] for name in decisions},
        "changes": [change for change, _ in solution._steps],
        "iterations": solution.iterations,
        "solver_calls": sum(solution.solver_calls.values()),
        "seconds": solution.seconds,
        "solved_by": solution.solved_by,
        **{
            name if name.startswith("outer") else f"backend_{name}": figure
            for name, figure in solution.backend_work.items()
        },
    }


def _guarded(work: Any, time_limit: float) -> dict[str, Any]:
    began = time.monotonic()
    try:
        return isolated(work, (time_limit or math.inf) + _GRACE)
    except TimeoutError:
        status, message = "time_limit", "The solver did not stop by itself, and was killed."
    except UnsupportedError as error:
        status, message = "refused", str(error)
    except (ChaingameError, Crashed) as error:
        status, message = "error", str(error)
    except Exception as error:
        status, message = "error", f"{type(error).__name__}: {error}"
    return {"status": status, "message": message, "seconds": time.monotonic() - began}


def _distance(cell: dict[str, Any], best: dict[str, Any]) -> float:
    """The largest relative difference from the best answer, of a decision that is determined."""
    if not cell.get("decisions"):
        return math.nan
    floor = NEGLIGIBLE * max(map(abs, best["decisions"].values()), default=0.0) or TINY
    pairs = [(a, best["decisions"].get(name, a)) for name, a in cell["decisions"].items()]
    return max(abs(a - b) / max(abs(a), abs(b), floor) for a, b in pairs)
