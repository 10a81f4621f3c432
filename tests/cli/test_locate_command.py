import json
import runpy
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import zmq

from benchmarks.locating_scenes import field_scene, one_target_scene, radar_scene
from crtpulse.io import save_plan
from crtpulse.io.site_file import format_site, load_site
from crtpulse.io.zeromq import Publisher, make_keys
from crtpulse.locate import Position, Site
from crtpulse.simulate.geometry import Station
from crtpulse.utc import format_utc, parse_utc
from crtpulse_cli.locate_report import LocateReport
from crtpulse_cli.site_map import draw_map
from helpers.made_up import events_of, merged, save

SCENE = field_scene(0)
EXAMPLES = Path(__file__).parents[2] / "examples"


def flags(scene, folder):
    (folder / "site.toml").write_text(format_site(scene.site()))
    save_plan(scene.plan, folder / "plan.toml")
    return "--site", folder / "site.toml", "--plan", folder / "plan.toml"


def lines(text):
    return [json.loads(line) for line in text.splitlines()]


def test_positions_have_the_promised_fields_and_a_map_is_drawn(cli, tmp_path):
    arguments = *save(events_of(SCENE), tmp_path), *flags(SCENE, tmp_path), "--plot", tmp_path / "map.svg"
    done = cli("locate", *arguments, "--json")
    assert (done.returncode, done.stderr) == (0, "")
    assert len(lines(done.stdout)) == 16
    for seq, found in enumerate(lines(done.stdout)):
        assert (
            found | {"type": "position", "version": 1, "receiver": "locate", "seq": seq, "utc": None} == found
        )
        assert found["position_m"] == pytest.approx(SCENE.transmitters[found["source"]].position_m, abs=30)
        assert np.linalg.eigvalsh(found["covariance_m2"]).min() > 0
    assert "with 95% ellipses" in (tmp_path / "map.svg").read_text()
    again = cli("locate", *arguments)
    assert (again.returncode, again.stdout) == (2, "")
    assert "--force" in again.stderr


def test_people_get_a_table_of_tracks(cli, tmp_path):
    scene = one_target_scene(0)
    done = cli("locate", *save(events_of(scene), tmp_path), *flags(scene, tmp_path))
    what, number, _, _, _, x_m, y_m, _ = done.stdout.splitlines()[-1].split()
    assert (what, number) == ("track", "1")
    assert (float(x_m), float(y_m)) == pytest.approx(scene.targets[0].position_m, abs=15)


def test_no_target_is_not_an_error(cli, tmp_path):
    scene = radar_scene(0, [])
    done = cli("locate", *save(events_of(scene), tmp_path), *flags(scene, tmp_path), "--json")
    assert (done.returncode, done.stdout) == (0, "")
    assert "nothing to locate" in done.stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_joined_files_from_any_shell_are_read_and_bad_lines_counted(cli, tmp_path, encoding):
    paths = save(events_of(SCENE), tmp_path)
    clean = cli("locate", *paths, *flags(SCENE, tmp_path), "--json")
    texts = [path.read_text() for path in paths] + ['{"type": "period"}\n', "[" * 200_000 + "\n", '\n{"type']
    joined = tmp_path / "all évents.jsonl"
    joined.write_bytes(b"".join(text.replace("\n", "\r\n").encode(encoding) for text in texts))
    done = cli("locate", joined, *flags(SCENE, tmp_path), "--json")
    assert (done.returncode, done.stdout) == (0, clean.stdout)
    assert "skipped 3 malformed or oversized lines" in done.stderr


@pytest.mark.parametrize(
    ("late_s", "why"), [(3600, "s after the others'"), (-3600, "s before the others'"), (None, "no events")]
)
def test_a_receiver_that_has_no_part_is_named_and_the_rest_go_on(cli, tmp_path, late_s, why):
    scene = replace(SCENE, receivers=SCENE.receivers | {"hill": Station(position_m=(300.0, 200.0))})
    heard = events_of(scene, utc=True)
    heard["hill"] = [
        replace(event, utc=format_utc(parse_utc(event.utc) + late_s * 10**9))
        for event in heard["hill"][:-1]
        if late_s
    ]
    done = cli("locate", *save(heard, tmp_path), *flags(scene, tmp_path), "--json")
    assert (done.returncode, len(lines(done.stdout))) == (0, 16)
    assert any("hill" in line and why in line for line in done.stderr.splitlines())
    assert "too few" not in done.stderr


