"""Rewritings of a game, each with the condition under which it is exact."""
