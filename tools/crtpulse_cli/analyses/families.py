"""``crtpulse analyse families``: the table of period against uniformity, from the sequences themselves."""

import argparse
import dataclasses
import json

from crtpulse.sequences import Family, compare_families
from crtpulse_cli import figures
from crtpulse_cli.analyses.common import add_prime_flag, progress
from crtpulse_cli.options import add_json_flag
from crtpulse_cli.terminal import print_table, table

_STATED = {
    "prime": "1",
    "extended-prime": "1",
    "crt": "about 1/k",
    "wobbling": "1/p",
    "shift-invariant": "0",
    "cyclically-permutable": "27/12",
}


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this topic's flags."""
    add_prime_flag(parser)
    parser.add_argument("--k", type=int, help="the CRT family has q = kp-1 (default: p)")
    add_json_flag(parser)
    figures.add_plot_flags(parser, "epsilon against the period")


def run(args: argparse.Namespace) -> None:
    """Measure every family."""
    figures.check_path(args, args.plot)
    k = args.p if args.k is None else args.k
    with progress("families") as report:
        families = compare_families(args.p, k, report)
    title = f"Families for p = {args.p}, with k = {k} for crt"
    if args.json:
        rows = [dataclasses.asdict(each) | {"epsilon": float(each.epsilon)} for each in families]
        print(json.dumps({"p": args.p, "k": k, "families": rows}))
    else:
        print(title)
        _print_families(families)
    if args.plot:
        figure = figures.new_figure()
        axes = figure.subplots()
        for each, marker in zip(families, "osD^vP", strict=True):
            axes.plot(float(each.period), float(each.epsilon), marker, label=each.family)
        axes.set(title=title, xlabel="period (slots)", ylabel="epsilon", xscale="log")
        axes.grid(alpha=0.3)
        axes.legend()
        figures.save(figure, args.plot)


def _print_families(families: list[Family]) -> None:
    def count(number: int) -> str:
        return f"{number:,}" if number < 10**7 else f"{number:.2e}"

    rows = [
        [
            each.family,
            each.words,
            count(each.period),
            count(each.weight),
            each.epsilon,
            _STATED[each.family],
        ]
        for each in families
    ]
    print_table(table(["family", "words", "period", "weight", "epsilon", "paper"], rows))
    print()
    for each in families:
        if each.words_measured < each.words:
            print(f"{each.family}: too long to hold; epsilon is for its first {each.words_measured} words.")
    print("All but crt are reconstructions. cyclically-permutable is the same for any p.")
