"""Telling what kind of recording a file is, by its first bytes and then by its name."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from crtpulse.checks import finite_number, positive_number, whole_number
from crtpulse.errors import InputError
from crtpulse.io.recordings import file_meta, raw, sdriq, sigmf_collection, sigmf_reader, wav
from crtpulse.io.recordings.datatype import Datatype
from crtpulse.io.recordings.facts import MAX_CHANNELS, Facts
from crtpulse.io.recordings.input_file import STANDARD_INPUT, InputFile, beside, open_input
from crtpulse.io.recordings.layout import Layout
from crtpulse.io.recordings.recording import Recording

#: These are recognised from the file itself, so ``format`` accepts their names and ignores them.
_SELF_DESCRIBING = ("sigmf", "wav", "file-meta")
_ARCHIVE_ENDINGS = (
    *(f"{tar}{packing}" for tar in (".sigmf", ".tar") for packing in ("", ".gz", ".xz", ".bz2", ".zip")),
    ".tgz",
    ".zip",
)


def open_recording(
    path: str | os.PathLike[str],
    *,
    sample_rate: float | None = None,
    format: str | None = None,
    channel: int | Literal["all"] = 0,
    warn: Callable[[str], None] = warnings.warn,
    frequency_hz: float | None = None,
    channels: int | None = None,
    sound: bool = False,
) -> Recording:
    """Open a recording: SigMF, WAV, sdriq, GNU Radio's file-meta format or raw samples.

    Args:
        path: A file (for SigMF, either of the pair, an archive or a collection), a named pipe, or ``-`` for
            standard input.
        sample_rate: Samples a second. It overrides what the file or its name says.
        format: The sample format, such as ``cu8``, ``cs16`` or a SigMF datatype. It overrides likewise.
        channel: Which channel to read, or which recording of an archive or collection that holds several.
            With ``"all"``, samples have a second axis of channels, and a stereo WAV is two real ones.
        warn: Called with each warning, now or while the samples are read, and perhaps on another thread.
        frequency_hz: The centre frequency. It overrides likewise.
        channels: How many channels are interleaved, where no header says.
        sound: The recording is of sound, so a stereo WAV is two microphones. Otherwise it is I and Q if the
            file shows that, and needs ``format`` if it could be either.

    Raises:
        InputError: The file cannot be read, or does not say enough. The message says what is missing.
    """
    path = Path(path)
    label = "standard input" if str(path) == STANDARD_INPUT else str(path)
    facts = Facts(label, channel if channel == "all" else whole_number("the channel", channel), warn)
    if sample_rate is not None:
        facts.offer("sample_rate", positive_number("the sample rate", sample_rate), "`sample_rate`")
    if frequency_hz is not None:
        facts.offer("frequency_hz", finite_number("the frequency", frequency_hz), "`frequency_hz`")
    if channels is not None:
        if not 1 <= whole_number("`channels`", channels) <= MAX_CHANNELS:
            raise InputError(f"`channels` must be 1 to {MAX_CHANNELS}, not {channels}")
        facts.offer("channels", channels, "`channels`")
    facts.is_sound = sound
    if format is not None and format.lower() not in _SELF_DESCRIBING:
        facts.offer("datatype", Datatype.parse(format), "`format`")
    if path.name and not os.path.lexists(path):
        path = beside(path, path.name + sigmf_reader.META) or path
    given = open_input(facts.choose(sigmf_collection.members(path)))
    if not given.head:
        raise facts.refuse("it is empty; record or copy it again")
    return Recording(facts, _read_layout(given, facts))


def recording_name(path: str | os.PathLike[str]) -> str:
    """Return a file's name without the ending that tells its format, or ``rx`` for standard input."""
    if (name := Path(path).name) == STANDARD_INPUT:
        return "rx"
    for ending in (sigmf_reader.ANNOTATIONS, *_ARCHIVE_ENDINGS):
        if name.lower().endswith(ending):
            return name[: -len(ending)] or name
    if name.lower().endswith(file_meta.DETACHED):
        name = Path(name).stem
    return Path(name).stem


def _read_layout(given: InputFile, facts: Facts) -> Layout:
    if given.path and given.name.lower().endswith((sigmf_reader.META, sigmf_reader.DATA)):
        return sigmf_reader.read_pair(given, facts)
    if wav.is_wav(given.head):
        return wav.read(given, facts)
    if given.path and given.name.lower().endswith(_ARCHIVE_ENDINGS):
        # The unpackers take long to import.
        from crtpulse.io.recordings import sigmf_archive

        return sigmf_archive.read(given, facts)
    for read in (file_meta.read, sdriq.read, sigmf_reader.read_beside):
        if layout := read(given, facts):
            return layout
    return raw.read(given, facts)
