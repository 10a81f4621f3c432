"""Sites in latitude and longitude, against PROJ, which shares no code with the library that they use."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.locating_scenes import one_target_scene
from benchmarks.table_scenes import FIELD, draw_table
from crtpulse import InputError, event_from_dict
from crtpulse.locate import ArrivalTable, BatchLocator, Locator, Site
from crtpulse.locate.geodesy import to_degrees
from helpers.degrees import by_proj, in_degrees
from helpers.made_up import events_of, merged

ORIGINS = [(52.2, 4.4, 12.0), (-33.9, -70.7, 540.0), (-16.8, 179.99, 3.0), (78.2, 15.6, 0.0)]


@pytest.mark.parametrize("origin", ORIGINS)
@pytest.mark.parametrize("box_m", [(4000, 4000), (4000, 4000, 1500)])
def test_24_receivers_of_which_5_are_late_give_the_same_places_in_degrees(origin, box_m):
    kind = replace(
        FIELD, box_m=box_m, receivers=24, duration_s=8, missed=0.0, false=0.0, late=0.0, survey_m=0.0
    )
    scene = draw_table(kind, 0)
    late_s = {f"r{number}": 0.3e-6 * number for number in (2, 7, 11, 16, 21)}
    rows = [(name, source, at_s + late_s.get(name, 0) * (source > 3)) for name, source, at_s in scene.rows]
    metres, degrees = (
        list(BatchLocator(site).run(ArrivalTable(*zip(*rows, strict=True))))[:-1]
        for site in (scene.site, in_degrees(scene.site, origin))
    )
    assert len(metres) == len(degrees) == len(scene.sent_s)
    for one, other, true_m in zip(metres, degrees, scene.places_m, strict=True):
        assert set(one.left_out) == set(other.left_out) == late_s.keys()
        assert one.position_m == pytest.approx(true_m, abs=25)
        assert other.position_m == pytest.approx(one.position_m - scene.site.receivers["r0"], abs=0.02)
        latitude, longitude, *height = by_proj(other.position_m, origin)
        assert (other.latitude_deg, other.longitude_deg) == pytest.approx((latitude, longitude), abs=1e-8)
        assert [other.height_m] == pytest.approx(height or [None], abs=1e-3)
        assert event_from_dict(other.to_dict()) == other
        assert "latitude_deg" not in one.to_dict()


def test_tracks_from_a_stream_get_degrees_too():
    scene = one_target_scene(0)
    track = list(Locator(in_degrees(scene.site(), ORIGINS[1]), scene.plan).run(merged(events_of(scene))))[-2]
    assert (track.latitude_deg, track.longitude_deg) == pytest.approx(
        by_proj(scene.targets[0].position_m, ORIGINS[1]), abs=2e-4
    )


def test_a_place_200_km_away_comes_back_as_it_was_given():
    site = Site({"a": (-45.0, 170.0), "b": (-43.7, 171.8)}, coordinates="WGS 84")
    assert to_degrees(site.receivers["b"], site.origin_deg) == pytest.approx([-43.7, 171.8], abs=1e-9)


def test_bounds_may_be_in_degrees():
    corners = [by_proj(corner_m, ORIGINS[1]) for corner_m in ([50, 40], [-30, -20])]
    site = Site({"a": ORIGINS[1][:2]}, coordinates="wgs84", bounds_deg=corners)
    assert np.allclose(site.bounds_m, [[-30, -20], [50, 40]], atol=1e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"coordinates": "utm"}, "leave it out for metres"),
        ({"receivers": {"a": [151.2, -33.9]}}, "write .latitude, longitude."),
        ({"receivers": {"a": [-33.9, 151.2], "b": [33.9, 151.2]}}, "check the signs"),
        ({"bounds_m": [[-33.91, 151.19], [-33.89, 151.21]]}, "name it bounds_deg"),
        ({"coordinates": "local", "bounds_deg": [[0, 0], [1, 1]]}, "goes with coordinates"),
        ({"receivers": {"a": [-33.9, 151.2], "coordinates": "wgs84"}}, "top of the file"),
    ],
)
def test_a_slip_in_a_site_is_named(changes, words):
    with pytest.raises(InputError, match=words):
        Site.from_dict({"coordinates": "wgs84", "receivers": {"a": [-33.9, 151.2]}} | changes)


@pytest.mark.parametrize(
    ("places", "speed_mps"),
    [
        ({"a": (52.20, 4.40), "b": (52.21, 4.42)}, 343),
        ({"a": (25.1, -80.9), "b": (25.3, -80.7)}, 1480),
        ({"a": (47.0, 8.1, 450), "b": (49.2, 10.9, 120)}, 299_792_458),
    ],
)
def test_degrees_that_were_not_declared_are_refused(places, speed_mps):
    table = {"receivers": places, "speed_mps": speed_mps}
    with pytest.raises(InputError, match='look like degrees; begin it with coordinates = "wgs84"'):
        Site.from_dict(table)
    assert Site.from_dict(table | {"coordinates": "wgs84"}).size_m > 1000
    assert Site.from_dict(table | {"coordinates": "local"}).origin_deg is None


@pytest.mark.parametrize("corner", [(2.0, 1.0), (40.0, 25.0)])
def test_a_small_array_of_microphones_is_in_metres(corner):
    assert Site.from_dict({"receivers": {"a": corner, "b": np.add(corner, 0.2)}, "speed_mps": 343}).size_m < 1
