"""What the commands that read recordings share: their flags, and a progress bar."""

import argparse
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from crtpulse.io.recordings import Recording, open_recording
from crtpulse.marks import Chunk, Lost, Utc
from crtpulse.plan import Plan
from crtpulse_cli.options import hertz, is_for_sound
from crtpulse_cli.terminal import console, plain, warn

if TYPE_CHECKING:
    from rich.progress import Progress

FILE_HELP = "SigMF, WAV, sdriq, file-meta or raw samples; - is standard input"
CHANNEL_HELP = "which channel (default: 0); all makes each a receiver: NAME.0, NAME.1 ..."

#: Work that ends sooner than this shows no bar, and does not pay for importing one.
_FIRST_DRAW_S = 0.5
_REDRAW_S = 0.1


def channel(text: str) -> int | str:
    """Read a channel's number, or ``all``."""
    return text if text == "all" else int(text)


def add_recording_flags(parser: argparse.ArgumentParser, *, all_channels: bool = False) -> None:
    """Add the flags that ``recording_from`` reads."""
    group = parser.add_argument_group(
        "recording", "For what the file and its name do not say, or say wrongly."
    )
    group.add_argument("--rate", type=hertz, metavar="HZ", help="the sample rate, like 2.4M")
    group.add_argument("--format", help="the sample format: cu8, cs8, cs16, cf32 or any SigMF datatype")
    group.add_argument("--frequency", type=hertz, metavar="HZ", help="the centre of the band, like 1296M")
    group.add_argument("--channels", type=int, metavar="N", help="how many are interleaved in a raw file")
    if all_channels:
        group.add_argument("--channel", type=channel, default=0, metavar="N|all", help=CHANNEL_HELP)
    else:
        group.add_argument("--channel", type=int, default=0, metavar="N", help="which channel (default: 0)")


def recording_from(
    args: argparse.Namespace, path: Path, plan: Plan | None = None, warn: Callable[[str], None] = warn
) -> Recording:
    """Open a recording as the flags say. A ``plan`` for sound makes a stereo WAV two microphones."""
    settings = {"sample_rate": args.rate, "format": args.format, "frequency_hz": args.frequency}
    settings |= {"channel": args.channel, "channels": args.channels, "sound": is_for_sound(args, plan)}
    return open_recording(path, warn=warn, **settings)


class SampleBar:
    """Shows on a terminal how many of ``total`` samples are done, and leaves no trace.

    It draws only while it holds the lock ``screen``, which other threads take to print.
    """

    def __init__(self, label: str, total: int | None, screen: "threading.RLock | None" = None) -> None:
        self._screen = screen or threading.RLock()
        self._label = plain(label)
        self._total = total
        self._done = 0
        self._shown = total is not None and sys.stderr.isatty()
        self._due = time.monotonic() + _FIRST_DRAW_S
        self._progress: Progress | None = None

    def __enter__(self) -> "SampleBar":
        return self

    def __exit__(self, *_: object) -> None:
        self.clear()

    def count(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """Yield ``chunks``, and move the bar as each is done."""
        for chunk in chunks:
            yield chunk
            if not isinstance(chunk, Lost | Utc):
                self.advance(len(chunk))

    def advance(self, samples: int) -> None:
        """Count samples as done, and draw the bar if that is due."""
        with self._screen:
            self._done += samples
            if not self._shown or time.monotonic() < self._due:
                return
            progress = self._progress = self._progress or self._make()
            progress.update(progress.task_ids[0], completed=self._done)
            progress.start()
            progress.refresh()
            self._due = time.monotonic() + _REDRAW_S

    def clear(self) -> None:
        """Take the bar off the screen until it is next due, to make way for other text."""
        if self._progress is not None and self._progress.live.is_started:
            self._progress.stop()

    def _make(self) -> "Progress":
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

        progress = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
            console=console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        progress.add_task(self._label, total=self._total)
        return progress
