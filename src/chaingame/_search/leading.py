"""The leader's best outcome by every means, under either rule for ties."""

import math
from contextlib import nullcontext, suppress
from dataclasses import replace

import numpy as np

from .._algebra.graph import Node
from .._algebra.kernel import Array
from .._algebra.polynomials import degree
from .._base.errors import UnsupportedError
from .._base.limits import FAR
from .._bounds.boxes import COVERED
from .._bounds.branch_and_cut import UnboundedFollower, exact_route
from .._game.compiled import Game
from .._game.source import Row
from .._optimise.local import Optimum, better
from .._optimise.run import OutOfTime, Run
from ..backends._interface import Stop
from .cuts import Bracket, bracket, bracket_by_pieces, default_nodes
from .implicit import bracket_by_conditions
from .landmarks import has_few_pieces
from .narrowing import Narrowed, narrowed
from .outskirts import search_outskirts
from .reduced import prove_reduced, reduced_problem
from .refine import (
    accepted,
    improve,
    is_local_optimum,
    outcome_by_induction,
    outcome_near,
    refine,
    runs_away,
    search_locally,
    search_widely,
    step_along_axes,
    true_reaction,
)
from .responses import Effort

# How strongly, relative to their own payoffs, followers are made to dislike the leader's.
_SPITE = (1e-2, 1e-4, 1e-6)
_INDUCTION_LIMIT = 16


def best_outcome(
    game: Game,
    x: Array,
    best: Optimum | None,
    run: Run,
    effort: Effort,
    needed: bool = False,
    known: Bracket | None = None,
) -> Bracket:
    """By the exact route, or else by searches from `x`.

    `best` is a true outcome, and `known` what an earlier global search has finished.
    """
    if known is not None and not known.searched:
        known = None
    if game.pessimistic:
        return known or replace(_pessimistic(game, x, run, effort), searched=True)
    if known is not None and known.route:
        return replace(known, best=better(best, known.best))
    exact = None if known or effort.proof_time == 0 else _exactly(game, best, run, effort)
    if exact is None and has_few_pieces(game):
        exact = _piece_by_piece(game, x, best, run, effort, needed, known)
    return exact or _by_search(game, x, best, run, effort, needed, known)


def _exactly(game: Game, best: Optimum | None, run: Run, effort: Effort) -> Bracket | None:
    """None if no exact route applies, or if SCIP's answer does not stand up."""
    route = exact_route(game)
    if route is None:
        return None
    assert game.leader is not None
    centre, sign = game.centre(), game.leader.seats[0].payoff_sign
    offset = game.evaluate([game.leader.cost], centre[None])[0, 0] - game.joint(centre).value(
        centre
    )
    run.credit("bounds", "scip")
    # Some time is kept for polishing and checking the incumbent.
    seconds = min(effort.proof_time or math.inf, 0.9 * run.remaining)
    try:
        exact = route.solve(run, seconds, lambda cost: sign * (cost + offset))
    except UnboundedFollower as error:
        return Bracket(None, math.inf, False, True, route.name) if error.everywhere else None
    if exact.x is not None and exact.unbounded:
        far = Optimum(exact.x, game.joint(exact.x).value(exact.x), unbounded=True)
        with run.helping("search"):
            return Bracket(far, searched=True) if runs_away(game, far.x, run, effort) else None
    if exact.stop is Stop.FAILED:
        return None
    if exact.x is not None:
        joint = game.joint(exact.x)
        # If time runs out here, the tree's own point stands.
        found: Optimum | None = Optimum(exact.x, joint.value(exact.x))
        with (
            run.helping("polish"),
            suppress(OutOfTime) if exact.stop is Stop.LIMIT else nullcontext(),
        ):
            curved = degree(route.problem.objective) > 1 and exact.stop is Stop.CONVERGED
            plain = None if curved else accepted(game, exact.x, run, effort, np.inf)
            clean = plain is not None and joint.admits(plain.x, 1e-12)
            found = plain if clean else outcome_near(game, exact.x, run, effort, np.inf) or plain
        best = better(best, found)
    result = Bracket(best, exact.bound, exact.approached, True, route.name, exact.interrupted)
    stands = result.empty or result.closes(game)
    return result if stands or exact.stop is Stop.LIMIT else None


