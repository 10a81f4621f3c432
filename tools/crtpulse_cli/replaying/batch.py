"""Replaying several recordings to one screen and one publisher, so that one bad file loses no other."""

import argparse
import os
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from crtpulse.errors import CrtpulseError, InputError, LinkError
from crtpulse.events import End, Event
from crtpulse.io.recordings import Recording, sigmf_collection
from crtpulse.io.recordings.input_file import STANDARD_INPUT
from crtpulse.io.recordings.opening import recording_name
from crtpulse.io.recordings.sigmf_reader import ANNOTATIONS
from crtpulse.marks import Chunk
from crtpulse.runs import RunLog
from crtpulse_cli.clues import clues_of
from crtpulse_cli.ctrl_c import CtrlC
from crtpulse_cli.options import whole_plan_from
from crtpulse_cli.pools.pool import GivenUp, PoolFailed
from crtpulse_cli.reading import SampleBar, recording_from
from crtpulse_cli.receiving import Deliver, begin_trace
from crtpulse_cli.replaying.job import ReplayJob, annotate, plan_for, run_in_worker
from crtpulse_cli.replaying.pacer import Pacer
from crtpulse_cli.report import Reports
from crtpulse_cli.terminal import note
from crtpulse_cli.workers import local_jobs, stream_jobs

if TYPE_CHECKING:
    from crtpulse.io.zeromq import Publisher


@dataclass(frozen=True)
class _File:
    job: ReplayJob
    recording: Recording
    annotations: Path | None