def test_a_locators_own_results_among_the_events_change_nothing(cli, tmp_path):
    arguments = *save(events_of(SCENE), tmp_path), *flags(SCENE, tmp_path), "--json"
    (tmp_path / "places.jsonl").write_text(first := cli("locate", *arguments).stdout)
    again = cli("locate", tmp_path / "places.jsonl", *arguments)
    assert (again.stdout, again.stderr) == (first, "")


def renamed(heard, name, to):
    return heard | {name: [replace(event, receiver=to) for event in heard[name]]}


def without_beacon(heard):
    beacon = next(iter(SCENE.transmitters))
    return {name: [one for one in events[:-1] if one.source != beacon] for name, events in heard.items()}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda heard: renamed({"east": heard["east"]}, "east", "rx"), "no receiver named 'rx'"),
        (lambda heard: renamed(heard, "east", "west"), "its own --name"),
        (lambda heard: dict(list(heard.items())[:2]), "too few receivers"),
        (without_beacon, "is missing"),
        (lambda heard: {"east": []}, "no receiver reported a certain period"),
    ],
)
def test_input_that_gives_no_position_says_why(cli, tmp_path, change, words):
    done = cli("locate", *save(change(events_of(SCENE)), tmp_path), *flags(SCENE, tmp_path), "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["missing.jsonl"], "cannot read the events"),
        (["site.toml"], "holds no events"),
        (["site.toml", "tcp://127.0.0.1:5555"], "not both"),
        (["site.toml", "--target-speed", "nan"], "finite"),
        (["site.toml", "--extra-sigma", "-1us"], "between 0"),
    ],
)
def test_bad_arguments_are_named(cli, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    done = cli("locate", *arguments, *flags(SCENE, tmp_path))
    assert done.returncode == 2
    assert words in done.stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "1 to 64 receivers"),
        ("speed = 343\n[receivers]\na = [0, 0]", "did you mean 'speed_mps'"),
        ("[receivers]\na = [0, 0]\nspeed_mps = 343", "top of the file"),
        ("[receivers]\na = [0, 0]\nb = [1,5, 2]", "decimal mark"),
        ("[receivers]\na = [0, nan]", "finite"),
        ("[receivers]\na = '0, 0'", "must be like"),
        ("receivers = 3", "must be a section"),
        ("[receivers]\na = [0, 0]\n[transmitters]\nspeed_mps = 343", "top of the file"),
        ("[receivers]\na = [0, 0]\n[names]\n1 = 2", "text in quotes"),
        ("[receivers]\na = [0, 0]\n[heights]\n1 = 2", "a site in 3D"),
        ("[receivers]\na = [0, 0]\n[transmitters]\n1 = [1, 1]\n01 = [2, 2]", "twice"),
        ("speed_mps = 3e10\n[receivers]\na = [0, 0]", "radio is"),
        ("bounds_m = [[0, 0], [1, 0]]\n[receivers]\na = [0, 0]", "flat"),
    ],
)
def test_a_bad_site_file_is_refused_by_name(cli, tmp_path, text, words):
    arguments = flags(SCENE, tmp_path)
    (tmp_path / "site.toml").write_text(text)
    done = cli("locate", "-", *arguments)
    assert done.returncode == 2
    assert "site.toml" in done.stderr
    assert words in done.stderr


