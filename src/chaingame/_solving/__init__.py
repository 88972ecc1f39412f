"""Picks a route, runs it, and has its point certified."""
