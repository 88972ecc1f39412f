"""Many products or retailers that meet only through a few decisions, and through constraints.

By weak duality, the least of the cost plus the priced rows is a bound, for any prices of the right
sign. Intervals bound that sum block by block.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from .._algebra.blocks import Blocks, blocks_of
from .._algebra.graph import Graph, Node
from .._algebra.rewriting import substitute
from .._base.limits import LEADER_GAP, MOST_BLOCKS, PROOF_GAP
from .._intervals.slope_bounds import has_slope_bounds
from .._optimise.local import solve_nearby
from .._questions.lead import Lead
from .._questions.question import Question
from .._questions.reply import Reply
from .._questions.step import PROVER, Bound, Finding, Step, each, unless_budgeted
from .._subgame.formulas.reduced import Reduced, reduced_by
from .._subgame.subgame import Subgame
from .bounds.block_proofs import prove_in_blocks
from .bounds.interval_proofs import Proved
from .closed_forms import findings_of_reduced
from .faces import unless_covered

if TYPE_CHECKING:
    from .._subgame.formulas.replies import Replies

_FEWEST_VARIABLES = 4
_UNFIT = "the payoff is not a sum of small parts that share only a few decisions"


def _split(question: Question, graph: Graph, roots: list[Node]) -> Blocks | str:
    """The blocks, or why there are none."""
    blocks = blocks_of(graph, roots) if has_slope_bounds(roots) else None
    if blocks is None:
        return _UNFIT
    if len(blocks.own) > MOST_BLOCKS + 1 and question.effort.proof_time is None:
        return f"the payoff has more than {MOST_BLOCKS} parts, and no proof_time was given"
    return blocks


def _of_reply(reply: Reply) -> Blocks | str:
    shape = reply.shape
    return _split(reply, shape.graph, [shape.cost, *shape.rows])


def _of_lead(lead: Lead, replies: "Replies") -> tuple[Reduced, Blocks] | str:
    """A common cycle stays a variable, since its formula would put every block under one root."""
    from .._subgame.formulas.replies import with_only_private

    game, player, graph = lead.game, lead.player, lead.game.source.graph
    roots = substitute(graph, [player.cost, *(row.node for row in player.rows)], replies.formulas)
    others = (k for k in range(game.size) if not player.mask >> k & 1)
    held = {graph.variable(k): graph.parameter(len(game.parameters) + k) for k in others}
    if isinstance(first := _split(lead, graph, substitute(graph, roots, held)), str):
        return first
    private = [k for block in first.own for k in block]
    reduced = reduced_by(game, player, with_only_private(game, replies, private))
    blocks = _split(lead, graph, [reduced.boxes.cost, *reduced.boxes.rows])
    return blocks if isinstance(blocks, str) else (reduced, blocks)


def _reduced(lead: Lead) -> tuple[Reduced, Blocks] | str:
    game, player, replies = (
        lead.game,
        lead.player,
        Subgame(lead.game, lead.index + 1, lead.run).cases(),
    )
    if replies is None:
        return "no closed form was found for the later players' replies"
    if len(player.variables) - len(replies.private) < _FEWEST_VARIABLES:
        return "closed forms leave the player only a few decisions"
    key = "blocks", player, game.numbers, lead.effort.proof_time is None
    found: tuple[Reduced, Blocks] | str = game.part(key, lambda: _of_lead(lead, replies))
    return found if isinstance(found, str) else unless_covered(lead, found[0]) or found


def _obstacle(question: Lead | Reply) -> str:
    if len(question.player.variables) < _FEWEST_VARIABLES:
        return f"the player has fewer than {_FEWEST_VARIABLES} variables"
    if reason := unless_budgeted(question):
        return reason
    found = _reduced(question) if isinstance(question, Lead) else _of_reply(question)
    return found if isinstance(found, str) else ""


def _prove_reply(reply: Reply) -> Iterator[Finding]:
    blocks, proof = _of_reply(reply), Proved(reply.best)
    assert isinstance(blocks, Blocks)
    prove_in_blocks(reply, reply.shape.graph, blocks, reply.problem, proof, 0.5 * PROOF_GAP)
    yield proof.best
    yield Bound(proof.bound, proof.basis)


def _prove_lead(lead: Lead) -> Iterator[Finding]:
    game, x, found = lead.game, lead.start, _reduced(lead)
    assert not isinstance(found, str)
    reduced, blocks = found
    problem = reduced.problem(game, x)
    proof = Proved(solve_nearby(problem, x[reduced.own], lead.run))
    prove_in_blocks(lead, game.source.graph, blocks, problem, proof, 0.9 * LEADER_GAP)
    yield from findings_of_reduced(lead, reduced, x, proof)


BLOCKS = Step(
    "blocks",
    PROVER,
    "Prices the constraints, branches on a few linking decisions, and bounds each block by itself.",
    each(lambda question: (_prove_lead if question.later else _prove_reply)(question)),
    _obstacle,
    lambda question: (
        (question.best is not None or question.later > 1) and not question.effort.first_gain
    ),
)
