"""Puts each player's check before the referee, and withdraws what the referee does not uphold."""

import math
from dataclasses import replace

import numpy as np

from .._algebra.graph import indices_of
from .._algebra.kernel import Array
from .._base.limits import EARNED, FEASIBLE, LEADER_GAP
from .._game.compiled import Game
from .._game.players import Player
from .._game.points import completed
from .._game.problems import joint_problem, own_problem
from .._game.sizes import beyond_reach, typical_at
from .._optimise.local import Optimum
from .._optimise.run import Run
from .._questions.deviation import Deviation, Effort
from .._questions.lead import Lead
from .._questions.reply import Reply, best_responses
from .._reductions.step_edges import disagreeing, landed
from .._referee.referee import Referee
from .._subgame.costs import costs_of
from .._subgame.outcomes import accepted
from .._subgame.subgame import Subgame

# Special moves of a player who anticipates others each cost a solve of the later stages.
_MOST_ANSWERED = 24
_ROUGH_ROUNDS = 4
# Two replies within this share of each other differ by an error, and not by a tie.
_SAME_REPLY = 1e-4


def referee_of(game: Game) -> Referee:
    source = game.source
    referee = game.part(
        "referee", lambda: Referee(source.structure, source.variables, source.locate)
    )
    referee.refresh()
    return referee


def _is_judged(game: Game, referee: Referee, player: Player) -> bool:
    return (
        game.frontier is None
        and len(player.parties) == 1
        and referee.knows_payoff(player.parties[0])
    )


def with_special_moves(
    game: Game, x: Array, found: list[Deviation], run: Run, effort: Effort
) -> list[Deviation]:
    """For the last stage: zero, each bound and each side of each step, as the user wrote them."""
    referee, judged = referee_of(game), []
    for deviation in found:
        player, own = deviation.player, deviation.player.variables
        if _is_judged(game, referee, player) and not deviation.matters:
            moved = referee.best_special_move(player.parties[0], own.tolist(), x)
            if moved is not None:
                moved = completed(game, moved[None], game.among(own))[0]
                problem = own_problem(game, player, x)
                gain = referee.gain(player.parties[0], x, moved)
                if player.utility_slope is not None:
                    gain = problem.value(x[own]) - problem.value(moved[own])
                reply = Reply(game, player, x, run, effort)
                tolerance = max(reply.tolerance_for(moved[own], gain), deviation.tolerance)
                if gain > tolerance:
                    deviation = _overruled(deviation, gain, tolerance, moved, run)
        judged.append(deviation)
    return judged


def _overruled(
    deviation: Deviation, gain: float, tolerance: float, moved: Array, run: Run
) -> Deviation:
    if deviation.proved and gain > deviation.bound + LEADER_GAP / FEASIBLE * tolerance:
        note_withdrawn(run, deviation.player, deviation.basis)
    return Deviation(deviation.player, gain, tolerance, moved)


def is_sure(game: Game, index: int, x: Array, deviation: Deviation, run: Run) -> bool:
    """A gain counts only if it is there on the model as written, in many digits."""
    if not (deviation.matters and deviation.gain < math.inf):
        return True
    referee, player = referee_of(game), deviation.player
    if not _is_judged(game, referee, player):
        return True
    # A player who is charged its constraint's price has a payoff that the user did not write.
    if player.utility_slope is not None or (game.source.priced and player in game.movers):
        return True
    moved = landed(game, deviation.point, lambda y: not disagreeing(game, y))[0]
    moved = np.where(game.among(indices_of(player.unseen)), x, moved)
    later = game.moved_by(index, player)[len(player.variables) :]
    gain = referee.sure_gain(player.parties[0], x, moved, later, typical_at(game, x))
    if index == len(game.stages) - 2 and not game.pessimistic:
        rested = _with_replies_at_rest(game, moved, run)
        if np.allclose(rested, moved, rtol=_SAME_REPLY, atol=_SAME_REPLY * typical_at(game, x)):
            gain = min(
                gain, referee.sure_gain(player.parties[0], x, rested, later, typical_at(game, x))
            )
    if not gain <= min(deviation.tolerance, 0.5 * deviation.gain):
        return True
    run.note(
        f"A search found a gain for '{player.name}' that is not there on the model as written, "
        "so it was set aside."
    )
    return False


