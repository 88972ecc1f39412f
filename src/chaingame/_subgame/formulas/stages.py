"""Works back from the last stage. Each stage's result is a list of cases."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from ..._algebra.graph import Node, mask_of
from ..._base.errors import TooHard
from ..._game.players import Player
from ..ties import selection
from .backward import Elimination
from .best_moves import Case, Chooser, Piece, settled
from .equations import Solved, solutions
from .logic import AT_MOST, EVERYWHERE, NOT_ZERO, ZERO, Region, both, either
from .ratios import Ratio, whole
from .regions import Space, joined
from .translation import Translation

_MOST_CASES = 150
_MOST_COMBINATIONS = 600
_DISAGREE = "the players of a stage may disagree on how a later tie is broken"


class Stages(Elimination[list[Case]]):
    """Cases overlap where a stage has several outcomes, and the rule for ties selects."""

    def __init__(self, translation: Translation) -> None:
        super().__init__(translation.game, [Case(EVERYWHERE, {})])
        self.written, self.ring = translation, translation.ring
        self._dropped: list[Callable[[], bool]] = []

    def variables(self, index: int) -> list[int]:
        stage = self.game.stages[index]
        own = [k for player in stage.players for k in player.as_written.variables.tolist()]
        return own + [k for k, _ in stage.rules]

    def space(self, chosen: Sequence[int]) -> Space:
        """Every variable but the chosen ones is known to be within its bounds."""
        domains = self.written.domains
        given = (either(*domains[k]) for k in range(self.game.size) if k not in chosen)
        return self.written.assumed.given(*given)

    def eliminated(self, index: int, later: list[Case]) -> list[Case]:
        stage, own = self.game.stages[index], self.variables(index)
        space, felt, alone = self.space(own + _free(later)), self._felt(index), stage.alone
        if any(row.shared for p in stage.players for row in p.rows) and not alone:
            raise TooHard("players share a constraint with a common multiplier")
        replies = []
        for player in stage.players:
            moves = self.best_moves(
                player,
                later,
                {},
                ties=bool(index) or not alone or self.game.integer[own].all().item(),
            )
            replies.append([move.case for move in moves])
        if alone:
            return self._pruned(space, replies[0], felt)
        chosen = own + [
            k for n in range(index + 1, len(self.game.stages)) for k in self.variables(n)
        ]
        symbols = [self.ring.symbol(k) for k in chosen]
        for n, player in enumerate(stage.players):
            seen = self.space(player.as_written.variables.tolist() + _free(later))
            replies[n] = self._pruned(seen, replies[n], symbols)
        replies += [self._ruled(k, node) for k, node in stage.rules]
        replies += [] if stage.players else [later]
        replies += [[Case(region, {}) for region in self.written.domains[k]] for k in own]
        found = self._pruned(space, list(self._agreed(space, replies, chosen)), felt)
        # A history without a case would count as one that nobody can bring about.
        if (
            index
            and len(stage.players) > 1
            and not space.implies(EVERYWHERE, *(c.region for c in found))
        ):
            self._require_no_ties(later, self._felt(index + 1))
        return found

    def _require_no_ties(self, cases: list[Case], felt: list[Ratio]) -> None:
        space, seen = self.space([]), [[_at(value, case) for value in felt] for case in cases]
        for (one, first), (other, second) in itertools.combinations(
            zip(cases, seen, strict=True), 2
        ):
            if not space.implies(
                both(one.region, other.region), both(*self._alike(space, first, second))
            ):
                raise TooHard(_DISAGREE)
        if _free(cases):
            raise TooHard(_DISAGREE)

    def lists_all(self) -> bool:
        """Whether the first stage's cases are all the equilibria, each a single point.

        A later case that no earlier player can tell from another was dropped, so there may be none.
        """
        first = self.game.stages[0]
        # A lone first mover gets only some of its best moves, unless it has finitely many.
        finite = self.game.integer[self.variables(0)].all() or not first.alone
        return bool(finite) and not _free(self.cases(0)) and all(same() for same in self._dropped)

    def after(self, index: int, history: Mapping[int, Ratio]) -> list[Case]:
        """The cases from a stage on that hold after one history."""
        if not index:
            return self.cases(0)
        space, zero = self.space(range(self.game.size)), self.ring.number(0)
        found = (settled(space, Piece(c, zero), Solved(dict(history))) for c in self.cases(index))
        return [piece.case for pieces in found for piece in pieces]

    def best_moves(
        self,
        player: Player,
        later: list[Case],
        history: Mapping[int, Ratio],
        *,
        ties: bool,
        closed: bool = False,
    ) -> list[Piece]:
        """`history` fixes variables. If `closed`, limits of outcomes count as outcomes."""
        player = player.as_written
        own = player.variables.tolist()
        space, pieces = self.space([*own, *history, *_free(later)]), []
        later = self._feared(player, later) if selection(self.game) < 0 else later
        for case, (region, cost) in itertools.product(later, list(self._options(player))):
            if (inside := joined(region, case.region)) is not None:
                values = {k: value.at(history) for k, value in case.values.items()}
                if closed:
                    inside = frozenset((n, s | ZERO) for n, s in inside if s != NOT_ZERO)
                start = Piece(Case(inside, {}, frozenset(own) | case.free), cost)
                pieces += settled(space, start, Solved(values | dict(history)))
        if len(pieces) > _MOST_CASES:
            raise TooHard(f"a payoff has more than {_MOST_CASES} pieces")
        return Chooser(space, pieces, self.game.size, ties=ties).best_moves(player.name)

    def _feared(self, player: Player, later: list[Case]) -> list[Case]:
        """The continuations that cost the player most, as an adversary would choose them."""
        answered = mask_of(k for case in later for k in (*case.values, *case.free))
        if any(row.node.mask & answered for row in player.rows):
            raise TooHard(
                f"ties are pessimistic, and a constraint of '{player.name}' holds later moves"
            )
        space, pieces = self.space(_free(later)), []
        for case, (side, cost) in itertools.product(later, self.written.branches(player.cost)):
            if (inside := joined(side, case.region)) is not None:
                pieces += settled(
                    space, Piece(Case(inside, {}, case.free), -cost), Solved(case.values)
                )
        adversary = Chooser(space, pieces, self.game.size, ties=True)
        return [move.case for move in adversary.best_moves("a player who breaks a tie")]

    def _options(self, player: Player) -> Iterator[tuple[Region, Ratio]]:
        """The player's feasible moves, split at the kinks of its payoff."""
        written = self.written
        limits = [written.moves(k) for k in player.variables.tolist()]
        limits += [written.where(r.node, ZERO if r.equality else AT_MOST) for r in player.rows]
        regions = [EVERYWHERE]
        for options in limits:
            pairs = itertools.product(regions, options)
            regions = [region for pair in pairs if (region := joined(*pair)) is not None]
            if len(regions) > _MOST_CASES:
                raise TooHard(f"'{player.name}' has more than {_MOST_CASES} kinds of move")
        for region, (side, cost) in itertools.product(regions, written.branches(player.cost)):
            if (inside := joined(region, side)) is not None:
                yield inside, cost

    def _ruled(self, k: int, node: Node) -> list[Case]:
        if self.written.powers[k] > 1:
            raise TooHard("a rule sets a variable that stands under a root")
        return [Case(region, {k: value}) for region, value in self.written.branches(node)]

    def _agreed(self, space: Space, replies: list[list[Case]], chosen: list[int]) -> Iterator[Case]:
        """The points at which every player's best move is the move it has."""
        regions = [EVERYWHERE]
        for cases in replies:
            options = [part for case in cases for part in self._as_region(space, case)]
            pairs = itertools.product(regions, options)
            regions = [
                r for p in pairs if (r := joined(*p)) is not None and self._may_hold(space, r)
            ]
            if len(regions) > _MOST_COMBINATIONS:
                raise TooHard("the players' replies combine in too many ways")
        for region in regions:
            start = Piece(Case(region, {}, frozenset(chosen)), self.ring.number(0))
            held = [whole(space.logic.polynomials[n]) for n, s in sorted(region) if s == ZERO]
            for solved in solutions(space, EVERYWHERE, held, set(chosen), Solved()):
                yield from (piece.case for piece in settled(space, start, solved))

    def _may_hold(self, space: Space, region: Region) -> bool:
        """A quick test, on the linear atoms alone."""
        polynomials = space.logic.polynomials
        return space.possible(frozenset(a for a in region if polynomials[a[0]].total_degree() <= 1))

    def _as_region(self, space: Space, case: Case) -> list[Region]:
        regions = [case.region]
        for k, value in case.values.items():
            options = space.patterns(self.ring.symbol(k) - value, ZERO)
            pairs = itertools.product(regions, options)
            regions = [region for pair in pairs if (region := joined(*pair)) is not None]
        return regions

    def _felt(self, index: int) -> list[Ratio]:
        """All that the stages before this one can notice of it."""
        stages, found = self.game.stages[:index], []
        players = [player.as_written for stage in stages for player in stage.players]
        nodes = [node for p in players for node in (p.cost, *(row.node for row in p.rows))]
        for node in nodes + [node for stage in stages for _, node in stage.rules]:
            for region, value in self.written.branches(node):
                found += [value, *(whole(self.written.logic.polynomials[n]) for n, _ in region)]
        return list({repr(value): value for value in found}.values())

    def _pruned(self, space: Space, cases: list[Case], felt: list[Ratio]) -> list[Case]:
        """Without the cases that only repeat others, as far as what is `felt` goes."""
        groups: dict[str, list[Case]] = {}
        for case in cases:
            groups.setdefault(repr(sorted(case.values.items())), []).append(case)
        kept = [
            replace(group[0], region=region)
            for group in groups.values()
            for region in space.merged([case.region for case in group])
        ]
        if not felt:
            return kept
        seen = {id(case): [_at(value, case) for value in felt] for case in kept}
        for case in sorted(kept, key=lambda c: (not c.free, space.is_thick(c.region))):
            covers = [
                both(other.region, *self._alike(space, seen[id(case)], seen[id(other)]))
                for other in kept
                if other is not case
                and not other.free
                and space.possible(case.region, other.region)
            ]
            if covers and space.implies(case.region, *covers):
                kept = [other for other in kept if other is not case]
                self._dropped.append(partial(self._repeats, space, case, kept))
        return kept

    def _repeats(self, space: Space, case: Case, others: list[Case]) -> bool:
        """Whether others give the very same decisions wherever the case holds."""
        values: list[Ratio | None] = list(case.values.values())
        same = (
            both(
                other.region,
                *self._alike(space, values, [other.values.get(k) for k in case.values]),
            )
            for other in others
        )
        return not case.free and space.implies(case.region, *same)

    def _alike(
        self, space: Space, first: list[Ratio | None], second: list[Ratio | None]
    ) -> Iterator[object]:
        for one, other in zip(first, second, strict=True):
            if one is None or other is None:
                yield EVERYWHERE if one is other else either()
            elif one != other:
                yield space.formula(one - other, ZERO)


def _free(cases: list[Case]) -> list[int]:
    return [k for case in cases for k in case.free]


def _at(value: Ratio, case: Case) -> Ratio | None:
    try:
        return value.at(case.values)
    except ZeroDivisionError:
        return None
