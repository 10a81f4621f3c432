"""A reverberant room by pyroomacoustics, which shares no code with the project's own simulator."""

import numpy as np

from benchmarks.locating_scenes import SOUND_PLAN
from crtpulse import Keyer, pulse
from crtpulse.arrays import Floats
from crtpulse.simulate.geometry import GeometricScene, Station, Transmitter

ROOM_M = (6.0, 5.0, 2.8)
MICROPHONES_M = (
    (0.4, 0.5, 2.4),
    (5.5, 0.4, 0.5),
    (5.6, 4.5, 2.3),
    (0.5, 4.6, 0.4),
    (3.1, 0.4, 1.5),
    (2.8, 2.6, 2.4),
)

_BEACONS_M = (2.2, 3.1, 1.2), (4.6, 3.4, 2.0), (3.9, 1.2, 0.7)
_SAMPLE_RATE = 192_000
_ABSORPTION = 0.3
_REFLECTIONS = 8
#: The loss of 40 kHz in air of 50% humidity is about 1.3 dB/m; pyroomacoustics' own table ends at 8 kHz.
_AIR_NEPERS_PER_M = 0.3
_SNR_AT_3_M_DB = 30.0


def room_scene(seed: int, periods: int = 4, beacons: int = 1, speed_mps: float = 343.0) -> GeometricScene:
    """Six microphones with clocks up to 50 ms apart, up to three beacons, and a source anywhere inside."""
    rng = np.random.default_rng([seed, 5])
    places_m = *_BEACONS_M[:beacons], tuple(rng.uniform(0.6, np.array(ROOM_M) - 0.6))
    sources = rng.choice(SOUND_PLAN.sources, beacons + 1, replace=False)
    return GeometricScene(
        plan=SOUND_PLAN,
        sample_rate=_SAMPLE_RATE,
        duration_s=(periods + 3) * SOUND_PLAN.period_s,
        real=True,
        speed_mps=speed_mps,
        bounds_m=((0.0, 0.0, 0.0), ROOM_M),
        receivers={
            f"mic{index}": Station(position_m=place_m, clock_offset_s=rng.uniform(0, 0.05))
            for index, place_m in enumerate(MICROPHONES_M)
        },
        transmitters={
            int(source): Transmitter(
                position_m=place_m,
                known=index < beacons,
                start_s=rng.uniform(1.1, 2.0) * SOUND_PLAN.period_s,
                periods=periods,
            )
            for index, (source, place_m) in enumerate(zip(sources, places_m, strict=True))
        },
    )


def room_recordings(scene: GeometricScene, seed: int) -> dict[str, Floats]:
    """Return each microphone's samples of ``scene`` played in the room."""
    import pyroomacoustics as acoustics

    walls = acoustics.Material(_ABSORPTION)
    room = acoustics.ShoeBox(ROOM_M, fs=_SAMPLE_RATE, materials=walls, max_order=_REFLECTIONS)
    room.set_sound_speed(scene.speed_mps)
    room.set_air_absorption([_AIR_NEPERS_PER_M] * room.octave_bands.n_bands)
    count = round(scene.duration_s * _SAMPLE_RATE)
    for source, sender in scene.transmitters.items():
        keyer = Keyer(scene.plan, source, _SAMPLE_RATE, real=True)
        delay_s = sender.start_s - keyer.start(periods=sender.periods)
        room.add_source(sender.position_m, signal=keyer.read(count), delay=delay_s)
    room.add_microphone_array(np.array([one.position_m for one in scene.receivers.values()]).T)
    room.simulate()

    amplitude_at_3_m = np.exp(-_AIR_NEPERS_PER_M * 3 / 2) / 3
    energy = amplitude_at_3_m**2 / 2 * pulse.ENERGY * scene.plan.pulse_s
    noise_rms = np.sqrt(energy / 10 ** (_SNR_AT_3_M_DB / 10) * _SAMPLE_RATE / 2)
    rng = np.random.default_rng([seed, 6])
    recordings = {}
    for (name, station), sound in zip(scene.receivers.items(), room.mic_array.signals, strict=True):
        late = np.pad(sound, (round(station.clock_offset_s * _SAMPLE_RATE), 0))[:count]
        recordings[name] = (0.2 * (late + rng.normal(0, noise_rms, count))).astype(np.float32)
    return recordings
