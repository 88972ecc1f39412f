"""This package's own tolerances. Each is a share of a size, unless it says otherwise."""

# SCIP's values of this size or more stand for infinity.
SCIP_INFINITY = 1e19
# From this size on, SCIP's arithmetic on a term is not to be trusted.
SCIP_LARGE = 1e15
# SCIP's tolerance for rows, which is the certificate's.
SCIP_FEASIBLE = 1e-7
# By default SCIP gives an integer variable no room when it tightens bounds. A nonlinear row that
# holds with equality can then cut off the optimum, by rounding alone.
ROOM_FOR_ROUNDING = {"constraints/nonlinear/varboundrelax": "b"}
# By default SCIP keeps a divisor and the argument of a logarithm 1e-9 away from zero.
NEAR_POLES = {"expr/pow/minzerodistance": 1e-18, "expr/log/minzerodistance": 1e-18}
# SCIP takes no longer time limit.
LONGEST_SECONDS = 1e8
# Bonmin reports an objective above this when it has no point.
BONMIN_INFINITY = 1e49
