"""A map of a site with positions, tracks and their 95% error ellipses."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from crtpulse.events import Estimate
from crtpulse.locate import Site, Track
from crtpulse.locate.solving import chi_square_limit
from crtpulse_cli.figures import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CLOSE_UPS = 4
_ELLIPSES = 12
_LEGEND_ENTRIES = 10


def draw_map(site: Site, trails: Mapping[str, Sequence[Estimate]]) -> "Figure":
    """Draw the site from above (and in 3D from the side), with a close-up of each of the longest trails."""
    longest = sorted(trails, key=lambda label: -len(trails[label]))[:_CLOSE_UPS]
    close_ups = [label for label in trails if label in longest]
    colours = {label: f"C{index % 10}" for index, label in enumerate(trails)}
    columns = math.ceil(len(close_ups) / 2)
    figure = new_figure(7.0 + 3.6 * columns, 7.0)
    halves = figure.add_gridspec(1, 2, width_ratios=[7.0, 3.6 * columns + 1e-3])

    upward_axes = range(1, site.dimensions)
    views = halves[0].subgridspec(len(upward_axes), 1, height_ratios=[3, 2][: len(upward_axes)])
    for upward in upward_axes:
        axes = figure.add_subplot(views[upward - 1])
        _draw_site(axes, site, upward)
        for label, trail in trails.items():
            _draw_trail(axes, trail, upward, colours[label], label)
        _frame(axes, "The site from above" if upward == 1 else "From the side", upward)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.axes[0].legend(handles[:_LEGEND_ENTRIES], labels[:_LEGEND_ENTRIES], fontsize="small")

    for index, label in enumerate(close_ups):
        if index == 0:
            cells = halves[1].subgridspec(2, columns)
        axes = figure.add_subplot(cells[index % 2, index // 2])
        _draw_trail(axes, trails[label], 1, colours[label], label)
        _frame(axes, f"{literal(label)}, with 95% ellipses", 1)
        axes.locator_params(nbins=4)
    return figure


def _frame(axes: "Axes", title: str, upward: int) -> None:
    axes.set(xlabel="x, m", ylabel=f"{'xyz'[upward]}, m")
    axes.set_title(title, fontsize="medium")
    axes.set_aspect("equal", adjustable="datalim")
    # Equal scales may eat into margins, but never into the data's own limits.
    axes.update_datalim(axes.dataLim.padded(0.08 * max(axes.dataLim.size)).get_points())
    axes.ticklabel_format(useOffset=False)
    axes.grid(alpha=0.25)


def _draw_site(axes: "Axes", site: Site, upward: int) -> None:
    transmitters = {
        site.names.get(source, f"source {source}"): place for source, place in site.transmitters.items()
    }
    for kind, marker, places in (("receiver", "v", site.receivers), ("known transmitter", "*", transmitters)):
        points_m = np.array([place[[0, upward]] for place in places.values()]).reshape(-1, 2)
        if places:
            axes.plot(*points_m.T, marker, color="0.2", markersize=9, label=kind)
        if upward > 1:
            # From the side, names at one height would run into each other.
            continue
        # A beacon often hangs on a receiver, so their names go to different sides.
        offset = (6, 5) if kind == "receiver" else (6, -11)
        for name, (x_m, y_m) in zip(places, points_m, strict=True):
            axes.annotate(literal(name), (x_m, y_m), offset, textcoords="offset points", fontsize="small")
    if site.bounds_m is not None:
        axes.plot(site.bounds_m[[0, 1, 1, 0, 0], 0], site.bounds_m[[0, 0, 1, 1, 0], upward], ":", color="0.5")


def _draw_trail(axes: "Axes", trail: Sequence[Estimate], upward: int, colour: str, label: str) -> None:
    shown = [0, upward]
    points_m = np.array([estimate.position_m for estimate in trail])[:, shown]
    tracked = isinstance(trail[0], Track)
    axes.plot(
        *points_m.T, ".-" if tracked else ".", color=colour, markersize=4, linewidth=1, label=literal(label)
    )
    axes.plot(*points_m[-1], "o", color=colour, markeredgecolor="black", markersize=6)
    angles = np.linspace(0, 2 * np.pi, 61)
    circle = math.sqrt(chi_square_limit(2, 0.05)) * np.array([np.cos(angles), np.sin(angles)])
    for index in np.unique(np.linspace(0, len(trail) - 1, _ELLIPSES).round().astype(int)):
        variances_m2, directions = np.linalg.eigh(np.array(trail[index].covariance_m2)[np.ix_(shown, shown)])
        outline_m = points_m[index, :, None] + directions * np.sqrt(np.abs(variances_m2)) @ circle
        axes.plot(*outline_m, color=colour, linewidth=0.7, alpha=0.5)
