"""Writing SigMF as the samples come, so that what is on disk can be read at any moment."""

import json
import os
import re
from contextlib import suppress
from io import FileIO
from pathlib import Path

from crtpulse import __version__
from crtpulse.checks import finite_number, positive_number
from crtpulse.errors import InputError, LinkError
from crtpulse.io.output import check_output
from crtpulse.io.recordings.datatype import Datatype
from crtpulse.io.recordings.sigmf_captures import UNKNOWN_GAP, UNKNOWN_UTC, Table
from crtpulse.io.recordings.sigmf_reader import DATA, META, PLAN
from crtpulse.marks import Chunk, Lost, Utc
from crtpulse.plan import Plan
from crtpulse.utc import format_utc

EXTENSION = {"name": "crtpulse", "version": "1.0.0", "optional": True}

_CLOSING = b"\n  ]\n}\n"


def global_object(datatype: Datatype, sample_rate: float, plan: Plan | None) -> Table:
    """Return the fields that all metadata from this project begins with."""
    return {
        "core:datatype": str(datatype),
        "core:sample_rate": sample_rate,
        "core:version": "1.2.0",
        "core:extensions": [EXTENSION],
    } | ({PLAN: plan.to_dict()} if plan else {})


def in_sigmf(datatype: Datatype) -> bool:
    """Tell whether the specification has this datatype."""
    return datatype.bits != 24 and (datatype.kind, datatype.bits) != ("f", 16)