class Batch:
    """Opens the files that the flags name, and replays those that can be. ``finish`` tells of the rest."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._args = args
        self._cores = local_jobs(args)
        self._failures: list[CrtpulseError] = []
        self._screen = threading.RLock()
        self._bar = SampleBar("", None)
        self._ctrl_c = CtrlC()
        self._publisher: Publisher | None = None
        self._unsent: list[Event] = []
        self._abandoned = False
        self._paths = [member for path in args.files for member in _members(path)]
        self.files = self._open_all()
        if args.trace and args.cluster is not None:
            raise InputError("a cluster cannot write the trace here; leave out --cluster or --trace")
        begin_trace(args)

    def replay(self, publisher: "Publisher | None") -> None:
        """Replay the files that opened."""
        args, files, self._publisher = self._args, self.files, publisher
        counts = [file.recording.sample_count for file in files]
        has_pipe = None in counts
        if args.cluster is not None and has_pipe:
            raise InputError("a cluster cannot read a pipe; save it to a file first")
        label = files[0].job.name if len(files) == 1 else f"{len(files)} recordings"
        self._bar = SampleBar(label, None if has_pipe else sum(filter(None, counts)), self._screen)
        with self._ctrl_c, self._bar, ExitStack() as stack:
            stack.callback(self._publish, [], is_last=True)
            if args.realtime and len(files) > 1:
                self._replay_together()
            elif args.cluster is not None or (min(len(files), self._cores) > 1 and not has_pipe):
                self._replay_in_workers()
            else:
                for file in files:
                    if not self._stopping():
                        self._replay_here(file, Pacer(self._stopping) if args.realtime else None)

    def finish(self) -> None:
        """Raise an error if any file failed."""
        if self._failures:
            kind = InputError if all(isinstance(error, InputError) for error in self._failures) else LinkError
            raise kind(f"{len(self._failures)} of {len(self._paths)} files could not be replayed")

    def _open_all(self) -> list[_File]:
        args = self._args
        if sum(str(path) == STANDARD_INPUT for path in args.files) > 1:
            raise InputError("standard input can be read only once; give - once")
        plan = whole_plan_from(args)
        opened: list[tuple[Path, Recording]] = []
        for path in self._paths:
            with self._failing_alone(path):
                opened.append((path, recording_from(args, path, plan, self._warn)))
        # A pattern like rx.* names several files of one recording, and perhaps annotations that are to go.
        chosen: dict[object, Path] = {}
        for path, recording in sorted(opened, key=lambda each: args.annotate and ANNOTATIONS in each[0].name):
            chosen.setdefault((recording.layout.path or path, recording_name(path)), path)
        kept = set(chosen.values())
        opened = [each for each in opened if each[0] in kept]
        files: list[_File] = []
        names = _receiver_names([path for path, _ in opened])
        for (path, recording), name in zip(opened, names, strict=True):
            with self._failing_alone(path):
                job = ReplayJob(path, name, plan_for(recording, args, plan), args)
                files.append(_File(job, recording, self._annotations_path(path, recording, files)))
        return files

    def _annotations_path(self, path: Path, recording: Recording, others: list[_File]) -> Path | None:
        if not self._args.annotate:
            return None
        from crtpulse.io.recordings.sigmf_annotations import annotations_path

        target = annotations_path(path, recording, overwrite=self._args.force)
        if any(other.annotations == target for other in others):
            raise InputError(f"another file's annotations go to {target} too; rename one of the two")
        return target

    def _replay_here(self, file: _File, pacer: Pacer | None) -> None:
        def watch(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
            paced = pacer.pace(chunks, file.recording.sample_rate) if pacer else chunks
            return self._bar.count(self._ctrl_c.guard(paced))

        with self._output(file) as deliver:
            file.job.run(file.recording, watch, deliver)

    def _replay_together(self) -> None:
        from concurrent.futures import ThreadPoolExecutor, as_completed

        pacer = Pacer(self._stopping)
        with ThreadPoolExecutor(len(self.files)) as threads:
            try:
                for done in as_completed(
                    threads.submit(self._replay_here, each, pacer) for each in self.files
                ):
                    done.result()
            finally:
                self._abandoned = True

    def _replay_in_workers(self) -> None:
        # The files fill the cores, so each keeps to one. A cluster's workers have other working folders.
        alone, is_remote = (
            argparse.Namespace(**vars(self._args) | {"jobs": 1}),
            self._args.cluster is not None,
        )
        jobs = [
            replace(file.job, args=alone, path=file.job.path.absolute() if is_remote else file.job.path)
            for file in self.files
        ]
        with closing(stream_jobs(run_in_worker, jobs, self._args, self._poll)) as waits:
            for wait, file in zip(waits, self.files, strict=False):
                with suppress(GivenUp), self._output(file) as deliver:
                    outcome = wait(deliver)
                    for warning in outcome.warnings:
                        file.recording.facts.warn(warning)
                    if outcome.error:
                        raise outcome.error
                self._bar.advance(file.recording.sample_count or 0)

    @contextmanager
    def _output(self, file: _File) -> Iterator[Deliver]:
        """Give the function that takes one file's events, and after them print its summary and annotate."""
        job, args = file.job, self._args
        names = job.receivers(file.recording)
        reports = Reports(
            names,
            job.plan,
            as_json=args.json,
            method=args.method,
            label=job.name if len(self._paths) > 1 else None,
            clues=clues_of(file.recording),
            before_printing=self._bar.clear,
        )
        logs = {name: RunLog(job.plan) for name in names}

        def deliver(events: list[Event]) -> None:
            with self._screen:
                reports.show(events)
                self._publish(events)
            for event in events if file.annotations else ():
                logs[event.receiver].add([event])

        with self._failing_alone(job.path):
            yield deliver
            with self._screen:
                reports.summarise()
                if file.annotations and not self._stopping():
                    annotate(file.annotations, file.recording, job.plan, logs)
                    self._say(f"wrote {file.annotations}")

    @contextmanager
    def _failing_alone(self, path: Path) -> Iterator[None]:
        try:
            yield
        except CrtpulseError as error:
            if len(self._paths) == 1 or isinstance(error, PoolFailed):
                raise
            self._failures.append(error)
            self._say(f"crtpulse replay: {'' if path.name in str(error) else f'{path}: '}{error}")

    def _publish(self, events: list[Event], *, is_last: bool = False) -> None:
        """Hold an ``end`` until another event follows, so that no subscriber takes it for the last."""
        if self._publisher:
            due, self._unsent = self._unsent + events, []
            if due and isinstance(due[-1], End) and not is_last:
                self._unsent = [due.pop()]
            for event in due:
                self._publisher.publish(event)

    def _poll(self) -> bool:
        self._bar.advance(0)
        return self._stopping()

    def _stopping(self) -> bool:
        return self._ctrl_c.pressed or self._abandoned

    def _warn(self, message: str) -> None:
        self._say(f"warning: {message}")

    def _say(self, message: str) -> None:
        with self._screen:
            self._bar.clear()
            note(message)


def _members(path: Path) -> list[Path]:
    try:
        return sigmf_collection.members(path)
    except InputError:
        return [path]  # it fails again when it is opened, and then alone


def _receiver_names(paths: Sequence[Path]) -> list[str]:
    """Name each receiver after its file, with as much of the path as tells it from the others."""
    names = [recording_name(path) for path in paths]
    for whole_name in (False, True):
        counts = Counter(names)
        alike = [index for index, name in enumerate(names) if counts[name] > 1]
        for name in {names[index] for index in alike}:
            group = {
                index: Path(os.path.normpath(paths[index].absolute()))
                for index in alike
                if names[index] == name
            }
            shared = os.path.commonpath([path.parent for path in group.values()])
            for index, path in group.items():
                shown = path if whole_name else path.with_name(name)
                names[index] = shown.relative_to(shared).as_posix()
    seen: Counter[str] = Counter()
    for index, name in enumerate(names):
        seen[name] += 1
        names[index] += f"#{seen[name]}" * (seen[name] > 1)
    return names
