"""Positions and tracks as they come, for programs or for people, and the trails that a map is drawn from."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from crtpulse.events import End, Estimate, Event
from crtpulse.io.output import written_whole
from crtpulse.io.tables.csv_writing import write_csv
from crtpulse.locate import BatchLocator, Position, ReceiverReport, Site, Track
from crtpulse.locate.reports.faults import roughly
from crtpulse.locate.solving import chi_square_limit, widest_sigma
from crtpulse_cli.labels import in_order, label_of
from crtpulse_cli.terminal import plain, print_table, table

#: A trail that reaches this length keeps every second point, and so on, so that memory is bounded.
_TRAIL_POINTS = 4096
_MAX_TRAILS = 256
_MAX_NAMES = 6


class LocateReport:
    """Prints each result, and keeps a thinned trail of each source and track."""

    def __init__(self, site: Site, *, as_json: bool) -> None:
        self._as_json = as_json
        self._axes = "xyz"[: site.dimensions]
        # Millimetres in a room, decimetres across kilometres.
        self._decimals = min(max(4 - math.floor(math.log10(site.size_m)), 1), 4)
        self._counts: Counter[str] = Counter()
        self._latest: dict[str, Estimate] = {}
        self._trails: dict[str, list[Estimate]] = {}

    @property
    def trails(self) -> dict[str, list[Estimate]]:
        """The thinned results of each source and track, up to the latest."""
        return {
            label: trail if trail[-1] is self._latest[label] else [*trail, self._latest[label]]
            for label, trail in sorted(
                self._trails.items(),
                key=lambda item: in_order(
                    item[1][0].type, getattr(item[1][0], "source", len(item[0])), item[0]
                ),
            )
        }

    def show(self, result: Event) -> None:
        """Print one result."""
        if isinstance(result, End):
            return
        if self._as_json:
            print(result.to_json(), flush=True)
        else:
            if not self._trails:
                places = "".join(f"{f'{axis}, m':>11}" for axis in self._axes)
                print(f"{'time, s':>11}  {'what':<10}{places}{'95%, m':>10}")
            print(f"{result.time_s:11.4f}  {plain(label_of(result)):<10}{self._details(result)}", flush=True)
        if isinstance(result, Estimate):
            self._keep(result)

    def show_receivers(self, receivers: Sequence[ReceiverReport]) -> None:
        """For people, print how each receiver did, unless none was used."""
        if self._as_json or not any(one.used for one in receivers):
            return
        rows = [
            (
                one.receiver,
                _or_dash(one.offset_s, "+.6f"),
                _or_dash(one.drift_ppm, "+.2f"),
                "-" if one.residual_s is None else roughly(one.residual_s),
                _or_dash(one.misfit_m, f".{self._decimals}f"),
                *(one.arrivals, one.used, one.left_out, "no" if one.faults else "yes"),
            )
            for one in receivers
        ]
        clock = "offset, s", "drift, ppm", "residual"
        print()
        print_table(table(["receiver", *clock, "misfit, m", "arrivals", "used", "left out", "fits"], rows))

    def summarise(self) -> None:
        """For people, print where each source and track was last."""
        if self._trails and not self._as_json:
            ends = {label: (trail[0], trail[-1]) for label, trail in self.trails.items()}
            rows = [
                (
                    label,
                    self._counts[label],
                    f"{first.time_s:.3f}",
                    f"{last.time_s:.3f}",
                    *self._numbers(last),
                )
                for label, (first, last) in ends.items()
            ]
            places = [f"last {axis}, m" for axis in self._axes]
            print()
            print_table(table(["what", "reports", "from, s", "to, s", *places, "95%, m"], rows))

    def _numbers(self, estimate: Estimate) -> list[str]:
        """Return the coordinates, and the longest half axis of the 95% ellipse or ellipsoid."""
        sigmas = math.sqrt(chi_square_limit(len(self._axes), 0.05))
        reach_m = sigmas * widest_sigma(np.array(estimate.covariance_m2))
        return [f"{value_m:.{self._decimals}f}" for value_m in (*estimate.position_m, reach_m)]

    def _details(self, result: Event) -> str:
        if not isinstance(result, Position | Track):
            return "  ended"
        *places, reach = self._numbers(result)
        notes = (
            []
            if result.latitude_deg is None
            else [f"at {result.latitude_deg:.7f}, {result.longitude_deg:.7f}"]
        )
        if isinstance(result, Position):
            names = result.receivers
            note = (
                f"by {plain(', '.join(names))}" if len(names) <= _MAX_NAMES else f"by {len(names)} receivers"
            )
            note += f"; not {plain(', '.join(result.left_out))}" * bool(result.left_out)
            notes.append(note)
        if result.velocity_mps:
            notes.append(
                f"moving ({', '.join(f'{speed:.{self._decimals}f}' for speed in result.velocity_mps)}) m/s"
            )
        return "".join(f"{place:>11}" for place in places) + f"{reach:>10}  {'; '.join(notes)}"

    def _keep(self, estimate: Estimate) -> None:
        label = label_of(estimate)
        count, trail = self._counts[label], self._trails.setdefault(label, [])
        if count % (1 << (count // _TRAIL_POINTS).bit_length()) == 0:
            if len(trail) == _TRAIL_POINTS:
                del trail[1::2]
            trail.append(estimate)
        self._counts[label] += 1
        self._latest[label] = estimate
        if len(self._trails) > _MAX_TRAILS:
            stalest = min(self._latest, key=lambda label: self._latest[label].time_s)
            del self._trails[stalest], self._latest[stalest], self._counts[stalest]


def save_receivers(path: Path, locator: BatchLocator) -> None:
    """Write the report on the receivers as CSV, with the speed that its figures rest on."""
    speeds = {"speed_mps": locator.speed_mps, "speed_sigma_mps": locator.speed_sigma_mps}
    rows = [vars(one) | {"faults": ". ".join(one.faults)} | speeds for one in locator.receivers]
    with written_whole(path) as (draft,):
        write_csv(draft, list(rows[0]), rows)


def describe_survey(given: Site, locator: BatchLocator) -> str:
    """Say how far a calibration moved the receivers, and how well the sources' times then fit."""
    moves_m = [math.dist(place_m, given.receivers[name]) for name, place_m in locator.site.receivers.items()]
    said = f"the receivers moved by {math.hypot(*moves_m) / math.sqrt(len(moves_m)):.2g} m RMS"
    misfits_m = [one.misfit_m for one in locator.receivers if one.misfit_m is not None]
    return said + (f", and the sources' paths now fit to {np.median(misfits_m):.2g} m" if misfits_m else "")


def _or_dash(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
