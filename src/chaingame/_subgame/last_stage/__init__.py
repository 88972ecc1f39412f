"""Engines for the last stage, whose players anticipate nobody."""
