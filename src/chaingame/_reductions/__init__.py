"""Exact rewritings of a game."""
