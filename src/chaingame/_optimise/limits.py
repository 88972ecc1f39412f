"""This package's own tolerances. Each is a share of a size, unless it says otherwise."""

# Newton's step is exact for a quadratic, so it may be this many sizes long.
QUADRATIC_STRIDE = 1e7
# Stands in for an infinite slope, as of a root at zero.
LARGEST_SLOPE = 1e100
# A curvature within so many times the rounding of the slopes is none.
NOISY_BENDS = 1e3
# Among points without a payoff, orders those by how far they break the rows.
VIOLATION_WEIGHT = 1e3
# The largest weight of a penalty in a rough descent.
STIFFEST = 1e5
# A rough descent ends at steps of this length, in logarithms.
ROUGH_STEP = 1e-4
# A rough point meets an equation to this share.
ROUGH_EQUALITY = 2e-3
# A small decision is measured by no more than so many times itself.
FLOOR_RATIO = 1e6
# An implied bound beyond this would harm a solver more than none.
WIDEST_IMPLIED = 1e9
# An integer that still gains after a step this long gains without end.
ENDLESS_STRIDE = 1e12
# In Newton's method, a decision at zero has this share of its typical size.
POLISH_FLOOR = 1e-4
# Polishing may cost this share of the objective, which a rough point had from a violation.
POLISH_LOSS = 1e-4
# The multipliers' part of a singular system is shifted by this share of the rest.
DUAL_REGULARISATION = 1e-3
# Slopes are measured this share inside a bound, where they may be infinite.
INSIDE = 1e-2
