"""``crtpulse simulate``: a scene, through a channel, to SigMF with its truth."""

import argparse
import json
import re
import shlex
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

import crtpulse_cli
from crtpulse.errors import InputError, LinkError
from crtpulse.io.output import written_whole
from crtpulse.io.recordings import SigmfWriter
from crtpulse.io.recordings.datatype import Datatype
from crtpulse.io.recordings.sigmf_writer import pair_of
from crtpulse.io.scene_file import load_scene
from crtpulse.io.site_file import format_site
from crtpulse.io.toml_file import format_plan
from crtpulse.marks import Chunk
from crtpulse.simulate import Scene, stream
from crtpulse.simulate.draw import draw_scene
from crtpulse.simulate.limits import ample_sample_rate
from crtpulse.units import format_quantity
from crtpulse_cli import options
from crtpulse_cli.bundled import bundled
from crtpulse_cli.faults import add_fault_flags, faults_from
from crtpulse_cli.terminal import plain, print_table, table

_DWELL_PERIODS = 16
_EXAMPLES = bundled(crtpulse_cli, "examples", ".toml")
_FORMATS = ("cf32", "cs16", "cs8", "cu8")
_DRAW_FLAGS = ("rate", "sources", "snr", "periods", "ppm", "aligned", "echo", "duration", "real")


def _list_of(kind: type[int | float], example: str, separator: str, counts: range) -> Any:
    def read(text: str) -> list[Any]:
        try:
            values = [] if text == "none" else [kind(part) for part in re.split(separator, text.strip())]
            if len(values) in counts:
                return values
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"cannot read {text!r}; write it like {example}")

    return read


def _echo(text: str) -> tuple[float, float]:
    delay, _, power = text.partition(":")
    try:
        return options.seconds(delay), float(power)
    except ValueError:
        raise argparse.ArgumentTypeError(f"cannot read {text!r}; write it like 70us:-12") from None


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    parser.epilog = (
        "With no flags: four of six sources, p=7, q=99, 100 us slots, a 100 kHz carrier within 2 kHz. "
        "Plan flags amend that plan, unless --plan, --preset, or --p with --slot, gives another."
    )
    add = parser.add_argument
    add("name", type=Path, metavar="NAME", help="the recording to write; with --scene, the folder")
    add(
        "--scene",
        type=Path,
        metavar="FILE",
        help=f"a scene, for one recording per receiver: a file, or one of {', '.join(_EXAMPLES)}",
    )
    add("--seed", type=int, default=0, help="another number gives another draw (default: 0)")
    add("--format", choices=_FORMATS, default="cf32", help="how samples are stored (default: cf32)")
    add("--force", action="store_true", help="replace files that exist")
    options.add_json_flag(parser)
    add = parser.add_argument_group("a random scene", "Without --scene.").add_argument
    add("--rate", type=options.hertz, metavar="HZ", help="samples a second (default: ample for the plan)")
    add(
        "--sources",
        type=_list_of(int, "1,3,4 or none", r"[,\s]+", range(1 << 20)),
        metavar="LIST",
        help="who is on, like 1,3,4, or none (default: (p+1)/2 at random)",
    )
    add(
        "--snr",
        type=_list_of(float, "20 or 18:28", "[:,]", range(1, 3)),
        metavar="DB[:DB]",
        help="one pulse's E/N0, or a range to draw from (default: 18:28)",
    )
    add("--periods", type=int, metavar="N", help="the length of each run (default: 4)")
    add("--ppm", type=float, help="the largest clock error (default: 20)")
    add("--aligned", action="store_true", default=None, help="one slot grid and no drift, as in the paper")
    add("--echo", type=_echo, action="append", metavar="DELAY:DB", help="add an echo, like 70us:-12")
    add(
        "--duration",
        type=options.seconds,
        metavar="TIME",
        help="the length (default: long enough to show every stop)",
    )
    add("--real", action="store_true", default=None, help="real-valued samples, as from a microphone")
    add_fault_flags(parser)
    options.add_plan_flags(parser)


