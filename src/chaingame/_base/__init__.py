"""Errors, statuses, limits and safe writing, which every layer uses."""
