"""Cutting an input of any length into overlapping windows, each on one clock."""
