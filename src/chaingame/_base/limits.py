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
# Both gaps are shares of a size that is at most so many times the payoff, unless that is near zero.
STEEPEST = 100.0
# A move counts as ruled out once it breaks a constraint by this share of the constraint's size.
MARGIN = 1e-6
# A payoff may move by so many times the feasibility tolerance when the point is made feasible.
EARNED = 1e3
# The spacing of floating-point numbers, and what a sum of many terms can lose to it.
LAST_DIGIT = 2.3e-16
SUM_ROUNDING = 1e-14
# A step this small crosses an edge and changes nothing else.
HAIR = 1e-11
# The step of a finite difference: half the digits go to rounding, and half to curvature.
DIFFERENCE_STEP = 1e-8
# A decision at zero has no size, so this share of its typical size stands in.
NEAR_ZERO = 1e-2
# The most slopes that the referee takes to move a point onto its constraints.
REPAIRED_ENTRIES = 20_000
# Keeps a divisor from zero, and changes no other number.
TINY = 1e-300
# Stands in for infinity where that would give NaN.
HUGE = 1e300
# A few units in the last digit of a float.
FEW_DIGITS = 1e-15
# What evaluating a long expression can lose, as a share of its terms.
EVALUATION_ROUNDING = 1e-13
# What solving a linear system can lose. A smaller step or singular value is noise.
SOLVE_ROUNDING = 1e-12
# After Newton's method, a row holds to this share of its terms.
POLISHED = 1e-11
# An iteration that changes a value by less than this share has ended.
CONVERGED = 1e-10
# A share this small counts as zero: it is above all rounding, and below any effect.
NEGLIGIBLE = 1e-9
# A multiplier, slack or change at most this share of its size has vanished.
CLEARLY_ZERO = 1e-8
# A constraint whose slack is at most this share of its terms binds.
BINDS = 1e-7
# Two polished points, or their values, within this share are the same.
SAME_POINT = 1e-7
# A solver's own point and value are right to about this share.
SOLVER_ACCURACY = 1e-6
# Points that two different methods found are the same within this share.
SAME_SOLUTION = 1e-5
# A point that has not been polished may break a row by this share.
ROUGHLY_FEASIBLE = 1e-4
# A gain is of second order in a move, so moves within this share are one optimum.
SAME_OPTIMUM = 1e-4
# Points, or values, within this share of each other are near.
NEARBY = 1e-3
# A decision below this share of its typical size is measured by that size.
SMALL_DECISION = 1e-3
# A solver's value within this of a whole number is that number.
WHOLE = 1e-7
# Searches and interval proofs reach this size, so nothing beyond it is certified.
LARGEST = 1e20
# Past so many times the size that a game's own numbers suggest, relative errors hide real ones.
FAR = 1e4
# And past so many, those numbers are lost in rounding altogether.
TOO_FAR = 1e11

# The work of numerical backward induction grows about tenfold with each stage.
MAX_STAGES = 5
# Exact backward induction is tried up to so many decisions, and with so much of Z3's count of work.
MOST_EXACT = 12
EXACT_WORK = 4_000_000
# The same for `derive`, and for a game of more stages than numerical backward induction takes.
MOST_DERIVED = 40
# The most joint outcomes of all draws of nature, and so the most copies of one decision.
MOST_OUTCOMES = 10_000
# A closed form is not looked for where a player has more variables than this.
MOST_IN_A_REPLY = 5
# Past so many variables, Newton's method on a stage's conditions is tried before an NLP solver.
LARGE_GAME = 40
# The most integer moves that are tried one by one.
ENUMERATION_LIMIT = 20_000
# The most numbers in the table of all players' moves together.
MOST_CELLS = 20_000_000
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
# Boxes for each block of a large sum, and the most blocks that get them without a `proof_time`.
BLOCK_BOXES = 200_000
MOST_BLOCKS = 100
# A leader's local search takes no new start after so much work.
SEARCH_NODES = 7_000
# The last resort against a solver that is stuck inside one step. A note says when it fires.
GUARD_SECONDS = 60.0
# Past so many variables the boxes around the optimum alone would outrun any budget.
MOST_VARIABLES = 8
# Intervals take a kinked payoff as it is written up to so many variables.
MOST_AS_WRITTEN = 4
# A larger problem of one player gets no interval proof and no spatial branch-and-bound.
MOST_BOUNDED = 60
# The same for a leader's problem, which holds the followers' variables too.
MOST_WITH_CUTS = 120
# Numerical backward induction is tried for a single leader up to so many variables.
MOST_BY_INDUCTION = 16
# Work longer than so many seconds shows its progress on a terminal.
QUIET_SECONDS = 2.0
