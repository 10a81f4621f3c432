"""Sources at known heights, and sites so wide that the Earth's curve and its air count, against PROJ."""

import numpy as np
import pyproj
import pytest

from benchmarks.locating_scenes import SOUND_PLAN, source_misses
from crtpulse.locate import ArrivalTable, BatchLocator, Locator, Site
from crtpulse.locate.geodesy import heights
from crtpulse.simulate.geometry import GeometricScene, Station, Transmitter
from helpers.made_up import events_of, merged

LIGHT_MPS = 299_792_458
TO_CENTRED = pyproj.Transformer.from_crs("EPSG:4979", "EPSG:4978").transform
STATIONS = [(48.4, 8.1, 250), (47.2, 9.8, 210), (45.6, 7.8, 120), (46.7, 6.9, 320), (47.9, 7.0, 250)]


def flown(count, *, with_heights, speed_mps=LIGHT_MPS / 1.0003, **bounds):
    """Return the errors of a climbing aircraft's positions."""
    rng = np.random.default_rng(count)
    path = np.linspace((46.8, 7.6, 6000), (47.5, 8.6, 11_000), 30)
    true_m, stations_m = (np.transpose(TO_CENTRED(*np.transpose(one))) for one in (path, STATIONS[:count]))
    times_s = np.arange(30)[:, None] + np.linalg.norm(true_m[:, None] - stations_m, axis=2) / speed_mps
    names = [f"s{number}" for number in range(count)]
    table = ArrivalTable(
        *(names * 30, ["4840E1"] * times_s.size, rng.normal(times_s, 1e-8).ravel(), [1e-8] * times_s.size),
        height_m=path[:, 2].repeat(count) if with_heights else None,
    )
    site = Site(dict(zip(names, STATIONS, strict=False)), coordinates="wgs84", **bounds)
    *positions, _ = BatchLocator(site, same_clock=True).run(table)
    found_m = [TO_CENTRED(one.latitude_deg, one.longitude_deg, one.height_m) for one in positions]
    return np.linalg.norm(found_m - true_m, axis=1)


def test_a_height_is_that_over_the_ellipsoid_500_km_away():
    site = Site({"a": STATIONS[0], "b": (44.5, 5.0, 11_000)}, coordinates="wgs84")
    assert heights(site.receivers["b"], site.origin_deg)[0] == pytest.approx(11_000, abs=0.01)


@pytest.mark.parametrize(
    ("count", "speed_mps"), [(3, LIGHT_MPS / 1.0003), (5, LIGHT_MPS / 1.0003), (5, LIGHT_MPS)]
)
def test_an_aircraft_at_the_height_that_it_sent_needs_three_receivers(count, speed_mps):
    assert flown(count, with_heights=True, speed_mps=speed_mps).mean() < 6


@pytest.mark.parametrize("bounds", [{}, {"bounds_deg": [(44, 4, 0), (50, 12, 15_000)]}])
def test_with_no_height_an_aircraft_is_never_its_mirror_image_under_the_ground(bounds):
    assert flown(5, with_heights=False, **bounds).max() < 1000


def test_three_microphones_on_a_ceiling_place_a_robot_on_the_floor():
    microphones = {"a": (0, 0, 2.8), "b": (6, 0, 2.8), "c": (3, 5, 2.8)}
    scene = GeometricScene(
        plan=SOUND_PLAN,
        sample_rate=192e3,
        duration_s=9.0,
        speed_mps=343.0,
        receivers={name: Station(position_m=place) for name, place in microphones.items()},
        transmitters={
            2: Transmitter(position_m=(3.5, 1.5, 0.1), velocity_mps=(-0.3, 0.1, 0), start_s=1, periods=5)
        },
    )
    locator = Locator(Site(microphones, speed_mps=343, heights={2: 0.1}), SOUND_PLAN, same_clock=True)
    (misses,) = source_misses(scene, locator.run(merged(events_of(scene, sigma_s=2e-6)))).values()
    assert [miss.distance_m < 0.005 and miss.covered for miss in misses] == [True] * 5
