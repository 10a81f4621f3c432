"""What receivers and locators tell, as typed events and as the dictionaries that JSON and PMT carry."""

import json
import math
import reprlib
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields
from typing import Any, ClassVar, TypeVar, get_args, get_origin

from crtpulse.checks import as_number, finite_number, whole_number
from crtpulse.errors import InputError

VERSION = 1

# Made once: json.dumps would build an encoder for every event.
_encode = json.JSONEncoder(allow_nan=False, check_circular=False).encode


@dataclass(frozen=True, kw_only=True)
class Event:
    """Something that a receiver or a locator tells. Every kind of event has these fields.

    The class attribute ``type`` names the kind, as in JSON: ``"started"``, ``"period"`` and so on.

    Attributes:
        receiver: The name of the receiver.
        seq: 0, 1, 2 ... for each receiver, so that a jump shows lost events.
        time_s: Seconds from the first sample, counting samples known to be lost.
        utc: The same instant as ISO 8601 text with nanoseconds, or None when unknown.
    """

    type: ClassVar[str]

    receiver: str = ""
    seq: int = 0
    time_s: float
    utc: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the event as plain values, ready for JSON."""
        return {"type": self.type, "version": VERSION, **vars(self)}

    def to_json(self) -> str:
        """Return the event as one line of JSON."""
        return _encode(self.to_dict())


@dataclass(frozen=True, kw_only=True)
class Started(Event):
    """A source came on. ``time_s`` is the leading edge of the first pulse of the first whole period heard.

    Attributes:
        source: The source's number, 1 to p-1.
        certain: False while another start would explain the signal nearly as well. The time may then be many
            slots out, and a later ``Period`` gives the right one.
        snr_db: One pulse's energy over the noise density, E/N0.
        onset_heard: False when the source may have been on already.
    """

    type = "started"

    source: int
    certain: bool
    snr_db: float
    onset_heard: bool


@dataclass(frozen=True, kw_only=True)
class Echo:
    """A delayed copy of a source's pulses, as listed in a ``Period``.

    Attributes:
        delay_s: How long after the direct pulse it comes.
        sigma_s: The standard deviation of that delay.
        power_db: Its power relative to the direct pulse.
        doppler_hz: Its frequency shift against the direct pulse, positive while its path shortens. None
            unless the receiver was given ``integrate_s``.
        doppler_sigma_hz: The standard deviation of that shift, or None likewise.
    """

    delay_s: float
    sigma_s: float
    power_db: float
    doppler_hz: float | None = None
    doppler_sigma_hz: float | None = None


@dataclass(frozen=True, kw_only=True)
class Period(Event):
    """A whole period of a source was heard. ``time_s`` is the leading edge of its first pulse.

    Attributes:
        source: The source's number, 1 to p-1.
        certain: False while another start would explain the signal nearly as well. The time may then be many
            slots out, whatever ``sigma_s`` says. Also False if that is over a quarter of a pulse.
        sigma_s: The standard deviation of ``time_s``.
        snr_db: One pulse's energy over the noise density, E/N0.
        clock_ppm: The source's clock rate against the receiver's, positive when it is fast.
        pulses_seen: How many of the period's q pulses were heard.
        echoes: The delayed copies of its pulses.
        carrier_hz: The measured carrier, in the sense of the plan's ``offset_hz``, or None if unknown.
        width_s: The measured width of a pulse at half amplitude, or None if unknown.
        integrated_s: A receiver that was given ``integrate_s`` sums echoes over a *dwell* of that length, and
            lists them in one period. This is the dwell's length in that period, and 0 in the others. It is
            None for any other receiver.
        frequency_hz: For a receiver that integrates, the carrier on the air, which turns a Doppler shift into
            a speed. Otherwise None.
        peak_s: For swept pulses, ``time_s`` before it is corrected for the carrier's error, and otherwise
            None. Differences between receivers are best taken from this, since that error cancels in them.
        peak_sigma_s: The standard deviation of ``peak_s``.
    """

    type = "period"

    source: int
    certain: bool
    sigma_s: float
    snr_db: float
    clock_ppm: float
    pulses_seen: int
    echoes: tuple[Echo, ...] = ()
    carrier_hz: float | None = None
    width_s: float | None = None
    integrated_s: float | None = None
    frequency_hz: float | None = None
    peak_s: float | None = None
    peak_sigma_s: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the event as plain values, ready for JSON."""
        table = super().to_dict()
        table["echoes"] = [dict(vars(echo)) for echo in self.echoes]
        return table


