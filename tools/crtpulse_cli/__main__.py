"""``python -m crtpulse_cli`` is the ``crtpulse`` command."""

import sys

from crtpulse_cli.main import program

if __name__ == "__main__":
    sys.exit(program())
