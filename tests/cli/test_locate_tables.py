import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.locating_scenes import field_scene
from benchmarks.table_scenes import ROOM, SOURCE, WALK, draw_table, shape_error_m
from crtpulse.io.site_file import format_site, load_site
from crtpulse.utc import format_utc, parse_utc
from helpers.degrees import in_degrees
from helpers.made_up import NOON_NS, events_of, save

SCENE = draw_table(replace(ROOM, misplaced_m=0.3, duration_s=20, late=0.0), 0)
ARGUMENTS = "locate", "arrivals.csv", "--site", "site.toml"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "arrivals.csv").write_text(SCENE.csv())
    (tmp_path / "site.toml").write_text(format_site(SCENE.site))
    monkeypatch.chdir(tmp_path)


def lines(done):
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_a_table_needs_no_plan_and_programs_get_positions_and_a_report(cli, tmp_path):
    done = cli(*ARGUMENTS, "--calibrate", "--json", "--report", "receivers.csv", "--plot", "map.png")
    assert np.allclose([one["position_m"] for one in lines(done)], SCENE.places_m, atol=0.15)
    speed, fault = done.stderr.splitlines()
    assert float(re.match(r"calibrated speed: (\S+) m/s", speed)[1]) == pytest.approx(353.3, rel=0.002)
    assert fault.startswith("receiver r0 does not fit: its place")
    rows = list(csv.DictReader((tmp_path / "receivers.csv").read_text().splitlines()))
    assert [(row["receiver"], bool(row["faults"])) for row in rows] == [(f"r{n}", n == 0) for n in range(8)]
    assert float(rows[0]["speed_mps"]) == pytest.approx(353.3, rel=0.002)
    assert "--force" in cli(*ARGUMENTS, "--report", "receivers.csv").stderr


def test_people_get_velocities_and_a_line_for_each_receiver(cli):
    shown = cli(*ARGUMENTS, "--calibrate", "--smooth").stdout
    assert shown.count("m/s") == len(SCENE.sent_s)
    assert re.findall(r"(?m)^ (r\d) .* (yes|no)$", shown) == [
        (f"r{n}", "yes" if n else "no") for n in range(8)
    ]


def test_iso_times_in_several_files_or_a_pipe_give_the_same_places_with_utc(cli, crtpulse, tmp_path):
    plain = lines(cli(*ARGUMENTS, "--json"))
    rows = [
        f"{format_utc(NOON_NS + round(at_s * 1e9))};{name};{source}\n" for name, source, at_s in SCENE.rows
    ]
    for name, some in ("a.csv", rows[:100]), ("b.tsv", rows[100:]):
        (tmp_path / name).write_text("".join(["Trial 1\nTime;Receiver;Source\n", *some]))
    dated = lines(cli("locate", "a.csv", "b.tsv", "--site", "site.toml", "--json"))
    assert np.allclose([one["position_m"] for one in dated], [one["position_m"] for one in plain], atol=1e-4)
    assert [(parse_utc(one["utc"]) - NOON_NS) / 1e9 for one in dated] == pytest.approx(
        [one["time_s"] for one in plain]
    )
    assert lines(crtpulse("locate", "-", "--site", "site.toml", "--json", input=SCENE.csv())) == plain


def test_exported_periods_are_an_arrival_table(cli, tmp_path):
    scene = field_scene(0)
    (tmp_path / "site.toml").write_text(format_site(scene.site()))
    logs = save(events_of(scene), tmp_path)
    cli("export", *logs, "-o", "arrivals.csv", "--force")
    refused = cli(*ARGUMENTS, "--json")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "--clocks-within" in refused.stderr
    found = lines(cli(*ARGUMENTS, "--json", "--clocks-within", "15ms"))
    assert len(found) == 16
    for one in found:
        assert one["position_m"] == pytest.approx(scene.transmitters[one["source"]].position_m, abs=30)
    assert "not both" in cli("locate", "arrivals.csv", logs[0], "--site", "site.toml").stderr


