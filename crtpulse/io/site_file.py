"""Site files."""

import json
import os
import re

from crtpulse.io.toml_file import errors_in, read_toml
from crtpulse.locate.site import Site, looks_like_degrees


def load_site(path: str | os.PathLike[str]) -> Site:
    """Read a ``Site``, the places of receivers and known transmitters, from a TOML file.

    A bad file raises ``InputError``.
    """
    table = read_toml(path, "site")
    with errors_in(path):
        return Site.from_dict(table)


def format_site(site: Site) -> str:
    """Return the text of a site file."""
    lines = [f"speed_mps = {site.speed_mps!r}"]
    if looks_like_degrees(site):
        lines.append('coordinates = "local"')
    if site.bounds_m is not None:
        lines.append(f"bounds_m = {site.bounds_m.tolist()}")
    lines += ["", "[receivers]"]
    lines += [f"{_key(name)} = {place.tolist()}" for name, place in site.receivers.items()]
    lines += ["", "[transmitters]"]
    lines += [f"{source} = {place.tolist()}" for source, place in site.transmitters.items()]
    return "\n".join(lines) + "\n"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