def with_sure_gain(game: Game, index: int, x: Array, deviation: Deviation, run: Run) -> Deviation:
    """If the search has chased a rounding error, its bound is not upheld either."""
    sure = is_sure(game, index, x, deviation, run)
    return deviation if sure else Deviation(deviation.player, 0.0, deviation.tolerance, x)


def with_sure_reply(game: Game, x: Array, found: Deviation, run: Run, effort: Effort) -> Deviation:
    """After a false gain, the player is asked again, and each move goes before the referee."""
    last = len(game.stages) - 1
    if is_sure(game, last, x, found, run):
        return found
    reply = Reply(game, found.player, x, run, effort)

    def upholds(point: Array) -> bool:
        move = point[found.player.variables]
        offered = reply.deviation(Optimum(move, reply.problem.value(move)), -math.inf, "")
        return is_sure(game, last, x, offered, run)

    reply.upholds = upholds
    run.answer([reply])
    return reply.deviation(reply.best, -math.inf, "")


def _with_replies_at_rest(game: Game, x: Array, run: Run) -> Array:
    """A follower may stop within its tolerance of its best move, to the leader's profit."""
    rested = x.copy()
    for found in best_responses(game, game.movers, x, run, Effort(proof_time=0.0)):
        if found.rest is not None:
            rested[found.player.variables] = found.rest
    return rested


def special_outcome(whole: Game, lead: Lead, below: float) -> Array | None:
    """For an earlier player: a special move which, once answered, costs it less than `below`."""
    game, player, run, referee = lead.game, lead.player, lead.run, referee_of(whole)
    judged = _is_judged(whole, referee, player)
    moves = (
        list(referee.special_moves(player.parties[0], player.variables.tolist(), lead.x))
        if judged
        else []
    )
    if not moves:
        return None
    later, hurried = Subgame(game, lead.index + 1, run), replace(lead.effort, proof_time=0.0)
    points = np.array(
        [np.where(game.among([k]), value, lead.x) for k, value in moves[:_MOST_ANSWERED]]
    )
    points = completed(game, points, game.among(player.variables))
    if later.is_last:
        points, rests = later.estimate(points, _ROUGH_ROUNDS), np.ones(len(points), dtype=bool)
    else:
        points, rests = later.play(points)
    costs = costs_of(game, lead.index, player, points)[0]
    for n in np.argsort(costs)[: (costs < below).sum()]:
        if beyond_reach(game, points[n]).any():
            continue
        if later.is_last:
            point = later.confirmed(points[n], hurried)
            if accepted(game, point, run, lead.effort, below):
                return point
            joint = joint_problem(game, point)
            tempting = game.movers_interact and joint.admits(point) and joint.value(point) < below
            rests[n] = not (
                tempting
                and all(math.isfinite(d.gain) for d in later.objections(point, lead.effort))
            )
        # Sampling may carry a reply along from a tie at which it was as good as any.
        elif rests[n] and all(
            d.gain <= EARNED * d.tolerance for d in later.objections(points[n], hurried)
        ):
            return points[n]
        if not rests[n]:
            _note_no_reply(game, player, moves[n], run)
    return None


def note_withdrawn(run: Run, player: Player, basis: str) -> None:
    run.note(
        f"A proof for '{player.name}' ({basis}) was withdrawn, because a move that it had ruled "
        "out pays on the model as written."
    )


def _note_no_reply(game: Game, player: Player, move: tuple[int, float], run: Run) -> None:
    run.note(
        f"'{player.name}' might gain from {game.source.names[move[0]]} = {move[1]:g}, but no "
        "equilibrium in pure strategies was found among the later players there. Such moves are "
        "not counted. To allow mixed replies, make their probabilities the decisions."
    )


def in_written_units(game: Game, x: Array, deviation: Deviation) -> Deviation:
    """Gains are found on a profit, and are reported in the utility that the user wrote."""
    slope = deviation.player.utility_slope
    if slope is None:
        return deviation
    factor = float(game.evaluate([slope], x[None])[0, 0])
    if deviation.matters and deviation.gain < math.inf:
        factor = (
            referee_of(game).gain(deviation.player.parties[0], x, deviation.point) / deviation.gain
        )
    if not (0 < factor < math.inf and factor * deviation.tolerance > 0):
        return deviation
    figures = {name: getattr(deviation, name) * factor for name in ("gain", "tolerance", "bound")}
    return replace(deviation, **figures)
