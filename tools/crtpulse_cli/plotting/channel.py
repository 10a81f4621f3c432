"""Drawing a source's channel: its response against delay, and its moving echoes against delay and Doppler."""

from typing import TYPE_CHECKING

import numpy as np

from crtpulse.errors import InputError
from crtpulse.plan import Plan
from crtpulse.receive.measurements import DopplerMap, Measurement, Response
from crtpulse.units import format_quantity
from crtpulse_cli.figures import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CLOSE_UP_PULSES = (-10, 70)
_FAINTEST = 1e-9


class ChannelPicture:
    """Keeps one source's response or map: the nearest to ``at_s``, or else the one that shows the most."""

    def __init__(self, plan: Plan, source: int, at_s: float | None, *, doppler: bool) -> None:
        self._plan, self._source, self._at_s = plan, source, at_s
        self._kind = DopplerMap if doppler else Response
        self._kept: Response | DopplerMap | None = None

    def add(self, signal: Measurement) -> None:
        """Take what the receiver's tap gives."""
        if (
            isinstance(signal, Response | DopplerMap)
            and isinstance(signal, self._kind)
            and signal.source == self._source
        ):
            self._kept = max(self._kept or signal, signal, key=self._merit)

    def draw(self, title: str) -> "Figure":
        """Return the picture."""
        if (kept := self._kept) is None:
            raise InputError(
                f"source {self._source} was not certain for long enough to draw; "
                "'crtpulse replay' shows who is on, and for how long"
            )
        figure = new_figure(9.0, 5.5)
        figure.suptitle(
            literal(f"{title}; source {kept.source} at {format_quantity(round(kept.time_s, 4), 's')}")
        )
        unit, scale = ("us", 1e6) if self._plan.slot_s < 1e-3 else ("ms", 1e3)
        if isinstance(kept, DopplerMap):
            _draw_map(figure, kept, scale, unit)
        else:
            panels = figure.subplots(1 + kept.is_fitted, squeeze=False)[:, 0]
            for axes in panels:
                _draw_response(axes, kept, scale, unit)
            if kept.is_fitted:
                panels[1].set_xlim(*(pulses * self._plan.pulse_s * scale for pulses in _CLOSE_UP_PULSES))
        return figure

    def _merit(self, signal: Response | DopplerMap) -> tuple[float, float]:
        is_fitted = isinstance(signal, Response) and signal.is_fitted
        if self._at_s is not None:
            return is_fitted, -abs(signal.time_s - self._at_s)
        if isinstance(signal, DopplerMap):
            return len(signal.echoes), float(np.abs(signal.values).max())
        return is_fitted, -float(np.nanquantile(np.abs(signal.values), 0.1))


def _draw_response(axes: "Axes", response: Response, scale: float, unit: str) -> None:
    levels_db = 10 * np.log10(np.abs(response.values) ** 2 + _FAINTEST)
    axes.plot(response.delays_s * scale, levels_db, linewidth=0.7)
    axes.axvline(0, color="C3", linewidth=0.7, zorder=0)
    axes.set(xlabel=f"delay after the first arrival, {unit}", ylabel="power against it, dB")
    axes.set_ylim(np.nanquantile(levels_db, 0.1) - 5, np.nanmax(levels_db) + 3)
    axes.grid(alpha=0.3)


def _draw_map(figure: "Figure", found: DopplerMap, scale: float, unit: str) -> None:
    axes, levels_db = figure.subplots(), 10 * np.log10(np.abs(found.values) ** 2 + _FAINTEST)
    threshold_db = 10 * np.log10(found.threshold)
    highest_db = max(levels_db.max(), threshold_db + 3)
    mesh = axes.pcolormesh(
        found.dopplers_hz, found.delays_s * scale, levels_db, vmin=3, vmax=highest_db, rasterized=True
    )
    bar = figure.colorbar(mesh, label="over the noise, dB; the line is the threshold")
    bar.ax.axhline(threshold_db, color="white")
    for echo in found.echoes:
        place = echo.doppler_hz or 0.0, echo.delay_s * scale
        axes.plot(*place, "o", markersize=22, markerfacecolor="none", color="white")
        axes.annotate(
            f"{place[0]:+.0f} Hz, {echo.power_db:.0f} dB",
            place,
            (14, 10),
            textcoords="offset points",
            color="white",
        )
    if shifts_hz := [abs(echo.doppler_hz or 0.0) for echo in found.echoes]:
        # A peak is two cells wide, so the whole span would hide it.
        reach_hz = min(max(2 * max(shifts_hz), found.dopplers_hz[-1] / 8), found.dopplers_hz[-1])
        axes.set_xlim(-reach_hz, reach_hz)
    axes.set(xlabel="Doppler shift, Hz", ylabel=f"delay, {unit}")
