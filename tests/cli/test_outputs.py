"""No output replaces an input, and a write that fails leaves nothing broken."""

import json
import resource
import time
from pathlib import Path

import pytest

from crtpulse import Period
from crtpulse.io import load_arrivals
from crtpulse.io.tables.arrival_file import is_table
from crtpulse.locate import Site
from crtpulse.locate.arrivals.table import rows_of_table
from crtpulse.locate.notices import Notices

PLAN = "p = 3\nq = 19\nslot_s = 1e-4\noffset_hz = 18e3\n"
PLACES = {"a": (0, 0), "b": (90, 0), "c": (0, 90), "d": (90, 90)}
LOCATE = "locate t.csv --site site.toml --same-clock"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    rows = [
        f"{name},2,{ping + abs(complex(*at) - 20 - 30j) / 1480:.6f}"
        for ping in range(5)
        for name, at in PLACES.items()
    ]
    Path("t.csv").write_text("\n".join(["receiver,source,time_s", *rows]))
    Path("site.toml").write_text(
        "speed_mps = 1480\n[receivers]\n" + "".join(f"{k} = {list(v)}\n" for k, v in PLACES.items())
    )
    Path("plan.toml").write_text(PLAN)
    assert cli("simulate", "r", "--plan", "plan.toml", "--rate", "100k").returncode == 0
    Path("r.jsonl").write_text(cli("replay", "r", "--json", "--annotate").stdout)


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize(
    ("command", "link"),
    [
        (f"{LOCATE} --report t.csv", None),
        (f"{LOCATE} --report ./site.toml", None),
        (f"{LOCATE} --plot m.png", "t.csv"),
        ("plan --plan plan.toml --slot 1ms -o plan.toml", None),
        ("transmit --plan plan.toml --source 1 x.h", "plan.toml"),
        ("plot r.sigmf-meta -o m.svg", "r.sigmf-meta"),
        ("plot r.sigmf-meta -o m.png", "r.sigmf-data"),
        ("replay r.sigmf-meta --plan plan.toml --trace plan.toml", None),
        ("replay r.crtpulse.sigmf-meta --annotate", None),
        ("simulate s --plan s.truth.json", "plan.toml"),
        ("export r.jsonl -o r.csv", "r.jsonl"),
    ],
)
def test_no_output_replaces_an_input_even_by_force_or_through_a_link(cli, command, link):
    if link:
        Path(command.split()[-1]).symlink_to(link)
    before = contents()
    done = cli(*command.split(), "--force")
    assert done.returncode == 2 and "is an input, so it is kept" in done.stderr
    assert contents() == before


def test_a_pattern_that_also_names_the_old_annotations_renews_them(cli):
    assert cli("replay", *sorted(Path().glob("r.*sigmf-meta")), "--annotate", "--force").returncode == 0


@pytest.mark.parametrize(
    "command",
    [
        f"{LOCATE} --plot old.png",
        f"{LOCATE} --report old.csv",
        "plan --preset sdr -o old.toml",
        "transmit old.wav --preset sound --source 1",
        "export r.jsonl -o new.csv",
        "replay r --annotate",
        "simulate r --preset sdr",
        "simulate . --scene sound",
        "keys .",
    ],
)
def test_a_full_disk_gives_status_3_and_changes_no_file(cli, command):
    for ending in "png", "csv", "toml", "wav":
        Path(f"old.{ending}").write_text("mine")
    before, limits = contents(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (40, limits[1]))
    try:
        done = cli(*command.split(), "--force")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert done.returncode == 3 and "free some space" in done.stderr and ".crtpulse-" not in done.stderr
    assert contents() == before


def test_a_link_is_written_through_and_a_private_file_stays_private(cli):
    Path("real.toml").touch(0o600)
    Path("link.toml").symlink_to("real.toml")
    assert cli("plan", "--preset", "sdr", "-o", "link.toml", "--force").returncode == 0
    assert Path("link.toml").is_symlink() and "p = 7" in Path("real.toml").read_text()
    assert Path("real.toml").stat().st_mode & 0o777 == 0o600


def test_an_exported_table_is_read_back_whatever_its_names_and_echoes(cli):
    names = ["a.0", "007", "=1+1", "-x", "Süd; -ost", "1.5", "mar1", "'q"]
    echo = {"delay_s": 1e-5, "power_db": -9.0, "sigma_s": 1e-7}
    period = Period(
        time_s=0.25, source=2, certain=True, sigma_s=1e-6, snr_db=20.0, clock_ppm=0.0, pulses_seen=9
    )
    lines = (json.dumps(period.to_dict() | {"receiver": name, "echoes": [echo]}) for name in names)
    Path("all.jsonl").write_text("\n".join(lines))
    assert cli("export", "all.jsonl", "-o", "all.csv").returncode == 0
    assert is_table("all.csv") and not is_table("all.jsonl")
    site = Site({name: (number, number**2) for number, name in enumerate(names)})
    _, queues = rows_of_table(load_arrivals("all.csv"), site, Notices(pytest.fail))
    assert [len(list(queue)) for queue in queues] == [1] * len(names)


def test_no_output_replaces_another(cli, spawn):
    assert "name one file" in cli(*LOCATE.split(), "--report", "m.svg", "--plot", "./m.svg").stderr
    Path("log.txt").write_text("mine")
    with Path("log.txt").open("a") as log:
        process = spawn(
            "-m", "crtpulse_cli", "plan", "--preset", "sdr", "-o", "log.txt", "--force", stdout=log
        )
    assert (process.wait(60), Path("log.txt").read_text()) == (2, "mine")


def test_sigterm_in_the_middle_of_a_write_leaves_nothing(spawn):
    before = contents()
    process = spawn("-m", "crtpulse_cli", "simulate", "long", "--duration", 100, "--format", "cs8")
    while process.poll() is None and not any(
        Path(folder, "long.sigmf-data").exists() for folder in Path().iterdir() if folder.name[0] == "."
    ):
        time.sleep(0.01)
    process.terminate()
    assert process.wait(60) == 130 and contents() == before
