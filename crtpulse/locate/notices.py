"""Telling the user why something is left out, once and not for every period."""

from collections.abc import Callable, Hashable

from crtpulse.locate.site import Site

#: Beyond this many standing topics, more would only be noise.
MAX_TOPICS = 1000

NOTHING_CERTAIN = "no receiver reported a certain period; check that 'crtpulse replay' finds the sources"


class Notices:
    """Passes each message on when its topic arises, and again only after the topic was cleared."""

    def __init__(self, tell: Callable[[str], None] | None = None) -> None:
        self._tell = tell or (lambda message: None)
        self._standing: set[Hashable] = set()

    def say(self, topic: Hashable, message: str) -> None:
        """Raise a topic."""
        if topic not in self._standing and len(self._standing) < MAX_TOPICS:
            self._standing.add(topic)
            self._tell(message)

    def clear(self, topic: Hashable, message: str) -> None:
        """End a topic, with a last ``message``, if it had been raised."""
        if topic in self._standing:
            self._standing.remove(topic)
            self._tell(message)


def too_few_receivers(site: Site, count: int) -> str:
    """Say why a source that so few receivers heard has no position."""
    return (
        f"too few receivers are certain of it ({count}, and {site.dimensions} dimensions need "
        f"{site.dimensions + 1}); add a receiver, or if the source stands at a known place, list it under "
        "[transmitters]"
    )


def too_few_clocks(site: Site, count: int, *, by_beacon: bool) -> str:
    """Say why there is no position when the clocks of so few receivers are known."""
    numbers = f"({count}, and {site.dimensions + 1} are needed)"
    if not by_beacon:
        return (
            f"too few receivers give utc {numbers}; "
            "record with times, or use a beacon in place of `trust_utc=True`"
        )
    return (
        f"the beacon (source {' or '.join(map(str, site.transmitters))}) is missing, or gives too few "
        f"receivers' clocks {numbers}; turn it on where all of them hear it"
    )


def why_left_out(name: str, source: int, late_m: float) -> str:
    """Say that a receiver keeps disagreeing with the others on a source."""
    how = "late, as by a reflection" if late_m > 0 else "early; check its place and its clock"
    return f"receiver {name} is left out for source {source}: it hears it {abs(late_m):.3g} m {how}"


def how_far_off(ahead_s: float) -> str:
    """Say that a receiver's clock is so far ahead of the others', or behind."""
    how = "after" if ahead_s > 0 else "before"
    return f"its times are {abs(ahead_s):,.6g} s {how} the others'; set its clock"
