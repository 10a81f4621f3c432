"""SigMF metadata, as the specification has it and as real recorders write it.

The ``sigmf`` package is slow to import, reads across gaps and returns header bytes as samples, so the
offsets are worked out here.
"""

import json
import reprlib
from dataclasses import replace
from pathlib import PureWindowsPath

from crtpulse.errors import InputError
from crtpulse.io.recordings import names, raw
from crtpulse.io.recordings.datatype import Datatype
from crtpulse.io.recordings.facts import MAX_METADATA_BYTES, Facts
from crtpulse.io.recordings.foreign import refuse_foreign
from crtpulse.io.recordings.input_file import InputFile, beside, open_input
from crtpulse.io.recordings.layout import Layout, Span
from crtpulse.io.recordings.sigmf_captures import Table, parts, read_count, read_hertz
from crtpulse.io.text import as_text
from crtpulse.plan import Plan
from crtpulse.units import format_quantity

META = ".sigmf-meta"
DATA = ".sigmf-data"
ANNOTATIONS = ".crtpulse" + META
PLAN = "crtpulse:plan"
USED_BITS = "sdrangel:rx_bits"


def read_pair(given: InputFile, facts: Facts) -> Layout:
    """Read a recording from either of its two files."""
    assert given.path
    stem = given.name[: -len(META)]
    if given.name.lower().endswith(DATA):
        if layout := read_beside(given, facts):
            return layout
        if not {"sample_rate", "datatype"} <= facts.values.keys():
            raise facts.refuse(
                f"its metadata file {stem}{META} is missing; "
                "put it beside this one, or give `sample_rate` and `format`"
            )
        return raw.read(given, facts)
    metadata = _load(given, facts)
    describe(metadata, given.name, facts)
    wanted = dataset_name(metadata, given.name)
    if not (path := beside(given.path, wanted) or beside(given.path, stem + DATA)):
        raise missing_data(wanted, facts)
    return _layout(metadata, open_input(path), facts)


def read_beside(data: InputFile, facts: Facts) -> Layout | None:
    """Read a data file by the metadata of the same name, if there is some and it describes this file."""
    if not data.path or not (path := beside(data.path, data.path.stem + META)):
        return None
    is_pair = data.name.lower().endswith(DATA)
    try:
        metadata = _load(open_input(path), facts)
    except InputError:
        if is_pair:
            raise
        return None
    if not is_pair and dataset_name(metadata, path.name) != data.name:
        return None
    describe(metadata, path.name, facts)
    return _layout(metadata, data, facts)


def load_json(given: InputFile, facts: Facts) -> object:
    """Return what a file of SigMF's JSON holds."""
    if (given.size or 0) > MAX_METADATA_BYTES:
        raise too_large(given.name, facts)
    with given.open() as file:
        return decode(file.read(given.size or MAX_METADATA_BYTES), given.name, facts)


def decode(data: bytes, name: str, facts: Facts) -> object:
    """Return what the JSON in the file ``name`` holds."""
    # Bytes of a legacy code page can only be in free text, which decides nothing.
    text = as_text(data)
    garbled = "\N{REPLACEMENT CHARACTER}" in text
    try:
        metadata = json.loads(text, strict=False)
    except (ValueError, RecursionError) as error:
        cure = "save it as UTF-8" if garbled else "mend it"
        fault = "its nesting or a number in it is beyond reason"
        if isinstance(error, json.JSONDecodeError):
            fault = f"it goes wrong at line {error.lineno}, column {error.colno}"
        raise facts.refuse(f"{name} is not SigMF's JSON: {fault}; {cure} or copy it again") from None
    if garbled:
        facts.warn(f"some letters in {name} cannot be read; save it as UTF-8 to keep them")
    return metadata


