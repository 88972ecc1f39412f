"""This package's own tolerances. Each is a share of a size, unless it says otherwise."""

# A leader profits from the square root of its followers' slack, so they get this share of it.
STRICTER = 1e-3
# Undoes STRICTER.
PASSABLE_TOLERANCES = 1e3
# Far out a point is rough, so a follower may gain so many tolerances.
FAR_TOLERANCES = 1e5
# A better move within this share of an earlier one replaces it.
SAME_MOVE = 1e-2
# A value from SCIP within this share of a bound is on it.
AT_A_BOUND = 2e-7
# An outcome within this share of a relaxation's value reaches it.
REACHED = 2e-6
# Keeps a scale from zero, and its square from underflow.
SMALLEST_SIZE = 1e-100
# Among equal moves, the one with more room wins by this share of the tolerance.
TIE_WEIGHT = 1e-2
# Armijo's constant in a line search.
SUFFICIENT_DECREASE = 1e-4
# A constraint that begins to bind starts with this share of its multiplier's size.
STARTING_PRICE = 1e-2
# A relaxed solution that breaks its rows by more than this share is not followed further.
USABLE = 1e-3
