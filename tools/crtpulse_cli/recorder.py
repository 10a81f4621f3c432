"""``listen --record``: a recording that begins with the first samples, so a dead radio replaces nothing."""

import argparse
from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, islice

from crtpulse.io.live.live_input import Opened
from crtpulse.io.recordings import SigmfWriter
from crtpulse.io.recordings.datatype import Datatype
from crtpulse.io.recordings.sigmf_writer import pair_of
from crtpulse.marks import Chunk
from crtpulse.plan import Plan
from crtpulse_cli.ctrl_c import CtrlC
from crtpulse_cli.options import check_outputs


class Recorder:
    """Saves a live input, up to the last sample that came. It is a context manager."""

    def __init__(self, args: argparse.Namespace, datatype: Datatype, plan: Plan, ctrl_c: CtrlC) -> None:
        check_outputs(args, *pair_of(args.record))
        self._open = partial(
            SigmfWriter, args.record, datatype=str(datatype), plan=plan, overwrite=args.force
        )
        self._ctrl_c, self._is_left = ctrl_c, False
        self._saved: Iterator[Chunk] = iter(())

    def __enter__(self) -> "Recorder":
        return self

    def __exit__(self, *_: object) -> None:
        # The reader may have given up, as at a closed pipe or a second Ctrl-C, with samples still waiting.
        self._is_left = True
        deque(self._saved, maxlen=0)

    def stopped(self) -> bool:
        """Tell the input that it should stop, and give what it holds."""
        return self._is_left or self._ctrl_c.pressed

    def saving(self, chunks: Iterable[Chunk], opened: Opened, frequency_hz: float | None) -> Iterator[Chunk]:
        """Yield each chunk once it is on disk."""
        self._saved = self._save(iter(chunks), opened, frequency_hz)
        return self._saved

    def _save(self, chunks: Iterator[Chunk], opened: Opened, frequency_hz: float | None) -> Iterator[Chunk]:
        held: list[Chunk] = []
        if first := list(islice(chunks, 1)):
            with self._open(
                opened.sample_rate, frequency_hz=frequency_hz, channels=opened.channels
            ) as writer:
                for chunk in chain(first, chunks):
                    writer.write(chunk)
                    if self.stopped():  # the disk need not wait for a receiver that is behind
                        held.append(chunk)
                    else:
                        yield chunk
        yield from held
