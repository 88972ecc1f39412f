"""Numerical backward induction, on many histories at once."""
