"""Samples with no header, described by their name or by a PortaPack's text file."""

from contextlib import suppress
from pathlib import Path

from crtpulse.errors import InputError
from crtpulse.io.recordings import names
from crtpulse.io.recordings.facts import Facts
from crtpulse.io.recordings.foreign import refuse_foreign
from crtpulse.io.recordings.input_file import InputFile, beside, open_input
from crtpulse.io.recordings.layout import Layout, Span
from crtpulse.io.text import as_text
from crtpulse.units import parse_hertz

_PORTAPACK_ENDINGS = (".C16", ".C8")
_MAX_SIDECAR_BYTES = 1 << 16


def read(given: InputFile, facts: Facts) -> Layout:
    """Read raw samples."""
    if (path := given.path) and path.suffix.lower() == ".txt":
        found = (beside(path, path.stem + ending) for ending in _PORTAPACK_ENDINGS)
        if samples := next(filter(None, found), None):
            given = open_input(samples)
        elif b"sample_rate" in given.head:
            raise facts.refuse(f"its data file {path.stem}.C16 is missing; put it beside this one")
    refuse_foreign(given, facts)
    if given.name.lower().endswith(".wav") and "datatype" not in facts.values:
        raise facts.refuse("it has no WAV header; if it is raw samples, give `format` and `sample_rate`")

    names.offer_datatype(given.name, facts)
    sidecar_fault = _offer_sidecar(given.path, facts) if given.path else None
    name_fault = names.offer_sample_rate(given.name, facts)
    names.offer_tuning(given.name, facts)
    if not facts.values.keys() & {"datatype", "sample_rate"}:
        raise facts.refuse(
            "the sample format and the sample rate are unknown; give them with `format` (cu8, cs8, cs16 or "
            "cf32) and `sample_rate`, like `format='cu8'` `sample_rate=2.4e6`"
        )
    facts.datatype()
    facts.sample_rate(sidecar_fault or (name_fault if given.path else "unknown"))
    return Layout("raw samples", [Span(0, None)], given.open, given.path, given.size)


def _offer_sidecar(path: Path, facts: Facts) -> str | None:
    """Offer what a PortaPack's text file says. Return why it gives no rate, if it should have."""
    sidecar = beside(path, f"{path.stem}.TXT")
    if sidecar is None:
        is_portapack = path.suffix.upper() in _PORTAPACK_ENDINGS
        return f"unknown: {path.stem}.TXT, which gives it, is missing" if is_portapack else None
    with open_input(sidecar).open() as file:
        data = file.read(_MAX_SIDECAR_BYTES)
    why_unknown = None
    for line in as_text(data).splitlines():
        key, _, value = (part.strip(" \t\"'") for part in line.split("#")[0].partition("="))
        if key.lower() == "sample_rate":
            try:
                facts.offer("sample_rate", parse_hertz(value), f"sample_rate in {sidecar.name}")
            except InputError as error:
                why_unknown = f"unreadable in {sidecar.name} ({error})"
        elif key.lower() == "center_frequency":
            with suppress(InputError):
                facts.offer("frequency_hz", parse_hertz(value), f"center_frequency in {sidecar.name}")
    return why_unknown
