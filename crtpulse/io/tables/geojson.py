"""Positions and tracks as GeoJSON (RFC 7946)."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from crtpulse.errors import InputError
from crtpulse.io.tables.rows import Row

Feature = dict[str, Any]


def write_geojson(path: Path, rows: Iterable[Row], *, lines: bool = False) -> int:
    """Write a point for each row, or a line for each source and track. Return the number of features."""
    count = 0
    with path.open("w", encoding="ascii", newline="") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        for count, feature in enumerate(_lines(rows) if lines else map(_point, rows), 1):
            file.write(f"{',' * (count > 1)}\n{json.dumps(feature, allow_nan=False)}")
        file.write("\n]}\n")
    return count


def _place(row: Row) -> list[float]:
    if row["latitude_deg"] is None or row["longitude_deg"] is None:
        raise InputError(
            "GeoJSON needs latitude and longitude, and these places are in metres only; "
            'locate with a site that has coordinates = "wgs84", or export to .csv'
        )
    return [row[key] for key in ("longitude_deg", "latitude_deg", "height_m") if row[key] is not None]


def _feature(kind: str, coordinates: Any, properties: Row) -> Feature:
    known = {key: value for key, value in properties.items() if value is not None}
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}, "properties": known}


def _point(row: Row) -> Feature:
    return _feature("Point", _place(row), row)


def _lines(rows: Iterable[Row]) -> Iterator[Feature]:
    keys = "receiver", "source", "name", "track"
    paths = defaultdict(list)
    for row in rows:
        paths[tuple(map(row.get, keys))].append((row["time_s"], _place(row)))
    for owner, path in paths.items():
        path.sort()
        parts = [[path[0][1]]]
        for _, place in path[1:]:
            if abs(place[0] - parts[-1][-1][0]) > 180:  # a map would draw this round the world
                parts.append([])
            parts[-1].append(place)
        properties = dict(zip(keys, owner, strict=True)) | {"from_s": path[0][0], "to_s": path[-1][0]}
        # A line needs two points, so a lone one is given twice.
        yield _feature(
            "MultiLineString", [part * 2 if len(part) == 1 else part for part in parts], properties
        )