def test_a_site_survives_being_saved_on_windows(tmp_path):
    site = Site({'tour "Sud" é': (0, 1, 2), "a.b": (3, 4, 5)}, {3: (6, 7, 8)}, 343, [(9, 9, 9), (0, 0, 0)])
    (tmp_path / "site.toml").write_bytes(format_site(site).replace("\n", "\r\n").encode("utf-16"))
    read = load_site(tmp_path / "site.toml")
    assert {name: place.tolist() for name, place in read.receivers.items()} == {
        'tour "Sud" é': [0, 1, 2],
        "a.b": [3, 4, 5],
    }
    assert (read.transmitters[3].tolist(), read.speed_mps) == ([6, 7, 8], 343)
    assert read.bounds_m.tolist() == [[0, 0, 0], [9, 9, 9]]


def test_live_events_are_located_and_published_past_bad_messages(cli, tmp_path):
    out = f"ipc://{tmp_path}/out"
    with zmq.Context() as context, context.socket(zmq.XPUB) as source, context.socket(zmq.SUB) as sink:
        port = source.bind_to_random_port("tcp://127.0.0.1")
        source.rcvtimeo = sink.rcvtimeo = 60_000
        sink.subscribe(b"")
        sink.connect(out)
        events = merged(events_of(SCENE))
        bodies = [
            b"{",
            b" " * 100_000,
            *(one.to_json().encode() for one in [replace(events[0], receiver="x"), *events]),
        ]

        def send():
            source.recv()
            for body in bodies:
                source.send_multipart([b"period", body])

        with ThreadPoolExecutor() as pool:
            sending = pool.submit(send)
            arguments = *flags(SCENE, tmp_path), "--json", "--publish", out, "--wait-for", 1
            done = cli("locate", f"tcp://127.0.0.1:{port}", *arguments)
            sending.result()
        published = [sink.recv_multipart() for _ in range(17)]
    assert done.returncode == 0
    assert [topic for topic, _ in published] == [b"position"] * 16 + [b"end"]
    assert [json.loads(body) for _, body in published[:-1]] == lines(done.stdout)
    assert "1 malformed, 1 oversized, 1 foreign" in done.stderr


def test_ctrl_c_ends_a_keyed_session_with_its_map(tmp_path):
    make_keys(tmp_path / "keys")
    with ExitStack() as stack:
        publisher = stack.enter_context(Publisher("tcp://127.0.0.1:*", lossless=True, keys=tmp_path / "keys"))
        more = "--json", "--keys", tmp_path / "keys", "--plot", tmp_path / "map.png"
        command = [
            sys.executable,
            "-m",
            "crtpulse_cli",
            "locate",
            publisher.endpoint,
            *flags(SCENE, tmp_path),
            *more,
        ]
        process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(process.kill)
        publisher.wait_for(1, 120)
        for event in merged(events_of(SCENE))[:-4]:
            publisher.publish(event)
        assert json.loads(process.stdout.readline())["type"] == "position"
        process.send_signal(signal.SIGINT)
        assert process.wait(120) == 130
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_a_long_trail_is_thinned_evenly_and_its_ellipses_are_true_to_size(capsys):
    site = SCENE.site()
    report = LocateReport(site, as_json=True)
    for index in range(9001):
        place = {"position_m": [index, 0.0], "covariance_m2": [[4.0, 0.0], [0.0, 100.0]]}
        report.show(Position(time_s=index, source=1, receivers=[], **place))
    (trail,) = report.trails.values()
    assert [one.time_s for one in trail] == list(range(0, 9001, 4))
    outline_m = draw_map(site, report.trails).axes[1].lines[-1].get_xydata()
    assert np.ptp(outline_m, axis=0) / 2 == pytest.approx(2.4477 * np.array([2, 10]), rel=1e-3)


def test_the_example_tracks_with_another_of_stone_soups_trackers(tmp_path, monkeypatch, capsys):
    scene = one_target_scene(1)
    _, site, _, plan = flags(scene, tmp_path)
    monkeypatch.setattr(sys, "argv", ["own_tracker.py", site, plan, *save(events_of(scene), tmp_path)])
    runpy.run_path(str(EXAMPLES / "own_tracker.py"))
    (line,) = capsys.readouterr().out.splitlines()
    assert tuple(map(float, line.split()[-2:])) == pytest.approx(scene.targets[0].position_m, abs=15)
