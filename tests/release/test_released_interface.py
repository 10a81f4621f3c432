"""A program written against a release keeps working. Never edit a release's folder: add the next one."""

import json
from pathlib import Path

import pytest

from crtpulse import Plan
from crtpulse.receive import make_receiver
from release.interface import describe

RELEASES = sorted(Path(__file__).parent.glob("*/interface.json"))


def accepts_the_same_calls(old, new):
    in_order = [each for each in old if not each.startswith("*, ")]
    old_names, new_names = ([each.removeprefix("*, ") for each in each_list] for each_list in (old, new))
    # One that was needed may gain a default, and a new one must have one.
    kept = [name if name in old_names else name.partition("=")[0] for name in new_names]
    return (
        kept[: len(in_order)] == in_order
        and not any(each.startswith("*, ") for each in new[: len(in_order)])
        and set(old_names) <= set(kept)
        and all(name in old_names or "=" in name or name.startswith("*") for name in new_names)
    )


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.parent.name)
def test_every_released_name_takes_the_same_calls(gnuradio, release):
    today = describe()
    broken = {
        name: (old, today.get(name, "gone"))
        for name, old in json.loads(release.read_text()).items()
        if name not in today or not accepts_the_same_calls(old or [], today[name] or [])
    }
    assert broken == {}


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        (["a", "b=1", "*, c=2"], True),
        (["a=0", "b=1", "c=2", "*, d=3"], True),
        (["b=1", "a", "*, c=2"], False),
        (["a", "*, b=1", "*, c=2"], False),
        (["a", "b=5", "*, c=2"], False),
        (["a", "b=1"], False),
        (["a", "b=1", "*, c=2", "*, d"], False),
    ],
)
def test_the_guard_tells_an_addition_from_a_break(new, accepted):
    assert accepts_the_same_calls(["a", "b=1", "*, c=2"], new) == accepted


def test_a_plan_of_ten_thousand_sources_runs_as_it_did(cli, tmp_path):
    plan, name = ("--p", 10007, "--q", 2), tmp_path / "many"
    assert cli("simulate", name, *plan, "--slot", "4us", "--sources", 1, "--periods", 1).returncode == 0
    (tmp_path / "slots.txt").write_text("0" * 100)
    assert cli("identify", tmp_path / "slots.txt", *plan).returncode == 0
    assert make_receiver("soft", Plan(10007, 2, 4e-6), 1e6).flush()
