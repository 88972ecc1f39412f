"""This package's own tolerances. Each is a share of a size, unless it says otherwise."""

# A far search aims at, or keeps, points within this share of the best payoff.
CLEAR_GAIN = 1e-2
# Where a follower is indifferent and the leader sits on that edge, it gets this share of its slack.
STRICTEST = 1e-6
# A loss of so many times the takings means that there are none.
TAKES_NOTHING = 1e14
# A pattern search ends when a long step gains less than this share.
STALLED = 1e-4
