"""A game compiled for solving: its players, their problems and their conditions."""
