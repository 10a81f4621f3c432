"""The board as the one JSON object that the page draws. Its form is private to the two."""

import zlib
from collections.abc import Mapping
from typing import Any

from crtpulse.events import Period, Track
from crtpulse.locate import Site
from crtpulse_cli.board import Board, SeenPlace, SeenReceiver, SeenRun
from crtpulse_cli.labels import in_order, label_of
from crtpulse_cli.terminal import plain

# More than a page can show. Those heard longest ago are left out.
_MAX_SOURCES = 32
_MAX_PLACES = 64
_MAX_NAME = 80
_TIMELINE_S = 120.0

Table = dict[str, Any]


def snapshot(
    board: Board, site: Site | None, links: list[str], lost: Mapping[str, int], now_s: float
) -> Table:
    """Return all that the page shows, so that one which opens late or comes back needs nothing earlier."""
    places = list(board.places.items())[-_MAX_PLACES:] if site else []
    return {
        "links": links,
        "receivers": [
            {"name": _text(name), "lost": lost.get(name, 0)} | _receiver(receiver, now_s)
            for name, receiver in board.receivers
        ],
        "site": site and _site(site),
        "places": [
            {
                "locator": _text(locator),
                "label": _text(label_of(place.trail[-1])),
                "tone": _tone(which) + 4 * (kind == "track"),
            }
            | shown
            for (locator, kind, which), place in sorted(places, key=lambda item: in_order(*item[0]))
            if (shown := _place(place, now_s))
        ],
    }


def _tone(which: int | str) -> int:
    """Return the number that picks a source's or a track's colour."""
    return which if isinstance(which, int) else zlib.crc32(which.encode(errors="replace"))


def _text(name: str) -> str:
    return plain(name if len(name) <= _MAX_NAME else f"{name[:_MAX_NAME]}...")


def _receiver(receiver: SeenReceiver, now_s: float) -> Table:
    since_s, health = receiver.time_s - _TIMELINE_S, receiver.health
    shown = sorted(list(receiver.sources)[-_MAX_SOURCES:])
    return {
        "state": receiver.state(now_s),
        "time_s": receiver.time_s,
        "health": health and health.to_dict() | {"receiver": None},
        "gap_count": receiver.gap_count,
        "gaps_s": [time_s for time_s in receiver.gaps_s if time_s > since_s],
        "sources": [_source(receiver, receiver.sources[source], now_s) for source in shown],
        "runs": [
            {key: getattr(run, key) for key in ("source", "start_s", "certain_s", "stop_s")}
            for run in receiver.runs
            if run.source in shown and (run.stop_s is None or run.stop_s > since_s)
        ],
    }


def _source(receiver: SeenReceiver, run: SeenRun, now_s: float) -> Table:
    period = run.last if isinstance(run.last, Period) else None
    return {
        "source": run.source,
        "state": receiver.state_of(run, now_s),
        "certain": run.last.certain,
        "snr_db": run.last.snr_db,
        "carrier_hz": period and period.carrier_hz,
        "clock_ppm": period and period.clock_ppm,
    }


def _site(site: Site) -> Table:
    return {
        "receivers": [[_text(name), place_m.tolist()] for name, place_m in site.receivers.items()],
        "transmitters": [
            [_text(site.names.get(source, f"beacon {source}")), place_m.tolist(), _tone(source)]
            for source, place_m in site.transmitters.items()
        ],
        "bounds_m": None if site.bounds_m is None else site.bounds_m.tolist(),
    }


def _place(place: SeenPlace, now_s: float) -> Table | None:
    """Return a place as seen from above, or None if a stranger's event has too few numbers for that."""
    last = place.trail[-1]
    covariance_m2 = [row[:2] for row in last.covariance_m2[:2]]
    if len(last.position_m) < 2 or list(map(len, covariance_m2)) != [2, 2]:
        return None
    return {
        "position_m": last.position_m[:3],
        "covariance_m2": covariance_m2,
        "velocity_mps": last.velocity_mps[:3] if isinstance(last, Track) else None,
        "trail_m": [one.position_m[:2] for one in place.trail if len(one.position_m) >= 2],
        "ended": place.ended,
        "age_s": round(now_s - place.heard_s),
    }
