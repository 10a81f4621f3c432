import json
import os
import signal
import subprocess
import sys
import time
from argparse import Namespace
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from crtpulse.io.recordings import SigmfWriter
from crtpulse.io.zeromq import Publisher
from crtpulse_cli.pools.pool import WorkerDied
from crtpulse_cli.replaying.job import ReplayJob
from crtpulse_cli.workers import map_jobs, stream_jobs
from helpers.jobs import count_and_die_once, square_or_die
from helpers.recorders import PLAN, RATE, events_of, scene_samples


def record(stem, seed=0):
    stem.parent.mkdir(exist_ok=True)
    with SigmfWriter(stem, RATE, plan=PLAN) as writer:
        writer.write(scene_samples(seed=seed))
    return writer.meta_path


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("many")
    return [record(folder / f"rx{number}", number) for number in range(6)]


def test_processes_give_the_events_of_single_replays_and_a_bad_file_loses_none(cli, files, tmp_path):
    (bad := tmp_path / "bad_250k.cu8").touch()
    alone = "".join(cli("replay", path, "--json").stdout for path in files)
    for jobs in (1, 2):
        result = cli("replay", *files[:2], bad, *files[2:], "--json", "--jobs", jobs)
        assert (result.returncode, result.stdout) == (2, alone)
        assert "bad_250k.cu8: it is empty" in result.stderr and "1 of 7 files" in result.stderr


def test_receivers_are_named_after_their_files_and_a_pair_counts_once(cli, tmp_path):
    paths = [record(tmp_path / stem) for stem in ("a/rx", "b/rx", "b/north")]
    paths.append(paths[-1].with_suffix(".sigmf-data"))

    def names(*flags):
        events = events_of(cli("replay", *paths, "--json", "--jobs", 1, *flags))
        return [event["receiver"] for event in events if event["seq"] == 0]

    assert names() == ["a/rx", "b/rx", "north"]
    assert names("--name", "roof") == ["roof"] * 3
    cli("replay", paths[2], "--annotate")
    paths = sorted(tmp_path.glob("b/north.*"))
    assert len(paths) == 3 and names() == ["north"]
    paths = [paths[0]] * 2
    assert len(set(names())) == 2


def test_a_job_that_kills_its_process_loses_no_other():
    flags = Namespace(jobs=2, cluster=None)
    results = []
    for wait in stream_jobs(square_or_die, [2, -1, 3], flags, lambda: False):
        try:
            results.append(wait(results.append))
        except WorkerDied:
            results.append("died")
    assert results == [4, "died", 9]
    mapped = map_jobs(square_or_die, [2, -1, 3], flags)
    assert next(mapped) == 4
    with pytest.raises(WorkerDied):
        next(mapped)


def test_a_job_that_is_tried_again_gives_each_message_once(tmp_path):
    messages, items = [], [tmp_path / "first", tmp_path / "second"]
    items[1].touch()
    for wait in stream_jobs(count_and_die_once, items, Namespace(jobs=2, cluster=None), lambda: False):
        messages.append(wait(messages.append))
    assert messages == [*range(5), "first", *range(5), "second"]


@contextmanager
def cluster_of(count):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, scheduler_port=0, **loopback) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host=127.0.0.1", "--no-nanny", "--no-dashboard", "--nthreads=1"]
        workers = [
            subprocess.Popen([*command, f"--name=w{n}"], cwd="/", stderr=subprocess.DEVNULL)
            for n in range(count)
        ]
        try:
            while len(cluster.scheduler.workers) < count:
                assert all(worker.poll() is None for worker in workers)
                time.sleep(0.05)
            yield cluster, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.mark.parametrize("on_cluster", [False, True])
