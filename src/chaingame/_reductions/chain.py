"""Reads a game, and applies each reduction that its structure calls for."""

from dataclasses import replace
from typing import Any

from .._game.compiled import Game
from .._game.reading import read_game
from .._game.source import Source
from .._game.structure import Structure
from .._game.warrants import Fidelity, Warrant
from .chance import Expansion
from .choices import reduce_choices
from .idle_stages import reduce_idle_stages
from .kinks import reduce_kinks
from .markets import reduce_markets
from .payoffs import reduce_big_ms, reduce_side_businesses, reduce_utilities
from .rival_games import reduce_rival_games
from .shadow_prices import declare_prices, reduce_prices


def compile_game(declared: Any, kinks: bool = True) -> Game:
    structure = Structure(declared)
    expansion = Expansion(structure) if structure.draws else None
    game = read_game(
        Source(Structure(expansion.game), expansion) if expansion else Source(structure)
    )
    # Each rewrites the game in place, and gives its warrants if it found anything to do.
    warrants = [_of_chance(expansion)] if expansion else []
    warrants += reduce_choices(game) + reduce_rival_games(game)
    warrants += reduce_big_ms(game) + reduce_utilities(game) if kinks else []
    warrants += reduce_markets(game)
    multipliers = declare_prices(game)
    warrants += reduce_idle_stages(game) if kinks else []
    warrants += reduce_side_businesses(game) + reduce_kinks(game) if kinks else []
    warrants += reduce_prices(game, multipliers)
    if expansion:
        expansion.require_complete(game.source)
    # A fresh object, so that nothing which was cached before the rewriting survives it.
    return replace(game, warrants=warrants)


def _of_chance(expansion: Expansion) -> Warrant:
    name = "chance as a copy of each move for what its player sees"
    if not any(lottery.approximate for lottery in expansion.lotteries):
        return Warrant(name)
    return Warrant(name, Fidelity.QUADRATURE, "Gauss nodes stand for a distribution")
