"""What is known of a recording while it is being opened, and where each fact came from."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any, Literal, TypeVar

from crtpulse.errors import InputError
from crtpulse.io.recordings.datatype import Datatype

Name = Literal["datatype", "sample_rate", "channels", "frequency_hz", "utc_ns", "plan", "description"]
_Path = TypeVar("_Path", bound=PurePath)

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
        channel: The channel that the user asked for, or ``"all"``.
        warn: Takes each warning.

    Attributes:
        doubt: Why the samples cannot be read until the user says more, although the headers can.
        is_sound: The user says that the recording is of sound.
        knows_format: What wrote the samples also stated their format, so it holds however they look.
    """

    def __init__(self, label: str, channel: int | Literal["all"], warn: Callable[[str], None]) -> None:
        self.label = label
        self.all_channels = channel == "all"
        self.channel = 0 if channel == "all" else channel
        self.values: dict[Name, Any] = {}
        self.origins: dict[Name, str] = {}
        self.doubt: str | None = None
        self.is_sound = self.knows_format = False
        self._tuned_hz: float | None = None
        self._warn = warn
        self._warned: set[str] = set()

    def offer(self, name: Name, value: Any, origin: str) -> None:
        """Note a fact, unless ``value`` is None or the fact is already known."""
        if value is None or (name == "utc_ns" and not believable_utc(value)):
            return
        if name not in self.values:
            self.values[name], self.origins[name] = value, origin
        elif name == "channels" and value != self.values[name]:
            raise self.refuse(f"{origin} gives {value} channel{'s' * (value != 1)}; leave out `channels`")
        elif name == "sample_rate" and not math.isclose(value, self.values[name], rel_tol=1e-3):
            self.warn(
                f"{origin} gives {value:,.0f} samples a second; "
                f"using {self.values[name]:,.0f} from {self.origins[name]}"
            )

    def is_given(self, name: Name) -> bool:
        """Tell whether the user gave a fact. Such a one is obeyed, whatever the file suggests."""
        return "`" in self.origins.get(name, "")

    def offer_stored_as(self, stored: Datatype, origin: str) -> None:
        """Note the format in a header that the recorder wrote with the samples, and so knows their width.

        A format that the user gave may still say that they are real, or have the other sign or byte order.
        """
        self.offer("datatype", stored, origin)
        given, self.knows_format = self.values["datatype"], True
        if given.bits == stored.bits and (given.kind == "f") == (stored.kind == "f"):
            self.values["datatype"] = replace(given, spare_bits=stored.spare_bits)
        else:
            self.values["datatype"] = used = replace(stored, real=given.real)
            self.origins["datatype"] = f"{origin}, and {self.origins['datatype']}"
            self.warn(f"its header does not fit `format={str(given)!r}`; reading it as {used}")

    def warn(self, message: str) -> None:
        """Warn about the recording, once for each message."""
        if message not in self._warned:
            self._warned.add(message)
            self._warn(f"{self.label}: {message}")

    def choose(self, recordings: Sequence[_Path]) -> _Path:
        """Return the one of a file's recordings that the channel names."""
        index, last = self.channel, len(recordings) - 1
        if not last:
            return recordings[0]
        if self.all_channels:
            raise self.refuse(f"it holds {last + 1} recordings, not channels; unpack it and give the files")
        if not 0 <= index <= last:
            raise self.refuse(f"it holds {last + 1} recordings; give `channel` 0 to {last}")
        self.channel = 0
        self.warn(
            f"it holds {last + 1} recordings; reading {recordings[index].stem} (`channel` chooses another)"
        )
        return recordings[index]

    def check_tuning(self, later_hz: float | None) -> None:
        """Take the centre frequency of the next samples, if it is stated, and refuse a change."""
        first_hz = self._tuned_hz = later_hz if self._tuned_hz is None else self._tuned_hz
        if later_hz not in (None, first_hz) and not self.is_given("frequency_hz"):
            raise self.refuse(
                f"the radio was retuned part-way, from {first_hz:,.0f} Hz to {later_hz:,.0f} Hz; split it "
                "there, or give `frequency_hz` if the pulses kept their offset from the centre"
            )

    def refuse(self, message: str) -> InputError:
        """Return the error to raise for a recording that cannot be read."""
        return InputError(f"{self.label}: {message}")

    def sample_rate(self, why_unknown: str) -> float:
        """Return the sample rate, or refuse the recording and say ``why_unknown``."""
        if "sample_rate" not in self.values:
            raise self.refuse(
                f"the sample rate is {why_unknown}; give it with `sample_rate`, like `sample_rate=2.4e6`"
            )
        rate: float = self.values["sample_rate"]
        if not _MIN_SAMPLE_RATE <= rate <= _MAX_SAMPLE_RATE:
            raise self.refuse(
                f"{self.origins['sample_rate']} gives a sample rate of {rate:g}, which cannot be; "
                "give the right one with `sample_rate`"
            )
        return rate

    def datatype(self, why_unknown: str = "unknown") -> Datatype:
        """Return the sample format, or refuse the recording and say ``why_unknown``."""
        if "datatype" not in self.values:
            raise self.refuse(
                f"the sample format is {why_unknown}; give it with `format`: cu8 (rtl_sdr), "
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