def test_workers_stream_a_files_events_and_ctrl_c_flushes_it(files, tmp_path, on_cluster):
    endless = record(tmp_path / "endless")
    os.truncate(endless.with_suffix(".sigmf-data"), 1 << 38)
    (scratch := tmp_path / "scratch").mkdir()
    with ExitStack() as stack:
        where = (
            f"--cluster={stack.enter_context(cluster_of(1))[0].scheduler_address}"
            if on_cluster
            else "--jobs=2"
        )
        command = [
            sys.executable,
            "-m",
            "crtpulse_cli",
            "replay",
            files[0],
            endless,
            files[1],
            "--json",
            where,
        ]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True}
        replay = stack.enter_context(
            subprocess.Popen(command, env=os.environ | {"TMPDIR": str(scratch)}, **pipes)
        )
        stack.callback(replay.kill)
        events = [json.loads(replay.stdout.readline())]
        while events[-1]["receiver"] != "endless":
            events.append(json.loads(replay.stdout.readline()))
        os.killpg(replay.pid, signal.SIGINT)
        events += map(json.loads, replay.stdout.readlines())
        assert replay.wait(60) == 130 and b"Traceback" not in replay.stderr.read()
    assert set({event["receiver"]: event["type"] for event in events}.values()) == {"end"}
    numbers = [event["seq"] for event in events if event["receiver"] == "endless"]
    assert numbers == list(range(len(numbers))) and not list(scratch.glob("crtpulse-*"))


def test_a_cluster_that_loses_one_of_two_workers_gives_the_results_of_a_local_run(cli, files, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.chdir(files[0].parent)
    names = [Path(path.name) for path in files]
    local = cli("replay", *names, "--json", "--jobs", 1).stdout
    with cluster_of(2) as (cluster, workers):
        killed = []

        class KillOneAtTheFirstResult(distributed.SchedulerPlugin):
            def transition(self, key, start, finish, *_, **__):
                if finish == "memory" and not killed:
                    busiest = max(cluster.scheduler.workers.values(), key=lambda each: len(each.processing))
                    killed.append(len(busiest.processing))
                    workers[int(busiest.name[1])].kill()

        cluster.scheduler.add_plugin(KillOneAtTheFirstResult())
        result = cli("replay", *names, "--json", "--cluster", cluster.scheduler_address)
    assert killed[0] > 0, "the worker died with jobs in hand"
    assert (result.returncode, result.stdout) == (0, local)


def test_a_cluster_with_no_worker_is_told_of_once_and_blames_no_file(cli, files, monkeypatch):
    monkeypatch.setattr("crtpulse_cli.pools.cluster._NO_WORKERS_S", 0.5)
    with cluster_of(0) as (cluster, _):
        result = cli("replay", *files, "--json", "--cluster", cluster.scheduler_address)
    assert result.returncode == 3 and result.stderr.count("has no worker") == 1
    assert "could not be replayed" not in result.stderr


def test_worker_flags_are_checked(cli, files):
    assert "cannot be 0" in cli("replay", *files, "--jobs", 0).stderr
    assert cli("replay", *files, "--cluster", "tcp://127.0.0.1:port").returncode == 2


def test_a_files_end_is_published_only_with_the_next_files_first_event(cli, files, monkeypatch):
    log, run = [], ReplayJob.run
    monkeypatch.setattr(Publisher, "publish", lambda _, event: log.append(event.type))
    monkeypatch.setattr(ReplayJob, "run", lambda *args: [log.append("file"), run(*args)])
    cli("replay", *files[:2], "--jobs", 1, "--publish", "*")
    assert [kind for kind in log if kind in ("file", "end")] == ["file", "file", "end", "end"]


def test_a_scheduler_that_lacks_crtpulse_gets_one_line(cli, files, spawn, free_endpoint):
    pytest.importorskip("distributed")
    program = "import sys; sys.modules['crtpulse_cli'] = None\n"
    program += "from distributed.cli.dask_scheduler import main; main()"
    host, port = free_endpoint.removeprefix("tcp://").split(":")
    flags = f"--host={host}", f"--port={port}", "--no-dashboard", f"--dashboard-address={host}:0"
    scheduler = spawn("-c", program, *flags)
    while "Scheduler at" not in (line := scheduler.stderr.readline()):
        assert line
    done = cli("replay", *files[:2], "--cluster", free_endpoint)
    assert (done.returncode, done.stderr.count("\n")) == (3, 1)
    assert "install crtpulse on its scheduler" in done.stderr
