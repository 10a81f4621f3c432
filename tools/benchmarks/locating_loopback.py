"""Four receiver processes and ``crtpulse locate`` on loopback, while the receivers misbehave."""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.locating_scenes import field_scene
from crtpulse import Utc
from crtpulse.io import save_plan
from crtpulse.io.recordings import SigmfWriter
from crtpulse.io.site_file import format_site
from crtpulse.locate import Position
from crtpulse.simulate.geometry import GeometricScene

#: When each thing happens, as a share of the scene: east joins, south is killed and restarts, west steps.
JOIN, KILL, RESTART, STEP = 0.22, 0.38, 0.62, 0.8
STEP_S = 5e-3

_COMMAND = sys.executable, "-m", "crtpulse_cli"


@dataclass(frozen=True)
class Session:
    """The scene, and what ``locate`` printed."""

    scene: GeometricScene
    positions: list[Position]
    notices: list[str]


def run_session(folder: Path, periods: int, *, paced: bool, seed: int = 0) -> Session:
    """Record a scene in ``folder``, and replay it with faults, ``paced`` in real time or at full speed.

    At full speed the result does not depend on the load: ``locate`` waits for every receiver, and south
    reads a pipe that stays open, so it lives until ``locate`` has used its events.
    """
    scene = replace(field_scene(seed, periods), utc_ns=1_800_000_000 * 10**9)
    _record(scene, folder)
    (folder / "site.toml").write_text(format_site(scene.site()))
    save_plan(scene.plan, folder / "plan.toml")
    endpoints = _free_endpoints(list(scene.receivers))
    processes: dict[str, subprocess.Popen[bytes]] = {}

    with ExitStack() as stack:

        def start(label: str, *arguments: str) -> None:
            out, err = (stack.enter_context((folder / f"{label}.{end}").open("w")) for end in ("out", "err"))
            command = [*_COMMAND, *arguments, "--json"]
            processes[label] = stack.enter_context(
                subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=out, stderr=err)
            )
            stack.callback(processes[label].kill)

        def receive(recording: str, *source: str) -> None:
            name = recording.partition("-")[0]
            flags = ["--name", name, "--publish", endpoints[name], "--wait-for", "1", "--wait-timeout", "150"]
            source = source or (f"{recording}.sigmf-meta",)
            start(recording, "replay", *source, *flags, *(["--realtime"] if paced else []))

        def receive_without_end(recording: str) -> None:
            receive(recording, "-", f"--rate={scene.sample_rate}", "--format=ci8", "--plan=plan.toml")
            pipe = processes[recording].stdin
            assert pipe
            pipe.write((folder / f"{recording}.sigmf-data").read_bytes())
            pipe.flush()

        def await_share(label: str, share: float) -> None:
            while processes[label].poll() is None:
                lines = (folder / f"{label}.out").read_text().split("\n")
                if len(lines) > 1 and json.loads(lines[-2])["time_s"] >= share * scene.duration_s:
                    return
                time.sleep(0.02)

        flags = "--site", "site.toml", "--plan", "plan.toml", *([] if paced else ["--patience", "150"])
        start("located", "locate", *endpoints.values(), *flags)
        receive("north")
        (receive if paced else receive_without_end)("south")
        receive("west")
        await_share("north", JOIN)
        receive("east")
        # What south has printed it may not have sent yet, and at full speed that can be all it has.
        await_share("south" if paced else "located", KILL)
        processes["south"].kill()
        processes["south"].wait()
        await_share("north", RESTART)
        receive("south-again")
        if processes["located"].wait(150):
            raise RuntimeError((folder / "located.err").read_text())

    tables = map(json.loads, (folder / "located.out").read_text().splitlines())
    positions = [Position(**{k: v for k, v in one.items() if k not in ("type", "version")}) for one in tables]
    return Session(scene, positions, (folder / "located.err").read_text().splitlines())


def _free_endpoints(names: list[str]) -> dict[str, str]:
    with ExitStack() as stack:
        held = {name: stack.enter_context(socket.create_server(("127.0.0.1", 0))) for name in names}
        return {name: f"tcp://127.0.0.1:{server.getsockname()[1]}" for name, server in held.items()}


def _record(scene: GeometricScene, folder: Path) -> None:
    """Write the stretch that each process hears, with its own ``utc``. West drops 5 ms and does not say."""
    count, dropped = scene.duration_s * scene.sample_rate, STEP_S / scene.duration_s
    stretches = {
        "north": [(0.0, 1.0)],
        "east": [(JOIN, 1.0)],
        "south": [(0.0, (KILL + RESTART) / 2)],
        "south-again": [(RESTART, 1.0)],
        "west": [(0.0, STEP), (STEP + dropped, 1.0)],
    }
    for recording, shares in stretches.items():
        spans = np.rint(np.array(shares) * count).astype(int)
        with SigmfWriter(folder / recording, scene.sample_rate, datatype="ci8", plan=scene.plan) as writer:
            position = 0
            for chunk in scene.chunks(recording.partition("-")[0]):
                if isinstance(chunk, Utc) and chunk.ns:
                    writer.write(Utc(chunk.ns + round(spans[0, 0] / scene.sample_rate * 1e9)))
                elif isinstance(chunk, np.ndarray):
                    for first, end in np.maximum(spans - position, 0):
                        writer.write(chunk[first:end])
                    position += len(chunk)
