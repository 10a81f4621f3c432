"""``crtpulse analyse TOPIC``: hand the flags to one module of ``analyses``, and import only that one."""

import argparse
import importlib

TOPICS = {
    "correlation": "how two CRT sequences overlap at every shift, beside Theorems 2 to 6",
    "throughput": "the collision channel with users always on, beside Theorem 7 and ALOHA",
    "link": "bytes over the erasure-coded link without headers of Theorem 10",
    "families": "period against uniformity for the families that the paper compares",
    "multirate": "sequences of several duty factors on one channel",
    "multichannel": "the worst case for each pair of users in the half-duplex network",
    "sensitivity": "detection against SNR for both receivers and the theoretical limit",
}


def configure(parser: argparse.ArgumentParser) -> None:
    """Take the topic, and leave what follows it for the topic's own parser."""
    parser.usage = "%(prog)s TOPIC [flags]"
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "topics:\n" + "\n".join(f"  {name:14}{summary}" for name, summary in TOPICS.items())
    parser.add_argument(
        "words", nargs=argparse.PARSER, choices=TOPICS, metavar="TOPIC", help="add --help for its flags"
    )
    parser.set_defaults(parent=parser)


def run(args: argparse.Namespace) -> int | None:
    """Run one topic."""
    topic, *flags = args.words
    summary = TOPICS[topic]
    parser = type(args.parent)(
        prog=f"{args.parent.prog} {topic}", description=f"{summary[0].upper()}{summary[1:]}."
    )
    module = importlib.import_module(f"crtpulse_cli.analyses.{topic}")
    module.configure(parser)
    status: int | None = module.run(parser.parse_args(flags))
    return status
