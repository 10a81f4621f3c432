"""Acquisition: the search over source, start, clock rate and carrier."""
