"""``crtpulse analyse correlation``: two sequences at every shift, beside the paper's closed forms."""

import argparse
import json

from crtpulse.arrays import Integers
from crtpulse.errors import InputError
from crtpulse.sequences import array_view, autocorrelation, cross_distribution, hamming_correlation, sequence
from crtpulse.sequences.correlation import deviation, distribution
from crtpulse_cli import figures
from crtpulse_cli.analyses.common import add_prime_flag, print_facts
from crtpulse_cli.options import add_json_flag
from crtpulse_cli.terminal import print_table, table, warn

_END_ROWS = 8
_MAX_LARGE_DOTS = 3000


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this topic's flags."""
    add_prime_flag(parser)
    parser.add_argument("--q", type=int, required=True, help="pulses per period; not a multiple of p")
    parser.add_argument(
        "--sources",
        type=int,
        nargs=2,
        required=True,
        metavar=("G", "H"),
        help="two sources, or the same one twice for its autocorrelation",
    )
    parser.add_argument(
        "--construction", type=int, choices=(1, 2), default=1, help="2 has no source 0 (default: 1)"
    )
    parser.add_argument("--arrays", action="store_true", help="show the sources as p-by-q arrays too")
    add_json_flag(parser)
    figures.add_plot_flags(parser, "the overlap against the shift")


def run(args: argparse.Namespace) -> None:
    """Correlate, and compare with the theorem that applies."""
    figures.check_path(args, args.plot)
    first, second = (sequence(args.p, args.q, source, args.construction) for source in args.sources)
    overlap = hamming_correlation(first, second)
    measured, predicted, epsilon = distribution(overlap), _closed_form(args), deviation(overlap)
    arrays = {source: _rows(args, source) for source in args.sources if args.arrays}
    if args.json:
        result = {
            "p": args.p,
            "q": args.q,
            "sources": args.sources,
            "distribution": measured,
            "epsilon": float(epsilon),
            "mean": args.q / args.p,
            "closed_form": predicted,
        }
        print(json.dumps(result | ({"arrays": arrays} if arrays else {})))
    else:
        for source, rows in arrays.items():
            print(f"source {source}", *rows, "", sep="\n")
        _print_distribution(args, measured, predicted)
        verdict = "does not apply" if predicted is None else "agrees" if predicted == measured else "DIFFERS"
        print_facts(
            {
                "mean overlap": f"{args.q / args.p:.4f}",
                "epsilon": f"{float(epsilon):.4f} ({epsilon})",
                "closed form": verdict,
            }
        )
    if args.plot:
        _plot(args, overlap)


def _closed_form(args: argparse.Namespace) -> dict[int, int] | None:
    first, second = args.sources
    if first == second:
        return distribution(autocorrelation(args.p, args.q, first, args.construction))
    try:
        return cross_distribution(args.p, args.q, first, second)
    except InputError as unmet:
        warn(f"{unmet}; the overlaps are measured, with no closed form beside them")
        return None


def _rows(args: argparse.Namespace, source: int) -> list[str]:
    digits = array_view(args.p, args.q, source, args.construction).view("u1") + ord("0")
    return [row.tobytes().decode() for row in digits]


def _print_distribution(
    args: argparse.Namespace, measured: dict[int, int], predicted: dict[int, int] | None
) -> None:
    theorem = "Theorem 6" if len(set(args.sources)) == 1 else "Theorem 4"
    rows: list[tuple[object, ...]] = [
        (value, count, predicted.get(value, 0) if predicted else "-") for value, count in measured.items()
    ]
    if len(rows) > 2 * _END_ROWS + 1:
        rows[_END_ROWS:-_END_ROWS] = [("...",) * 3]
    print(_title(args))
    print_table(table(["overlap", "shifts", theorem], rows))
    print()


def _title(args: argparse.Namespace) -> str:
    first, second = args.sources
    who = f"Source {first} with itself" if first == second else f"Sources {first} and {second}"
    return f"{who}, p = {args.p}, q = {args.q}, Construction {args.construction}"


def _plot(args: argparse.Namespace, overlap: Integers) -> None:
    figure = figures.new_figure()
    axes = figure.subplots()
    size = 4 if len(overlap) < _MAX_LARGE_DOTS else 1
    # Rasterised, or a vector picture of a long period would hold millions of dots.
    axes.plot(overlap, ".", markersize=size, rasterized=True)
    axes.axhline(args.q / args.p, color="C1", linestyle="--", label="mean, q/p")
    axes.set(title=_title(args), xlabel="shift (slots)", ylabel="overlap (pulses)")
    axes.locator_params(integer=True)
    axes.legend(loc="upper right")
    figures.save(figure, args.plot)