@dataclass(frozen=True, kw_only=True)
class Arrival(Event):
    """When one slot of a period came by the first path. Sound with signs has about ten of these a second.

    Every receiver times the same slots, so a moving source can be placed at each.

    Attributes:
        source: The source's number, 1 to p-1.
        slot: Which slot of the period begins at ``time_s``, from 0. It need not hold a pulse.
        certain: False while the path may be a reflection, or is too faint to be sure of.
        sigma_s: The standard deviation of ``time_s``.
    """

    type = "arrival"

    source: int
    slot: int
    certain: bool
    sigma_s: float


@dataclass(frozen=True, kw_only=True)
class Stopped(Event):
    """The source numbered ``source`` went off. ``time_s`` is the end of its last whole period."""

    type = "stopped"

    source: int


@dataclass(frozen=True, kw_only=True)
class Pulse(Event):
    """One pulse of a source, if the receiver was asked for these. ``time_s`` is its leading edge.

    Attributes:
        source: The source's number, 1 to p-1.
        index: Which pulse of the period it is, 0 to q-1.
        collided: Another source's pulse overlaps it.
        snr_db: Its energy over the noise density, E/N0.
    """

    type = "pulse"

    source: int
    index: int
    collided: bool
    snr_db: float


@dataclass(frozen=True, kw_only=True)
class Gap(Event):
    """Samples were lost at ``time_s``, for ``duration_s`` seconds, or None when nobody knows how long."""

    type = "gap"

    duration_s: float | None


