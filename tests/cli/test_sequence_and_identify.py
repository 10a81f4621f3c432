import json

import numpy as np
import pytest

from crtpulse.sequences import sequence

PAPERS_ACTIVITY = "**01101100010*01000*000*001010101010101010001*100**11111**"


@pytest.mark.parametrize(
    "flags, period",
    [
        ("--p 3 --q 5 --source 0 --construction 1", "100100100100100"),
        ("--p 3 --q 5 --source 1 --construction 1", "111110000000000"),
        ("--p 3 --q 5 --source 2 --construction 1", "100100010001001"),
        ("--p 7 --q 8 --source 1", "10001000000000010001000000000010001000000000010001000000"),
        ("--p 7 --q 8 --source 6", "10000000000000000000000000000000000000000000000001111111"),
    ],
)
def test_the_papers_sequences(cli, flags, period):
    assert cli("sequence", *flags.split()).stdout == period + "\n"
    assert json.loads(cli("sequence", *flags.split(), "--json").stdout)["sequence"] == period


@pytest.mark.parametrize("p, q", [(2, 1), (3, 5), (7, 3), (7, 99), (13, 40)])
def test_both_mappings_follow_their_definitions(p, q):
    for source in range(1, p):
        for construction, factor in ((1, 1), (2, pow(p, -1, q))):
            expected = [t % p == source * (t * factor % q) % p for t in range(p * q)]
            assert sequence(p, q, source, construction).tolist() == expected


@pytest.mark.parametrize("source, counts", [(0, [0, 5, 10]), (2, [0, 7, 6, 2])])
def test_the_papers_overlaps(source, counts):
    one, other = sequence(3, 5, 1, 1), sequence(3, 5, source, 1)
    assert np.bincount([(one & np.roll(other, shift)).sum() for shift in range(15)]).tolist() == counts


@pytest.fixture
def identify(cli, tmp_path):
    def run(data, *flags):
        (tmp_path / "activity.txt").write_bytes(data)
        return cli("identify", tmp_path / "activity.txt", *flags)

    return run


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_the_papers_failing_example_fails_and_is_not_called_certain(identify, encoding):
    text = f"{PAPERS_ACTIVITY[:8]} {PAPERS_ACTIVITY[8:]}\r\n"
    events = [
        json.loads(line)
        for line in identify(text.encode(encoding), "--p", 7, "--q", 8, "--json").stdout.splitlines()
    ]
    starts = {event["source"]: event for event in events if event["type"] == "started"}
    assert {source: event["slot"] for source, event in starts.items()} == {1: 0, 2: 0, 3: 1, 4: 1, 6: 0}
    assert not starts[6]["certain"]
    assert not any("time_s" in event for event in events)
    assert events[-1] == {"type": "end", "version": 1, "receiver": "rx", "seq": 10, "slot": 58, "utc": None}


def test_a_sequence_piped_into_identify_is_found(cli, crtpulse):
    period = cli("sequence", "--p", 5, "--q", 51, "--source", 3).stdout
    done = crtpulse("identify", "-", "--p", 5, "--q", 51, input="0" * 70_000 + 2 * period + "0" * 255)
    rows = [line.split() for line in done.stdout.splitlines()[1:]]
    assert rows == [["70000", "started", "3"], ["70510", "stopped", "3"], ["70765", "end"]]


@pytest.mark.parametrize(
    "data, status, message",
    [
        (b"010\n01x1", 2, "'x' at line 2, column 3"),
        (b" \n", 2, "holds no slots"),
        (b"01", 0, "less than a period"),
    ],
)
def test_unusable_activity_is_named(identify, data, status, message):
    done = identify(data, "--p", 3, "--q", 5)
    assert done.returncode == status and message in done.stderr


@pytest.mark.parametrize(
    "line, cause",
    [
        ("sequence --p 7 --q 8 --source 0", "sources are 1 to 6"),
        ("sequence --p 7 --q 99999999999 --source 1", "at most"),
        ("identify absent.txt --p 7 --q 8", "cannot read absent.txt"),
        ("identify absent.txt --p 8 --q 7", "must be prime"),
    ],
)
def test_refusals(cli, line, cause):
    done = cli(*line.split())
    assert done.returncode == 2 and cause in done.stderr
