"""``crtpulse info``: what a recording holds, and where each fact came from."""

import argparse
import json
from pathlib import Path
from typing import Any

from crtpulse.io.recordings import Recording
from crtpulse.marks import Lost
from crtpulse.units import format_quantity
from crtpulse.utc import format_utc
from crtpulse_cli.options import add_json_flag
from crtpulse_cli.reading import FILE_HELP, add_recording_flags, recording_from
from crtpulse_cli.terminal import print_table, table, with_flags

_KINDS = {"f": "floating point", "i": "signed", "u": "unsigned"}


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    parser.add_argument("file", type=Path, metavar="FILE", help=FILE_HELP)
    add_json_flag(parser)
    add_recording_flags(parser)


def run(args: argparse.Namespace) -> None:
    """Print the facts. It reads headers, and at most the opening of a stereo WAV, so any size is quick."""
    recording = recording_from(args, args.file)
    facts = _facts(recording)
    if args.json:
        print(json.dumps(facts))
    else:
        print_table(table(("fact", "value", "from"), _rows(facts, recording)))


def _facts(recording: Recording) -> dict[str, Any]:
    known, layout = recording.facts, recording.layout
    is_file = recording.sample_count is not None
    gaps = [part for part in layout.parts if isinstance(part, Lost)] if is_file else []
    origins = {
        ("utc" if name == "utc_ns" else name): with_flags(origin) for name, origin in known.origins.items()
    }
    if is_file:
        origins["sample_count"] = "the size of the data"
    return {
        "file": known.label,
        "container": layout.kind,
        "datatype": str(known.datatype()),
        "real": recording.real,
        "sample_rate": recording.sample_rate,
        "sample_count": recording.sample_count,
        "duration_s": recording.duration_s,
        "channels": known.channels(),
        "frequency_hz": recording.frequency_hz,
        "utc": format_utc(known.values["utc_ns"]) if "utc_ns" in known.values else None,
        "gaps": len(gaps) if is_file else None,
        "lost_samples": sum(gap.count or 0 for gap in gaps) if is_file else None,
        "plan": recording.plan and recording.plan.to_dict(),
        "description": known.values.get("description"),
        "origins": origins,
    }


def _rows(facts: dict[str, Any], recording: Recording) -> list[tuple[str, str, str]]:
    datatype, plan = recording.facts.datatype(), recording.plan
    shown = {
        "file": ("file", facts["file"]),
        "container": ("container", facts["container"]),
        "datatype": (
            "sample format",
            f"{datatype}: {'real' if datatype.real else 'I/Q'}, {datatype.bits}-bit {_KINDS[datatype.kind]}",
        ),
        "sample_rate": ("sample rate", f"{recording.sample_rate:,.12g} S/s"),
        "sample_count": ("samples", f"{recording.sample_count or 0:,}"),
        "duration_s": ("duration", format_quantity(recording.duration_s or 0, "s")),
        "channels": ("channels", str(facts["channels"])),
        "frequency_hz": ("centre frequency", f"{recording.frequency_hz or 0:,.12g} Hz"),
        "utc": ("first sample", facts["utc"]),
        "gaps": ("gaps", f"{facts['gaps']}, with {facts['lost_samples'] or 0:,} samples known to be lost"),
        "plan": ("plan", plan and ", ".join(f"{key}={value:g}" for key, value in plan.to_dict().items())),
        "description": ("description", facts["description"]),
    }
    return [
        (label, "not stated" if facts[key] is None else text, facts["origins"].get(key, ""))
        for key, (label, text) in shown.items()
        if facts[key] or key not in ("gaps", "description")
    ]
