"""``crtpulse analyse throughput``: users who are always on, at random offsets."""

import argparse
import json
from typing import TYPE_CHECKING

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.slots.throughput import Throughput, check_throughput, measure_throughput
from crtpulse_cli import figures
from crtpulse_cli.analyses.common import add_prime_flag, add_seed_flag, progress
from crtpulse_cli.options import add_json_flag
from crtpulse_cli.terminal import print_table, table, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABEL = "system throughput (packets a slot)"


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this topic's flags."""
    add_prime_flag(parser)
    parser.add_argument(
        "--k", type=int, nargs="+", required=True, help="q = kp-1; give several for a row each, and a curve"
    )
    parser.add_argument("--users", type=int, help="1 to p (default: the number that Theorem 7 picks)")
    parser.add_argument("--trials", type=int, default=10_000, help="draws of the offsets (default: 10000)")
    add_seed_flag(parser)
    add_json_flag(parser)
    figures.add_plot_flags(parser, "throughput against the period, or for one k its spread")


def run(args: argparse.Namespace) -> None:
    """Measure each k."""
    figures.check_path(args, args.plot)
    for k in args.k:
        check_throughput(args.p, k, args.users, args.trials)
    results = []
    for k in args.k:
        with progress(f"k = {k}") as report:
            result = measure_throughput(args.p, k, args.users, args.trials, seed=args.seed, progress=report)
        results.append(result)
        if not result.bound:
            warn(f"with k = {k} the bound is 0: a guarantee needs kp-1 > (users-1)(k+1)")
        if args.json:
            print(json.dumps(_fields(result)), flush=True)
    if not args.json:
        _print_results(results)
    if args.plot:
        figure = figures.new_figure()
        axes = figure.subplots()
        if len(results) == 1:
            _draw_spread(axes, results[0])
        else:
            _draw_curves(axes, sorted(results, key=lambda result: result.k))
        users = f"{args.users} users" if args.users else "Theorem 7's number of users"
        axes.set_title(f"p = {args.p}, {users}, {args.trials:,} draws of the offsets")
        axes.legend(fontsize="small")
        figures.save(figure, args.plot)


def _spread(draws: Floats) -> dict[str, float]:
    return {"mean": float(draws.mean()), "min": float(draws.min()), "max": float(draws.max())}


def _fields(result: Throughput) -> dict[str, object]:
    return {
        "p": result.p,
        "k": result.k,
        "q": result.q,
        "period": result.p * result.q,
        "users": result.users,
        "trials": len(result.draws),
        **_spread(result.draws),
        "bound": result.bound,
        "expected": result.expected,
        "theorem_7": {"users": result.theorem_7_users, "bound": result.theorem_7_bound},
        "aloha": _spread(result.aloha_draws) | {"best_mean": result.aloha_best},
    }


def _print_results(results: list[Throughput]) -> None:
    def figures_of(*values: float) -> list[str]:
        return [f"{value:.4f}" for value in values]

    crt = [
        [
            each.k,
            each.p * each.q,
            each.users,
            *figures_of(*_spread(each.draws).values(), each.bound),
            f"{each.theorem_7_bound:.4f} ({each.theorem_7_users})",
        ]
        for each in results
    ]
    aloha = [
        [each.k, *figures_of(each.expected, each.aloha_draws.min(), each.aloha_draws.max(), each.aloha_best)]
        for each in results
    ]
    print(f"CRT sequences, p = {results[0].p}: packets a slot over {len(results[0].draws):,} draws")
    print_table(table(["k", "period", "users", "mean", "min", "max", "bound", "Theorem 7 (users)"], crt))
    print("\nSlotted ALOHA at the same duty, over as many periods; it has no bound above 0")
    print_table(table(["k", "exact mean", "min", "max", "mean at duty 1/users"], aloha))


def _draw_curves(axes: "Axes", results: list[Throughput]) -> None:
    periods = [each.p * each.q for each in results]
    low, high = zip(*((each.aloha_draws.min(), each.aloha_draws.max()) for each in results), strict=True)
    axes.fill_between(periods, low, high, color="0.88", label="slotted ALOHA, minimum to maximum")
    for name, marker, statistic in (
        ("maximum", "^", np.max),
        ("mean", "o", np.mean),
        ("minimum", "v", np.min),
    ):
        values = [statistic(each.draws) for each in results]
        axes.plot(periods, values, marker=marker, markersize=4, label=name)
    axes.plot(periods, [each.bound for each in results], "k.-", label="bound for these users")
    axes.plot(periods, [each.theorem_7_bound for each in results], "C3--", label="bound of Theorem 7")
    axes.set(xlabel="period (slots)", ylabel=_LABEL, xscale="log")
    axes.grid(alpha=0.3)


def _draw_spread(axes: "Axes", result: Throughput) -> None:
    period = result.p * result.q
    counts = np.rint(np.concatenate([result.draws, result.aloha_draws]) * period)
    # Bins of a whole number of packets, or the histogram would show a comb.
    step = max(1, np.ptp(counts) // 60)
    edges = (np.arange(counts.min(), counts.max() + step + 1, step) - 0.5) / period
    axes.hist(result.aloha_draws, edges.tolist(), color="0.8", label="slotted ALOHA")
    axes.hist(result.draws, edges.tolist(), histtype="step", label=f"CRT sequences, k = {result.k}")
    axes.axvline(result.bound, color="k", label="bound")
    axes.set(xlabel=_LABEL, ylabel="draws")
