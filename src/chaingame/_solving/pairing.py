"""Chooses a backend, and refuses pairings of game, method and backend that cannot work."""

from typing import Any

from .._algebra.graph import descendants
from .._base.errors import OptionError, UnsupportedError
from .._base.limits import MAX_STAGES
from .._game.compiled import Game
from .._methods.settings import Settings
from .._provers.bounds.bilevel_tree import exact_route
from .._reductions.kinks import KINKS
from .._subgame.formulas.scope import unfit
from .._subgame.subgame import recursion_for
from .._subgame.table import has_large_table
from ..backends import Backend, find
from ..backends._interface import SMOOTH
from .guard import is_built_in

_OPERATIONS = SMOOTH | KINKS | {"sales"}
_WRITTEN = {"if": "Expr_if", "sales": "expected_sales"}


def choose_backend(requested: Any, settings: Settings) -> Backend:
    if isinstance(requested, Backend):
        backend = requested
    elif callable(getattr(requested, "solve", None)) and hasattr(requested, "available"):
        from ..backends._pyomo import PyomoSolver

        backend = PyomoSolver(requested)
    elif not isinstance(requested, str):
        raise OptionError(
            f"backend must be a name, a solver from SolverFactory or a Backend, not {requested!r}."
        )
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


def plan_for(game: Game, settings: Settings, local_backend: bool) -> list[str]:
    """The methods to try, in order. `local_backend` says that the user chose a local solver."""
    if settings.method != "auto":
        return [settings.method]
    if game.deep:
        if _takes_turns(game) and game.pessimistic:
            return ["global"]
        if len(game.stages) > MAX_STAGES:
            return ["induction"]
        exact = settings.assist and not local_backend and settings.proof_time != 0
        # Rival leaders may have several equilibria, and the start chooses among them.
        exact &= len(game.stages) > 2 and (not unfit(game) or recursion_for(game, 0) is not None)
        if not settings.assist:
            return ["kkt"]
        # Games within a stage can take turns, each solved as a whole. Sampling them is far slower.
        rivals = ["kkt"] * (not game.integer.any()) + ["global"] * _takes_turns(game)
        rivals *= bool(game.source.structure.rivalries)
        return ["induction"] * exact + rivals + ["best-response"]
    if game.at_once:
        if (
            settings.assist
            and settings.proof_time != 0
            and not local_backend
            and has_large_table(game)
        ):
            return ["global"]
        return ["kkt", "best-response", "global"] if settings.assist else ["kkt"]
    if not (settings.assist or game.pessimistic):
        return ["kkt"]
    if game.movers_integers.any() or game.pessimistic:
        return ["kkt"] * (local_backend and not game.pessimistic) + ["global"]
    route = None if local_backend or settings.proof_time == 0 else exact_route(game)
    return ["global"] if route and route.form.has_linear_followers else ["kkt", "global"]


def _takes_turns(game: Game) -> bool:
    """Whether the leaders can each solve a game of their own, with no multiplier in common."""
    shared = any(row.shared for player in game.stages[0].players for row in player.rows)
    return len(game.stages) == 2 and not shared


def check_pairing(game: Game, settings: Settings, backend: Backend) -> None:
    plan = plan_for(game, settings, backend.name != "scip")
    if len(game.stages) > MAX_STAGES and (plan != ["induction"] or not recursion_for(game, 0)):
        raise UnsupportedError(
            f"This game has {len(game.stages)} stages. More than {MAX_STAGES} stages need "
            "method='auto' or 'induction', and one of these: whole moves that combine in at most "
            "about a million ways; polynomial payoffs with so few regimes that all can be derived; "
            "or quadratic payoffs with linear constraints. In the last case each stage must have "
            "one equilibrium, and a later bound may bind, or help a player, only if the players "
            "take turns to pick one number each, and one number sums up the past. Then no "
            "payoff may be linear in its player's move, no pessimistic tie may occur, and the "
            "moves must not be huge beside their ranges. A state that grows by many orders of "
            "magnitude also loses too many digits. Otherwise merge "
            "two stages with Nash or Coalition, or substitute the last stage's reply."
        )
    if plan == ["induction"] and (reason := unfit(game)) and not recursion_for(game, 0):
        raise UnsupportedError(
            "method='induction' works in exact arithmetic, and cannot take this game because "
            f"{reason}. Use method='auto'."
        )
    in_turn = len(game.stages) == 2 and not (game.deep and settings.assist)
    if game.deep and not _takes_turns(game) and ("global" in plan or not settings.assist):
        what = "method='global'" if settings.assist else "assist=False"
        raise UnsupportedError(
            f"{what} takes at most two stages, and no constraint that leaders share. For this game "
            "use method='auto', 'kkt' or 'best-response', with assistance."
        )
    if not settings.assist and "global" in plan:
        raise UnsupportedError(
            "With assist=False a backend works alone, but this game or method needs global cuts. "
            "Use method='kkt' or 'best-response'."
        )
    if game.pessimistic and in_turn and settings.method in ("kkt", "best-response"):
        raise UnsupportedError(
            f"method='{settings.method}' breaks ties in the leader's favour. "
            "With ties='pessimistic', use method='global' or 'auto'."
        )
    lacking = _OPERATIONS - backend.capabilities.functions
    if not is_built_in(backend) or (
        "abs" in backend.capabilities.functions and settings.method != "global"
    ):
        # A backend of the user's may only ever evaluate the task, and others get it written out.
        lacking -= {"sales"}
    # Conditions hold derivatives, and the derivative of a kink is a jump.
    if "if" in lacking and settings.method == "kkt":
        lacking |= KINKS
    # Only what the reductions have left in the game matters.
    lacking = lacking & {node.op for node in descendants(game.expressions) if node.mask}
    for component, node in game.source.translated if lacking else ():
        if op := _uses([node], lacking):
            advice = "backend='ipopt'" + (
                " or method='best-response'" if op in backend.capabilities.functions else ""
            )
            raise UnsupportedError(
                f"'{component.name}' uses {_WRITTEN.get(op, op)}, which the backend "
                f"'{backend.name}' cannot take here. Use {advice}."
            )


def _uses(roots: list[Any], operations: frozenset[str]) -> str | None:
    return next((n.op for n in descendants(roots) if n.op in operations and n.mask), None)
