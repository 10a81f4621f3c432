"""Site files."""

import json
import os
import re
from pathlib import Path
from typing import Any

from crtpulse.arrays import Floats
from crtpulse.io.output import written_whole
from crtpulse.io.toml_file import errors_in, read_toml
from crtpulse.locate.geodesy import to_degrees
from crtpulse.locate.site import Site, looks_like_degrees, receivers_m


def load_site(path: str | os.PathLike[str]) -> Site:
    """Read a ``Site``, the places of receivers and known transmitters, from a TOML file.

    A bad file raises ``InputError``.
    """
    table = read_toml(path, "site")
    with errors_in(path):
        return Site.from_dict(table)


def save_site(site: Site, path: str | os.PathLike[str]) -> None:
    """Write a ``Site`` as a TOML file that ``load_site`` reads. A file of that name is replaced."""
    with written_whole(Path(path)) as (draft,):
        draft.write_text(format_site(site), "utf-8")


def format_site(site: Site) -> str:
    """Return the text of a site file."""
    origin_deg, bounds_m = site.origin_deg, site.bounds_m
    lines = [f"speed_mps = {float(site.speed_mps)!r}"]
    if origin_deg is not None or looks_like_degrees(site):
        lines.append(f'coordinates = "{"local" if origin_deg is None else "wgs84"}"')
    if site.bounds_deg is not None:
        lines.append(f"bounds_deg = {site.bounds_deg.tolist()}")
    elif bounds_m is not None:
        # With degrees, metres count from the first receiver, which a survey may have moved.
        lines.append(f"bounds_m = {(bounds_m - receivers_m(site)[0] * (origin_deg is not None)).tolist()}")

    def written(place_m: Floats) -> list[float]:
        place = place_m if origin_deg is None else to_degrees(place_m, origin_deg)
        return [round(number, 11) for number in place.tolist()]

    sections: dict[str, dict[Any, Any]] = {
        "receivers": {name: written(place_m) for name, place_m in site.receivers.items()},
        "transmitters": {source: written(place_m) for source, place_m in site.transmitters.items()},
        "names": site.names,
        "heights": site.heights,
    }
    for title, entries in sections.items():
        lines += ["", f"[{title}]"] * bool(entries)
        lines += [f"{_key(str(key))} = {_value(value)}" for key, value in entries.items()]
    return "\n".join(lines) + "\n"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
