"""Printing receivers' events: JSON lines for programs, or news and a summary for people."""

import itertools
import sys
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

from crtpulse.events import Event, Gap, Health, Period, Pulse, Started, Stopped
from crtpulse.plan import Plan
from crtpulse.runs import HeardRun, RunLog
from crtpulse.units import format_quantity
from crtpulse_cli.advice import carrier_advice, what_would_fit
from crtpulse_cli.clues import Clues
from crtpulse_cli.hints import MUCH_CLIPPING, Evidence, print_causes
from crtpulse_cli.terminal import plain, print_table, table, warn

_MAX_TABLE_RUNS = 100


class Report:
    """Prints one receiver's events as they come.

    Args:
        plan: The receiver's plan.
        as_json: Standard output gets one JSON object a line and nothing else.
        method: The receiver's method.
        label: Put before each line, where several receivers share the screen.
        clues: What is known of the input, to say why no source is found, or one is off the channel.
        before_printing: Clears a progress bar from the screen.
    """

    def __init__(
        self,
        plan: Plan,
        *,
        as_json: bool,
        method: str = "soft",
        label: str | None = None,
        clues: Clues | None = None,
        before_printing: Callable[[], None] = lambda: None,
    ) -> None:
        self._plan = plan
        self._as_json = as_json
        self._method = method
        self._prefix = "" if label is None else f"{plain(label)}: "
        self._clues = clues
        self._told: set[object] = set()
        self._before_printing = before_printing
        self._log = RunLog(plan, _MAX_TABLE_RUNS)
        self.evidence = Evidence()
        self._overloaded = False

    @property
    def has_runs(self) -> bool:
        """Whether any source has started."""
        return self._log.count > 0

    def show(self, events: Sequence[Event]) -> None:
        """Print the next events."""
        if not (self._as_json and self.evidence.proves_plan):
            self._log.add(events)
        self.evidence.add(events)
        for event in events:
            if isinstance(event, Health):
                self._warn_of(event)
        if self._as_json:
            lines = [event.to_json() for event in events]
        else:
            news = ((event.time_s, self._news(event)) for event in events)
            lines = [f"{self._prefix}{time_s:12.6f} s  {text}" for time_s, text in news if text]
        if lines:
            if sys.stdout.isatty():
                self._before_printing()
            sys.stdout.write("\n".join(lines) + "\n")
            sys.stdout.flush()

    def summarise(self) -> None:
        """Print the table of runs, or on standard error the likely causes of there being none."""
        self._before_printing()
        log = self._log
        if not log.count:
            print_causes(self._plan, self._method, self.evidence, self._clues, self._prefix)
        elif not self._as_json:
            runs = "1 run" if log.count == 1 else f"{log.count:,} runs"
            title = f"{self._prefix}{runs} in {format_quantity(log.end_s, 's')}"
            if log.count > len(log.runs):
                title += f"; the last {len(log.runs)}"
            rows = [_row(run) for run in sorted(log.runs, key=lambda run: run.start_s)]
            headers = (
                "source",
                "start (s)",
                "stop (s)",
                "periods",
                "SNR (dB)",
                "clock (ppm)",
                "carrier",
                "note",
            )
            print(f"\n{title}")
            print_table(table(headers, rows))

    def question_plan(self) -> None:
        """Warn if another plan is seen to fit the input. That takes a few seconds."""
        if self._clues and (fit := what_would_fit(self._plan, self._clues)):
            doubt = (
                "" if self.evidence.is_miscoded else "few periods were certain, so these runs may be false. "
            )
            warn(f"{self._prefix}{doubt}{fit}")

    def _warn_of(self, health: Health) -> None:
        """Warn once of each thing that people can mend."""
        warnings: dict[object, str] = {
            source: f"more than one transmitter is using source {source}; give each a number of its own"
            for source in health.duplicate_sources
        }
        for source in health.unsteady_sources:
            warnings["unsteady", source] = (
                f"the carrier of source {source} is too unsteady for --integrate, so echoes may be missed; "
                "use a transmitter whose oscillator runs on between pulses"
            )
        for source in health.miscoded_sources:
            warnings["miscoded", source] = (
                f"source {source} does not have the plan's sweep or signs, so it is heard and timed less "
                "well; give its transmitter this plan, and an oscillator that runs on between pulses"
            )
        if health.clipping > MUCH_CLIPPING:
            warnings["clipping"] = (
                f"clipping: {health.clipping:.1%} of the samples are at their limit; lower the gain"
            )
        if health.off_channel_hz:
            warnings["off channel"] = carrier_advice(self._plan, health.off_channel_hz, self._clues)
        for key in sorted(warnings.keys() - self._told, key=str):
            self._told.add(key)
            self._before_printing()
            warn(f"{self._prefix}{warnings[key]}")

    def _news(self, event: Event) -> str | None:
        if isinstance(event, Pulse):
            collided = ", collided" if event.collided else ""
            return f"source {event.source} pulse {event.index}, {event.snr_db:.1f} dB{collided}"
        if isinstance(event, Started):
            doubts = HeardRun.of(event).doubts
            return ", ".join([f"source {event.source} started", f"{event.snr_db:.1f} dB", *doubts])
        if isinstance(event, Period) and event.integrated_s and event.echoes:
            return f"source {event.source} has " + "; ".join(
                f"an echo at {format_quantity(float(f'{echo.delay_s:.4g}'), 's')}, "
                f"{echo.doppler_hz:+.1f} Hz, {echo.power_db:.1f} dB"
                for echo in event.echoes
            )
        if isinstance(event, Stopped):
            return f"source {event.source} stopped"
        if isinstance(event, Gap):
            length = "unknown length" if event.duration_s is None else format_quantity(event.duration_s, "s")
            return f"samples lost: a gap of {length}"
        if isinstance(event, Health) and event.overloaded != self._overloaded:
            self._overloaded = event.overloaded
            return "the channel is too full to judge" if event.overloaded else "the channel has cleared"
        return None


