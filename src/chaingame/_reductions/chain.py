"""Reads a game, and applies each reduction that its structure calls for."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._game.compiled import Game
from .._game.reading import read_game
from .choices import reduce_choices
from .kinks import reduce_kinks
from .markets import reduce_markets

# Each rewrites the game in place, and says whether it found anything to do.
_CHAIN: dict[str, Callable[[Game], bool]] = {
    "choices as binaries": reduce_choices,
    "prices as market clearing": reduce_markets,
    "kinks as epigraphs or binaries": reduce_kinks,
}


def compile_game(declared: Any, kinks: bool = True) -> Game:
    game = read_game(declared)
    wanted = {name: step for name, step in _CHAIN.items() if kinks or step is not reduce_kinks}
    applied = [name for name, step in wanted.items() if step(game)]
    # A fresh object, so that nothing which was cached before the rewriting survives it.
    return replace(game, reductions=applied)
