"""The replay of one recording: checking it, running it here or in a worker, and annotating it."""

import argparse
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from crtpulse.errors import CrtpulseError, InputError, LinkError
from crtpulse.events import End, Event, Health
from crtpulse.io.recordings import Recording
from crtpulse.marks import Chunk, Lost
from crtpulse.plan import Plan
from crtpulse.receive import Receiver, ReceiverArray
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.memory import LARGE_BYTES, needed_bytes
from crtpulse.runs import RunLog
from crtpulse.units import format_bytes, format_quantity
from crtpulse_cli.options import plan_from
from crtpulse_cli.reading import recording_from
from crtpulse_cli.receiving import Deliver, receive, receiver_from, receiver_names, receiver_settings
from crtpulse_cli.workers import Outbox

# A worker sends its events with each second of signal, or when it has so many.
_EVENTS_A_MESSAGE = 512
# The most filtered samples in a chunk. They queue for the receiver, so more would cost memory and cache.
_FINE_A_CHUNK = 1 << 19


@dataclass(frozen=True)
class ReplayJob:
    """All that a worker needs to replay a file."""

    path: Path
    name: str
    plan: Plan
    args: argparse.Namespace

    def receivers(self, recording: Recording) -> list[str]:
        """Return the names in a recording's events."""
        return receiver_names(self.args, self.name, recording.facts.channels())

    def run(
        self, recording: Recording, watch: Callable[[Iterator[Chunk]], Iterable[Chunk]], deliver: Deliver
    ) -> None:
        """Deliver the events of a recording. Its chunks pass through ``watch``, to be paced or ended."""
        args, rate, real = self.args, recording.sample_rate, recording.real
        names = self.receivers(recording)
        if args.gnuradio:
            from gr_crtpulse.replay import run_through_blocks

            settings = receiver_settings(args, real, names[0], recording.frequency_hz)
            run_through_blocks(
                watch(recording.chunks()),
                self.plan,
                rate,
                method=args.method,
                on_event=lambda event: deliver([event]),
                trace=args.trace,
                **settings,
            )
        else:
            receiver = receiver_from(args, self.plan, rate, real, names, recording.frequency_hz)
            receive(receiver, watch(self._chunks(recording, receiver)), deliver)

    def _chunks(self, recording: Recording, receiver: Receiver | ReceiverArray) -> Iterator[Chunk]:
        """Return a recording's chunks, filtered on the thread that reads them as far as that can be."""
        from crtpulse.receive.channel.ahead import stand_in

        if not isinstance(receiver, Receiver) or self.args.realtime:
            return recording.chunks()
        most = (
            _FINE_A_CHUNK
            * Grid.choose(
                self.plan, recording.sample_rate, real=recording.real, search=self.args.method == "soft"
            ).decimation
        )
        if recording.sample_count is None or any(isinstance(part, Lost) for part in recording.layout.parts):
            return recording.chunks(prepare=receiver.prepare, most_samples=most)
        return recording.chunks(
            prepare=lambda samples: stand_in(receiver.prepare(samples)), most_samples=most
        )


@dataclass
class Outcome:
    """What a worker sends back after the events."""

    warnings: list[str] = field(default_factory=list)
    error: CrtpulseError | None = None


def plan_for(recording: Recording, args: argparse.Namespace, given: Plan | None = None) -> Plan:
    """Return ``given``, or else the plan of the flags and the recording, if the recording can carry it."""
    try:
        plan = given or plan_from(args, recording.plan)
        needed = needed_bytes(plan, recording.sample_rate, real=recording.real, method=args.method)
        if needed > LARGE_BYTES and (duration_s := recording.duration_s or math.inf) < plan.period_s:
            raise InputError(
                f"it lasts {format_quantity(duration_s, 's')}, under one period of "
                f"{format_quantity(plan.period_s, 's')}, and searching it would take "
                f"{format_bytes(needed)} of memory; check the plan and the unit of its slot"
            )
    except InputError as error:
        raise recording.facts.refuse(str(error)) from None
    return plan


def run_in_worker(job: ReplayJob, outbox: Outbox) -> Outcome:
    """Replay a file, send its events in lists, and return what else came of it, a failure included."""
    outcome = Outcome()
    held: list[Event] = []

    def deliver(events: list[Event]) -> None:
        held.extend(events)
        if len(held) >= _EVENTS_A_MESSAGE or any(isinstance(event, Health | End) for event in events):
            outbox.send(held)
            held.clear()

    try:
        recording = recording_from(job.args, job.path, job.plan, outcome.warnings.append)
        job.run(recording, partial(itertools.takewhile, lambda _: not outbox.asked_to_stop()), deliver)
    except CrtpulseError as error:
        # GNU Radio's errors would need GNU Radio to be unpickled.
        outcome.error = (InputError if isinstance(error, InputError) else LinkError)(str(error))
    except MemoryError:
        outcome.error = InputError("out of memory; lower --jobs, or choose a smaller plan")
    except Exception:
        outcome.error = LinkError("the replay failed in its worker; replay it alone to see why")
    outcome.warnings = [warning.removeprefix(f"{job.path}: ") for warning in outcome.warnings]
    return outcome


def annotate(path: Path, recording: Recording, plan: Plan, logs: dict[str, RunLog]) -> None:
    """Write each run of each receiver as an annotation."""
    from crtpulse.io.recordings.sigmf_annotations import Annotation, write_annotations

    found = []
    for name, log in logs.items():
        for run in log.runs:
            notes = [f"at {name}"] * (len(logs) > 1) + [f"{run.periods} periods", f"{run.snr_db:.1f} dB"]
            notes += [*run.doubts, *["still on at the end"] * (run.stop_s is None)]
            stop_s = log.end_s if run.stop_s is None else run.stop_s
            found.append(Annotation(run.start_s, stop_s, f"source {run.source}", ", ".join(notes)))
    write_annotations(path, recording, plan, found)
