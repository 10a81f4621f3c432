"""What is known of a recording or a live input, from which to say why it gave no source."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from crtpulse.arrays import Samples, to_float
from crtpulse.errors import CrtpulseError
from crtpulse.io.recordings import Recording
from crtpulse.marks import Chunk
from crtpulse.units import format_quantity

#: How much of the input is searched for what would fit.
_SEARCH_SAMPLES = 1 << 22
_LIVE_PERIODS = 32


@dataclass(frozen=True)
class Clues:
    """What is known of an input, besides its events.

    Attributes:
        samples: Gives a part of it.
        frequency_hz: The centre of its band, if that is known.
        ppm: The correction that the radio has been given, or None for a recording.
        causes: Those that its file suggests.
    """

    sample_rate: float
    real: bool
    samples: Callable[[], Samples]
    frequency_hz: float | None
    ppm: float | None = None
    causes: Sequence[str] = ()


def clues_of(recording: Recording) -> Clues:
    """Return what a recording tells."""
    causes, facts = [], recording.facts
    if facts.origins["sample_rate"] == "the name":
        causes.append(
            f"{format_quantity(recording.sample_rate, 'S/s')} and {facts.datatype()} were taken from the "
            "file's name. If either is wrong, give --rate or --format."
        )
    if facts.channels() > 1 and not facts.all_channels:
        causes.append(f"Only channel {facts.channel} of {facts.channels()} was read. Try another --channel.")
    samples = partial(_opening_samples, recording)
    return Clues(recording.sample_rate, recording.real, samples, recording.frequency_hz, causes=causes)


def _opening_samples(recording: Recording) -> Samples:
    pieces, count = [np.zeros(0, np.float32)], 0
    try:
        for chunk in recording.chunks() if recording.sample_count else ():  # a pipe has been read
            if isinstance(chunk, np.ndarray):
                pieces.append(to_float(chunk[:, 0] if recording.facts.all_channels else chunk))
                if (count := count + len(chunk)) >= _SEARCH_SAMPLES:
                    break
    except CrtpulseError:
        pass  # The replay itself has reported it.
    return np.concatenate(pieces)[:_SEARCH_SAMPLES]


class LatestSamples:
    """The last of a live input, which cannot be read again. Of ``all_channels``, the first is kept."""

    def __init__(self, period_samples: float, *, all_channels: bool = False) -> None:
        self._most = min(_SEARCH_SAMPLES, _LIVE_PERIODS * period_samples)
        self._all_channels = all_channels
        self._pieces: deque[Samples] = deque()
        self._count = 0

    def keeping(self, chunks: Iterable[Chunk], is_wanted: Callable[[], bool]) -> Iterator[Chunk]:
        """Yield the chunks, and keep the latest samples while they are wanted."""
        for chunk in chunks:
            if isinstance(chunk, np.ndarray) and is_wanted():
                self._pieces.append((chunk[:, 0] if self._all_channels else chunk).copy())
                self._count += len(chunk)
                while self._count - len(self._pieces[0]) >= self._most:
                    self._count -= len(self._pieces.popleft())
            yield chunk

    def samples(self) -> Samples:
        """Return what was kept."""
        return np.concatenate([np.zeros(0, np.float32), *map(to_float, self._pieces)])