def complete(metadata: object, name: str, facts: Facts) -> Table:
    """Return metadata with its ``global`` and ``captures`` in place, whatever the recorder left out."""
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise facts.refuse(
            f'{name} has no "global" object, so it is not SigMF metadata; is it the right file?'
        )
    captures = metadata.get("captures") or metadata.get("capture") or [{}]
    metadata["captures"] = [captures] if isinstance(captures, dict) else captures
    if not isinstance(metadata["captures"], list) or not all(
        isinstance(c, dict) for c in metadata["captures"]
    ):
        raise facts.refuse(f'"captures" in {name} is not a list of objects; mend the metadata')
    return metadata


def dataset_name(metadata: Table, name: str) -> str:
    """Return the name of the data file. It is always beside the metadata, whatever folder is written."""
    dataset = metadata["global"].get("core:dataset")
    return (
        PureWindowsPath(dataset).name if dataset and isinstance(dataset, str) else name[: -len(META)] + DATA
    )


def too_large(name: str, facts: Facts) -> InputError:
    """Return the error for metadata that is over the limit."""
    return facts.refuse(
        f"{name} is over {MAX_METADATA_BYTES >> 20} MiB, too large for metadata; is it the right file?"
    )


def missing_data(wanted: str, facts: Facts) -> InputError:
    """Return the error for metadata that has no samples."""
    rate = format_quantity(facts.values["sample_rate"], "S/s")
    return facts.refuse(
        f"its data file {wanted} is missing ({facts.datatype()} samples at {rate}); "
        "put it beside the metadata"
    )


def describe(metadata: Table, name: str, facts: Facts) -> None:
    """Offer the facts that the metadata in the file ``name`` holds."""
    header, first = metadata["global"], metadata["captures"][0]
    if "datatype" not in facts.values and header.get("core:datatype") is not None:
        try:
            facts.offer("datatype", Datatype.parse(header["core:datatype"]), "core:datatype")
        except InputError as error:
            raise facts.refuse(f"core:datatype: {error}, in the metadata or with `format`") from None
    datatype = facts.datatype("missing from the metadata (core:datatype)")
    if (datatype.kind, datatype.bits) == ("i", 32) and 24 in (header.get(USED_BITS), first.get(USED_BITS)):
        facts.values["datatype"] = replace(datatype, spare_bits=8)
    for table, key in (
        (header, "core:sample_rate"),
        (first, "core:sample_rate"),
        (first, "sdrangel:sample_rate"),
    ):
        facts.offer("sample_rate", read_hertz(table.get(key)) or None, key)
    facts.offer("channels", read_count(header, "core:num_channels", facts), "core:num_channels")
    if str(header.get("core:recorder")).startswith("crtpulse "):
        facts.knows_format = True
    for table in (first, header):
        facts.offer("frequency_hz", read_hertz(table.get("core:frequency")), "core:frequency")
    if isinstance(description := header.get("core:description"), str) and description:
        facts.offer("description", description, "core:description")
    if isinstance(header.get(PLAN), dict):
        try:
            counts = {key: read_count(header[PLAN], key, facts) for key in ("p", "q")}
            facts.offer("plan", Plan.from_dict(header[PLAN] | counts), PLAN)
        except InputError as error:
            facts.warn(f"the plan in its metadata is left out: {error}")
    if (given := header.get("core:sample_rate")) is not None:
        facts.sample_rate(f"unreadable (core:sample_rate is {reprlib.repr(given)})")
    elif "sample_rate" not in facts.values:
        names.offer_sample_rate(name, facts)
    facts.sample_rate("missing from the metadata (core:sample_rate)")


def _load(given: InputFile, facts: Facts) -> Table:
    return complete(load_json(given, facts), given.name, facts)


def _layout(metadata: Table, data: InputFile, facts: Facts) -> Layout:
    if not data.size:
        raise facts.refuse(f"its data file {data.name} is empty; record or copy it again")
    if not metadata["captures"][0].get("core:header_bytes"):
        refuse_foreign(data, facts)
    found = list(parts(metadata, Span(0, data.size), facts))
    return Layout("SigMF", found, data.open, data.path, data.size, metadata)
