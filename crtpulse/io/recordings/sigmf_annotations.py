"""Writing what was found as SigMF annotations, in a new metadata file that points to the original samples."""

import bisect
import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from crtpulse import __version__
from crtpulse.io.output import check_output, written_whole
from crtpulse.io.recordings.layout import Span
from crtpulse.io.recordings.opening import recording_name
from crtpulse.io.recordings.recording import Recording
from crtpulse.io.recordings.sigmf_captures import Table
from crtpulse.io.recordings.sigmf_reader import ANNOTATIONS, USED_BITS
from crtpulse.io.recordings.sigmf_writer import EXTENSION, Captures, global_object, in_sigmf
from crtpulse.marks import Lost, Utc
from crtpulse.plan import Plan

#: Fields of the original that say where its samples lie, which is worked out afresh.
_PLACE = ("core:dataset", "core:metadata_only", "core:trailing_bytes", "core:offset", "core:sha512")


@dataclass(frozen=True)
class Annotation:
    """A stretch of signal time in the plan's channel."""

    start_s: float
    stop_s: float
    label: str
    comment: str


def annotations_path(path: Path, recording: Recording, *, overwrite: bool) -> Path:
    """Return where the annotations of the recording at ``path`` go, or say why they cannot."""
    if recording.sample_count is None:
        raise recording.facts.refuse("a pipe cannot be annotated; save it to a file first")
    target = path.with_name(recording_name(path) + ANNOTATIONS)
    check_output(target, overwrite=overwrite, inputs=[path])
    return target


def write_annotations(path: Path, recording: Recording, plan: Plan, found: Iterable[Annotation]) -> None:
    """Write the recording's metadata to ``path``, with its own annotations and those that were ``found``."""
    clock = _SampleClock(recording)
    centre_hz = (0.0 if recording.real else recording.frequency_hz or 0.0) + plan.offset_hz
    if plan.reach_hz is None:
        band = {}
    else:
        half_hz = plan.reach_hz + 1 / plan.pulse_s
        band = {"core:freq_lower_edge": centre_hz - half_hz, "core:freq_upper_edge": centre_hz + half_hz}
    annotations = _own_annotations(recording.layout.metadata)
    annotations += [
        {
            "core:sample_start": clock.sample(annotation.start_s),
            "core:sample_count": clock.sample(annotation.stop_s) - clock.sample(annotation.start_s),
            "core:label": annotation.label,
            "core:comment": annotation.comment,
            "core:generator": f"crtpulse {__version__}",
            **band,
        }
        for annotation in found
    ]
    annotations.sort(key=lambda annotation: annotation["core:sample_start"])
    header, captures = _dataset(recording, plan)
    metadata = {"global": header, "captures": captures, "annotations": annotations}
    with written_whole(path) as (draft,):
        draft.write_text(json.dumps(metadata, indent=2) + "\n")


def _own_annotations(metadata: Table) -> list[Table]:
    annotations = metadata.get("annotations")
    kept = [
        annotation
        for annotation in (annotations if isinstance(annotations, list) else [])
        if isinstance(annotation, dict)
        and isinstance(annotation.get("core:sample_start"), int | float)
        and not str(annotation.get("core:generator")).startswith("crtpulse ")
    ]
    offset = metadata["global"].get("core:offset") if metadata else None
    if isinstance(offset, int) and all(annotation["core:sample_start"] >= offset for annotation in kept):
        return [each | {"core:sample_start": each["core:sample_start"] - offset} for each in kept]
    return kept


def _dataset(recording: Recording, plan: Plan) -> tuple[Table, list[Table]]:
    """Return the global object and the captures, which skip whatever in the file is not samples."""
    facts, layout = recording.facts, recording.layout
    original = layout.metadata.get("global", {})
    header = {key: value for key, value in original.items() if key not in _PLACE}
    header |= global_object(facts.datatype(), recording.sample_rate, plan)
    header["core:num_channels"] = facts.channels()
    if facts.datatype().spare_bits:
        header[USED_BITS] = facts.datatype().bits - facts.datatype().spare_bits
    if isinstance(extensions := original.get("core:extensions"), list):
        header["core:extensions"] = [other for other in extensions if other != EXTENSION] + [EXTENSION]
    marks = Captures(recording.sample_rate, recording.frequency_hz)
    if "utc_ns" in facts.values:
        marks.mark(Utc(facts.values["utc_ns"]))
    own = {capture.get("core:sample_start", 0): capture for capture in _own_captures(layout.metadata)}
    captures, sample, position = [], 0, 0
    for part in layout.parts:
        if not isinstance(part, Span):
            marks.mark(part)
        elif part.size and (capture := marks.begin(sample, always=True)):
            kept = {key: value for key, value in own.get(sample, {}).items() if key != "core:header_bytes"}
            capture = kept | capture | {key: kept[key] for key in kept.keys() & {"core:frequency"}}
            if layout.path and part.offset > position:
                capture["core:header_bytes"] = part.offset - position
            captures.append(capture)
            sample, position = sample + part.size // facts.frame_bytes(), part.offset + part.size
    if layout.path is None:
        header["core:metadata_only"] = True
    else:
        header["core:dataset"] = layout.path.name
        if trailing_bytes := (layout.size or 0) - position:
            header["core:trailing_bytes"] = trailing_bytes
    if not in_sigmf(facts.datatype()):
        facts.warn(f"SigMF has no datatype {facts.datatype()}, so other programs may refuse its annotations")
    return header, captures


def _own_captures(metadata: Table) -> list[Table]:
    return [
        each for each in metadata.get("captures", []) if isinstance(each.get("core:sample_start", 0), int)
    ]


class _SampleClock:
    """Turns signal time, which counts lost samples, into the number of a sample in the file."""

    def __init__(self, recording: Recording) -> None:
        self._rate = recording.sample_rate
        self._counted = [0]
        self._stored = [0]
        lost = stored = 0
        for part in recording.layout.parts:
            if isinstance(part, Span):
                stored += (part.size or 0) // recording.facts.frame_bytes()
            elif isinstance(part, Lost):
                lost += part.count or 0
                self._counted.append(stored + lost)
                self._stored.append(stored)
        self._stored.append(stored)

    def sample(self, time_s: float) -> int:
        counted = max(0, round(time_s * self._rate))
        stretch = bisect.bisect_right(self._counted, counted) - 1
        return min(self._stored[stretch] + counted - self._counted[stretch], self._stored[stretch + 1])