def _piece_by_piece(
    game: Game,
    x: Array,
    best: Optimum | None,
    run: Run,
    effort: Effort,
    needed: bool,
    known: Bracket | None,
) -> Bracket | None:
    """Replies jump between pieces, which induction follows and a solver's path does not."""
    with run.helping("search"):
        best = better(best, known.best if known else None)
        best = _by_induction(game, x if best is None else best.x, best, run, effort)
    if best is None or best.unbounded or (np.abs(best.x) > FAR * game.natural_sizes()).any():
        return None
    result = replace(known, best=best) if known else _narrowly(game, best, run, effort, needed)
    if result.best is not None and not result.closes(game):
        with run.helping("search"):
            best = _by_induction(game, result.best.x, result.best, run, effort)
            result.best = best and search_outskirts(game, best, run, effort)
    return result


def _narrowly(game: Game, best: Optimum, run: Run, effort: Effort, needed: bool) -> Bracket:
    """Intervals first, and then cuts within the region that those leave."""
    with run.helping("search"):
        found = narrowed(game, best, run, effort)
    if found is None:
        return bracket(game, best.x, best, run, effort, needed)
    result = _as_bracket(found)
    if found.region is None or result.closes(game):
        return result
    rest = bracket_by_pieces(game, found.best, run, effort, needed, found.region)
    return replace(rest, bound=min(found.outside, max(found.inside, rest.bound)))


def _as_bracket(found: Narrowed) -> Bracket:
    return Bracket(found.best, min(found.outside, found.inside), searched=True, basis=COVERED)


def _by_search(
    game: Game,
    x: Array,
    best: Optimum | None,
    run: Run,
    effort: Effort,
    needed: bool,
    known: Bracket | None,
) -> Bracket:
    surveyed = False
    with run.helping("search"):
        if best is None:
            x = true_reaction(game, x, run, effort)
            best = accepted(game, x, run, effort, np.inf)
        start = x if best is None else best.x
        best = better(best, known.best if known else None)
        if known is None and best is not None and not best.unbounded:
            proved = _by_formulas(game, best, run, effort)
            best = proved.best
            if proved.closes(game):
                return proved
        budget = known is None and effort.budget(run, default_nodes(game, needed))
        if budget or game.movers_integers.any():
            # A good outcome in hand is what lets a global search close.
            best = _by_induction(game, start, best, run, effort)
        if best is not None and (budget or (known and known.closes(game))):
            best = improve(game, best, run, effort)
        else:
            best = search_locally(game, start if best is None else best.x, best, run, effort)
            surveyed = True
    start = x if best is None else best.x
    result = replace(known, best=best) if known else bracket(game, start, best, run, effort, needed)
    if result.empty or result.closes(game):
        return result
    with run.helping("search"):
        best = result.best if surveyed else search_locally(game, start, result.best, run, effort)
        if known is None and best is not None and not best.unbounded:
            if (proved := bracket_by_conditions(game, best, run, effort)).closes(game):
                return proved
            best = proved.best
            if best and not best.unbounded and (found := narrowed(game, best, run, effort)):
                if (proved := _as_bracket(found)).closes(game):
                    return proved
                best = found.best
        if best is not None and effort.proof_time != 0:
            best = search_outskirts(game, best, run, effort)
        if best is not None and best.unbounded:
            return replace(result, best=best)
        start = start if best is None else best.x
        best = search_widely(game, start, best, run, effort, bool(budget))
        if best is not None and not is_local_optimum(game, best):
            # A reply jumps here, or has no multipliers.
            best = _by_induction(game, best.x, best, run, effort)
            best = best and step_along_axes(game, best, run, effort)
        result.best = best
    return result


def _by_formulas(game: Game, best: Optimum, run: Run, effort: Effort) -> Bracket:
    """With the followers' replies in closed form, what is left is small enough for intervals."""
    assert game.leader is not None
    reduced = None if effort.proof_time == 0 else reduced_problem(game, 0, game.leader)
    if reduced is None:
        return Bracket(best)
    problem = reduced.problem(game, best.x)
    (proof,) = prove_reduced(reduced, [problem], [best.x[reduced.own]], run, effort)
    found: Optimum | None = best
    if proof.best is not None and not proof.best.unbounded:
        point = reduced.outcome(game, best.x, proof.best.x)
        found = better(
            best, accepted(game, point, run, effort, best.value - 1e-12 * abs(best.value))
        )
    if found is not None and (proof.best is None or not proof.best.stationary):
        found = improve(game, found, run, effort)
    return Bracket(found, proof.bound, searched=True, basis=proof.basis)


