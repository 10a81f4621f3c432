"""Putting the arrivals of receivers with clocks of their own on one clock, by the beacons."""
