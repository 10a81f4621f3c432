"""``crtpulse devices``: the sound cards that ``listen`` and ``transmit`` can name."""

import argparse
import json

from crtpulse.errors import LinkError
from crtpulse.io.sound.cards import list_cards
from crtpulse_cli.options import add_json_flag
from crtpulse_cli.terminal import print_table, table


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.epilog = "This looks for no radio; 'SoapySDRUtil --find' does."
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    """Print the cards."""
    if not (cards := list_cards()):
        raise LinkError("there is no sound card; plug one in, or check that the sound server is running")
    if args.json:
        print(*(json.dumps(card._asdict()) for card in cards), sep="\n")
        return
    rows = [
        (f"audio:{card.number}", card.name, card.system, card.inputs, card.outputs, ", ".join(card.default))
        for card in cards
    ]
    print_table(table(["address", "name", "system", "inputs", "outputs", "default"], rows))
    print("\nPlain 'audio' is the default. audio:NAME takes any part of a name, which outlasts its number.")
