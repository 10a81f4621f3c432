import io
import json
import subprocess
import sys

import pytest

import crtpulse.sequences
import crtpulse.slots

SMALL = {
    "correlation --p 3 --q 5 --sources 2 1 --arrays": "agrees",
    "correlation --p 7 --q 99 --sources 2 2 --construction 2": "Theorem 6",
    "throughput --p 7 --k 5 --trials 50": "ALOHA",
    "throughput --p 7 --k 2 5 --users 3 --trials 50": "ALOHA",
    "families --p 3": "27/12",
    "link --p 5 --trials 2": "84 recovered of 84 sent",
    "multirate --p 7 --q 20 --rates 1 3": "3/7",
    "multichannel --p 3 --k 4": "bound for every pair",
}


@pytest.fixture
def analyse(cli):
    def run(line):
        done = cli("analyse", *line.split(), "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


def test_correlation_gives_the_papers_example(analyse):
    assert analyse("correlation --p 3 --q 5 --sources 0 1")["distribution"] == {"1": 5, "2": 10}
    result = analyse("correlation --p 3 --q 5 --sources 2 1")
    assert result["distribution"] == result["closed_form"] == {"1": 7, "2": 6, "3": 2}
    assert result["epsilon"] == pytest.approx(3 / (5 / 3) - 1)


def test_throughput_is_seeded_and_bounded(analyse):
    line = "throughput --p 7 --k 10 --users 4 --trials 500"
    result = analyse(line)
    assert result == analyse(line) != analyse(f"{line} --seed 1")
    assert result["bound"] == pytest.approx(4 * (69 - 3 * 11) / 483)
    assert result["bound"] <= result["min"] < result["mean"] < result["max"]


def test_link_counts_a_period_for_each_user_and_trial(analyse):
    result = analyse("link --p 7 --k 7 --users 4 --trials 3")
    assert (result["dimension"], result["sent"], result["recovered"]) == (26, 312, 312)
    assert result["throughput"] == pytest.approx(4 * 26 / 350)


def test_the_other_topics_as_json(analyse):
    rows = {row["family"]: row for row in analyse("families --p 5 --k 10")["families"]}
    assert [rows["crt"][key] for key in ("period", "weight", "epsilon")] == [245, 49, 6 / 49]
    assert [share["weight"] for share in analyse("multirate --p 7 --q 20 --rates 1 3")["shares"]] == [20, 60]
    network = analyse("multichannel --p 5 --k 6")
    assert (len(network["pairs"]), network["bound"]) == (20, 2 / 145)


@pytest.mark.parametrize(("line", "text"), SMALL.items())
def test_people_get_a_table(cli, line, text):
    done = cli("analyse", *line.split())
    assert done.returncode == 0
    assert text in done.stdout


@pytest.mark.parametrize("line", list(SMALL)[1:5])
def test_a_plot_is_drawn_and_not_replaced(cli, tmp_path, line):
    command = ["analyse", *line.split(), "--plot", tmp_path / "plot.png"]
    assert cli(*command).returncode == 0
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    again = cli(*command)
    assert (again.returncode, again.stdout) == (2, "")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("correlate", "invalid choice"),
        ("correlation --p 6 --q 7 --sources 1 2", "must be prime"),
        ("correlation --p 7 --q 14 --sources 1 2", "multiple of p"),
        ("correlation --p 7 --q 8 --sources 1 7", "0 to 6"),
        ("correlation --p 7 --q 1000000 --sources 1 2", "too large to correlate"),
        ("throughput --p 7 --k 3 0", "k must be at least 1"),
        ("throughput --p -7 --k 3", "p must be at least 2"),
        ("throughput --p 7 --k 3 --users 8", "at most 7 users"),
        ("throughput --p 7 --k 3 --trials 0", "trials must be at least 1"),
        ("throughput --p 7 --k 3 --seed -1", "seed must be at least 0"),
        ("throughput --p 37 --k 3 --trials 1000000000000", "too large to compute"),
        (f"throughput --p {2**127 - 1} --k 3", "smaller p or k"),
        ("link --p 7 --k 6", "needs k >= p"),
        ("link --p 2", "odd prime"),
        ("link --p 7 --users 7", "at most 6 users"),
        ("link --p 101", "too large to decode"),
        ("link --p 19 --trials 100000", "too large to compute"),
        ("families --p 9", "must be prime"),
        ("families --p 2", "one word"),
        ("families --p 101", "p^4 slots"),
        ("families --p 31 --k 5000", "too large to correlate"),
        ("multirate --p 7 --q 8 --rates 1 8", "a rate is 1 to p"),
        ("multirate --p 7 --q 8 --rates 2", "at least 2"),
        ("multichannel --p 7 --k 1", "needs q = kp-1 > p"),
        ("multichannel --p 53 --k 100", "too large to compute"),
    ],
)
def test_a_refusal_names_the_condition(cli, line, cause):
    done = cli("analyse", *line.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert done.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("line", "condition"),
    [
        ("correlation --p 7 --q 5 --sources 2 1", "q > p"),
        ("throughput --p 7 --k 2 --users 7 --trials 9", "kp-1 > (users-1)(k+1)"),
        ("link --p 5 --users 4 --trials 1", "at most (p+1)/2"),
        ("multichannel --p 5 --k 3", "k >= p"),
    ],
)
def test_what_can_be_measured_outside_a_theorem_comes_with_a_warning(cli, line, condition):
    done = cli("analyse", *line.split(), "--json")
    assert done.returncode == 0
    assert json.loads(done.stdout)
    assert condition in done.stderr


def test_every_export_exists_and_receivers_do_not_import_the_analyses():
    for package in (crtpulse.sequences, crtpulse.slots):
        assert all(getattr(package, name).__name__ == name for name in package.__all__)
    code = "import sys, crtpulse.slots; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"reedsolo", "crtpulse.slots.link", "crtpulse.sequences.families"} & set(loaded.stdout.split())


class ClosedByTheTable(io.StringIO):
    """Takes a title, as ``head -1`` does, and is closed when a table comes."""

    def write(self, text):
        if "  " in text:
            raise BrokenPipeError
        return super().write(text)


@pytest.mark.parametrize(
    "line",
    [
        *(f"analyse {line}" for line in SMALL),
        "analyse sensitivity --snr 10 --trials 1 --jobs 1",
        "simulate scene --periods 1",
    ],
)
def test_a_pipe_that_closes_before_a_table_is_no_failure(cli, line, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    with (tmp_path / "out").open("w") as spare, monkeypatch.context() as patch:
        pipe = ClosedByTheTable()
        pipe.fileno = spare.fileno
        patch.setattr(sys, "stdout", pipe)
        done = cli(*line.split())
    assert pipe.getvalue()
    assert done.returncode == 0
