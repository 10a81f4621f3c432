"""``crtpulse analyse link``: random bytes over the link of Theorem 10."""

import argparse
import dataclasses
import json

from crtpulse.slots.link import Link
from crtpulse.slots.link_trials import TRAFFIC, check_link_trials, measure_link
from crtpulse_cli.analyses.common import add_prime_flag, add_seed_flag, print_facts, progress
from crtpulse_cli.options import add_json_flag
from crtpulse_cli.terminal import warn


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this topic's flags."""
    add_prime_flag(parser)
    parser.add_argument("--k", type=int, help="q = kp+1, with k at least p (default: p)")
    parser.add_argument("--users", type=int, help="on at once, 1 to p-1 (default: (p+1)/2)")
    parser.add_argument("--trials", type=int, default=10, help="draws of sources and offsets (default: 10)")
    parser.add_argument(
        "--traffic",
        choices=TRAFFIC,
        default="random",
        help="random (default): users stay on, at random offsets; worst: at the worst that a search finds; "
        "come-and-go: one takes another's place; spaced: it waits a period before it does",
    )
    add_seed_flag(parser)
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    """Run the trials. Losses are a result, not a failure of the command."""
    k = args.p if args.k is None else args.k
    link = Link(args.p, k)
    users = link.guaranteed_users if args.users is None else args.users
    check_link_trials(link, users, args.trials, args.traffic)
    if users > link.guaranteed_users:
        warn(f"Theorem 10 needs at most (p+1)/2 = {link.guaranteed_users} users, so {users} may lose periods")
    with progress("trials") as report:
        score = measure_link(link, users, args.trials, traffic=args.traffic, seed=args.seed, progress=report)
    if args.json:
        result = {
            "p": link.p,
            "k": k,
            "q": link.q,
            "period": link.period_slots,
            "users": users,
            "trials": args.trials,
            "traffic": args.traffic,
            "dimension": link.dimension,
            "payload_bytes": link.payload_bytes,
            **dataclasses.asdict(score),
            "throughput": score.throughput,
        }
        print(json.dumps(result))
        return
    print(f"p = {link.p}, k = {k}, {users} users, {args.trials} trials, traffic: {args.traffic}")
    print_facts(
        {
            "code": f"RS({link.q}, {link.dimension}) over GF({2**link.symbol_bits})",
            "period": f"{link.period_slots:,} slots, with {link.payload_bytes:,} bytes for each user",
            "information packets": f"{score.recovered:,} recovered of {score.sent:,} sent",
            "throughput": f"{score.throughput:.4f} packets a slot",
            "most erased in a period": f"{score.most_erased}; the code corrects {link.q - link.dimension}",
            "periods lost": f"{score.lost_periods}, of which {score.reported_periods} were reported",
            "periods found but not sent": score.false_periods,
            "periods with wrong bytes": score.wrong_periods,
        }
    )
