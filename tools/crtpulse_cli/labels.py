"""What sources and tracks are called, and the order in which they are listed."""

from crtpulse.events import Event, Position, Track, TrackEnded


def label_of(result: Event) -> str:
    """Return what a locator's result is of, like ``source 2``, ``otter (2)`` or ``track 1``."""
    if isinstance(result, Position):
        return f"{result.name} ({result.source})" if result.name else f"source {result.source}"
    return f"track {result.track}" if isinstance(result, Track | TrackEnded) else result.type


def in_order(*keys: int | str) -> list[tuple[bool, int | str]]:
    """Return a sort key that puts numbers before text."""
    return [(isinstance(key, str), key) for key in keys]
