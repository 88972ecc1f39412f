"""Chooses a backend, and refuses pairings of game, method and backend that cannot work."""

from typing import Any

from .._algebra.graph import descendants
from .._base.errors import OptionError, UnsupportedError
from .._game.compiled import Game
from .._methods.settings import Settings
from ..backends import Backend, find
from ..backends._interface import SMOOTH

_KINKS = frozenset({"abs", "max", "min", "if"})
_FUNCTIONS = SMOOTH | _KINKS


def choose_backend(requested: Any, settings: Settings) -> Backend:
    if isinstance(requested, Backend):
        backend = requested
    elif not isinstance(requested, str):
        raise OptionError(f"backend must be a name or a Backend, not {requested!r}.")
    elif requested == "auto":
        exact = settings.method == "global" or settings.complementarity == "sos1"
        backend = find("scip" if exact else "ipopt")
    else:
        backend = find(requested)
    if backend.version() is None:
        raise UnsupportedError(
            f"The backend '{backend.name}' is not installed. To get it: {backend.install}. "
            "backend='ipopt' always works."
        )
    if settings.method == "global" and backend.name != "scip":
        raise UnsupportedError(
            f"method='global' needs global bounds, which it takes from SCIP and not from "
            f"'{backend.name}'. Use backend='scip', or method='auto'."
        )
    if settings.complementarity == "sos1" and not backend.capabilities.sos1:
        raise UnsupportedError(
            f"'{backend.name}' has no SOS1 constraints. Use backend='scip', or "
            "complementarity='relaxation'."
        )
    return backend


def check_pairing(game: Game, settings: Settings, backend: Backend) -> None:
    if game.leader is not None and settings.method == "kkt" and game.movers_integers.any():
        name = game.source.variables[int(game.movers_integers.argmax())].name
        raise UnsupportedError(
            f"KKT conditions say nothing about the follower's integer '{name}'. "
            "Use method='global' or 'auto'."
        )
    if game.pessimistic and settings.method in ("kkt", "best-response"):
        raise UnsupportedError(
            f"method='{settings.method}' breaks ties in the leader's favour. "
            "With ties='pessimistic', use method='global' or 'auto'."
        )
    lacking = _FUNCTIONS - backend.capabilities.functions
    # Conditions hold derivatives, and the derivative of a kink is a jump.
    if "if" in lacking and settings.method == "kkt":
        lacking |= _KINKS
    if not lacking or not _uses([node for _, node in game.source.translated], lacking):
        return
    for component, node in game.source.translated:
        if op := _uses([node], lacking):
            advice = "backend='ipopt'" + (
                " or method='best-response'" if op in backend.capabilities.functions else ""
            )
            raise UnsupportedError(
                f"'{component.name}' uses {'Expr_if' if op == 'if' else op}, which the backend "
                f"'{backend.name}' cannot take here. Use {advice}."
            )


def _uses(roots: list[Any], operations: frozenset[str]) -> str | None:
    return next((n.op for n in descendants(roots) if n.op in operations and n.mask), None)
