"""The order in which the steps are tried. To add a step, write its file and give it a row here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._provers.backward import RECURSION, REGIMES
from .._provers.blocks import BLOCKS
from .._provers.bounds.bilevel_tree import exact_route
from .._provers.branch_and_cut import BRANCH_AND_CUT
from .._provers.break_points import BREAK_POINTS
from .._provers.closed_forms import CLOSED_FORMS
from .._provers.conditions import CONDITIONS
from .._provers.convexity import CONVEXITY
from .._provers.decomposition import DECOMPOSITION
from .._provers.enumeration import ENUMERATION
from .._provers.intervals import INTERVALS
from .._provers.linear_program import LINEAR_PROGRAM
from .._provers.logarithms import LOGARITHMS
from .._provers.outcome_intervals import OUTCOME_INTERVALS
from .._provers.shorter_game import SHORTER_GAME
from .._provers.spatial import SPATIAL
from .._provers.surplus import TOTAL_SURPLUS
from .._provers.value_function import VALUE_FUNCTION
from .._questions.lead import Lead
from .._questions.step import Step
from .._searches.backward_induction import BACKWARD_INDUCTION
from .._searches.far_regions import FAR_REGIONS
from .._searches.first_reply import FIRST_REPLY
from .._searches.indifference import INDIFFERENCE
from .._searches.jumps import JUMPS
from .._searches.leader_multistart import LEADER_MULTISTART
from .._searches.local_improvement import LOCAL_IMPROVEMENT
from .._searches.local_solve import LOCAL_SOLVE
from .._searches.multistart import MULTISTART
from .._searches.pessimism import PESSIMISM
from .._searches.solver_starts import SOLVER_STARTS
from .._subgame.outcomes import by_pieces


@dataclass(frozen=True)
class Entry:
    """A step, for players with so many stages after their own, where 2 stands for 2 or more.

    A step that has two rows runs at the first whose `when` holds.
    """

    step: Step
    later: tuple[int, ...]
    when: Callable[[Any], bool] = lambda _: True


def _is_endless(lead: Lead) -> bool:
    """SCIP seldom closes a gap over an endless domain, so intervals go first."""
    return bool(np.isinf(lead.game.upper).any())


def _has_jumps(lead: Lead) -> bool:
    return by_pieces(lead) or bool(lead.game.movers_integers.any())


PLAN = [
    Entry(CONVEXITY, (0,)),
    Entry(ENUMERATION, (0,)),
    Entry(LINEAR_PROGRAM, (0,)),
    Entry(LOCAL_SOLVE, (0,)),
    Entry(LOGARITHMS, (0,)),
    Entry(DECOMPOSITION, (0,)),
    Entry(INTERVALS, (0,)),
    Entry(CONVEXITY, (0,)),
    Entry(MULTISTART, (0,)),
    Entry(TOTAL_SURPLUS, (0,)),
    Entry(SPATIAL, (0,)),
    Entry(SOLVER_STARTS, (0,)),
    Entry(BLOCKS, (0,)),
    Entry(
        RECURSION,
        (1, 2),
        when=lambda lead: lead.later > 1 or not exact_route(lead.game) or lead.game.pessimistic,
    ),
    Entry(REGIMES, (1,), when=lambda lead: lead.game.pessimistic),
    Entry(PESSIMISM, (1,)),
    Entry(BRANCH_AND_CUT, (1,)),
    Entry(RECURSION, (1,)),
    Entry(FIRST_REPLY, (1,)),
    Entry(REGIMES, (2,)),
    Entry(BLOCKS, (1, 2)),
    Entry(CLOSED_FORMS, (1, 2)),
    Entry(INDIFFERENCE, (1,)),
    Entry(REGIMES, (1,)),
    Entry(SHORTER_GAME, (1, 2)),
    Entry(BREAK_POINTS, (1,)),
    Entry(BACKWARD_INDUCTION, (1, 2)),
    Entry(BREAK_POINTS, (1,)),
    Entry(LOCAL_IMPROVEMENT, (1,)),
    Entry(LEADER_MULTISTART, (1,), when=lambda lead: LOCAL_IMPROVEMENT not in lead.tried),
    Entry(OUTCOME_INTERVALS, (1,), when=_has_jumps),
    Entry(CONDITIONS, (1,), when=_is_endless),
    Entry(VALUE_FUNCTION, (1,)),
    Entry(LEADER_MULTISTART, (1,)),
    Entry(INDIFFERENCE, (1,)),
    Entry(CONDITIONS, (1,)),
    Entry(OUTCOME_INTERVALS, (1,)),
    Entry(FAR_REGIONS, (1,), when=lambda lead: not lead.provisional),
    Entry(JUMPS, (1,), when=lambda lead: not lead.provisional),
]


def entries_for(later: int) -> list[Entry]:
    return [entry for entry in PLAN if min(later, 2) in entry.later]
