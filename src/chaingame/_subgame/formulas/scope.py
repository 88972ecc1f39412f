"""Which games exact backward induction is tried on."""

from typing import Any

from ..._algebra.graph import descendants
from ..._base.limits import MOST_EXACT
from ..._game.compiled import Game

_PIECEWISE_RATIONAL = {"const", "var", "par", "sum", "mul", "div", "pow", "sqrt"}
_PIECEWISE_RATIONAL |= {"abs", "max", "min", "if", "le", "lt", "eq", "sales"}
# An integer is taken value by value if it has no more than so many.
MOST_VALUES = 12


def written_expressions(game: Game) -> list[Any]:
    players = [player.as_written for player in game.players]
    rules = [node for _, node in game.rules]
    return [node for p in players for node in (p.cost, *(row.node for row in p.rows))] + rules


def unfit(game: Game, most: float = MOST_EXACT) -> str:
    """Why the game is not worth an attempt, if that can be seen at once."""
    own = [k for player in game.players for k in player.as_written.variables]
    if len(own) > most:
        return f"the game has more than {most} decisions"
    if game.frontier is not None or game.source.priced:
        return "the game has a Pareto point or dual prices"
    if game.is_altered:
        return "a player's problem has been altered"
    if any(game.integer[k] and not game.upper[k] - game.lower[k] < MOST_VALUES for k in own):
        return f"an integer has more than {MOST_VALUES} values"
    ranges = game.ranges()
    for node in (node for node in descendants(written_expressions(game)) if node.mask):
        whole = node.op == "pow" and float(ranges(node.args[1])[0]).is_integer()
        root = node.op in ("pow", "sqrt") and not whole and node.args[0].op != "var"
        curved = node.op == "sales" and node.data.family != "uniform"
        if root or curved or node.op not in _PIECEWISE_RATIONAL:
            return (
                "the payoffs and constraints are not polynomials or their quotients, piece by piece"
            )
    return ""
