"""Events as the rows of flat tables, for CSV and for pandas."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import fields
from typing import Any

from crtpulse.errors import InputError
from crtpulse.events import Estimate, Event, Period, Position, Track
from crtpulse.plan import Plan
from crtpulse.runs import HeardRun, RunLog

Row = dict[str, Any]

_PLACE = [
    *("time_s", "utc", "x_m", "y_m", "z_m", "latitude_deg", "longitude_deg", "height_m"),
    *("vx_mps", "vy_mps", "vz_mps", "sigma_x_m", "sigma_y_m", "sigma_z_m", "xy_m2", "xz_m2", "yz_m2"),
]
_RUN = [field.name for field in fields(HeardRun)]

#: The columns of each table.
COLUMNS = {
    "runs": ["receiver", *_RUN],
    "periods": [field.name for field in fields(Period)],
    "positions": ["receiver", "source", *_PLACE, "receivers", "left_out", "name"],
    "tracks": ["receiver", "track", *_PLACE],
    "places": ["receiver", "source", "track", *_PLACE, "receivers", "left_out", "name"],
}
_KINDS: dict[str, type[Event]] = {
    "periods": Period,
    "positions": Position,
    "tracks": Track,
    "places": Estimate,
}


def table_rows(events: Iterable[Event], what: str, plan: Plan | None = None) -> Iterator[Row]:
    """Turn events into the rows that ``crtpulse export`` writes, as dictionaries for ``pandas.DataFrame``.

    Args:
        events: From receivers or a locator, such as an ``EventLog``. Those of other tables are ignored.
        what: Which table: ``"runs"``, ``"periods"``, ``"positions"``, ``"tracks"``, or ``"places"`` for the
            last two together.
        plan: With it, a run's start that was uncertain is corrected by its first certain period.
    """
    if what not in COLUMNS:
        raise InputError(f"there is no table of {what!r}; choose from {', '.join(COLUMNS)}")
    if what == "runs":
        rows = _runs(events, plan)
    else:
        rows = (_flat(event) for event in events if isinstance(event, _KINDS[what]))
    return ({column: row.get(column) for column in COLUMNS[what]} for row in rows)


def _runs(events: Iterable[Event], plan: Plan | None) -> Iterator[Row]:
    logs: dict[str, RunLog] = defaultdict(lambda: RunLog(plan))
    for event in events:
        logs[event.receiver].add([event])
    for name, log in logs.items():
        yield from ({"receiver": name, **vars(run)} for run in log.runs)


def _flat(event: Event) -> Row:
    row = event.to_dict()
    if isinstance(event, Period):
        row["echoes"] = json.dumps(row["echoes"]) if event.echoes else None
    if isinstance(event, Position):
        row |= {key: "; ".join(row[key]) for key in ("receivers", "left_out")}
    if isinstance(event, Estimate):
        axes = "xyz"[: len(event.position_m)]
        if len(axes) < 2 or [len(line) for line in event.covariance_m2] != [len(event.position_m)] * len(
            axes
        ):
            raise InputError(f"event {event.seq} of {event.receiver!r} has no place in 2D or 3D; remove it")
        row |= {f"v{axis}_mps": speed for axis, speed in zip(axes, row.get("velocity_mps", ()), strict=False)}
        for number, (axis, line) in enumerate(zip(axes, event.covariance_m2, strict=True)):
            row |= {f"{axis}_m": event.position_m[number], f"sigma_{axis}_m": abs(line[number]) ** 0.5}
            row |= {f"{axis}{other}_m2": value for other, value in zip(axes, line, strict=True)}
    return row
