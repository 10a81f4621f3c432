"""``crtpulse analyse multichannel``: the worst case for each pair of users in the half-duplex network."""

import argparse
import dataclasses
import itertools
import json

from crtpulse.slots.multichannel import measure_multichannel
from crtpulse_cli.analyses.common import add_prime_flag, add_search_flags, print_facts, progress
from crtpulse_cli.options import add_json_flag
from crtpulse_cli.terminal import print_table, table, warn


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this topic's flags."""
    add_prime_flag(parser)
    parser.add_argument("--k", type=int, required=True, help="q = kp-1, with k at least 2")
    parser.add_argument("--users", type=int, help="2 to p (default: p)")
    add_search_flags(parser)
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    """Bound each pair, and try to break the bound."""
    users, q = args.p if args.users is None else args.users, args.k * args.p - 1
    with progress("searching") as report:
        pairs = measure_multichannel(
            args.p, args.k, users, restarts=args.restarts, seed=args.seed, progress=report
        )
    period = args.p * q
    bound, searched = min(each.bound_packets for each in pairs), min(each.searched_packets for each in pairs)
    if not bound:
        warn("some pairs have a bound of 0; k >= p gives every pair a bound above it, as may fewer users")
    if args.json:
        result = {"p": args.p, "k": args.k, "q": q, "period": period, "users": users}
        worst = {"bound": bound / period, "searched": searched / period}
        print(json.dumps(result | worst | {"pairs": [dataclasses.asdict(each) for each in pairs]}))
        return
    rows = []
    for sender, group in itertools.groupby(pairs, key=lambda each: each.sender):
        hardest = min(group, key=lambda each: each.searched_packets)
        rows.append([sender, hardest.searched_packets, hardest.bound_packets])
    print(f"p = {args.p}, k = {args.k}: of a period's {q} packets, those that reach any one other user")
    print_table(table(["sender", "worst found", "bound"], rows))
    print()
    print_facts(
        {
            "worst pair found": f"{searched / period:.6f} packets a slot",
            "bound for every pair": f"{bound / period:.6f} packets a slot",
        }
    )
