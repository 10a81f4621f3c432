"""Telling the user why something is left out, once and not for every period."""

import reprlib
from collections.abc import Callable, Hashable

from crtpulse.locate.site import Site

#: Beyond this many standing topics, more would only be noise.
MAX_TOPICS = 1000


class Notices:
    """Passes each message on when its topic arises, and again only after the topic was cleared."""

    def __init__(self, tell: Callable[[str], None] | None = None) -> None:
        self._tell = tell or (lambda message: None)
        self._standing: set[Hashable] = set()

    def say(self, message: str, topic: Hashable = None) -> None:
        """Raise a topic, which by default is the message itself."""
        if (topic := topic or message) not in self._standing and len(self._standing) < MAX_TOPICS:
            self._standing.add(topic)
            self._tell(message)

    def clear(self, topic: Hashable, message: str | None = None) -> None:
        """End a topic, with a last ``message``, if it had been raised."""
        if topic in self._standing:
            self._standing.remove(topic)
            if message:
                self._tell(message)


def unlisted(site: Site, name: str) -> str:
    """Say that the data have a receiver that the site lacks."""
    return (
        f"the site has no receiver named {reprlib.repr(name)}, only {', '.join(site.receivers)}; "
        "give that receiver one of these names, or add it to the site"
    )
