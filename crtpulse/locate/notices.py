"""Telling the user why something is left out, once and not for every period."""

from collections.abc import Callable, Hashable

#: Beyond this many standing topics, more would only be noise.
MAX_TOPICS = 1000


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