def run(args: argparse.Namespace) -> None:
    """Write the recordings and their truth, and say what to do next."""
    if args.seed < 0:
        raise InputError(f"the seed cannot be negative; try --seed {-args.seed}")
    if args.name.suffix.lower() == ".toml":
        raise InputError(f"NAME is what gets written; to read a scene, give FOLDER --scene {args.name}")
    if args.scene:
        args.scene = _find_scene(args.scene)
        _simulate_site(args)
    else:
        _simulate_receiver(args)


def _find_scene(path: Path) -> Path:
    """Return the file, or else the example of that name. A folder of that name is an earlier output."""
    if path.exists() and not path.is_dir():
        return path
    name = path.as_posix().removeprefix("examples/").removesuffix(".toml")
    if name not in _EXAMPLES:
        raise InputError(
            f"cannot read the scene {path}: no such file; the examples are {', '.join(_EXAMPLES)}"
        )
    return _EXAMPLES[name]


def _simulate_receiver(args: argparse.Namespace) -> None:
    options.assume_preset_receiver(args)
    plan = options.simulated_plan_from(args)
    given = {
        "sources": args.sources,
        "periods": args.periods,
        "snr_db": args.snr and (args.snr[0], args.snr[-1]),
        "ppm": args.ppm,
        "aligned": args.aligned,
        "echoes": args.echo,
        "duration_s": args.duration,
        "real": args.real,
        "faults": faults_from(args),
    }
    scene = draw_scene(
        plan,
        ample_sample_rate(plan) if args.rate is None else args.rate,
        np.random.default_rng([args.seed, 1]),
        **{key: value for key, value in given.items() if value is not None},
    )
    if args.name.name in ("", ".."):
        raise InputError(f"{args.name} is a folder; give the recording a name, like {args.name / 'demo'}")
    meta, data = pair_of(args.name)
    truth_path = meta.with_suffix(".truth.json")
    truth = {"plan": plan.to_dict(), "seed": args.seed, "runs": _runs(scene)}
    _make_room([meta, data, truth_path], scene.sample_count * _datatype(scene, args).sample_bytes, args)
    with written_whole(meta, data, truth_path) as (meta_draft, _, truth_draft):
        _record(meta_draft, scene, stream(scene, args.seed), args)
        truth_draft.write_text(json.dumps(truth, indent=1) + "\n")
    if args.json:
        print(json.dumps({"recordings": [str(meta)], "truth": str(truth_path)} | truth))
        return
    print(plain(f"Wrote {meta} ({_length(scene)}) and its truth, {truth_path}:"))
    rows = [
        (run.source, f"{run.start_s:.6f}", f"{run.stop_s(plan):.6f}", f"{run.snr_db:.1f}", f"{run.ppm:+.1f}")
        for run in scene.runs
    ]
    print_table(table(["source", "start, s", "stop, s", "SNR, dB", "clock, ppm"], rows))
    print(f"Next: crtpulse replay {_word(meta)}")


