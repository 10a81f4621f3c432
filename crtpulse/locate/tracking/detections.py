"""Echoes as Stone Soup's detections, and the tracks that start from them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.buffered_generator import BufferedGenerator
from stonesoup.initiator.base import Initiator
from stonesoup.reader.base import DetectionReader
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

from crtpulse.events import Event
from crtpulse.locate.echoes.scans import Scan, ends_m, scans
from crtpulse.locate.echoes.starting import Starter
from crtpulse.locate.notices import Notices
from crtpulse.locate.settings import Settings
from crtpulse.locate.site import Site
from crtpulse.locate.tracking.model import BistaticRange, BistaticRangeRate
from crtpulse.locate.windows.stream import Stream
from crtpulse.plan import Plan

#: Stone Soup wants dates. This one stands for ``time_s`` 0.
_EPOCH = datetime(1970, 1, 1)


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
        stream, last_s = Stream(self.site, self.plan, Settings(), Notices()), -math.inf
        for aligned in stream.run(self.events):
            for some in scans(self.site, self.plan, aligned, self.extra_sigma_s):
                for scan in some if some[0].time_s >= last_s else ():
                    timestamp, last_s = _EPOCH + timedelta(seconds=scan.time_s), scan.time_s
                    yield timestamp, set(self._detections(scan, timestamp))

    def _detections(self, scan: Scan, timestamp: datetime) -> Iterator[Any]:
        size = 2 * self.site.dimensions
        geometry = dict(zip(("transmitter_m", "receiver_m"), ends_m(self.site, scan.path), strict=True))
        geometry |= {"ndim_state": size, "mapping": tuple(range(0, size, 2))}
        facts = {"source": scan.path[0], "receiver": scan.path[1], "interval_s": scan.interval_s}
        for *values, sigma_m, sigma_mps, power_db in scan.echoes.tolist():
            rate = {"sigma_mps": sigma_mps} if sigma_mps < math.inf else {}
            model = (BistaticRangeRate if rate else BistaticRange)(sigma_m=sigma_m, **rate, **geometry)
            metadata = facts | {"power_db": power_db}
            yield Detection(values[: model.ndim_meas], timestamp, measurement_model=model, metadata=metadata)


class BistaticInitiator(Initiator):  # type: ignore[misc]
    """A Stone Soup initiator, which starts tracks from the detections of ``EchoReader``.

    One echo puts its target only on an ellipse around the transmitter and the receiver. So this keeps the
    last period's unused echoes, and starts a track wherever enough ellipses meet at one place only.
    """

    site: Site = Property(doc="Where the receivers and transmitters are.")
    plan: Plan = Property(doc="The plan that the receivers used.")
    # In quotes, since early Stone Soup refuses a union.
    speed_mps: "float | None" = Property(
        default=None, doc="The standard deviation of a new track's velocity. Default: from the plan."
    )

    def __init__(self, *args: Any, **settings: Any) -> None:
        super().__init__(*args, **settings)
        self._starter = Starter(self.site, self.plan, self.speed_mps)

    @property
    def met_doubt(self) -> bool:
        """Whether echoes have met at two places alike, or at too shallow an angle to start a track."""
        return self._starter.met_doubt

    def initiate(self, detections: Iterable[Any], timestamp: datetime, **_: Any) -> set[Any]:
        """Take the detections that no track wanted, and return the new tracks."""
        rows = defaultdict(list)
        for one in sorted(detections, key=lambda one: (-one.metadata["power_db"], one.state_vector[0, 0])):
            facts, model, values = one.metadata, one.measurement_model, [*np.ravel(one.state_vector), 0][:2]
            path = facts["source"], facts["receiver"]
            row = [*values, model.sigma_m, getattr(model, "sigma_mps", math.inf), facts["power_db"]]
            rows[(one.timestamp - _EPOCH).total_seconds(), path, facts["interval_s"]].append(row)
        found = [Scan(*head, np.array(echoes)) for head, echoes in rows.items()]
        starts = self._starter.take(found, (timestamp - _EPOCH).total_seconds())
        return {Track([GaussianState(start.state, start.covariance, timestamp)]) for start in starts}
