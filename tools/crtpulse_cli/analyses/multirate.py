"""``crtpulse analyse multirate``: users of several duty factors on one channel."""

import argparse
import dataclasses
import json

from crtpulse.slots.multirate import measure_multirate
from crtpulse_cli.analyses.common import add_prime_flag, add_search_flags, print_facts, progress
from crtpulse_cli.options import add_json_flag
from crtpulse_cli.terminal import print_table, table


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this topic's flags."""
    add_prime_flag(parser)
    parser.add_argument("--q", type=int, required=True, help="pulses per period at rate 1")
    parser.add_argument(
        "--rates",
        type=int,
        nargs="+",
        required=True,
        metavar="RATE",
        help="one for each user, like 1 2 3; rate r joins r translates, for a duty of r/p",
    )
    add_search_flags(parser)
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    """Measure each user's share."""
    with progress("searching") as report:
        result = measure_multirate(
            args.p, args.q, args.rates, restarts=args.restarts, seed=args.seed, progress=report
        )
    if args.json:
        print(json.dumps({"p": args.p, "q": args.q} | dataclasses.asdict(result), default=float))
        return
    rows = [
        [each.source, each.rate, each.weight, f"{each.rate}/{args.p}"]
        + [f"{value:.4f}" for value in (each.mean, each.searched, each.bound)]
        for each in result.shares
    ]
    print(f"p = {args.p}, q = {args.q}: each user's packets a slot")
    print_table(table(["source", "rate", "weight", "duty", "mean", "worst found", "bound"], rows))
    print()
    print_facts({"epsilon": result.epsilon, "epsilon at rate 1": result.single_rate_epsilon})
