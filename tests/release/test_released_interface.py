"""A program that follows a release's manual keeps working. Defaults are not held: a wrong one is a fault.

Take a name out of a release's ``interface.json`` only together with its upgrade step in CHANGELOG.md.
"""

import json
from pathlib import Path

import pytest

from release.interface import describe

RELEASES = sorted(Path(__file__).parent.glob("*/interface.json"))


def accepts_the_same_calls(old, new):
    in_order = [each for each in old if not each.startswith("*, ")]
    old_names, new_names = ([each.removeprefix("*, ") for each in each_list] for each_list in (old, new))
    # One that was needed may gain a default, and a new one must have one.
    kept = [name if name in old_names else name.removesuffix("=") for name in new_names]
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
        (["a", "b=", "*, c="], True),
        (["a=", "b=", "c=", "*, d="], True),
        (["b=", "a", "*, c="], False),
        (["a", "*, b=", "*, c="], False),
        (["a", "b="], False),
        (["a", "b=", "*, c=", "*, d"], False),
    ],
)
def test_the_guard_tells_an_addition_from_a_break(new, accepted):
    assert accepts_the_same_calls(["a", "b=", "*, c="], new) == accepted
