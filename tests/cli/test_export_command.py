"""What is exported is read back by pandas and by GDAL."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest

from benchmarks.locating_scenes import field_scene, one_target_scene
from crtpulse import End, Period, Started
from crtpulse.io import EventLog, table_rows
from crtpulse.locate import Locator, Position
from helpers.degrees import in_degrees
from helpers.made_up import events_of, merged, save

STORED = Path(__file__).parents[1] / "release/0.1.0"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def places():
    """Positions and a track, on a site across the date line."""
    origin, scenes = (-16.8, 179.999, 0.0), (field_scene(0), one_target_scene(0))
    return [
        result
        for scene in scenes
        for result in Locator(in_degrees(scene.site(), origin), scene.plan).run(
            merged(events_of(scene, utc=True))
        )
        if not isinstance(result, End)
    ]


def log_of(events):
    return save({"log": events}, Path())[0]


def test_periods_and_runs_of_a_released_log(cli):
    events = list(EventLog(STORED / "events.jsonl"))
    assert "periods to table.csv" in cli("export", STORED / "events.jsonl", "-o", "table.csv").stderr
    periods, frame = (
        [one for one in events if isinstance(one, Period)],
        pd.read_csv("table.csv", float_precision="round_trip"),
    )
    for column in "time_s", "source", "certain", "utc", "clock_ppm":
        assert frame[column].tolist() == [getattr(one, column) for one in periods]
    cli("export", STORED / "events.jsonl", "-o", "my-runs.csv")
    runs = pd.read_csv("my-runs.csv")
    assert runs.start_s.tolist() == pytest.approx([one.time_s for one in events if isinstance(one, Started)])
    assert runs.periods.sum() == len(periods)


def test_a_plan_corrects_an_uncertain_start(cli):
    start = Started(time_s=0.5, source=1, certain=False, snr_db=9.0, onset_heard=True)
    period = Period(time_s=2.3, source=1, certain=True, sigma_s=0.0, snr_db=9.0, clock_ppm=0.0, pulses_seen=9)
    log = log_of([start, period])
    for plan, expected in ((), [0.5, False]), (("--p", 5, "--q", 2, "--slot", "100ms"), [0.3, True]):
        cli("export", log, "-o", "out.csv", "--what", "runs", "--force", *plan)
        assert pd.read_csv("out.csv")[["start_s", "certain"]].iloc[0].tolist() == pytest.approx(expected)


def test_the_file_holds_what_the_library_gives_pandas(cli, places):
    cli("export", log_of(places), "-o", "out.csv")
    read, made = pd.read_csv("out.csv"), pd.DataFrame(table_rows(places, "places"))
    assert list(read) == list(made)
    for frame in read, made:
        assert np.allclose(frame[["x_m", "y_m"]], [one.position_m for one in places])
        assert np.allclose(frame.sigma_y_m**2, [one.covariance_m2[1][1] for one in places])
        assert np.allclose(frame.xy_m2, [one.covariance_m2[0][1] for one in places])
        assert (frame.source.count(), frame.track.count(), frame.vx_mps.count()) == (
            16,
            *[len(places) - 16] * 2,
        )
        assert pd.to_datetime(frame.utc).dt.year.unique().tolist() == [2027]


def test_gdal_reads_the_points(cli, places):
    assert cli("export", log_of(places), "-o", "map.geojson").returncode == 0
    meta, _, shapes, values = pyogrio.raw.read("map.geojson")
    assert (meta["crs"], meta["geometry_type"]) == ("EPSG:4326", "Point")
    degrees = [np.frombuffer(shape, "<f8", offset=5) for shape in shapes]  # well-known binary
    assert np.allclose(degrees, [(one.longitude_deg, one.latitude_deg) for one in places], atol=1e-9, rtol=0)
    assert np.allclose(
        dict(zip(meta["fields"], values, strict=True))["time_s"], [one.time_s for one in places]
    )


def test_gdal_reads_the_lines_which_do_not_go_round_the_world(cli, places):
    crossing = [
        replace(places[0], time_s=n, source=5, longitude_deg=east)
        for n, east in enumerate([179.9, -179.9, -179.8])
    ]
    cli("export", log_of(places + crossing), "-o", "map.geojson", "--lines")
    info = pyogrio.read_info("map.geojson")
    assert (info["geometry_type"], info["features"]) == ("MultiLineString", 4)
    assert len(pyogrio.raw.read("map.geojson", bbox=(-170, -90, 170, 90))[2]) == 0


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        *((name, name) for name in ["north", "12", "433M_a", 'tour "Sud", é', "a-1", "mast1"]),
        *(
            (name, f"'{name}")
            for name in ["=1+1", "+A1", "-2", "@x", " =1", "007", "1e5", "1-2", "TRUE", "mar1"]
        ),
        ("a;=1+1", "a;'=1+1"),
        ("\t=1", "'\t'=1"),
    ],
)
def test_names_stay_text(cli, places, name, cell):
    cli(
        "export",
        log_of([replace(places[0], receiver=name, receivers=[name], position_m=[-1.5, 0])]),
        "-o",
        "out.csv",
    )
    text = Path("out.csv").read_text("utf-8")
    assert text.startswith("\ufeff") != name.isascii()
    (row,) = csv.DictReader(text.lstrip("\ufeff").splitlines())
    assert (row["receiver"], row["receivers"], row["x_m"]) == (cell, cell, "-1.5")


def test_a_pipe(crtpulse, places):
    crtpulse("export", "-", "-o", "out.csv", input=log_of(places[:16]).read_text())
    assert pd.read_csv("out.csv").source.tolist() == [one.source for one in places[:16]]


@pytest.mark.parametrize(
    ("log", "arguments", "words"),
    [
        ("positions.jsonl", ["old.csv"], "--force"),
        ("positions.jsonl", ["new.xlsx"], "end its name in"),
        ("positions.jsonl", ["no/new.csv"], "no folder"),
        ("positions.jsonl", ["new.csv", "--lines"], "for maps"),
        ("positions.jsonl", ["new.geojson"], 'coordinates = "wgs84"'),
        ("positions.jsonl", ["old.csv", "--force", "--what", "tracks"], "hold no tracks"),
        ("events.jsonl", ["new.geojson"], "no place on a map"),
        ("site.toml", ["old.csv", "--force"], "holds no events"),
        ("missing.jsonl", ["old.csv", "--force"], "cannot read"),
    ],
)
def test_a_refusal_names_the_cause_and_loses_nothing(cli, log, arguments, words):
    Path("old.csv").write_text("kept")
    done = cli("export", STORED / log, "-o", *arguments)
    assert done.returncode == 2
    assert words in done.stderr
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"old.csv": "kept"}


def test_a_log_is_never_written_over_and_a_broken_place_is_named(cli):
    log = log_of([Position(time_s=0, source=1, receivers=[], position_m=[1, 2], covariance_m2=[[1]])])
    assert "has no place" in cli("export", log, "-o", "out.csv").stderr
    assert "log.csv is an input" in cli("export", log.rename("log.csv"), "-o", "log.csv", "--force").stderr
