"""Each reported period's measurements, as public objects."""

import numpy as np

from crtpulse.receive.measurements import Measurement, PulseGains, Response
from crtpulse.receive.soft.decision.following import Sighting
from crtpulse.receive.soft.decision.run import Run
from crtpulse.receive.soft.response.compression import compressed_response
from crtpulse.receive.soft.response.pulses import mean_response, pulse_gains
from crtpulse.receive.soft.signal.correlator import read
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.track import edges_of


def measurements_of(history: History, run: Run, sighting: Sighting, time_s: float) -> list[Measurement]:
    """Return the gains and the response of a period. A channel that keeps no phase has neither."""
    grid, track, slots = history.grid, run.track, history.schedules.pulses[run.source] + sighting.start
    if not grid.pieces:
        return []
    # Only in the middle of a pulse is the phase the same however the filter is tuned.
    to_middle = np.exp(1j * np.pi * track.tuning * track.window)
    gains = PulseGains(
        source=run.source,
        time_s=time_s,
        times_s=time_s + (edges_of(track, slots) - sighting.position) * grid.fine_s,
        gains=pulse_gains(history, track, slots) * to_middle * history.schedules.signs[run.source],
        collided=np.array(read(history.store, track, slots, 0.0)["collided"]),
    )
    if run.response:
        delays, values = run.response.heard()
    else:
        delays, values = (
            compressed_response(history, track, slots)
            if track.sweep
            else mean_response(history, track, slots)
        )
    is_fitted = run.response is not None
    return [
        gains,
        Response(
            source=run.source,
            time_s=time_s,
            delays_s=delays * grid.fine_s,
            values=values,
            is_fitted=is_fitted,
        ),
    ]
