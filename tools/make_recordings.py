"""Capture the recordings in recordings/ again, from the demo's flowgraph."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

import numpy as np

import air
import gr_crtpulse
from crtpulse.io import save_plan
from crtpulse.io.recordings import SigmfWriter
from crtpulse.simulate import Scene

_DESCRIPTION = "Simulated: crtpulse keyers through GNU Radio's channel model. No radio was used."


def capture(scene: Scene, stem: Path, datatype: str) -> None:
    """Play a scene in GNU Radio, and write its samples and its truth."""
    graph, sink = air.Air(scene), air.blocks.vector_sink_c()
    graph.connect(graph.output, sink)
    gr_crtpulse.run(graph)
    with SigmfWriter(
        stem, scene.sample_rate, datatype=datatype, plan=scene.plan, description=_DESCRIPTION, overwrite=True
    ) as writer:
        writer.write(np.array(sink.data(), np.complex64))
    runs = [asdict(run) | {"stop_s": run.stop_s(scene.plan)} for run in graph.truth.runs]
    stem.with_suffix(".truth.json").write_text(json.dumps({"simulated": True, "runs": runs}, indent=1) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to write them; files of the same names are replaced")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    save_plan(air.PLAN, folder / "plan.toml")
    capture(air.ONE_GRID, folder / "one-grid", "cf32_le")
    capture(air.FREE_RUNNING, folder / "free-running", "ci16_le")