class Reports:
    """A ``Report`` for each receiver of one input. Leaving its ``with`` block prints the summaries."""

    def __init__(
        self, names: Sequence[str], plan: Plan, *, label: str | None = None, **settings: Any
    ) -> None:
        self._reports = {
            name: Report(plan, label=name if len(names) > 1 else label, **settings) for name in names
        }

    @property
    def has_runs(self) -> bool:
        """Whether any source has started."""
        return any(report.has_runs for report in self._reports.values())

    @property
    def proves_plan(self) -> bool:
        """Whether any receiver has heard enough that the plan must be right."""
        return any(report.evidence.proves_plan for report in self._reports.values())

    def __enter__(self) -> "Reports":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None or (self.has_runs and not issubclass(kind, BrokenPipeError)):
            self.summarise()

    def show(self, events: Sequence[Event]) -> None:
        """Print the next events."""
        for name, some in itertools.groupby(events, attrgetter("receiver")):
            self._reports[name].show(list(some))

    def summarise(self) -> None:
        """Print the tables of runs. If no channel has one, say once what the likely causes are."""
        heard = {name: report for name, report in self._reports.items() if report.has_runs}
        for report in list(heard.values()) or list(self._reports.values())[:1]:
            report.summarise()
        # One period proves little: it can be a part of another plan's.
        if heard and all(one.evidence.lead < 2 or one.evidence.is_miscoded for one in heard.values()):
            next(iter(heard.values())).question_plan()
        if heard and (silent := [name for name in self._reports if name not in heard]):
            warn(f"no source was found by {', '.join(silent)}")


def _row(run: HeardRun) -> tuple[object, ...]:
    return (
        run.source,
        f"{run.start_s:.6f}",
        "still on" if run.stop_s is None else f"{run.stop_s:.6f}",
        run.periods,
        f"{run.snr_db:.1f}",
        "" if run.clock_ppm is None else f"{run.clock_ppm:+.1f}",
        "" if run.carrier_hz is None else f"{run.carrier_hz / 1e3:.2f} kHz",
        ", ".join(run.doubts),
    )