@dataclass(frozen=True, kw_only=True)
class Health(Event):
    """The state of the channel since the last such event.

    Attributes:
        noise_floor_db: The noise power in the channel filter, relative to a full-scale carrier.
        occupancy: The share of the time, 0 to 1, in which the channel was well above the noise.
        clipping: The share of samples, 0 to 1, at the limit of the converter.
        overloaded: The channel is too full to judge, so sources may be missed.
        duplicate_sources: The source numbers that more than one transmitter is using.
        off_channel_hz: The carriers of the sources that are heard outside the plan's tolerance.
        unsteady_sources: The sources whose carriers are too unsteady for their echoes to be integrated.
        miscoded_sources: The sources whose pulses do not have the plan's sweep or signs.
    """

    type = "health"

    noise_floor_db: float
    occupancy: float
    clipping: float
    overloaded: bool
    duplicate_sources: tuple[int, ...] = ()
    off_channel_hz: tuple[float, ...] = ()
    unsteady_sources: tuple[int, ...] = ()
    miscoded_sources: tuple[int, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the event as plain values, ready for JSON."""
        return super().to_dict() | {
            "duplicate_sources": list(self.duplicate_sources),
            "off_channel_hz": list(self.off_channel_hz),
            "unsteady_sources": list(self.unsteady_sources),
            "miscoded_sources": list(self.miscoded_sources),
        }


@dataclass(frozen=True, kw_only=True)
class End(Event):
    """The input ended. This is the last event, and sources that were still on get no ``Stopped``."""

    type = "end"


@dataclass(frozen=True, kw_only=True)
class Estimate(Event):
    """A place that a locator gives, and the covariance of its error. ``receiver`` is the locator's name.

    With a site in degrees, the place is given in degrees too, and in 3D with its height.
    """

    position_m: list[float]
    covariance_m2: list[list[float]]
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    height_m: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the event as plain values, ready for JSON, without the fields that do not apply."""
        return {key: value for key, value in super().to_dict().items() if value is not None or key == "utc"}


@dataclass(frozen=True, kw_only=True)
class Position(Estimate):
    """Where a source was when it sent a ping, such as a period, at ``time_s``.

    With a site in degrees, ``latitude_deg``, ``longitude_deg`` and in 3D ``height_m`` give the place too.

    Attributes:
        source: The source's number, or the text that a table has for it.
        name: What the site calls it, or None.
        position_m: Its two or three coordinates on the site.
        covariance_m2: The covariance matrix of their errors.
        receivers: The names of the receivers that placed it.
        left_out: Those that heard the ping too, but whose times disagree.
        velocity_mps: Its velocity, after ``smooth_paths``. Otherwise None.
    """

    type = "position"

    source: int | str
    name: str | None = None
    receivers: list[str]
    left_out: tuple[str, ...] = ()
    velocity_mps: list[float] | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the event as plain values, ready for JSON."""
        return super().to_dict() | {"left_out": list(self.left_out)}


@dataclass(frozen=True, kw_only=True)
class Track(Estimate):
    """Where a silent target, which is known by its echoes, was at ``time_s``.

    With a site in degrees, ``latitude_deg``, ``longitude_deg`` and in 3D ``height_m`` give the place too.

    Attributes:
        track: The track's number. They count from 1 as they are confirmed.
        position_m: The target's two or three coordinates on the site.
        covariance_m2: The covariance matrix of their errors.
        velocity_mps: Its velocity along the same axes.
    """

    type = "track"

    track: int
    velocity_mps: list[float]


@dataclass(frozen=True, kw_only=True)
class TrackEnded(Event):
    """The echoes of the track numbered ``track`` ceased. That number is not used again."""

    type = "track_ended"

    track: int


EVENT_TYPES: dict[str, type[Event]] = {
    kind.type: kind
    for kind in (Started, Period, Arrival, Stopped, Pulse, Gap, Health, End, Position, Track, TrackEnded)
}

_Record = TypeVar("_Record", bound=Event | Echo)


def event_from_dict(table: Mapping[str, Any]) -> Event:
    """Return the event that ``Event.to_dict`` wrote, as from a line of JSON.

    Each field is checked, and one that is missing or wrong raises ``InputError``. Unknown fields are ignored.
    """
    name = table.get("type") if isinstance(table, Mapping) else None
    if not isinstance(name, str) or name not in EVENT_TYPES:
        raise InputError(f"not an event: its type must be one of {', '.join(EVENT_TYPES)}")
    if as_number(table.get("version")) != VERSION:
        raise InputError(
            f"event version {reprlib.repr(table.get('version'))} is not {VERSION}; upgrade crtpulse"
        )
    return _read_record(EVENT_TYPES[name], table)


def _read_record(kind: type[_Record], table: Mapping[str, Any]) -> _Record:
    values = {}
    for field in fields(kind):
        # A table, as in pandas, writes null or NaN for a field that was left out.
        value = table.get(field.name)
        value = None if isinstance(value, float) and math.isnan(value) else value
        if field.name in table and (value is not None or field.default is MISSING):
            values[field.name] = _read_field(field.name, field.type, value)
        elif field.default is MISSING:
            raise InputError(f"the event lacks {field.name}")
    return kind(**values)


def _read_field(name: str, annotation: Any, value: Any) -> Any:
    if type(value) is annotation and (annotation is not float or math.isfinite(value)):
        return value
    kinds = get_args(annotation) or (annotation,)
    if Echo in kinds:
        if isinstance(value, list | tuple) and all(isinstance(echo, Mapping) for echo in value):
            return tuple(_read_record(Echo, echo) for echo in value)
    elif get_origin(kinds[0]) is list and type(None) in kinds:
        return _read_field(name, kinds[0], value)
    elif (container := get_origin(annotation)) in (list, tuple):
        if isinstance(value, list | tuple):
            return container(_read_field(name, kinds[0], item) for item in value)
    elif int in kinds and not (str in kinds and isinstance(value, str) and not value.isdecimal()):
        return whole_number(name, as_number(value))
    elif float in kinds and value is not None:
        return finite_number(name, as_number(value))
    elif isinstance(value, kinds):
        return value
    # A table makes floats of a column that has holes, and numbers of names like "1".
    elif bool in kinds and isinstance(value, float) and value in (0, 1):
        return bool(value)
    elif name == "receiver" and type(value) is int:
        return str(value)
    raise InputError(f"the event's {name} cannot be {reprlib.repr(value)}")
