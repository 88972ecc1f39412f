"""A game's optimisation problems: each last mover's own, and the joint one of all players."""

import numpy as np

from .._algebra.kernel import Array
from .._algebra.program import Problem, Program
from .compiled import Game, per_game
from .players import Player, Shape, group_by_shape
from .sizes import natural_sizes, typical_at


@per_game
def shapes_of(game: Game) -> list[Shape]:
    return _grouped(game, *game.movers)


@per_game
def _grouped(game: Game, *players: Player) -> list[Shape]:
    return group_by_shape(list(players), game.source.graph, game.symbols, game.integer)


@per_game
def places_of(game: Game) -> dict[Player, tuple[Shape, int]]:
    shapes = shapes_of(game) + (_grouped(game, *game.frontier.sides) if game.frontier else [])
    return {p: (shape, k) for shape in shapes for k, p in enumerate(shape.players)}


@per_game
def joint_program_of(game: Game) -> Program:
    """The leader's cost, if there is one, subject to everybody's constraints."""
    symbols = game.symbols
    return Program(symbols.x, symbols.p, symbols([game.aim]), symbols([r.node for r in game.rows]))


def joint_problem(game: Game, x: Array) -> Problem:
    limits = np.where(game.equality, 0.0, -np.inf), np.zeros(len(game.rows))
    bounds = game.lower, game.upper
    return Problem(
        joint_program_of(game),
        game.parameters,
        *bounds,
        *limits,
        game.integer,
        typical_at(game, x),
        natural=natural_sizes(game),
    )


def place_of(game: Game, player: Player) -> tuple[Shape, int]:
    """Also for a mover as it was written."""
    if player in places_of(game):
        return places_of(game)[player]
    shapes = _grouped(game, *[mover.written for mover in game.movers if mover.written])
    return next((s, s.players.index(player)) for s in shapes if player in s.players)


def own_problem(game: Game, player: Player, x: Array) -> Problem:
    """The player's own problem while everything else stays as in `x`."""
    shape, position = place_of(game, player)
    own = player.variables
    return Problem(
        shape.program,
        shape.numbers(x[None], game.parameters)[0, position],
        game.lower[own],
        game.upper[own],
        np.where(shape.equality, 0.0, -np.inf),
        np.zeros(len(shape.equality)),
        game.integer[own],
        typical_at(game, x)[own],
        natural=natural_sizes(game)[own],
    )
