"""Tracking: one run's delay, rate, carrier, level and width."""
