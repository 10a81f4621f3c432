"""One window of a room: check the known sources, search what they leave, and fit all together."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from crtpulse.arrays import Complexes
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.acquisition.alignment import new_track
from crtpulse.receive.soft.acquisition.search import Candidate
from crtpulse.receive.soft.room.arrival import first_arrival
from crtpulse.receive.soft.room.band import Band
from crtpulse.receive.soft.room.deconvolution import Deconvolver
from crtpulse.receive.soft.room.lines import Comb, LineSearch
from crtpulse.receive.soft.room.response import Fitted
from crtpulse.receive.soft.signal.decimator import Window
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.track import NEVER

# A rhythm is predicted from so many samples, since its period is no whole number of them.
_LAGS = 5


class Fitting:
    """The sources of one window, as they are being fitted.

    Args:
        on: Those of the ``known`` sources that have not ended, whose gains are checked.

    Attributes:
        new: Those that have been found in this window, each with its lines.
        left: The window with all sources cancelled.
    """

    def __init__(
        self, band: Band, lines: LineSearch, window: Window, known: list[Fitted], on: list[Fitted]
    ) -> None:
        self._band, self._lines, self.window, self._deconvolver = (
            band,
            lines,
            window,
            Deconvolver(band, window),
        )
        self._sources, self.new, self.left = list(known), dict[Fitted, Comb](), window.samples
        self._waves = np.zeros((0, len(window.samples)), np.complex64)
        for source in on:
            source.track.end = NEVER
        if known:
            self._update()
            for source, wave in zip(known, self._waves, strict=True):
                if source in on:
                    self._find_end(source, wave)
            if any(one.track.end != NEVER for one in on):
                self._update()

    def lines_left(self, sources: list[int]) -> list[Comb]:
        """Return those of some sources whose lines are left, loudest first."""
        return self._lines.find(self.left, sources, self.window.samples - self.left)

    def search(self, history: History, sources: list[int]) -> None:
        """Add the sources whose lines are left, one by one, since a loud one's can pass for another's."""
        band, window, slots = self._band, self.window, history.grid.plan.period_slots
        while len(self.new) < tuning.NEW_SOURCES and (combs := self.lines_left(sources)):
            comb = self._lines.dated(combs[0], window._replace(samples=self.left))
            sources = [source for source in sources if source != comb.source]
            begins = band.position(
                max(comb.onset, window.first) - tuning.GUARD_SHARE * band.period - band.pulse / 2
            )
            clock = 0.0, begins, comb.period * band.step / slots
            track = new_track(history, Candidate(0.0, 0.0, comb.source, *clock, 0.0, history.grid.pieces))
            track.begin, taps = (
                0 if comb.onset > window.first else -NEVER,
                np.zeros(round(band.period), np.complex64),
            )
            source = Fitted(band, track, history.schedules.pulses[comb.source], taps, comb.carrier)
            self._sources.append(source)
            self.new[source] = comb
            self.refit(tuning.SEARCH_ROUNDS)

    def settle(self) -> None:
        """Fit new sources for longer, and bring their carriers and rates in."""
        # Without their onsets, only the responses' shapes part the lines that sources share. That is slow.
        has_onsets = all(source.track.begin > -NEVER for source in self.new)
        for _ in range(tuning.NEW_FITS * (1 if has_onsets or len(self._sources) == 1 else 3)):
            self.steer()
            self._update()
            self.refit(tuning.FIT_ROUNDS)

    def steer(self) -> None:
        """Correct the carriers and the clocks. What is left is then out of date."""
        if self._sources:
            self._deconvolver.steer(self._sources, self._waves)

    def refit(self, rounds: int) -> None:
        """Fit all responses, and move each so that its first arrival follows the guard."""
        self._deconvolver.fit(self._sources, self.left, rounds)
        for source in self._sources:
            self._anchor(source)
        self._update()

    def keeps_phase(self, source: Fitted) -> bool:
        """Tell whether a new source's model has taken its lines away."""
        comb = self.new[source]
        return all(
            still.power < tuning.LINES_LEFT * comb.power
            for still in self._lines.find(self.left, [comb.source])
        )

    def is_rhythm(self, source: Fitted) -> bool:
        """Tell whether a regular rhythm explains more than a new source does, with those that are no louder.

        Clicks can have all of a schedule's main lines. But each foretells the next, which no pulse does.
        """
        slot, period, reach = round(self._band.slot), round(self._band.period), _LAGS // 2
        left, heard = self.left[-period:], self.window.heard[-period:]  # an onset is no part of a rhythm
        waves = self._waves[-len(self.new) :, -period:]
        powers = waves.var(axis=1)
        whole = left + waves[powers < tuning.LIKE_LEVEL * powers[list(self.new).index(source)]].sum(axis=0)
        repeats = np.abs(fft.ifft(np.abs(fft.fft(whole, 2 * len(whole))) ** 2))
        lag = slot + int(repeats[slot : len(whole) // 2].argmax()) + reach
        both = np.flatnonzero(heard[reach : reach - lag] * heard[lag:])
        earlier, later = sliding_window_view(whole, _LAGS)[both], whole[lag:][both]
        rest = later - earlier @ np.linalg.lstsq(earlier, later, rcond=None)[0]
        return bool(np.linalg.norm(rest) < np.linalg.norm(left[lag:][both]))

    def without(self, source: int) -> Complexes:
        """Return the window with all cancelled but a source, as far as that is on."""
        is_own = [one.track.source == source and one.track.end == NEVER for one in self._sources]
        alone: Complexes = self.left + self._waves[np.array(is_own, bool)].sum(axis=0)
        return alone

    def _update(self) -> None:
        self._waves = self._deconvolver.waves(self._sources)
        self.left = self.window.samples - self._waves.sum(axis=0)

    def _anchor(self, source: Fitted) -> None:
        length, period = len(source.taps), self._band.grid.plan.period_slots
        arrival, guard = first_arrival(self._band, source.taps), tuning.GUARD_SHARE * length
        off = math.remainder(arrival.tap - guard, length)
        source.arrive(arrival._replace(tap=guard + off))
        if source in self.new and source.track.begin > -NEVER:
            first = (self.new[source].onset - source.arrives(0)) / source.slot / period
            source.track.begin = round(
                period * (round(first) if abs(first - round(first)) < tuning.ONSET_SLACK else first)
            )
        if abs(off) > guard / 2:
            source.roll(round(off))

    def _find_end(self, source: Fitted, wave: Complexes) -> None:
        """Take a known source to be off from where its gain fails, if it does."""
        track, window, period = source.track, self.window, self._band.grid.plan.period_slots
        for start in range(track.start, source.periods_in(window).stop, period):
            some = slice(
                *(max(round(source.arrives(slot)) - window.first, 0) for slot in (start, start + period))
            )
            if (share := window.heard[some].sum() / self._band.period) > tuning.JUDGED_SHARE:
                gain = 1 + np.vdot(wave[some], self.left[some]) / (
                    np.vdot(wave[some], wave[some]).real + 1e-30
                )
                # The reverberation of the last period goes on for a while in any case.
                if (error := math.hypot(abs(gain) - 1, np.angle(gain) / 3)) > tuning.GAIN_SLACK:
                    lasted = max(1 - error, 0) * share
                    track.end = start + round(period * lasted * (lasted > tuning.BROKEN_SHARE))
                    return
