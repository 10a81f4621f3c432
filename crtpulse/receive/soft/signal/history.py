"""The last few periods of signal, and the table of the tracks that are known to be in it."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from crtpulse.arrays import Complexes, Floats, Integers
from crtpulse.receive.channel.filter import Frames
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.channel.mixer import Excerpt
from crtpulse.receive.compiled import kernel
from crtpulse.receive.plain_loops import copy_into
from crtpulse.receive.records import new_record
from crtpulse.receive.soft.scales import scales_of
from crtpulse.receive.soft.schedules import Schedules
from crtpulse.receive.soft.signal.blanking import blanking
from crtpulse.receive.soft.signal.noise import NoiseTracker, normalise
from crtpulse.receive.soft.signal.store import Counts, Store, noise_in
from crtpulse.receive.soft.signal.track import TRACK, Track

# Cells are moved down their arrays once in so many lengths of the history.
_SPARE = 2
_TRACKS_PER_SOURCE, _MOST_TRACKS = 16, 1024


class History:
    """A sliding record of fine samples and cells, from which any slot can be measured.

    Attributes:
        period: The length of a period.
        excerpts: A little of the input from each recent frame.
        now: The position up to which windows can be measured.
        oldest: The earliest position at which a pulse can still be measured.
    """

    def __init__(self, grid: Grid, schedules: Schedules, carrier_noise: Floats) -> None:
        self.grid, self.schedules, self.period = grid, schedules, grid.plan.period_slots * grid.slot
        self.excerpts: deque[Excerpt] = deque(maxlen=math.ceil(2 * self.period / grid.frame) + 1)
        self._noise, scales = NoiseTracker(grid), scales_of(grid)
        self._ring, self._end_fine = int(scales.ring), 0
        cells = math.ceil(((1 + _SPARE) * self._ring + 2 * grid.frame) / grid.cell) + 8
        self.store = Store(
            scales=scales,
            schedules=schedules,
            counts=new_record(Counts),
            noise=self._noise.state,
            fine=np.zeros(self._ring + 5 * grid.window + 16, np.complex64),
            energy=np.zeros(cells, np.float32),
            gain=np.zeros(cells, np.float32),
            carrier_noise=carrier_noise,
            tracks=np.zeros(min(_TRACKS_PER_SOURCE * grid.plan.p, _MOST_TRACKS), TRACK),
            spare=np.zeros(2, TRACK),
        )
        self.now, self.oldest = 0.0, -grid.pulse / 4
        self._lost = np.zeros((0, 2))

    def lose(self, low: float, high: float) -> None:
        """Say that the signal between two positions, which has yet to be appended, was never heard."""
        self._lost = np.vstack([self._lost[self._lost[:, 1] > self.now], (low, high)])

    def append(self, frames: Frames, first: int, end: int) -> None:
        """Add some of ``frames``."""
        store, grid, bounds = self.store, self.grid, frames.bounds[first : end + 1]
        _append(store, frames.fine[first:end], frames.energy, bounds, self._lost, frames.power_unit)
        for share in frames.clipping[first:end]:
            self._end_fine += grid.frame
            if share:
                store.counts.clipped_to = self._end_fine
        self.now = self._end_fine - 2.0 * grid.window - 3
        self.oldest = max(self._end_fine - self._ring + 3 * grid.slot, self.oldest)
        self.excerpts.extend(frames.excerpts[first:end])

    def measure_roughness(self) -> None:
        """Judge the spread of the noise by the last half period, if the band is so wide that it must be."""
        if self._noise.is_rough:
            counts, count = self.store.counts, int(self.period / 2 / self.grid.cell)
            first = max(counts.end_cell - count, counts.first_cell)
            held = slice(first - counts.first_cell, counts.end_cell - counts.first_cell)
            is_free = self.mask(first, counts.end_cell, 0.0, self.grid.pieces) == 0
            self._noise.measure_spread(self.store.energy[held][is_free & (self.store.gain[held] > 0)])

    def noise_in(self, pieces: int) -> tuple[float, float]:
        """Return the mean and the standard deviation of the noise, through a filter of so many pieces."""
        return noise_in(self.store.scales, self.store.noise, pieces)

    def mask(self, first: int, end: int, tuning: float, pieces: int) -> Integers:
        """Return the blanking bits of the cells from number ``first`` up to ``end``, through a filter."""
        return blanking(self.store, first, max(end - first, 0), self.grid.cell, np.array([tuning]), pieces)[
            :, 0
        ]

    @contextmanager
    def unblanked(self, tracks: list[Track]) -> Iterator[None]:
        """Take it for a while that some tracks are not there."""
        for track in tracks:
            track.is_blanked = False
        try:
            yield
        finally:
            for track in tracks:
                track.is_blanked = True

    def add_track(self, like: Track) -> Track | None:
        """Copy a track into a free row of the table, if there is one, and return that."""
        tracks, counts = self.store.tracks, self.store.counts
        if tracks["source"][number := int(tracks["source"][: counts.tracks + 1].argmin())]:
            return None
        tracks[number], counts.tracks = like, max(counts.tracks, number + 1)
        track: Track = tracks[number]
        track.number = number
        return track

    def remove_track(self, track: Track) -> None:
        """Free a row of the table."""
        track.source, track.is_blanked, track.is_followed = 0, False, False


@kernel
def _append(
    store: Store, fine: Complexes, energy: Floats, bounds: Integers, lost: Floats, unit: float
) -> None:
    """Add frames, and scale their cells to the noise."""
    scales, counts, ring, store.noise.power_unit = store.scales, store.counts, store.scales.ring, unit
    sizes = (scales.frame_blocks, max(1, int(scales.pulse / scales.cell / 2)), scales.dof)
    for frame in range(len(fine)):
        raw, held = energy[bounds[frame] : bounds[frame + 1]], counts.end_cell - counts.first_cell
        if held + len(raw) > len(store.energy):
            dropped = int((counts.end_fine - ring) / scales.cell) - counts.first_cell
            copy_into(store.energy[dropped:held], store.energy)
            copy_into(store.gain[dropped:held], store.gain)
            counts.first_cell, held = counts.first_cell + dropped, held - dropped
        copy_into(fine[frame], store.fine[counts.end_fine % ring :])
        if counts.end_fine % ring == 0:
            copy_into(store.fine[: len(store.fine) - ring], store.fine[ring:])
        counts.end_fine += fine.shape[1]
        gain = store.gain[held : held + len(raw)]
        gain[:] = 1
        for span in range(len(lost)):
            low = (lost[span, 0] - scales.pulse) / scales.cell - 0.5 - counts.end_cell
            high = min(lost[span, 1] / scales.cell - counts.end_cell, len(raw))
            gain[max(math.floor(low) + 1, 0) : max(math.ceil(high), 0)] = 0
        mask = blanking(store, counts.end_cell, len(raw), scales.cell, np.zeros(1), scales.pieces)
        normalise(raw, mask.ravel(), store.gain, store.energy, held, sizes, store.noise)
        counts.end_cell += len(raw)
