"""Tolerances and budgets, each with its reason.

Tolerances are relative. Budgets count work, so that a verdict does not depend on the machine.
"""

# A gain counts past this share of the payoff: a wrong integer can cost under 1 in 1,000,000.
TOLERANCE = 1e-9
# For a backend that works alone. Solvers stop at errors of about this size.
UNASSISTED_TOLERANCE = 1e-6
# At the end of a frontier, rounding in one side's payoff buys the other its square root.
PARETO_TOLERANCE = 1e-6
# A bound or constraint of the user's holds if it is broken by this share of its terms at most.
FEASIBLE = 1e-7
# A bound this close to the best move makes a proof global.
PROOF_GAP = 1e-6
# The same for a player who anticipates others, whose problem is far harder to bound.
LEADER_GAP = 1e-4
# A move counts as ruled out once it breaks a constraint by this share of the constraint's size.
MARGIN = 1e-6
# Searches and interval proofs reach this size, so nothing beyond it is certified.
LARGEST = 1e20
# Past so many times the size that a game's own numbers suggest, relative errors hide real ones.
FAR = 1e4
# And past so many, those numbers are lost in rounding altogether.
TOO_FAR = 1e11

# The work of backward induction grows about tenfold with each stage.
MAX_STAGES = 5
# A closed form is not looked for where a player has more variables than this.
MOST_IN_A_REPLY = 5
# Past so many variables, Newton's method on a stage's conditions is tried before an NLP solver.
LARGE_GAME = 40
# The most integer moves that are tried one by one.
ENUMERATION_LIMIT = 20_000
# Nodes of SCIP for one attempt at a proof. Over an endless domain a gap closes soon or never.
PLAYER_NODES = 10_000
PLAYER_NODES_UNBOUNDED = 1_000
LEADER_NODES = 30_000
LEADER_NODES_UNBOUNDED = 10_000
# What one solver call, and one iteration of a local solver, are charged in nodes.
CALL_NODES = 25
ITERATION_NODES = 2
# And one more round of cuts.
ROUND_NODES = 300
# Boxes of interval branch-and-bound for one attempt at a proof.
PLAYER_BOXES = 400_000
LEADER_BOXES = 3_000_000
# Boxes that also hold followers' conditions cost several times as much.
CONDITION_BOXES = 600_000
# Boxes of whole outcomes, each of which is also compared with a follower's rival move.
OUTCOME_BOXES = 150_000
# A leader's local search takes no new start after so much work.
SEARCH_NODES = 7_000
# The last resort against a solver that is stuck inside one step. A note says when it fires.
GUARD_SECONDS = 60.0
