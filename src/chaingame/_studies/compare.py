"""One game by several methods on several backends."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any

from .._base.errors import ChaingameError, OptionError, UnsupportedError
from .._methods.settings import Settings
from .._solving.solver import Solver, solving
from ..backends import Backend, find, known
from ..backends._isolation import Crashed, isolated
from .rows import decision_columns, solution_row

# A cell that overruns its time limit by this much is killed.
_GRACE = 2.0


def compare(
    game: Any,
    methods: Sequence[str] | str = ("kkt", "best-response"),
    backends: Sequence[str | Backend] | str | None = None,
    time_limit: float = 60.0,
    **options: Any,
) -> Any:
    """A frame with a row for each method and backend; by default, every installed backend.

    Each cell runs in a process of its own with its own `time_limit`. `frame.attrs["history"]`
    holds each cell's change per iteration. The `backend_` columns tell what the backend did by
    itself, and with `assist=False` it gets no help.
    """
    import pandas as pd

    methods = [methods] if isinstance(methods, str) else list(methods)
    if backends is None:
        backends = [name for name in known() if find(name).version() is not None]
    chosen = [backends] if isinstance(backends, str | Backend) else list(backends)
    if not methods or not chosen:
        raise OptionError("compare needs at least one method and one backend.")
    # Mistakes that would spoil every cell are raised, and imports are kept out of the timings.
    for method in methods:
        Settings(method, time_limit=time_limit)
    named = [find(b) if isinstance(b, str) else b for b in chosen if b != "auto"]
    solver = Solver(game, **options)
    first = (turns := solver.game.source.structure.turns)[0].seats
    leader = first[0] if len(turns) > 1 and len(first) == 1 and not first[0].sides else None
    with suppress(ImportError, ChaingameError), solving():
        solver.preload(
            time.monotonic(), [b for b in named if isinstance(b, Backend) and b.version()]
        )
    import_module("scipy.optimize")

    cells: list[dict[str, Any]] = []
    for method in methods:
        for backend in chosen:
            name = backend if isinstance(backend, str) else backend.name
            work = partial(_solve_cell, game, method, backend, time_limit, options)
            cells.append({"method": method, "backend": name} | _guarded(work, time_limit))
    certified = [cell for cell in cells if cell["status"] == "equilibrium"]
    if leader is not None:
        certified.sort(key=lambda c: sum(m.sign * c[f"{m.name}.payoff"] for m in leader.members))
    for cell in cells:
        cell["distance"] = _distance(cell, certified[0]) if certified else math.nan

    payoffs = list(dict.fromkeys(key for cell in cells for key in cell if key.endswith(".payoff")))
    columns = ["method", "backend", "status", *payoffs, "largest_gain", "proof", "distance"]
    columns += ["iterations", "solver_calls", "seconds", "solved_by", "backend_stop"]
    columns += ["backend_calls", "backend_seconds", "backend_error", "message"]
    frame = pd.DataFrame(cells, columns=columns)
    frame = frame.astype(dict.fromkeys(["iterations", "solver_calls", "backend_calls"], "Int64"))
    frame.attrs["history"] = {
        f"{c['method']} on {c['backend']}": c.get("changes", []) for c in cells
    }
    return frame


def _solve_cell(
    game: Any, method: str, backend: Any, time_limit: float, options: dict[str, Any]
) -> dict[str, Any]:
    solution = Solver(game, method, backend, time_limit, **options).solve()
    result = solution.to_dict()
    row = solution_row(result)
    return row | {
        "decisions": [row[column] for column in decision_columns(result)],
        "changes": [change for change, _ in solution._steps],
        "iterations": solution.iterations,
        "solver_calls": sum(solution.solver_calls.values()),
        "seconds": solution.seconds,
        "solved_by": solution.solved_by,
        **{f"backend_{name}": figure for name, figure in solution.backend_work.items()},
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
    """The largest relative difference of a decision from the best answer's."""
    if not cell.get("decisions"):
        return math.nan
    floor = 1e-9 * max(map(abs, best["decisions"])) or 1e-300
    pairs = zip(cell["decisions"], best["decisions"], strict=True)
    return max(abs(a - b) / max(abs(a), abs(b), floor) for a, b in pairs)
