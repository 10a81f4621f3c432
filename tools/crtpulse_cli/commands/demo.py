"""``crtpulse demo``: the live page of a simulated room, through the real receivers and the real locator."""

import argparse
import itertools
import math
import time
from collections.abc import Iterator

import numpy as np

import crtpulse_cli
from crtpulse.checks import positive_number
from crtpulse.events import Event
from crtpulse.io.scene_file import load_scene
from crtpulse.locate import Locator
from crtpulse.receive import ReceiverArray, SoftReceiver
from crtpulse.simulate.geometry import GeometricScene
from crtpulse_cli.bundled import bundled
from crtpulse_cli.ctrl_c import CtrlC
from crtpulse_cli.options import seconds
from crtpulse_cli.receiving import telling_of_compiling
from crtpulse_cli.replaying.pacer import Pacer
from crtpulse_cli.web.live_page import WEB_HELP, LivePage


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.epilog = (
        "Six microphones in a reverberant room hear three phones, two of which move. No sound is played."
    )
    parser.add_argument("--web", default="8080", metavar="PORT", help=f"{WEB_HELP} (default: %(default)s)")
    parser.add_argument("--duration", type=seconds, metavar="TIME", help="stop after this long")


def run(args: argparse.Namespace) -> None:
    """Play the scene over and over, with new noise each time."""
    duration_s = math.inf if args.duration is None else positive_number("--duration", args.duration)
    scene = load_scene(bundled(crtpulse_cli, "examples", ".toml")["room"])
    with LivePage(args.web, scene.site()) as page, CtrlC() as ctrl_c:
        deadline = time.monotonic() + duration_s
        events = itertools.chain.from_iterable(_heard(scene, seed) for seed in itertools.count())
        for _ in page.showing(events, lambda: ["A simulated room"], {}):
            if ctrl_c.pressed or time.monotonic() > deadline:
                break


def _heard(scene: GeometricScene, seed: int) -> Iterator[Event]:
    """Yield the receivers' and the locator's events, at the pace of the signal."""
    plan, rate, names = scene.plan, scene.sample_rate, list(scene.receivers)
    with telling_of_compiling():
        receivers = ReceiverArray([SoftReceiver(plan, rate, name=name, real=True) for name in names])
    locator = Locator(scene.site(), plan, same_clock=True, patience_s=scene.duration_s)
    channels = zip(*(scene.chunks(name, seed) for name in names), strict=True)
    frames = (np.stack([np.asarray(chunk) for chunk in chunks], axis=1) for chunks in channels)
    for event in receivers.run(Pacer(lambda: False).pace(frames, rate)):
        yield event
        yield from locator.take(event)
