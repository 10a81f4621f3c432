"""``crtpulse keys``: make CURVE keys for publishing across hosts."""

import argparse
import shlex
from pathlib import Path

from crtpulse_cli.terminal import plain


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument("folder", nargs="?", type=Path, default=Path("keys"), help="where (default: keys)")
    parser.add_argument("--force", action="store_true", help="replace the keys that are there")


def run(args: argparse.Namespace) -> None:
    """Write the keys, and say which host needs which."""
    from crtpulse.io.zeromq import make_keys

    make_keys(args.folder, overwrite=args.force)
    folder = plain(shlex.quote(str(args.folder)))
    print(
        f"Wrote keys to {folder}. Copy the folder over a safe link, such as scp, and add --keys {folder}.\n"
        "  a host that publishes needs   publisher.key_secret and subscriber.key\n"
        "  a host that subscribes needs  subscriber.key_secret and publisher.key"
    )
