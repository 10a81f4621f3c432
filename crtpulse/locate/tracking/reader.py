"""From receivers' events to Stone Soup's detections."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from stonesoup.base import Property
from stonesoup.buffered_generator import BufferedGenerator
from stonesoup.reader.base import DetectionReader
from stonesoup.types.detection import Detection

from crtpulse.events import Event
from crtpulse.locate.clocks.aligning import Aligned
from crtpulse.locate.notices import Notices
from crtpulse.locate.settings import Settings
from crtpulse.locate.site import Site
from crtpulse.locate.targets import Sighting, sightings
from crtpulse.locate.tracking.model import BistaticRange, BistaticRangeRate
from crtpulse.locate.windows.stream import Stream
from crtpulse.plan import Plan

#: Stone Soup wants dates. This one stands for ``time_s`` 0.
EPOCH = datetime(1970, 1, 1)

#: A transmitter and a receiver.
Path = tuple[int, str]

#: Doppler resolutions. A shift is that of its dwell's middle, and has changed by about this much since.
_DOPPLER_SLACK = 0.25


@dataclass(frozen=True)
class Scan:
    """The echoes of one period or dwell on one path, timed at the middle of the period that lists them.

    ``interval_s`` is about the time from one scan of the path to the next.
    """

    time_s: float
    path: Path
    interval_s: float
    detections: list[Any]

    @property
    def timestamp(self) -> datetime:
        """The time as Stone Soup wants it."""
        return EPOCH + timedelta(seconds=self.time_s)


def scans_of(sighting: Sighting, site: Site, plan: Plan, extra_sigma_s: float) -> Iterator[Scan]:
    """Yield a scan, empty or not, for each receiver that looked for a known transmitter's echoes."""
    source = sighting.source
    for name, period in sighting.periods.items():
        if period.integrated_s == 0:
            continue
        interval_s = max(period.integrated_s or 0.0, plan.period_s)
        scan = Scan(sighting.time_s + plan.period_s / 2, (source, name), interval_s, [])
        geometry = {
            "ndim_state": 2 * site.dimensions,
            "mapping": tuple(range(0, 2 * site.dimensions, 2)),
            "transmitter_m": site.transmitters[source],
            "receiver_m": site.receivers[name],
        }
        for echo in period.echoes:
            if not 0 < echo.delay_s < plan.period_s:
                continue
            measured = [site.baseline_m(source, name) + site.speed_mps * echo.delay_s]
            sigma_s = min(max(math.hypot(echo.sigma_s, extra_sigma_s), 1e-6 * plan.pulse_s), plan.period_s)
            sigma_m = site.speed_mps * sigma_s
            if echo.doppler_hz is not None and abs(echo.doppler_hz) < (period.frequency_hz or 0.0):
                wavelength_m = site.speed_mps / (period.frequency_hz or math.inf)
                measured.append(-echo.doppler_hz * wavelength_m)
                sigma_hz = min(
                    math.hypot(echo.doppler_sigma_hz or 0.0, _DOPPLER_SLACK / interval_s), 1 / plan.slot_s
                )
                model = BistaticRangeRate(sigma_m=sigma_m, sigma_mps=sigma_hz * wavelength_m, **geometry)
            else:
                model = BistaticRange(sigma_m=sigma_m, **geometry)
            facts = {"source": source, "receiver": name, "power_db": echo.power_db, "interval_s": interval_s}
            scan.detections.append(
                Detection(measured, scan.timestamp, measurement_model=model, metadata=facts)
            )
        yield scan


class EchoReader(DetectionReader):  # type: ignore[misc]
    """A Stone Soup detector of the echoes in receivers' events, for the state x, vx, y, vy (, z, vz).

    Each step is one certain period of one known transmitter at one receiver, in order of time, so a target
    gives at most one detection a step. If the receiver integrates, a step is one dwell. Each detection
    carries its ``BistaticRange`` or, with a Doppler shift, ``BistaticRangeRate`` model, and as metadata
    ``source``, ``receiver``, ``power_db`` and ``interval_s``, the time from one step of its path to the next.
    Timestamps are 1970-01-01 plus the time in seconds.
    """

    events: Iterable[Event] = Property(doc="The events of all receivers, each receiver's in its own order.")
    site: Site = Property(doc="Where the receivers and transmitters are.")
    plan: Plan = Property(doc="The plan that the receivers used.")
    extra_sigma_s: float = Property(default=0.0, doc="An error that every delay has beyond its sigma_s.")

    @BufferedGenerator.generator_method  # type: ignore[untyped-decorator]
    def detections_gen(self) -> Iterator[tuple[datetime, set[Any]]]:
        """Yield the time and the detections of each step."""
        last_s = -math.inf
        for aligned in self._windows():
            for sighting in sightings(self.site, self.plan, aligned):
                if sighting.time_s >= last_s:
                    last_s = sighting.time_s
                    for scan in scans_of(sighting, self.site, self.plan, self.extra_sigma_s):
                        yield scan.timestamp, set(scan.detections)

    def _windows(self) -> Iterator[Aligned]:
        stream = Stream(self.site, self.plan, Settings(clocks_within_s=self.plan.period_s / 2), Notices())
        for event in self.events:
            stream.add(event)
            yield from stream.release()
        yield from stream.release(everything=True)
