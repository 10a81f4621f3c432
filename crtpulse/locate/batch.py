"""All of a site's arrivals in, positions and tracks out."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack

from crtpulse.errors import InputError
from crtpulse.events import Event, Period
from crtpulse.locate.arrivals.columns import Row
from crtpulse.locate.arrivals.table import ArrivalTable, rows_of_table
from crtpulse.locate.arrivals.timeline import Timelines, is_a_result
from crtpulse.locate.engine import Engine
from crtpulse.locate.notices import Notices, unlisted
from crtpulse.locate.reports.receivers import ReceiverReport
from crtpulse.locate.settings import DEFAULT_CLOCK_WANDER_PPM, Settings
from crtpulse.locate.site import Site
from crtpulse.locate.windows.whole import by_receiver, long_windows
from crtpulse.locate.windows.window import Window
from crtpulse.plan import Plan


class BatchLocator:
    """Finds positions and tracks as ``Locator`` does, from complete logs of events or an ``ArrivalTable``.

    Since it sees far ahead, the receivers' clocks may be any distance apart, and it can calibrate the site.
    The arguments that are not listed here are ``Locator``'s.

    Args:
        plan: The plan that the receivers used. A table needs none.
        calibrate: Adjust the speed of the pulses and the site's places to the data.
        clocks_within_s: How well the receivers' clocks are known to agree at first. It may be needed to tell
            which ping is which, if the beacons ping at even intervals.
        clock_wander_ppm: The least that a clock's rate changes in one second. More is found in the data.

    Attributes:
        receivers: After a run, a ``ReceiverReport`` on each receiver.
        site: The site as given, or after a run, with the speed and the places that the run used.
        speed_mps: The site's speed, or after a run that could calibrate it, the measured one.
        speed_sigma_mps: The standard deviation of a measured speed, or None.
        problems: After a run, why sources that were heard had no position, and echoes no track.
    """

    def __init__(
        self,
        site: Site,
        plan: Plan | None = None,
        *,
        name: str = "locate",
        calibrate: bool = False,
        clocks_within_s: float | None = None,
        trust_utc: bool = False,
        same_clock: bool = False,
        extra_sigma_s: float = 0.0,
        clock_wander_ppm: float = DEFAULT_CLOCK_WANDER_PPM,
        target_speed_mps: float | None = None,
        target_acceleration_mps2: float | None = None,
        on_notice: Callable[[str], None] | None = None,
    ) -> None:
        others = target_speed_mps, target_acceleration_mps2, clocks_within_s, calibrate
        self._settings = Settings(trust_utc, same_clock, extra_sigma_s, clock_wander_ppm, *others)
        self._settings.check(site, plan)
        self._given, self._plan, self._name, self._on_notice = site, plan, name, on_notice
        self.receivers: list[ReceiverReport] = []
        self.site, self.speed_mps = site, site.speed_mps
        self.speed_sigma_mps: float | None = None
        self.problems: list[str] = []

    def run(self, data: ArrivalTable | Iterable[Event]) -> Iterator[Event]:
        """Read a table or all the receivers' events, and then yield the results in the order of time.

        The last is ``End``. ``receivers`` and ``problems`` are set only once the results have been read.
        """
        site, notices = self._given, Notices(self._on_notice)
        with ExitStack() as stack:
            if isinstance(data, ArrivalTable):
                legend, queues = rows_of_table(data, site, notices)
            elif self._plan is None:
                raise InputError("events need the plan that they were received with; give `plan`")
            else:
                lines = Timelines(site, self._plan)
                rows = self._rows(data, lines, notices)
                legend, queues = lines.legend, stack.enter_context(by_receiver(rows, len(lines)))
            engine = Engine(site, self._plan, legend, self._settings, self._name, notices)
            window = Window(site, legend, self._settings, engine.placer.confirms)
            # A table is in memory anyway, and its clocks may have any zero.
            for aligned in long_windows(
                window, queues, len(data) if isinstance(data, ArrivalTable) else None
            ):
                yield from engine.take(aligned)
        end, survey, self.problems = engine.end(), engine.placer.model.survey, engine.problems
        self.site, self.speed_mps = survey.site, survey.site.speed_mps
        self.speed_sigma_mps, self.receivers = survey.speed_sigma_mps, [*engine.findings.receivers.reports()]
        yield end

    def _rows(self, events: Iterable[Event], lines: Timelines, notices: Notices) -> Iterator[Row]:
        for event in itertools.filterfalse(is_a_result, events):
            if event.receiver in lines:
                yield from lines.take(event)
            elif isinstance(event, Period):
                notices.say(f"events are passed over: {unlisted(self._given, event.receiver)}")
