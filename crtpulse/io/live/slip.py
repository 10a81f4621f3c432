"""Samples that a driver drops or adds without a word, found by counting them against the computer's clock."""

import math

# A radio's promptest samples come within this of their time.
_JITTER_S = 0.01
# How long, in signal, a stream must stay late without catching up.
_SETTLE_S = 0.5
# More than two crystals differ.
_DRIFT = 500e-6


class SlipWatch:
    """Follows a stream's lag: the time that has passed, less the length of its samples.

    A computer that was busy catches up at once, and the lag falls back. After a slip it never does.
    """

    def __init__(self, sample_rate: float, jitter_s: float = _JITTER_S) -> None:
        self._sample_rate, self._jitter_s = sample_rate, jitter_s
        self._signal_s = 0.0
        self.forget()

    def forget(self) -> None:
        """Start afresh, after a loss that is known."""
        self._usual_lag_s = self._least_lag_s = math.inf
        self._fell_at_s = self._signal_s

    def count(self, samples: int, now_s: float) -> float | None:
        """Count samples that moved at ``now_s``. Return the length of a slip, once it is certain."""
        self._signal_s += samples / self._sample_rate
        lag_s = now_s - self._signal_s
        self._usual_lag_s = min(self._usual_lag_s + _DRIFT * samples / self._sample_rate, lag_s)
        if lag_s < self._usual_lag_s + self._jitter_s:
            self._least_lag_s = math.inf
        elif lag_s < self._least_lag_s - self._jitter_s:
            self._least_lag_s, self._fell_at_s = lag_s, self._signal_s
        elif self._signal_s - self._fell_at_s > _SETTLE_S:
            slip_s = self._least_lag_s - self._usual_lag_s
            self.forget()
            return slip_s
        return None
