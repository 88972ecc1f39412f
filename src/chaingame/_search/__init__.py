"""Searches for replies, which the methods and the certificate each run for themselves."""