def _simulate_site(args: argparse.Namespace) -> None:
    if clashing := [flag for flag in options.PLAN_FLAGS + _DRAW_FLAGS if getattr(args, flag) is not None]:
        raise InputError(
            f"--{clashing[0].replace('_', '-')} does not go with --scene; set it in {args.scene}"
        )
    if faults_from(args):
        raise InputError("faults go with a random scene; leave out either their flags or --scene")
    scene, folder = load_scene(args.scene), args.name
    _check_file_names(scene.receivers)
    heard = {name: scene.heard_at(name) for name in scene.receivers}
    metas = {name: folder / f"{name}.sigmf-meta" for name in heard}
    site_path, plan_path, truth_path = (folder / name for name in ("site.toml", "plan.toml", "truth.json"))
    each = next(iter(heard.values()))
    truth = asdict(scene) | {"plan": scene.plan.to_dict(), "seed": args.seed}
    for sender in truth["transmitters"].values():
        del sender["responses"]
    truth["runs"] = {name: _runs(one) for name, one in heard.items()}
    paths = [site_path, plan_path, truth_path, *(path for meta in metas.values() for path in pair_of(meta))]
    _make_room(paths, len(metas) * each.sample_count * _datatype(each, args).sample_bytes, args)
    with written_whole(*paths) as (site_draft, plan_draft, truth_draft, *pairs):
        site_draft.write_text(format_site(scene.site()), encoding="utf-8")
        plan_draft.write_text(format_plan(scene.plan))
        truth_draft.write_text(json.dumps(truth, indent=1) + "\n")
        for name, meta in zip(heard, pairs[::2], strict=True):
            _record(meta, heard[name], scene.chunks(name, args.seed), args, scene.frequency_hz)
    if args.json:
        print(json.dumps({"recordings": list(map(str, metas.values())), "truth": str(truth_path)} | truth))
        return
    print(
        plain(f"Wrote the site, the plan, the truth and each receiver's {_length(each)} in {folder}. Next:")
    )
    logs = {name: _word(folder / f"{name}.jsonl") for name in metas}
    # An echo at its true level shows only when many pulses are added.
    is_faint = any(target.cross_section_m2 for target in scene.targets) and (scene.real or scene.frequency_hz)
    integrate = f" --integrate {_DWELL_PERIODS * scene.plan.period_s:.3g}" * bool(is_faint)
    for name, meta in metas.items():
        print(f"  crtpulse replay {_word(meta)} --name {_word(name)}{integrate} --json > {logs[name]}")
    clocks = {(station.clock_offset_s, station.clock_ppm) for station in scene.receivers.values()}
    same_clock = " --same-clock" * (len(clocks) == 1 and not scene.site().transmitters)
    print(
        f"  crtpulse locate {' '.join(logs.values())} --site {_word(site_path)} --plan {_word(plan_path)}"
        f"{same_clock} --plot {_word(folder / 'map.png')}"
    )


def _check_file_names(names: Iterable[str]) -> None:
    seen = set()
    for name in names:
        if not re.fullmatch(r"\w[\w .-]{0,99}", name) or name.casefold() in seen:
            raise InputError(
                f"the receiver {name!r} cannot name a file; use letters, digits, - and _, "
                "and names that differ by more than their case"
            )
        seen.add(name.casefold())


def _make_room(paths: Sequence[Path], needed: int, args: argparse.Namespace) -> None:
    folder = paths[0].parent
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}; choose another name") from None
    options.check_outputs(args, *paths)
    if needed > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"the samples take {format_quantity(needed, 'B')} and {folder} has {format_quantity(free, 'B')} "
            "free; ask for a shorter scene, a lower rate or --format cs8"
        )


def _record(
    meta: Path,
    scene: Scene,
    chunks: Iterable[Chunk],
    args: argparse.Namespace,
    centre_hz: float | None = None,
) -> None:
    try:
        with SigmfWriter(
            meta,
            scene.sample_rate,
            datatype=str(_datatype(scene, args)),
            plan=scene.plan,
            frequency_hz=centre_hz,
            description=f"Simulated by crtpulse with seed {args.seed}.",
        ) as writer:
            for chunk in chunks:
                writer.write(chunk)
    except LinkError as error:
        raise error.__cause__ or error from None  # its own words promise to keep this draft


def _datatype(scene: Scene, args: argparse.Namespace) -> Datatype:
    return replace(Datatype.parse(args.format), real=scene.real)


def _runs(scene: Scene) -> list[dict[str, Any]]:
    return [asdict(run) | {"stop_s": run.stop_s(scene.plan)} for run in scene.runs]


def _length(scene: Scene) -> str:
    return f"{scene.duration_s:.3g} s at {format_quantity(scene.sample_rate, 'S/s')}"


def _word(value: Path | str) -> str:
    text = str(value)
    return plain(shlex.quote(f"./{text}" if text.startswith("-") else text))
