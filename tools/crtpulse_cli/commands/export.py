"""``crtpulse export``: events as a table or a map layer for other programs."""

import argparse
import itertools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from crtpulse.errors import InputError
from crtpulse.events import Event, Position, Track
from crtpulse.io.event_log import EventLog
from crtpulse.io.output import written_whole
from crtpulse.io.tables.csv_writing import write_csv
from crtpulse.io.tables.geojson import write_geojson
from crtpulse.io.tables.rows import COLUMNS, table_rows
from crtpulse_cli import options
from crtpulse_cli.event_logs import warn_of_skipped
from crtpulse_cli.terminal import note


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    add = parser.add_argument
    add("logs", nargs="+", metavar="LOG", help="what --json printed: a file, or - for standard input")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="a .csv or .geojson file to write")
    add(
        "--what",
        choices=COLUMNS,
        help="places are positions and tracks together "
        "(default: the one in the file's name, or else the logs' places, or else their periods)",
    )
    add("--lines", action="store_true", help="in GeoJSON, a line for each source and track, and no points")
    add("--force", action="store_true", help="replace the file if it exists")
    options.add_plan_flags(parser)


def run(args: argparse.Namespace) -> None:
    """Write the file, and say what is in it."""
    path, suffix = args.output, args.output.suffix.lower()
    if suffix not in (".csv", ".geojson"):
        raise InputError(f"cannot tell the format from {path}; end its name in .csv or .geojson")
    if args.lines and suffix == ".csv":
        raise InputError("--lines is for maps; end the file's name in .geojson")
    options.check_outputs(args, path)
    plan = options.plan_from(args) if options.gives_plan(args) else None
    logs = [EventLog(name) for name in dict.fromkeys(args.logs)]
    what = args.what or next(
        (word for word in re.findall("[a-z]+", path.stem.lower()) if word in COLUMNS), None
    )
    inputs: Sequence[Iterable[Event]] = logs
    if what is None:
        # A file is read twice, so that it need not fit in memory. A pipe can be read only once.
        inputs = [log if Path(log.path).is_file() else list(log) for log in logs]
        what = _what_they_hold(itertools.chain(*inputs))
    if suffix == ".geojson" and what in ("runs", "periods"):
        raise InputError(
            f"{what} have no place on a map; export what 'crtpulse locate --json' prints, or to .csv"
        )
    rows = table_rows(itertools.chain(*inputs), what, plan)
    with written_whole(path) as (draft,):
        if suffix == ".csv":
            count = write_csv(draft, COLUMNS[what], rows)
        else:
            count = write_geojson(draft, rows, lines=args.lines)
        warn_of_skipped(logs)
        if not count:
            raise InputError(f"the logs hold no {what}; choose another table with --what")
    note(f"wrote {count:,} {f'lines of {what}' if args.lines else what} to {path}")


def _what_they_hold(events: Iterable[Event]) -> str:
    kinds = {type(event) for event in events}
    if Position in kinds:
        return "places" if Track in kinds else "positions"
    return "tracks" if Track in kinds else "periods"
