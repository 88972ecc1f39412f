"""This package's own tolerances. Each is a share of a size, unless it says otherwise."""

# A floor under an unbounded cost that binds is lowered by this factor.
FLOOR_GROWTH = 1e3
# A cut is added only if it is broken by this share.
DEEP_CUT = 1e-3
# A linear follower's reply is better past this share, which is above SCIP's tolerance.
BETTER_REPLY = 3e-7
# Each variable of a box gets this branching score for its width alone, so that none is never split.
IDLE_SCORE = 1e-3
# A box this narrow, in logarithms, that is still open will not close.
TINY_BOX = 1e-3
# A leader's decisions are also tried at so many times their size.
FAR_OUT = 1e6
# A cost falls along a ray if its slope is this share of the steepest.
FALLING_RAY = 1e-5
# Shares of its rows' sizes by which a better reply is moved inside them.
INNER_MARGINS = (0.3, 0.1, 0.03, 1e-2, 1e-3, 1e-4)
# Of a block's own variables and the linking ones, each is split at this share of the other's score.
BLOCK_SCORE = 0.5
# Once prices admit a point that is so many proof gaps better, a bound by them is of no use.
DUALITY_GAP = 100.0
