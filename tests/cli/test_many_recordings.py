import json
import os
import signal
import subprocess
import sys
import time
from argparse import Namespace
from pathlib import Path

import pytest

from crtpulse.io.recordings import SigmfWriter
from crtpulse_cli.workers import map_jobs
from helpers.jobs import square_or_die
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
    results = map_jobs(square_or_die, [2, -1, 3], flags, if_died=lambda item, error: f"{item} died")
    assert list(results) == [4, "-1 died", 9]


def test_ctrl_c_flushes_the_files_that_workers_have_begun(files, tmp_path):
    endless = record(tmp_path / "endless")
    os.truncate(endless.with_suffix(".sigmf-data"), 1 << 38)
    command = [sys.executable, "-m", "crtpulse_cli", "replay", files[0], endless, "--json", "--jobs", "2"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True}
    with subprocess.Popen(command, **pipes) as replay:
        try:
            lines = [replay.stdout.readline()]
            os.killpg(replay.pid, signal.SIGINT)
            events = [json.loads(line) for line in lines + replay.stdout.readlines()]
            assert replay.wait(60) == 130 and b"Traceback" not in replay.stderr.read()
        finally:
            replay.kill()
    last_types = {event["receiver"]: event["type"] for event in events}
    assert last_types["rx0"] == "end" and set(last_types.values()) == {"end"}


def test_a_cluster_that_loses_one_of_two_workers_gives_the_results_of_a_local_run(cli, files, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.chdir(files[0].parent)
    names = [Path(path.name) for path in files]
    local = cli("replay", *names, "--json", "--jobs", 1).stdout
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, scheduler_port=0, **loopback) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host=127.0.0.1", "--no-nanny", "--no-dashboard", "--nthreads=1"]
        workers = [
            subprocess.Popen([*command, f"--name=w{n}"], cwd="/", stderr=subprocess.DEVNULL) for n in (0, 1)
        ]
        killed = []

        class KillOneAtTheFirstResult(distributed.SchedulerPlugin):
            def transition(self, key, start, finish, *_, **__):
                if finish == "memory" and not killed:
                    busiest = max(cluster.scheduler.workers.values(), key=lambda each: len(each.processing))
                    killed.append(len(busiest.processing))
                    workers[int(busiest.name[1])].kill()

        cluster.scheduler.add_plugin(KillOneAtTheFirstResult())
        try:
            while len(cluster.scheduler.workers) < 2:
                assert all(worker.poll() is None for worker in workers)
                time.sleep(0.05)
            result = cli("replay", *names, "--json", "--cluster", cluster.scheduler_address)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert killed[0] > 0, "the worker died with jobs in hand"
    assert (result.returncode, result.stdout) == (0, local)


def test_worker_flags_are_checked(cli, files):
    assert "cannot be 0" in cli("replay", *files, "--jobs", 0).stderr
    assert cli("replay", *files, "--cluster", "tcp://127.0.0.1:port").returncode == 2