def pair_of(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    """Return the metadata file and the data file of a name, which may have either's ending."""
    stem = re.sub(r"(?i)(?<=[^/])\.sigmf(-meta|-data)?$", "", os.fspath(path))
    return Path(stem + META), Path(stem + DATA)


class Captures:
    """Turns the marks of a stream into SigMF captures. Marks with no sample between them share one."""

    def __init__(self, sample_rate: float, frequency_hz: float | None) -> None:
        self._sample_rate = sample_rate
        self._tuning = {} if frequency_hz is None else {"core:frequency": frequency_hz}
        self._lost = 0
        self._pending: Table | None = {}

    def mark(self, mark: Lost | Utc) -> None:
        """Note a mark for the next capture."""
        pending = self._pending = self._pending or {}
        utc_ns = pending.pop("core:datetime", None)
        if isinstance(mark, Utc):
            utc_ns, pending[UNKNOWN_UTC] = mark.ns, mark.ns is None
        elif mark.count is None:
            utc_ns, pending[UNKNOWN_GAP] = None, True
        else:
            self._lost += int(mark.count)
            utc_ns = None if utc_ns is None else utc_ns + round(mark.count / self._sample_rate * 1e9)
        pending["core:datetime"] = utc_ns

    def begin(self, sample_start: int, *, always: bool = False) -> Table | None:
        """Return the capture that begins at this sample, if it is the first or marks call for one."""
        pending, self._pending = self._pending, None
        if pending is None and not always:
            return None
        capture: Table = {"core:sample_start": sample_start, "core:global_index": sample_start + self._lost}
        for key, value in (pending or {}).items():
            if value is not None and value is not False:
                capture[key] = format_utc(value) if key == "core:datetime" else value
        return capture | self._tuning


class SigmfWriter:
    """Writes a SigMF recording, a metadata file and a data file, as samples come. It is a context manager.

    Nothing is buffered, so a kill or a full disk leaves a readable recording.

    Args:
        path: The name of the pair, with or without ``.sigmf-meta`` or ``.sigmf-data``.
        sample_rate: Samples a second.
        datatype: How to store samples, by SigMF's name, such as ``ci16_le``, or ``rf32_le`` for real ones.
            Integer types clip at full scale, which is 1. I/Q pairs of this type are stored as they are.
        plan: Stored in the metadata, so that the recording can be replayed with no flags.
        frequency_hz: The centre frequency.
        description: Free text for the metadata.
        overwrite: Replace a recording of this name, which otherwise raises ``InputError``.
        channels: If given, samples have a second axis of so many channels.

    Attributes:
        meta_path: The metadata file.
        data_path: The data file.
        sample_count: How many samples have been written.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        sample_rate: float,
        *,
        datatype: str = "cf32_le",
        plan: Plan | None = None,
        frequency_hz: float | None = None,
        description: str | None = None,
        overwrite: bool = False,
        channels: int | None = None,
    ) -> None:
        self.meta_path, self.data_path = pair_of(path)
        self.sample_count = 0
        sample_rate = positive_number("the sample rate", sample_rate)
        self._datatype = Datatype.parse(datatype)
        if not in_sigmf(self._datatype):
            raise InputError(f"SigMF has no datatype {datatype}; use cf32_le, ci16_le, ci8 or cu8")
        if frequency_hz is not None:
            frequency_hz = finite_number("the frequency", frequency_hz)
        self._captures = Captures(sample_rate, frequency_hz)
        self._separator = b"\n    "
        header = global_object(self._datatype, sample_rate, plan)
        header["core:recorder"] = f"crtpulse {__version__}"
        self._channels = channels
        if channels is not None:
            header["core:num_channels"] = channels
        if description:
            header["core:description"] = description
        # Captures come last, so that adding one rewrites only the closing brackets.
        opening = json.dumps({"global": header, "annotations": [], "captures": []}, indent=2).encode()
        opening = opening[: opening.rindex(b"]")]
        self._meta, self._data = self._create(overwrite)
        self._meta_bytes = len(opening)
        self._put(self._meta, memoryview(opening + _CLOSING))

    def __enter__(self) -> "SigmfWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, chunk: Chunk) -> None:
        """Add an array of samples, or a ``Lost`` or ``Utc`` mark. A failing disk raises ``LinkError``."""
        if isinstance(chunk, Lost | Utc):
            if isinstance(chunk, Lost) and not self.sample_count:
                self._begin_capture()  # A loss shows only as a step from one capture to the next.
            self._captures.mark(chunk)
        elif len(chunk):
            data = self._datatype.encode(
                chunk if self._channels is None else chunk.reshape(-1, *chunk.shape[2:])
            )
            self._begin_capture()
            self._put(self._data, data.data)
            self.sample_count += len(chunk)

    def close(self) -> None:
        """Write any last mark and close the files. A second call does nothing."""
        if not self._meta.closed:
            with self._meta, self._data:
                self._begin_capture()

    def _create(self, overwrite: bool) -> tuple[FileIO, FileIO]:
        for path in (self.meta_path, self.data_path):
            check_output(path, overwrite=overwrite)
        mode = "w" if overwrite else "x"
        try:
            return FileIO(self.meta_path, mode), FileIO(self.data_path, mode)
        except OSError as error:
            raise InputError(
                f"cannot write {error.filename}: {error.strerror}; choose another place"
            ) from None

    def _begin_capture(self) -> None:
        if (capture := self._captures.begin(self.sample_count)) is not None:
            entry = self._separator + json.dumps(capture).encode()
            self._meta.seek(self._meta_bytes)
            self._put(self._meta, memoryview(entry + _CLOSING))
            self._meta_bytes += len(entry)
            self._separator = b",\n    "

    def _put(self, file: FileIO, data: memoryview) -> None:
        try:
            while data:
                data = data[file.write(data) :]
        except OSError as error:
            self._salvage()
            raise LinkError(
                f"cannot write {file.name}: {error.strerror}; free some space or choose another place. "
                f"The first {self.sample_count:,} samples are saved"
            ) from error

    def _salvage(self) -> None:
        """Take back a half-written capture or sample, which needs no new space, and close."""
        with suppress(OSError), self._data:
            frame_bytes = self._datatype.sample_bytes * (self._channels or 1)
            self.sample_count = self._data.tell() // frame_bytes
            self._data.truncate(self.sample_count * frame_bytes)
        with suppress(OSError), self._meta:
            self._meta.seek(self._meta_bytes)
            self._meta.write(_CLOSING)
            self._meta.truncate()
