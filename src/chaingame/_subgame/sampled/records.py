"""A player's best move so far after each history, with ties and rounding told apart."""

import numpy as np

from ..._algebra.kernel import Array
from ..._base.limits import NEGLIGIBLE, SAME_OPTIMUM, SOLVE_ROUNDING
from ..._game.players import Player
from ..limits import TIE_WEIGHT
from .outcomes import Outcomes
from .plays import Plays

# A mere sample may owe so many times that to the slack of later players.
_ROUGH = 100
# A cost with more than so many times another's rounding does not tie with it.
_NOISIER = 1e6
# Where a later player's loss is of second order, it may owe the slack's square root.
_ROOT_OF_SLACK = 1e7


class Records:
    def __init__(self, induction: Outcomes, index: int, player: Player, x: Array) -> None:
        self.induction, self.index, self.player = induction, index, player
        self.game, self.plays = induction.game, Plays.of(x)
        self.cost, self.slack = np.full(len(x), np.inf), np.zeros(len(x))
        # Whether each best point is a local optimum, and not only a sample.
        self.exact = np.zeros(len(x), dtype=bool)
        self.stated = ~self.game.among(self.game.definitions)
        self.whole = [k for k in self.game.moved_by(index, player) if self.game.integer[k]]

    def offer(self, plays: Plays, owners: Array, exact: bool) -> None:
        induction, index = self.induction, self.index
        costs, _, slack = induction.costs(index, self.player, plays.z)
        costs[~plays.found] = np.inf
        # A mere sample beside a local optimum owes any gain to the slack of later players.
        beside = self._beside(plays, costs, owners)
        if exact:
            self.cost[owners[beside & ~self.exact[owners]]] = np.inf
        else:
            costs[beside & self.exact[owners]] = np.inf
        near, slack = self._near_the_least(costs, slack, owners, exact)
        kinked = exact and bool(index and self.game.switches)
        if kinked:
            marks = self._marks(plays[near], costs[near], slack[near])
            order = np.lexsort((marks, owners[near]))
            tops = near[order[np.searchsorted(owners[near][order], owners[near])]]
            near = near[~self._across_a_kink(plays.z[near], plays.z[tops])]
        # Among equally good moves, the one that the rule for ties selects.
        ranks = induction.tie_ranks(index, plays.z[near])
        order = np.lexsort((costs[near] + slack[near], ranks, owners[near]))
        firsts = order[np.unique(owners[near][order], return_index=True)[1]]
        best, rows = near[firsts], owners[near[firsts]]
        clearly = costs[best] < self.cost[rows] - slack[best]
        apart = ~induction.same(plays.z[best], self.plays.z[rows], SAME_OPTIMUM)
        gained = induction.tie_ranks(index, self.plays.z[rows]) - ranks[firsts]
        discrete = (plays.z[best][:, self.whole] != self.plays.z[rows][:, self.whole]).any(axis=1)
        helps = apart & (gained > NEGLIGIBLE * np.abs(ranks[firsts])) & (exact | discrete)
        if kinked:
            new = self._marks(plays[best], costs[best], slack[best])
            lower = new < self._marks(self.plays[rows], self.cost[rows], slack[best])
            helps = np.where(self._across_a_kink(plays.z[best], self.plays.z[rows]), lower, helps)
        takes = clearly | helps | (exact & ~self.exact[rows])
        best, rows = best[takes], rows[takes]
        self.plays[rows] = plays[best]
        self.cost[rows], self.slack[rows], self.exact[rows] = costs[best], slack[best], exact

    def may_improve(self, found: Plays, costs: Array, slack: Array, owners: Array) -> Array:
        """Which local optima are worth the later players' check."""
        margin = np.where(self.exact[owners] & (not self.whole), -slack, _ROUGH * slack)
        replaces = ~self.exact[owners] & self._beside(found, costs, owners)
        return np.asarray(np.isfinite(costs) & ((costs <= self.cost[owners] + margin) | replaces))

    def _near_the_least(
        self, costs: Array, slack: Array, owners: Array, exact: bool
    ) -> tuple[Array, Array]:
        """Which costs may be their row's least, and the rounding that tells two costs apart.

        Far out the rounding is huge, so the measure is the cost that is surely the least.
        """
        surely = self.cost + self.slack * (1 + _ROUGH * (exact & ~self.exact))
        np.minimum.at(surely, owners, costs + slack)
        sets, measure = np.isfinite(costs) & (costs + slack == surely[owners]), self.slack.copy()
        measure[owners[sets]] = slack[sets]
        slack = np.maximum(slack, measure[owners])
        reach = (surely - measure)[owners] + np.minimum(slack, _NOISIER * measure[owners])
        near = np.flatnonzero(np.isfinite(costs) & (costs <= reach))
        return near, np.maximum(slack, self.slack[owners])

    def _close(self, first: Array, second: Array, share: float = SAME_OPTIMUM) -> Array:
        """In the variables that the user stated."""
        first, second = (z[:, : self.game.size] * self.stated for z in (first, second))
        return self.induction.same(first, second, share)

    def _beside(self, plays: Plays, costs: Array, owners: Array) -> Array:
        """Close in cost too, unlike the two sides of a step."""
        level = np.abs(costs - self.cost[owners]) <= _ROOT_OF_SLACK * self.slack[owners]
        return self._close(plays.z, self.plays.z[owners]) & level

    def _across_a_kink(self, first: Array, second: Array) -> Array:
        """Two moves a hair apart are no tie, or an earlier player would gain the slack's root."""
        return self._close(first, second) & ~self._close(first, second, SOLVE_ROUNDING)

    def _marks(self, plays: Plays, costs: Array, slack: Array) -> Array:
        """The costs. Where rounding hides a difference, the move that less holds back is better."""
        widths = np.array([regime.width if regime else 0 for regime in plays.regimes])
        return np.asarray(costs + TIE_WEIGHT * slack * widths)
