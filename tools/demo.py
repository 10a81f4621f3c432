"""The main job, end to end: keyers, a channel, a receiver and a publisher in GNU Radio, and in a process of
its own a ZeroMQ subscriber that prints who came and went, beside the truth."""

import argparse
import multiprocessing
import sys
from collections.abc import Iterator
from typing import Any

from crtpulse import CrtpulseError, End, LinkError, Started, Stopped
from crtpulse.io.zeromq import Subscriber
from crtpulse.simulate import Scene

_PATIENCE_S = 120.0  # the first run compiles the receiver's kernels


def heard(endpoint: str) -> Iterator[Started | Stopped]:
    """Yield the starts and stops that are published, until the end."""
    with Subscriber([endpoint]) as subscriber:
        while not isinstance(event := subscriber.receive(_PATIENCE_S), End):
            if event is None:
                raise LinkError(f"nothing came from {endpoint} for {_PATIENCE_S:g} s")
            if isinstance(event, Started | Stopped):
                yield event


def subscribe(endpoint: str, truth: Scene) -> None:
    """Print each start and stop beside the truth, and exit with status 1 unless they all agree."""
    due = [("started", run.source, run.start_s) for run in truth.runs]
    due += [("stopped", run.source, run.stop_s(truth.plan)) for run in truth.runs]
    total, wrong = len(due), 0
    print(f"{'event':8}{'source':>7}{'heard, s':>13}{'truth, s':>13}{'error, us':>11}{'SNR, dB':>9}")
    for event in heard(endpoint):
        row = f"{event.type:8}{event.source:7}{event.time_s:13.7f}"
        for kind, source, time_s in due:
            error_s = event.time_s - time_s
            if (kind, source) == (event.type, event.source) and abs(error_s) < truth.plan.pulse_s / 2:
                due.remove((kind, source, time_s))
                row += f"{time_s:13.7f}{error_s * 1e6:+11.2f}"
                break
        else:
            wrong += 1
            row += f"{'none':>13}{'':11}"
        print(row + (f"{event.snr_db:9.1f}" if isinstance(event, Started) else ""), flush=True)
    for kind, source, time_s in due:
        print(f"{kind:8}{source:7}{'missed':>13}{time_s:13.7f}")
    print(f"\n{total - len(due)} of {total} starts and stops were heard, and {wrong} that did not happen.")
    sys.exit(1 if due or wrong else 0)


def demonstrate(method: str) -> int:
    """Run the flowgraph here and the subscriber in another process, and return the subscriber's status."""
    # Imported here, so that the subscriber's process has no GNU Radio.
    import air
    import gr_crtpulse

    graph = air.Air(air.FREE_RUNNING if method == "soft" else air.ONE_GRID)
    plan, rate = graph.truth.plan, graph.truth.sample_rate
    first: Any
    if method == "soft":
        first = last = gr_crtpulse.SoftReceiver(plan, rate)
        stages = "soft receiver"
    else:
        first, last = gr_crtpulse.EnergyDetector(plan, rate), gr_crtpulse.Identifier(plan)
        graph.msg_connect(first, "activity", last, "activity")
        stages = "energy detector -> Algorithm 1"
    publisher = gr_crtpulse.Publisher("tcp://127.0.0.1:*", wait_for=1)
    graph.connect(graph.output, first)
    graph.msg_connect(last, "events", publisher, "events")

    print(f"GNU Radio, simulated: keyers -> channel model -> {stages} -> {publisher.endpoint}")
    print("A ZeroMQ subscriber in another process hears:\n", flush=True)
    subscriber = multiprocessing.get_context("spawn").Process(
        target=subscribe, args=(publisher.endpoint, graph.truth), daemon=True
    )
    subscriber.start()
    gr_crtpulse.run(graph)
    subscriber.join()
    return subscriber.exitcode or 0


def main() -> int:
    """Read the flags, and run the demonstration."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--method",
        choices=("soft", "exact"),
        default="soft",
        help="the soft receiver on free-running sources (default), or Algorithm 1 on one slot grid",
    )
    try:
        return demonstrate(parser.parse_args().method)
    except CrtpulseError as error:
        print(f"demo: {error}", file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main())
