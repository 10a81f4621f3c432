"""The events that ideal receivers would report of a scene, worked out without any samples."""

from dataclasses import replace

import numpy as np

from crtpulse import Echo, End, Period
from crtpulse.locate import Locator, Position
from crtpulse.utc import format_utc

NOON_NS = 1_800_000_000 * 10**9


def events_of(scene, seed=0, *, sigma_s=20e-9, echo_sigma_s=15e-9, claimed=1.0, utc=False, spoil=None):
    """Return each receiver's events by name. ``spoil(echoes, rng)`` may change the delays of a period."""
    rng = np.random.default_rng(seed)
    period_s, speed = scene.plan.period_s, scene.speed_mps
    heard = {}
    for name, station in scene.receivers.items():
        events, here = [], np.array(station.position_m)
        for source, sender in scene.transmitters.items():
            for index in range(sender.periods):
                sent_s = sender.start_s + index * period_s / (1 + sender.clock_ppm * 1e-6)
                there = sender.at(sent_s)
                direct_m = np.linalg.norm(there - here)
                true_s = sent_s + direct_m / speed + rng.normal(0, sigma_s)
                middle_s = np.array(sent_s + period_s / 2)
                places = [target.at(middle_s) for target in scene.targets if target.present(middle_s)]
                delays_s = [
                    (np.linalg.norm(place - there) + np.linalg.norm(place - here) - direct_m) / speed
                    for place in places
                ]
                delays_s = spoil(delays_s, rng) if spoil else delays_s
                events.append(
                    Period(
                        time_s=station.clock_offset_s + true_s * (1 + station.clock_ppm * 1e-6),
                        utc=format_utc(NOON_NS + round(true_s * 1e9)) if utc else None,
                        source=source,
                        certain=True,
                        sigma_s=sigma_s * claimed,
                        snr_db=25.0,
                        clock_ppm=0.0,
                        pulses_seen=scene.plan.q,
                        echoes=tuple(
                            Echo(
                                delay_s=rng.normal(delay_s, echo_sigma_s), sigma_s=echo_sigma_s, power_db=-18
                            )
                            for delay_s in delays_s
                        ),
                    )
                )
        events.sort(key=lambda event: event.time_s)
        heard[name] = numbered(name, [*events, End(time_s=scene.duration_s)])
    return heard


def numbered(name, events):
    return [replace(event, receiver=name, seq=seq) for seq, event in enumerate(events)]


def merged(heard):
    return sorted((event for events in heard.values() for event in events), key=lambda event: event.time_s)


def located(scene, heard, **settings):
    """Return the results and the notices, with each receiver's events given whole, one after another."""
    notices = []
    locator = Locator(scene.site(), scene.plan, on_notice=notices.append, **settings)
    results = list(locator.run(event for events in heard.values() for event in events))
    return results[:-1], notices + locator.problems


def positions(results, first_s=-np.inf, last_s=np.inf):
    return [one for one in results if isinstance(one, Position) and first_s < one.time_s < last_s]


def save(heard, folder):
    for name, events in heard.items():
        (folder / f"{name}.jsonl").write_text("".join(f"{event.to_json()}\n" for event in events))
    return [folder / f"{name}.jsonl" for name in heard]
