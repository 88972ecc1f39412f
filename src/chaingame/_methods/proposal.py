"""One attempt of a method, on a game of any number of stages."""

from functools import partial

import numpy as np

from .._algebra.kernel import Array
from .._game.compiled import Game
from .._game.players import Player
from .._game.sizes import typical_at
from .._game.views import led_by
from .._optimise.local import Optimum
from .._optimise.run import Run
from .._questions.lead import Lead
from .._subgame.outcomes import accepted
from .._subgame.subgame import Subgame
from .answers import Answers
from .iteration import Iteration, Proposal
from .kkt import solve_kkt
from .leader_search import LeaderSearch
from .settings import Settings

_EXTRA_STARTS = 8


def propose(
    game: Game, start: Array, run: Run, settings: Settings, method: str, *, move_integers: bool
) -> Proposal | None:
    """The stacked conditions where they can be had, and else the first stage's best moves."""
    if method == "induction" or (game.deep and method != "global" and run.assisted):
        found = _by_induction(game, start, run, method)
        if found is not None:
            run.record(start, found.x, typical_at(game, found.x))
        return Proposal.of(found)
    if method == "kkt" and not game.deep:
        return Proposal.of(solve_kkt(game, start, run, settings, move_integers))
    best_move = partial(_lead, game, run, settings, method)
    last = game.at_once
    if not last and (first := game.stages[0].alone):
        return Proposal.of(best_move(first, start))
    iteration = Iteration(
        game, 0, Answers(game, run, _EXTRA_STARTS) if last else best_move, run, settings
    )
    result = iteration.run_from(start)
    return iteration.equalised(result) if result and result.converged else result


def _by_induction(game: Game, start: Array, run: Run, method: str) -> Optimum | None:
    """`kkt` follows the stacked conditions from the start, and `best-response` samples."""
    whole = Subgame(game, 0, run)
    if method == "induction":
        x = whole.exact_equilibrium(start)
        return None if x is None else Optimum(x, 0.0, stationary=True)
    run.credit("polish", "newton")
    return whole.equilibrium(start, searching=method == "best-response")


def _lead(
    game: Game, run: Run, settings: Settings, method: str, player: Player, x: Array
) -> Optimum | None:
    """The best move of a player of the first stage, who anticipates one more."""
    led = led_by(game, player, x)
    if method == "kkt":
        return solve_kkt(led, x, run, settings)
    if method == "best-response":
        return LeaderSearch(led, player, run, settings).run_from(x)
    with run.helping("search"):
        # A leader who gains nothing stays put, or ties would look like cycles.
        here = None if game.pessimistic else accepted(led, x, run, settings.effort, np.inf)
    return Lead(led, player, x, run, settings.effort, needed=True, best=here).answered().best
