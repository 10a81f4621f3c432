import gc
import os
import signal
import threading
import weakref
from pathlib import Path

import numpy as np
import pytest

from crtpulse import InputError, LinkError
from crtpulse.io.live import reconnecting
from crtpulse.io.live.driver_process import DriverProcess
from crtpulse.io.live.live_input import Opened, ThreadedInput
from crtpulse.io.live.pace import check_pace
from crtpulse.io.live.reconnecting import Reconnecting
from crtpulse.marks import Lost
from helpers.air import DURATION_S, FLAGS, RUNS, RtlTcpServer, as_bytes, events_of, read_until, scene_samples


class Flaky(ThreadedInput):
    """Gives one sample of each of ``values``, and then fails."""

    def __init__(self, values, error=LinkError, rate=1.0):
        super().__init__("flaky", Opened(rate), host_utc=False)
        self._values, self._kind = list(values), error

    def _receive(self):
        if not self._values:
            raise self._kind("it broke")
        return [np.array([self._values.pop(0)])]

    def _disconnect(self):
        pass


def stream(*attempts):
    """Return the values and marks, and what was told. An attempt is an input, or an error in opening it."""
    attempts, told = list(attempts), []

    def open_input():
        if isinstance(attempt := attempts.pop(0), Exception):
            raise attempt
        return attempt

    with Reconnecting(open_input, told.append) as live:
        chunks = list(live.chunks(lambda: not attempts))
    return [value for chunk in chunks for value in ([chunk] if isinstance(chunk, Lost) else chunk)], told


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(reconnecting, "_FIRST_WAIT_S", 0.0)


def test_each_outage_is_one_gap_and_each_new_cause_is_told_once():
    absent = LinkError("it is absent")
    values, told = stream(
        *(absent, absent, Flaky([1, 2]), absent, Flaky([]), InputError("it is odd")),
        *(Flaky([9], rate=2.0), Flaky([3], InputError), absent),
    )
    assert values == [1, 2, Lost(None), 3, Lost(None)]
    assert told.count("flaky is sending samples") == 2 and told[0] != told[1]
    assert "trying again, since flaky came back as 2 S/s, and was 1 S/s; plug in the first one again" in told


@pytest.mark.parametrize("first", [InputError("it broke"), Flaky([], InputError)])
def test_a_mistake_is_not_waited_out(first):
    with pytest.raises(InputError, match="it broke"):
        stream(LinkError("it is absent"), first, Flaky([1]))


def test_failed_inputs_are_let_go_without_the_collectors_help():
    inputs, threads = weakref.WeakSet(), threading.active_count()

    def open_input():
        inputs.add(made := Flaky([1]))
        return made

    gc.disable()
    try:
        with Reconnecting(open_input, lambda _: None) as live:
            counts = [len(inputs) for _, _ in zip(range(12), live.chunks(), strict=False)]
    finally:
        gc.enable()
    assert max(counts) <= 2 and threading.active_count() == threads


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs /proc")
def test_a_driver_that_fails_to_open_leaves_no_file_open():
    def files_after_a_failure():
        with pytest.raises(LinkError) as failure:
            DriverProcess("nothing", "helpers.jobs", "die")
        kept.append(failure)
        return len(list(Path("/proc/self/fd").iterdir()))

    kept = []
    assert files_after_a_failure() >= files_after_a_failure()


def test_outages_are_not_taken_for_a_wrong_rate():
    now, warnings = [0.0], []

    def chunks():
        for _ in range(5):
            now[0] += 60
            for _ in range(3):
                now[0] += 1
                yield np.zeros(100)
            yield Lost(None)

    assert len(list(check_pace(chunks(), 100, warnings.append, lambda: now[0]))) == 20 and not warnings


def test_a_server_that_is_late_and_restarts_is_tuned_again_and_recorded_whole(
    cli, spawn, free_endpoint, tmp_path
):
    data, port = as_bytes(scene_samples()), int(free_endpoint.rpartition(":")[2])
    flags = [*FLAGS, "--json", "--reconnect", "--record", tmp_path / "r"]
    listener, heard = spawn("-m", "crtpulse_cli", "listen", f"rtl_{free_endpoint}", *flags), ""
    assert "trying again, since cannot reach" in listener.stderr.readline()
    for _ in range(3):
        with RtlTcpServer(data, "close", port=port) as server:
            heard += read_until(listener, '"gap"')
        assert server.commands[1] == 433_920_000
    os.killpg(listener.pid, signal.SIGTERM)
    heard += listener.stdout.read()
    assert listener.wait() == 130
    assert [gap["time_s"] for gap in events_of(heard, "gap")] == pytest.approx(DURATION_S * np.arange(1, 4))
    assert [event["source"] for event in events_of(heard, "started")] == [run.source for run in RUNS] * 3
    assert (tmp_path / "r.sigmf-data").read_bytes() == data * 3
    assert cli("replay", tmp_path / "r.sigmf-meta", "--json", "--name", "rx").stdout == heard
