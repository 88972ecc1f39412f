"""Rough best responses for many players and many points at once."""

import itertools

import numpy as np

from ..._algebra.graph import mask_of
from ..._algebra.kernel import Array
from ..._base.limits import LARGEST, NEARBY, POLISHED, ROUGHLY_FEASIBLE, SOLVE_ROUNDING
from ..._game.compiled import Game, per_game
from ..._game.players import Player, Shape
from ..._game.points import with_rules
from ..._game.problems import own_problem, shapes_of
from ..._optimise.explore import SIZE_LIMIT, UNDEFINED, Coordinates, Descent, assess, descend
from ..._optimise.local import solve_nearby
from ..._optimise.run import Run

# Each integer costs two more descents, so only so many get their neighbours tried.
_NEIGHBOURED_INTEGERS = 6
_DOMAIN_TRIALS = 36
_MOST_ENDS = 2


def candidates(
    game: Game,
    shape: Shape,
    members: Array,
    points: Array,
    run: Run,
    extra_starts: int = 0,
    move_integers: bool = True,
) -> Descent:
    """Moves for some players of a shape, indexed by candidate and then by (point, player).

    The first candidate keeps the integers that the player has now.
    """
    run.check()
    own = shape.variables[members]
    size = own.shape[1]
    numbers = shape.numbers(points, game.parameters)[:, members]
    numbers = numbers.reshape(len(points) * len(members), -1)
    x = points[:, own].reshape(-1, size)
    lower, upper = (np.tile(side[own], (len(points), 1)) for side in (game.lower, game.upper))
    integer = game.integer[own[0]]
    x = _into_domain(shape, numbers, lower, upper, integer, x, run)

    def improve(starts: Array, hold_integers: bool) -> Descent:
        count = len(starts)
        flat = starts.reshape(-1, size)
        low, high, p = (np.tile(array, (count, 1)) for array in (lower, upper, numbers))
        if hold_integers:
            flat = np.clip(flat, low, high)
            low, high = np.where(integer, flat, low), np.where(integer, flat, high)
        found = descend(shape.program, p, low, high, shape.equality, flat)
        found = _or_on_a_row(shape, p, low, high, integer, found)
        return Descent(
            found.x.reshape(starts.shape),
            found.value.reshape(count, -1),
            found.violation.reshape(count, -1),
        )

    if not (move_integers or extra_starts):
        return improve(x[None], hold_integers=True)
    box = Coordinates(lower, upper)
    scattered = box.scatter(x, extra_starts, run.random)
    # Some starts ignore the present decision, which may lie far out on a plateau.
    scattered[1::3] = box.scatter(box.centre(), len(scattered[1::3]), run.random)
    relaxed = improve(np.concatenate([x[None], scattered]), hold_integers=False)
    if not integer.any():
        return relaxed
    rounded = np.where(integer, np.round(relaxed.x), relaxed.x)
    best = rounded[relaxed.rank().argmin(axis=0), np.arange(len(x))]
    moves = np.eye(size)[np.flatnonzero(integer)[:_NEIGHBOURED_INTEGERS], None, :]
    kept = np.where(integer, np.round(x), x)[None]
    others = np.where(integer, np.round(scattered), scattered)[: extra_starts // 2]
    return improve(
        np.concatenate([kept, rounded, best + moves, best - moves, others]), hold_integers=True
    )


def _or_on_a_row(
    shape: Shape, numbers: Array, lower: Array, upper: Array, integer: Array, found: Descent
) -> Descent:
    """Each move, or if that is better the same with one decision where a row, such as demand >= 0,
    ends it.

    A descent stops short of such an end, which matters where each unit sold loses a great deal.
    """
    program = shape.program
    rows, columns = program.jacobian_at
    simple = (
        program.simple_rows[rows] & ~integer[columns] & ~shape.equality[rows] if len(rows) else []
    )
    for row, k in zip(rows[simple][:_MOST_ENDS], columns[simple], strict=False):
        x, other = found.x.copy(), found.x.copy()
        other[:, k] += np.abs(x[:, k]) + 1
        here, there = (program.values.batch(y, numbers)[1][:, row] for y in (x, other))
        x[:, k] = np.clip(
            x[:, k] - here * (other - x)[:, k] / (there - here), lower[:, k], upper[:, k]
        )
        ended = assess(program, numbers, shape.equality, x)
        wins = ended.rank() < found.rank()
        found = Descent(
            np.where(wins[:, None], x, found.x),
            np.where(wins, ended.value, found.value),
            np.where(wins, ended.violation, found.violation),
        )
    return found


def _into_domain(
    shape: Shape, numbers: Array, lower: Array, upper: Array, integer: Array, x: Array, run: Run
) -> Array:
    """Where a payoff is undefined, as outside a logarithm's domain, a random move that has one."""
    program = shape.program
    lost = np.flatnonzero(~np.isfinite(program.values.batch(x, numbers)[0][:, 0]))
    if not len(lost):
        return x
    trials = Coordinates(lower[lost], upper[lost]).scatter(x[lost], _DOMAIN_TRIALS, run.random)
    trials = np.where(integer, x[lost], trials)
    p = np.tile(numbers[lost], (_DOMAIN_TRIALS, 1))
    ranks = assess(program, p, shape.equality, trials.reshape(len(p), -1)).rank()
    ranks = ranks.reshape(_DOMAIN_TRIALS, -1)
    x, found = x.copy(), ranks.min(axis=0) < UNDEFINED
    x[lost[found]] = trials[ranks.argmin(axis=0), np.arange(len(lost))][found]
    return x


def best_of(found: Descent) -> Descent:
    """Each player's best candidate. The first wins unless another is clearly better."""
    rank = found.rank()
    best = rank.argmin(axis=0)
    clearly = rank.min(axis=0) < rank[0] - POLISHED * np.abs(np.nan_to_num(rank[0], posinf=0.0))
    chosen = np.where(clearly, best, 0), np.arange(rank.shape[1])
    return Descent(found.x[chosen], found.value[chosen], found.violation[chosen])


@per_game
def _turns(game: Game) -> list[tuple[Shape, Array, float]]:
    """Who answers together, and with what damping. Those who ignore each other need none."""
    turns = []
    for shape in shapes_of(game):
        everyone = np.arange(len(shape.players))
        mask = mask_of(shape.variables.ravel())
        rivals = max((player.reads & mask).bit_count() for player in shape.players)
        if not rivals:
            turns.append((shape, everyone, 1.0))
        elif len(everyone) <= 4:
            turns += [(shape, everyone[k : k + 1], 1.0) for k in everyone]
        else:
            turns.append((shape, everyone, 2 / (2 + rivals / shape.variables.shape[1])))
    return turns


def settle_roughly(
    game: Game, points: Array, run: Run, rounds: int, extra_starts: int = 0, gentle: int = 0
) -> Array:
    """Let the movers take turns from each point. `extra_starts` widens the first round.

    In the first `gentle` rounds they go half way, so that the first to move cannot take all.
    """
    points = with_rules(game, points)
    for count in range(rounds if game.movers_interact else 1):
        before = points.copy()
        # Integers cost several descents, so below a leader they move only now and then.
        due = game.at_once or count in (0, 3) or count >= rounds - 1
        pace = 0.5 if count < gentle and game.movers_interact and len(game.movers) > 1 else 1.0
        for shape, members, damping in _turns(game):
            own = shape.variables[members]
            if own.shape[1] > SIZE_LIMIT:
                if not game.at_once and not count:
                    _answer_by_solver(game, [shape.players[k] for k in members], points, run)
                continue
            starts = 0 if count else extra_starts
            best = best_of(candidates(game, shape, members, points, run, starts, due))
            now, moves = points[:, own], best.x.reshape(len(points), *own.shape)
            moves = np.where(game.integer[own], moves, now + damping * pace * (moves - now))
            usable = np.isfinite(best.value).reshape(len(points), -1, 1)
            if game.at_once:
                # A player may be unbounded against a poor guess, and yet not in equilibrium.
                usable = usable & (np.abs(moves) < LARGEST).all(axis=2, keepdims=True)
                usable &= (best.violation < ROUGHLY_FEASIBLE).reshape(usable.shape)
            points[:, own] = np.where(usable, moves, now)
        ruled = with_rules(game, points)
        points = (points + ruled) / 2 if count < gentle and game.at_once else ruled
        resting = (np.abs(points - before) <= NEARBY * np.abs(before) + SOLVE_ROUNDING).all()
        if resting and (due or not game.movers_integers.any()):
            break
    return points


def _answer_by_solver(game: Game, players: list[Player], points: Array, run: Run) -> None:
    """For followers too large for a rough descent, who would otherwise seem never to react."""
    for x, player in itertools.product(points, players):
        own, problem = player.variables, own_problem(game, player, x)
        found = solve_nearby(problem, np.clip(x[own], problem.lower, problem.upper), run)
        if found is not None:
            x[own] = found.x


def integer_moves(game: Game, x: Array, run: Run) -> Array:
    """`x`, after every mover who would rather have other integers has taken them."""
    moved = x.copy()
    for shape in shapes_of(game):
        integer = game.integer[shape.variables[0]]
        if integer.any():
            everyone = np.arange(len(shape.players))
            best = best_of(candidates(game, shape, everyone, x[None], run))
            changed = (best.x != x[shape.variables])[:, integer].any(axis=1)
            changed &= np.isfinite(best.value) & (best.violation < ROUGHLY_FEASIBLE)
            moved[shape.variables[changed]] = best.x[changed]
    return moved
