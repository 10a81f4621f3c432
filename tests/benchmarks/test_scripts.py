"""Every benchmark that the manual names runs, at its smallest, and prints a sound result."""

import re
import runpy
import sys
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[2] / "tools" / "benchmarks"

#: The arguments that make each script quick. A folder is one of ``CRTPULSE_TEST_DATA``.
SMALL = {
    "real_sites.py": ["sites"],
    "locating.py": ["sources", "--share", "0.005"],
    "physics.py": ["clutter", "--share", "0.01"],
    "ranging.py": ["hard-walls", "--share", "0.01"],
    "receiver.py": ["18-28 dB", "--draws", "1", "--jobs", "1"],
    "reconnections.py": ["rtl_tcp", "--failures", "1"],
    "searches.py": ["false-alarms", "--draws", "1", "--jobs", "1"],
    "speed.py": ["start-up", "--repeats", "1"],
    "starters.py": ["sdr", "--share", "0.01"],
    "tables.py": ["field", "--share", "0.01"],
}

#: A pattern for what each then prints. An error of one digit before the point is under 10 m.
PRINTED = {
    "real_sites.py": r"--calibrate --smooth:  positions 1\d\d  compared 5\d  rms_m [0-3]\.",
    "locating.py": r"sources \(1\):  periods_placed 1  rms_m \d\.",
    "physics.py": r"clutter \(1\): draws 1, aircraft 0, clutter_notices 1, .* tracks 0,",
    "ranging.py": r"hard-walls \(1\): links 12, starts 12, phantoms 0, .* position_m median 0\.00",
    "receiver.py": r"\| 18-28 dB \| 100% \| 100% \| 100% \| .* \| 0 / 0 / 0 \|",
    "reconnections.py": r"1 gaps, \d\d+ events, the same in replay: True",
    "searches.py": r"asked for 1 a second .*\n.*\n(\| [^|]+ \| 0 \(0\) \| .*\n){5}",
    "speed.py": r"start-up\n  help: [\d.]+ s\n  replay: [\d.]+ s\n",
    "starters.py": r"sdr \(1\): runs 3, phantoms 0, started_once 3, start_right 3, ends_certain 3,",
    "tables.py": r"field \(1\):  placed (1|0\.9\d*)  median_m \d\.",
}


@pytest.mark.parametrize("script", SMALL)
def test_a_benchmark_runs_small(script, request, monkeypatch, capsys):
    if script == "real_sites.py":
        monkeypatch.chdir(request.getfixturevalue("shared"))
    if script in ("reconnections.py", "speed.py") and sys.platform != "linux":
        pytest.skip("it measures processes as Linux does")
    monkeypatch.setattr(sys, "argv", [script, *SMALL[script]])
    runpy.run_path(str(SCRIPTS / script), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(PRINTED[script], printed), printed
