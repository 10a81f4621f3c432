"""Measure locating on real times: of hydrophones, of aircraft and of a studio's microphones.

python tools/benchmarks/real_sites.py FOLDER
"""

import argparse
import math
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np
from pymap3d import geodetic2enu

from benchmarks.locating import Figures, print_row
from benchmarks.table_scenes import shape_error_m
from crtpulse import Event
from crtpulse.io import load_arrivals, load_site
from crtpulse.locate import BatchLocator, Position, smooth_paths


def against_gps(results: Iterable[Event], gps: Path) -> Figures:
    """Compare positions with a track of time_s, x_m and y_m, at the one shift of time that fits best."""
    track = np.loadtxt(gps, delimiter=",", skiprows=1)
    found = np.array([[one.time_s, *one.position_m] for one in results if isinstance(one, Position)])

    def errors_m(shift_s: float) -> list[float]:
        during = found[(track[0, 0] <= found[:, 0] + shift_s) & (found[:, 0] + shift_s <= track[-1, 0])]
        true_m = [np.interp(during[:, 0] + shift_s, track[:, 0], track[:, axis]) for axis in (1, 2)]
        return list(np.hypot(*(during[:, 1:].T - true_m)))

    best_m = min(map(errors_m, np.arange(-120, 120, 0.25)), key=lambda each: float(np.mean(np.square(each))))
    rms = math.sqrt(np.mean(np.square(best_m)))
    return {"positions": len(found), "compared": len(best_m), "rms_m": rms, "worst_m": max(best_m)}


def florida_bay(folder: Path) -> dict[str, Figures]:
    """The measured site: as surveyed, calibrated, and smoothed as well."""
    site, table = load_site(folder / "site.toml"), load_arrivals(folder / "arrivals.csv")
    score = partial(against_gps, gps=folder / "gps-first-half.csv")
    results = list((locator := BatchLocator(site, calibrate=True)).run(table))
    return {
        "florida-bay": score(BatchLocator(site).run(table)),
        "florida-bay --calibrate": score(results) | {"speed_mps": locator.speed_mps},
        "florida-bay --calibrate --smooth": score(smooth_paths(results, site)),
    }


def airliners(folder: Path) -> dict[str, Figures]:
    """Aircraft at the heights that they sent, against where they said they were, along the ground."""
    truth = np.unique(np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1), axis=0)
    results = BatchLocator(load_site(folder / "site.toml"), same_clock=True).run(
        load_arrivals(folder / "arrivals.csv")
    )
    positions, errors_m = [one for one in results if isinstance(one, Position)], []
    for one in positions:
        own = truth[truth[:, 0] == one.source]
        *_, latitude, longitude, height_m = own[np.abs(own[:, 1] - one.time_s).argmin()]
        errors_m.append(
            math.hypot(
                *geodetic2enu(one.latitude_deg, one.longitude_deg, height_m, latitude, longitude, height_m)[
                    :2
                ]
            )
        )
    figures = {
        "placed": len(positions) / len(np.unique(truth[:, :2], axis=0)),
        "median_m": float(np.median(errors_m)),
        "worst_m": max(errors_m),
        "lowest_m": min(one.height_m or 0.0 for one in positions),
    }
    return {"airliners": figures}


def studio(folder: Path) -> dict[str, Figures]:
    """The microphones' places from a sketch, before and after a survey by the loudspeaker's walk."""
    true_m = np.array(list(load_site(folder / "site.toml").receivers.values()))
    locator = BatchLocator(sketch := load_site(folder / "guess.toml"), same_clock=True, calibrate=True)
    count = sum(isinstance(one, Position) for one in locator.run(load_arrivals(folder / "arrivals.csv")))
    errors_m = {"sketch_m": shape_error_m(sketch, true_m), "surveyed_m": shape_error_m(locator.site, true_m)}
    return {"studio": {"positions": count, "speed_mps": locator.speed_mps} | errors_m}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="it holds the folders florida-bay, airliners and studio")
    sites = parser.parse_args().folder
    for name, measure in ("florida-bay", florida_bay), ("airliners", airliners), ("studio", studio):
        for row in measure(sites / name).items():
            print_row(*row)
