"""UTC for a radio that has none, from the times at which its samples arrive."""

from crtpulse.marks import Chunk, Lost, Utc

_FIRST_WINDOW_NS = 250_000_000
_WINDOW_NS = 5_000_000_000
_TOLERANCE_NS = 10_000_000


class HostClock:
    """Adds ``Utc`` marks to a live stream, unless it brings its own.

    Samples can arrive late but never early, so the promptest in a window tell the time best. The marks are
    renewed only when the sample clock has drifted 10 ms from the host's, which keeps ``utc`` smooth.
    """

    def __init__(self, sample_rate: float) -> None:
        self._sample_rate = sample_rate
        self._position = 0
        self._radio_knows = False
        self._origin_ns: int | None = None
        self._earliest_origin_ns: int | None = None
        self._window_ns = range(0)

    def mark(self, chunk: Chunk, now_ns: int) -> Utc | None:
        """Take a chunk that arrived at ``now_ns``, and return the mark that goes before it, if any."""
        if isinstance(chunk, Utc):
            self._radio_knows = chunk.ns is not None
        elif isinstance(chunk, Lost):
            self._position += chunk.count or 0
            if chunk.count is None:
                self._radio_knows, self._origin_ns = False, None
        else:
            first_ns = self._elapsed_ns()
            self._position += len(chunk)
            if not self._radio_knows and (origin_ns := self._renew(now_ns)) is not None:
                self._origin_ns = origin_ns
                return Utc(origin_ns + first_ns)
        return None

    def _elapsed_ns(self) -> int:
        return round(self._position / self._sample_rate * 1e9)

    def _renew(self, now_ns: int) -> int | None:
        origin_ns = now_ns - self._elapsed_ns()
        if self._origin_ns is None:
            self._window_ns, self._earliest_origin_ns = range(now_ns, now_ns + _FIRST_WINDOW_NS), origin_ns
            return origin_ns
        if self._earliest_origin_ns is not None:
            origin_ns = min(origin_ns, self._earliest_origin_ns)
        if now_ns in self._window_ns:
            self._earliest_origin_ns = origin_ns
            return None
        self._window_ns, self._earliest_origin_ns = range(now_ns, now_ns + _WINDOW_NS), None
        return origin_ns if abs(origin_ns - self._origin_ns) > _TOLERANCE_NS else None
