"""Samples as they arrive from a radio or a stream."""
