"""What is known of a recording while it is being opened, and where each fact came from."""

import math
from collections.abc import Callable
from typing import Any, Literal

from crtpulse.errors import InputError
from crtpulse.io.recordings.datatype import Datatype

Name = Literal["datatype", "sample_rate", "channels", "frequency_hz", "utc_ns", "plan", "description"]

MAX_CHANNELS = 4096
MAX_METADATA_BYTES = 64 << 20

_MAX_SAMPLE_RATE = 1e12
_MIN_SAMPLE_RATE = 1e-3
_YEAR_3000_NS = 32_503_680_000 * 10**9


def believable_utc(utc_ns: int) -> bool:
    """Tell whether a time lies where a clock could have read it."""
    return 0 <= utc_ns < _YEAR_3000_NS


class Facts:
    """The first value offered for a fact stands, so offer the best first: flags, headers, then the name.

    Args:
        label: What messages call the recording.
        channel: The channel that the user asked for.
        warn: Takes each warning.
    """

    def __init__(self, label: str, channel: int, warn: Callable[[str], None]) -> None:
        self.label = label
        self.channel = channel
        self.values: dict[Name, Any] = {}
        self.origins: dict[Name, str] = {}
        self._warn = warn
        self._warned: set[str] = set()

    def offer(self, name: Name, value: Any, origin: str) -> None:
        """Note a fact, unless ``value`` is None or the fact is already known."""
        if value is None or (name == "utc_ns" and not believable_utc(value)):
            return
        if name not in self.values:
            self.values[name], self.origins[name] = value, origin
        elif name == "sample_rate" and not math.isclose(value, self.values[name], rel_tol=1e-3):
            self.warn(
                f"{origin} gives {value:,.0f} samples a second; "
                f"using {self.values[name]:,.0f} from {self.origins[name]}"
            )

    def warn(self, message: str) -> None:
        """Warn about the recording, once for each message."""
        if message not in self._warned:
            self._warned.add(message)
            self._warn(f"{self.label}: {message}")

    def retuned(self) -> None:
        """Warn that the centre frequency does not hold throughout."""
        self.warn("the radio was retuned part-way; the plan's offset is taken from each new centre")

    def refuse(self, message: str) -> InputError:
        """Return the error to raise for a recording that cannot be read."""
        return InputError(f"{self.label}: {message}")

    def sample_rate(self, why_unknown: str) -> float:
        """Return the sample rate, or refuse the recording and say ``why_unknown``."""
        if "sample_rate" not in self.values:
            raise self.refuse(f"the sample rate is {why_unknown}; give it with --rate, like --rate 2.4M")
        rate: float = self.values["sample_rate"]
        if not _MIN_SAMPLE_RATE <= rate <= _MAX_SAMPLE_RATE:
            raise self.refuse(
                f"{self.origins['sample_rate']} gives a sample rate of {rate:g}, which cannot be; "
                "give the right one with --rate"
            )
        return rate

    def datatype(self, why_unknown: str = "unknown") -> Datatype:
        """Return the sample format, or refuse the recording and say ``why_unknown``."""
        if "datatype" not in self.values:
            raise self.refuse(
                f"the sample format is {why_unknown}; give it with --format: cu8 (rtl_sdr), "
                "cs8 (hackrf_transfer), cs16, cf32 (GNU Radio) or a SigMF datatype"
            )
        datatype: Datatype = self.values["datatype"]
        return datatype

    def channels(self) -> int:
        """Return how many channels are interleaved."""
        channels: int = self.values.get("channels", 1)
        if not 1 <= channels <= MAX_CHANNELS:
            raise self.refuse(
                f"{self.origins['channels']} gives {channels} channels, not 1 to {MAX_CHANNELS}; "
                "the file is damaged"
            )
        return channels

    def frame_bytes(self) -> int:
        """Return the size of one sample of every channel."""
        return self.datatype().sample_bytes * self.channels()