def _by_induction(
    game: Game, x: Array, best: Optimum | None, run: Run, effort: Effort
) -> Optimum | None:
    if not (game.size <= _INDUCTION_LIMIT or has_few_pieces(game)) or (best and best.unbounded):
        return best
    below = np.inf if best is None else best.value
    return better(best, outcome_by_induction(game, x, run, effort, below, sampled=True))


def _pessimistic(game: Game, x: Array, run: Run, effort: Effort) -> Bracket:
    """The optimistic optimum is a bound, and slightly spiteful followers give candidates."""
    hopeful = best_outcome(
        game.with_stage(0, [game.stages[0].players[0]]), x, None, run, effort, True
    )
    hopeful = replace(hopeful, route="")
    if hopeful.best is None or hopeful.best.unbounded:
        spite_from = x
        best = None
        if hopeful.best is None:
            return hopeful
    else:
        spite_from = hopeful.best.x
        best = worst_reaction(game, spite_from, run, effort)
        size = game.joint(spite_from).objective_size(spite_from)
        if best is not None and best.value <= hopeful.best.value + 1e-7 * size:
            return replace(hopeful, best=best)
    if _coupling_rows(game):
        raise UnsupportedError(
            f"With ties='pessimistic', the leader's constraint '{_coupling_rows(game)[0].name}' "
            "may not depend on followers who have ties. Move it to them, or use 'optimistic'."
        )
    values = []
    for spite in _SPITE:
        variant = _spiteful(game, spite_from, spite)
        if spite > _SPITE[-1]:
            found = best_outcome(variant, spite_from, None, run, effort, needed=True).best
        else:
            with run.helping("search"):
                found = refine(variant, variant.joint(spite_from), spite_from, run, effort, np.inf)
        if found is not None and found.unbounded:
            return Bracket(found)
        if found is not None:
            spite_from = found.x
            best = better(best, worst_reaction(game, found.x, run, effort))
            values += [] if best is None else [best.value]
    approached = (
        best is not None and len(values) > 1 and values[0] > values[-1] + 1e-6 * abs(values[-1])
    )
    return Bracket(best, hopeful.bound, approached)


def _coupling_rows(game: Game) -> list[Row]:
    assert game.leader is not None
    return [row for row in game.leader.rows if row.node.mask & ~game.leader.mask]


def _spiteful(game: Game, x: Array, spite: float) -> Game:
    graph, leader = game.source.graph, game.leader
    assert leader is not None
    size = game.joint(x).objective_size(x) or 1.0
    movers = []
    for player in game.movers:
        own = len(player.variables) and game.problem(player, x).objective_size(x[player.variables])
        cost = graph.sum([(1.0, player.cost), (-spite * (own or 1.0) / size, leader.cost)])
        movers.append(replace(player, cost=cost))
    return game.with_stage(1, movers)


def _extreme_reaction(game: Game, x: Array, target: Node, run: Run, effort: Effort) -> Array | None:
    """The followers' equilibrium, at the leader's decision in `x`, that maximises `target`."""
    assert game.leader is not None
    leader = replace(game.leader, cost=game.source.graph.sum([(-1.0, target)]), rows=[])
    variant = game.part(("extreme", target), lambda: game.with_stage(0, [leader]))
    bounds = (np.where(game.leading, x, side) for side in (game.lower, game.upper))
    variant = variant.with_numbers(game.parameters, *bounds)
    found = best_outcome(variant, x, None, run, effort, needed=True).best
    return None if found is None or found.unbounded else found.x


def worst_reaction(game: Game, x: Array, run: Run, effort: Effort) -> Optimum | None:
    """The leader's decision in `x` with the reaction that suits it least.

    None if some reaction breaks a constraint of the leader, or if there is no worst one.
    """
    assert game.leader is not None
    graph = game.source.graph
    with run.helping("search"):
        for row in _coupling_rows(game):
            for sign in (1.0, -1.0) if row.equality else (1.0,):
                point = _extreme_reaction(game, x, graph.sum([(sign, row.node)]), run, effort)
                if point is None or not game.joint(point).admits(point, 1e-7):
                    return None
        point = _extreme_reaction(game, x, game.leader.cost, run, effort)
    return None if point is None else Optimum(point, game.joint(point).value(point))