def test_clocks_within_zero_is_refused_on_a_pipe_as_for_files(cli):
    done = cli("locate", "-", "--site", "site.toml", "--preset", "sound", "--clocks-within", 0)
    assert done.returncode == 2
    assert "--clocks-within must be above zero" in done.stderr


def test_a_folder_in_place_of_the_map_is_refused_before_the_work(cli, tmp_path):
    (tmp_path / "map.png").mkdir()
    done = cli(*ARGUMENTS, "--plot", "map.png", "--force")
    assert (done.returncode, done.stdout) == (2, "")
    assert "map.png is a folder" in done.stderr


def test_a_site_that_forgot_its_speed_is_suspected(cli, tmp_path):
    (tmp_path / "site.toml").write_text(format_site(SCENE.site).partition("\n")[2])
    done = cli(*ARGUMENTS, "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert "speed_mps" in done.stderr


@pytest.mark.parametrize(
    "flag", [["--calibrate"], ["--smooth"], ["--report", "r.csv"], ["--clocks-within", "1s"]]
)
def test_what_needs_all_the_data_is_refused_live(cli, tmp_path, flag):
    done = cli("locate", f"ipc://{tmp_path}/none", "--site", "site.toml", "--preset", "sound", *flag)
    assert done.returncode == 2
    assert f"{flag[0]} needs all the data" in done.stderr


def test_text_sources_keep_their_names_through_to_the_map_and_the_export(cli, tmp_path):
    codes = {1: "A69-1601-1", SOURCE: "4840E1"}
    rows = [(name, codes.get(source, source), at_s) for name, source, at_s in SCENE.rows]
    (tmp_path / "arrivals.csv").write_text(replace(SCENE, rows=rows).csv())
    site = format_site(SCENE.site).replace("\n1 = ", "\nA69-1601-1 = ")
    (tmp_path / "site.toml").write_text(site + '[names]\n4840E1 = "$otter$ \\u001b[31m"\n')
    (tmp_path / "places.jsonl").write_text((done := cli(*ARGUMENTS, "--json", "--plot", "map.svg")).stdout)
    assert {(one["source"], one["name"]) for one in lines(done)} == {("4840E1", "$otter$ \x1b[31m")}
    assert "$otter$" in (tmp_path / "map.svg").read_text()
    shown = cli(*ARGUMENTS).stdout
    assert "$otter$" in shown and "\x1b" not in shown
    cli("export", "places.jsonl", "-o", "places.csv")
    row = next(csv.DictReader((tmp_path / "places.csv").read_text("utf-8-sig").splitlines()))
    assert "4840E1" in row["source"] and "otter" in row["name"]


@pytest.mark.parametrize("origin", [None, (-33.9, -70.7, 540.0)])
def test_a_walk_surveys_a_sketch_and_the_saved_site_needs_no_calibrating(cli, tmp_path, origin):
    scene = draw_table(replace(WALK, duration_s=30), 0)
    (tmp_path / "arrivals.csv").write_text(scene.csv())
    sketch = format_site(in_degrees(scene.site, origin) if origin else scene.site)
    (tmp_path / "site.toml").write_text(sketch + '[names]\n99 = "walker"\n')
    done = cli(*ARGUMENTS, "--same-clock", "--calibrate", "--save-site", "good.toml")
    assert re.search(r"wrote good.toml: the receivers moved by 0\.\d+ m RMS", done.stderr)
    good = load_site("good.toml")
    assert shape_error_m(good, scene.receivers_m) < 0.03 < 0.3 < shape_error_m(scene.site, scene.receivers_m)
    assert (good.names, good.speed_mps, good.origin_deg is None) == ({99: "walker"}, 343, origin is None)
    again = lines(cli("locate", "arrivals.csv", "--site", "good.toml", "--same-clock", "--json"))
    assert np.median([np.trace(one["covariance_m2"]) for one in again]) < 0.05**2


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--save-site", "good.toml"], "give both"),
        (["--calibrate", "--force", "--save-site", "site.toml"], "an input"),
    ],
)
def test_a_site_is_saved_only_from_a_calibration_and_never_over_the_sketch(cli, flags, words):
    done = cli(*ARGUMENTS, *flags)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr
