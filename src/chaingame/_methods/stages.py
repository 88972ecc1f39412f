"""Both routes for games in which several players anticipate others."""

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import finite
from .._base.errors import UnsupportedError
from .._game.compiled import Game
from .._optimise.local import Optimum
from .._optimise.run import Run
from .._search.induction import Induction
from .._search.plays import Plays


def solve_stages(game: Game, start: Array, run: Run, method: str) -> Optimum | None:
    """`kkt` follows the stacked conditions from the start; `best-response` searches."""
    induction = Induction(game, run, on_backend=True)
    for sampled in (True,) if method == "best-response" else (False, True):
        plays = induction.play(0, start[None], sampled)
        if plays.found[0] or len(game.stages[0].players) > 1:
            break
    x = np.clip(plays.z[0, : game.size], game.lower, game.upper)
    refuse_pessimism(game, induction, plays)
    run.credit("polish", "newton")
    run.record(start, x, game.typical(x))
    return Optimum(x, 0.0, stationary=bool(plays.found[0]))


def refuse_pessimism(game: Game, induction: Induction, plays: Plays) -> None:
    """Without ties the two rules agree, and with them only the optimistic one is built."""
    if not game.pessimistic:
        return
    tied, tail = induction.met_ties, plays.tails[0]
    if tail is not None and tail.unknown:
        system = induction.pieces.regimes.equations(tail)
        parameters = system.parameters(plays.z, induction.pieces.numbers)[0]
        jacobian = np.zeros((system.program.row_count, len(system.free)))
        slopes = system.program.slopes(plays.z[0, system.free], parameters)[3]
        jacobian[system.program.jacobian_at] = finite(slopes)
        tied |= np.linalg.matrix_rank(jacobian) < len(system.free)
    if tied:
        raise UnsupportedError(
            "A later player is indifferent between moves, and ties='pessimistic' is built only "
            "for method='global', which takes two stages. Use that, or ties='optimistic'."
        )
