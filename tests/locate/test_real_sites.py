"""Times that were measured in the field, against their truth."""

from benchmarks import real_sites


def test_hydrophones_in_florida_bay(shared):
    figures = real_sites.florida_bay(shared / "sites/florida-bay")["florida-bay --calibrate"]
    assert figures["positions"] >= 110
    assert figures["compared"] >= 50
    assert figures["rms_m"] < 3.2
    assert figures["worst_m"] < 15


def test_airliners_at_the_heights_that_they_sent(shared):
    figures = real_sites.airliners(shared / "sites/airliners")["airliners"]
    assert figures["placed"] > 0.9
    assert figures["median_m"] < 60
    assert figures["worst_m"] < 5000
    assert figures["lowest_m"] > 0


def test_a_studio_is_surveyed_from_a_sketch(shared):
    figures = real_sites.studio(shared / "sites/studio")["studio"]
    assert figures["surveyed_m"] < 0.08
    assert figures["speed_mps"] == 343.27
