"""Backward induction in formulas, each with the region in which it holds."""
