"""The checks behind every certificate."""
