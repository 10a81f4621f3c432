"""Draw the pictures of the manual's theory page, from the library's own schedules and Algorithm 1."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import correlate
from scipy.stats import gamma

from crtpulse.design import preset_plan
from crtpulse.pulse import waveform
from crtpulse.receive.soft import tuning
from crtpulse.sequences import hamming_correlation, sequence
from crtpulse.sequences.crt import pulse_slots
from crtpulse.slots import Algorithm1
from crtpulse_cli.figures import new_figure, save


def _mark(axes: Any, slots: Any, row: float, **style: Any) -> None:
    axes.bar(slots, 0.7, bottom=row - 0.35, width=0.8, **style)


def schedules(p: int = 5, q: int = 11) -> Figure:
    """Two schedules, as lines in the grid of slots and as pulses in time."""
    figure = new_figure(9, 4.2)
    axes = figure.subplot_mosaic([["1", "2"], ["time", "time"]], height_ratios=[2.4, 1])
    slots = np.arange(p * q)
    rows, columns = slots % p, slots * pow(p, -1, q) % q
    for source in 1, 2:
        grid, pulses, colour = axes[str(source)], sequence(p, q, source).astype(bool), f"C{source - 1}"
        grid.scatter(columns, rows, 520, np.where(pulses, colour, "0.93").tolist(), marker="s")
        for slot in slots:
            ink = "white" if pulses[slot] else "0.35"
            grid.text(columns[slot], rows[slot], str(slot), ha="center", va="center", color=ink)
        grid.set(title=f"source {source}: slope {source}", xlabel="column", ylabel="row")
        grid.set(xticks=range(q), yticks=range(p), xlim=(-0.6, q - 0.4), ylim=(-0.6, p - 0.4))
        _mark(axes["time"], slots[pulses], source, color=colour)
    axes["time"].set(xlabel=f"slot t, over one period (p = {p}, q = {q})", ylabel="source", yticks=[1, 2])
    axes["time"].set(xlim=(-1, p * q), ylim=(2.6, 0.4))
    return figure


def overlaps(p: int = 5, q: int = 51) -> Figure:
    """The cross-correlation, which is flat, above the autocorrelation, which is not."""
    figure = new_figure(9, 4.6)
    upper, lower = figure.subplots(2, sharex=True, sharey=True)
    shifts, own = np.arange(p * q) - p * q // 2, sequence(p, q, 2)
    for axes, other, title in (upper, 1, "source 2 against source 1"), (lower, 2, "source 2 against itself"):
        overlap = np.asarray(hamming_correlation(own, sequence(p, q, other)))[shifts]
        axes.bar(shifts, overlap, color=np.where(overlap == q, "C3", f"C{other - 1}").tolist())
        axes.set(title=title, ylabel="pulses that overlap", ylim=(0, 1.25 * q), xlim=shifts[[0, -1]])
    upper.text(0, 0.3 * q, f"about q/p = {q / p:.0f} at every shift", ha="center")
    lower.text(0, 1.06 * q, f"the true start: all {q}", ha="center", color="C3")
    lower.text(shifts[overlap == q - 1][-1], 1.06 * q, f"a sidelobe: {q - 1}", ha="center")
    lower.set_xlabel(f"shift, in slots (p = {p}, q = {q})")
    return figure


def algorithm1(p: int = 5, q: int = 11) -> Figure:
    """Busy slots, and a sidelobe that fails before the true start passes."""
    starts, length = {1: 2, 4: 9, 2: 30}, 88
    pulses = {source: np.flatnonzero(sequence(p, q, source)) + start for source, start in starts.items()}
    busy = np.isin(np.arange(length), np.concatenate(list(pulses.values())))
    found = next(change.slot for change in Algorithm1(p, q).feed(busy) if change.source == 2)
    schedule = np.flatnonzero(sequence(p, q, 2))
    early = max(range(found), key=lambda start: busy[start + schedule].sum())
    figure = new_figure(9, 3.4)
    axes = figure.subplots()
    for row, source in enumerate(sorted(starts)):
        _mark(axes, pulses[source], row, color=f"C{row}")
    _mark(axes, np.flatnonzero(busy), 3.4, color="0.2")
    for height, start in (4.8, early), (5.8, found):
        needed = start + schedule
        axes.plot(needed[busy[needed]], np.full(busy[needed].sum(), height), "o", color="C1")
        axes.plot(needed[~busy[needed]], np.full((~busy[needed]).sum(), height), "x", color="C3", ms=7, mew=2)
    names = [*(f"source {source}" for source in sorted(starts)), "busy slots"]
    names += [f"source 2 from slot {early}? No", f"source 2 from slot {found}? Yes"]
    axes.set_yticks([0, 1, 2, 3.4, 4.8, 5.8], names)
    axes.set(xlabel=f"slot (p = {p}, q = {q}); a cross is a pulse that is needed in an idle slot")
    axes.set(xlim=(0, length), ylim=(6.5, -0.7))
    return figure


def evidence(snr_db: float = 8.0, foreign: float = 0.02) -> Figure:
    """The page's formulas, for one level of pulse and one share of foreign pulses."""
    level, x = 10 ** (snr_db / 10), np.geomspace(0.1, 300, 400)
    variance = 1 + 2 * level + (tuning.LEAST_SPREAD * level) ** 2
    noise, pulse = np.exp(-x), gamma.pdf(x, (1 + level) ** 2 / variance, scale=variance / (1 + level))
    any_level = x / (x + 1) ** 2 / tuning.ANY_LEVEL_NEPERS
    missing, stray = tuning.MISSING_CHANCE, tuning.STRAY_CHANCE * min(level / tuning.HIGH_SNR, 1) ** 2
    own = (1 - missing - stray) * pulse + missing * noise + stray * any_level
    others = foreign / 2 * (pulse + any_level)
    figure = new_figure(9, 3.4)
    left, right = figure.subplots(1, 2, sharex=True)
    for density, name in (noise, "n: noise"), (pulse, f"s: a pulse of {snr_db:g} dB"), (any_level, "a: any"):
        left.plot(10 * np.log10(x), density * x * np.log(10) / 10, label=name)
    left.set(xlabel="the slot's energy x, dB", ylabel="probability density, per dB")
    right.plot(10 * np.log10(x), np.log(pulse / noise), "--", color="0.5", label="against noise alone")
    mixed = np.log(((1 - foreign) * own + others) / ((1 - foreign) * noise + others))
    right.plot(10 * np.log10(x), mixed, color="C3", label=f"with {foreign:.0%} of foreign pulses")
    right.axhline(0, color="0.2", linewidth=0.6)
    right.set(xlabel="the slot's energy x, dB", ylabel="evidence: the LLR", ylim=(-8, 16))
    left.legend(loc="upper left")
    right.legend(loc="upper left")
    return figure


