"""What the topics share: their flags, a progress report and a table of facts."""

import argparse
import contextlib
import sys
import time
from collections.abc import Iterator, Mapping

from crtpulse.sequences.limits import Progress
from crtpulse_cli.terminal import console, print_table, table


def add_prime_flag(parser: argparse.ArgumentParser) -> None:
    """Add ``--p``."""
    parser.add_argument("--p", type=int, required=True, help="a prime")


def add_seed_flag(parser: argparse.ArgumentParser) -> None:
    """Add ``--seed``."""
    parser.add_argument("--seed", type=int, default=0, help="the same seed gives the same draws (default: 0)")


def add_search_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags of the search for the worst offsets."""
    parser.add_argument(
        "--restarts", type=int, default=8, help="fresh starts of the search for each user (default: 8)"
    )
    add_seed_flag(parser)


@contextlib.contextmanager
def progress(label: str) -> Iterator[Progress]:
    """Report on standard error: a bar on a terminal, and elsewhere a line for each slow tenth."""
    if sys.stderr.isatty():
        import rich.progress

        with rich.progress.Progress(console=console(stderr=True), transient=True) as bar:
            task = bar.add_task(label, total=1)
            yield lambda done: bar.update(task, completed=done)
        return
    shown, shown_at_s = 0.0, time.monotonic()

    def log(done: float) -> None:
        nonlocal shown, shown_at_s
        if done >= shown + 0.1 and time.monotonic() >= shown_at_s + 1:
            shown, shown_at_s = done, time.monotonic()
            print(f"{label}: {done:.0%}", file=sys.stderr)

    yield log


def print_facts(facts: Mapping[str, object]) -> None:
    """Print names and values in two columns."""
    made = table(["", ""], facts.items())
    made.show_header = False
    print_table(made)
