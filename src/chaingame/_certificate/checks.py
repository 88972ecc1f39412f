"""Certifies a point, knowing nothing of how it was found."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from types import MappingProxyType

import numpy as np

from .._algebra.kernel import Array
from .._algebra.magnitudes import turnover
from .._base.limits import PARETO_TOLERANCE, POLISHED, PROOF_GAP
from .._game.compiled import Game
from .._game.cooperation import surplus_rows
from .._game.players import Player
from .._optimise.run import OutOfTime, Run
from .._provers.surplus import best_total
from .._questions.bracket import Bracket
from .._questions.deviation import Deviation, Effort
from .._questions.reply import best_responses
from .._subgame.subgame import Subgame
from .distance import false_rests
from .feasibility import violations
from .rulings import with_special_moves, with_sure_gain, with_sure_reply
from .stages import Examined, Examiner


@dataclass
class Findings:
    x: Array
    violations: list[str]
    movers: list[Deviation] = field(default_factory=list)
    # The players who anticipate others, from the latest stage to the first.
    leaders: list[Deviation] = field(default_factory=list)
    # What the global search for each of those has finished.
    brackets: dict[Player, Bracket] = field(default_factory=dict)
    complete: bool = True
    # The pessimists who must fear another reply than the one in `x`.
    threatened: list[Player] = field(default_factory=list)

    def finished(self, game: Game) -> dict[Player, Bracket]:
        """The search of a player who moves first and alone, which holds at any point."""
        return {
            p: found
            for p, found in self.brackets.items()
            if p is game.stages[0].alone and found.searched
        }

    def add(self, examined: Examined, effort: Effort) -> None:
        self.leaders.append(examined.deviation(effort))
        self.brackets[examined.player] = examined.bracket
        if examined.threatened:
            self.threatened.append(examined.player)
            self.violations.append("the followers have an equally good reply that harms the leader")

    @property
    def deviations(self) -> list[Deviation]:
        return [*self.leaders[::-1], *self.movers]

    @property
    def movers_rest(self) -> bool:
        return not self.violations and not any(deviation.matters for deviation in self.movers)

    @property
    def content(self) -> bool:
        """Whether all who were examined would stay."""
        return self.movers_rest and not any(deviation.matters for deviation in self.leaders)

    @property
    def holds(self) -> bool:
        return self.complete and self.content and not self.cut_short

    @property
    def cut_short(self) -> bool:
        """Whether an exact route stopped with its gap open."""
        return any(not d.proved and self.brackets[d.player].route for d in self.leaders)


def certify(
    game: Game,
    x: Array,
    run: Run,
    effort: Effort,
    known: Mapping[Player, Bracket] = MappingProxyType({}),
    *,
    stop_early: bool = False,
) -> Findings:
    """Check `x`. If time runs out, the findings are incomplete and do not hold.

    When `stop_early`, earlier stages are not examined at a point that a later one already rejects.
    `known` holds the bounds on earlier players' costs that have been finished elsewhere.
    """
    findings = Findings(x, violations(game, x, effort.tolerance), complete=False)
    with suppress(OutOfTime), run.apart(), run.helping("certificate"), run.limiting_compilation():
        findings.movers = _movers(game, x, run, effort)
        if not findings.violations:
            judged = (with_sure_reply(game, x, d, run, effort) for d in findings.movers)
            findings.movers = with_special_moves(game, x, list(judged), run, effort)
        findings.violations += false_rests(game, x, findings.movers, effort.tolerance)
        examiner = Examiner(game, x, run, effort, findings.movers_rest)
        for index in reversed(range(len(game.stages) - 1)):
            for player in game.stages[index].players:
                if stop_early and not findings.content:
                    return findings
                findings.add(examiner.examine(index, player, known.get(player)), effort)
                if findings.movers_rest:
                    findings.leaders[-1] = with_sure_gain(game, index, x, findings.leaders[-1], run)
        if not all(deviation.proved for deviation in findings.leaders):
            findings.violations += Subgame(game, 0, run).doubts(x)
        findings.complete = True
    return findings


def _efficient(game: Game, x: Array, found: Deviation, run: Run, effort: Effort) -> Deviation:
    """Where one side can gain nothing, each Nash product is zero, but few deals are efficient."""
    player, graph = found.player, game.source.graph
    sides = [row.node for row in surplus_rows(graph, player)]
    if not sides or found.matters:
        return found
    nodes = [*sides, *(turnover(graph, node) for node in sides), *(a for _, a in player.bargaining)]
    losses, sizes, weights = game.evaluate(nodes, x[None]).reshape(3, -1)
    if not ((losses >= -POLISHED * sizes) & (weights > 0)).any():
        return found
    total = best_total(game, player, x, run, replace(effort, proof_time=0.0), player.rows)
    wasteful = total.matters and total.gain > PROOF_GAP * sizes.sum()
    return replace(total, player=player) if wasteful else found


def _movers(game: Game, x: Array, run: Run, effort: Effort) -> list[Deviation]:
    frontier = game.frontier
    if frontier is None:
        found = best_responses(game, game.movers, x, run, effort)
        return [_efficient(game, x, deviation, run, effort) for deviation in found]
    parameters = game.parameters.copy()
    parameters[frontier.levels] = np.nan_to_num(game.evaluate(frontier.costs, x[None])[0])
    if frontier.floor is not None:
        # The other side may take whatever this one has above its floor.
        side, row = frontier.floor
        parameters[frontier.levels[side]] -= np.fmin(game.evaluate([row.node], x[None])[0, 0], 0.0)
    held = game.with_numbers(parameters, game.lower, game.upper)
    effort = replace(effort, tolerance=max(effort.tolerance, PARETO_TOLERANCE))
    return best_responses(held, frontier.sides, x, run, effort)