def coding() -> Figure:
    """A sweep narrows a pulse's peak, and signs take away a schedule's sidelobes."""
    plan, rate, source = preset_plan("sdr-ranging"), 24e6, 2
    figure = new_figure(9, 5.2)
    (plain, swept), (unsigned, signed) = figure.subplots(2, 2, sharey=True)
    times_s = np.arange(-1.5 * plan.pulse_s, 2.5 * plan.pulse_s, 1 / rate)
    for axes, sweep_hz, title in (plain, 0.0, "a plain pulse"), (swept, plan.sweep_hz, "swept over 1.6 MHz"):
        sent, echo = (waveform(times_s - delay_s, plan.pulse_s, sweep_hz) for delay_s in (0.0, 3e-6))
        heard = np.abs(correlate(sent + 0.5 * echo, sent))
        axes.plot((np.arange(len(heard)) - len(sent) + 1) / rate * 1e6, heard / heard.max())
        axes.set(title=f"{title}, and an echo 3 us later", xlabel="delay, us", xlim=(-12, 12))
    plain.set(ylabel="the matched filter's output", ylim=(0, 1.15))
    shifts, slots = np.arange(plan.period_slots) - plan.period_slots // 2, pulse_slots(plan.p, plan.q, source)
    for axes, signs, title in (unsigned, 1.0, "a schedule"), (signed, plan.pulse_signs(source), "with signs"):
        train = np.zeros(plan.period_slots)
        train[slots] = signs
        overlap = np.abs([train @ np.roll(train, shift) for shift in shifts]) / plan.q
        axes.vlines(shifts, 0, overlap, np.where(shifts == 0, "C3", "C1").tolist())
        axes.set(title=f"{title}, against itself", xlabel="shift, in slots")
    unsigned.set(ylabel="the sum of the pulses")
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for draw in schedules, overlaps, algorithm1, evidence, coding:
        save(draw(), folder / f"{draw.__name__}.png")
