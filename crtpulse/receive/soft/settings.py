"""The receiver's options, checked and turned into the numbers that it works with."""

import math

from crtpulse.checks import finite_number, positive_number
from crtpulse.errors import InputError
from crtpulse.receive.channel.compressor import sweep_carriers
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.acquisition.rates import rates_for
from crtpulse.receive.soft.signal.filter_bank import bank_carriers
from crtpulse.units import format_quantity


def dwell_for(grid: Grid, integrate_s: float, frequency_hz: float | None) -> tuple[float, float]:
    """Return the length of a dwell and the carrier on the air, or say why there can be none."""
    shortest_s, longest_s = grid.plan.period_s, tuning.MAX_DWELL * grid.fine_s
    if not shortest_s <= positive_number("`integrate_s`", integrate_s) <= longest_s:
        raise InputError(
            f"`integrate_s` must be from one period ({format_quantity(shortest_s, 's')}) to "
            f"{format_quantity(longest_s, 's')} for this plan, not {format_quantity(integrate_s, 's')}"
        )
    if not grid.pieces:
        raise InputError(
            "the channel is too wide to keep its phase; to integrate, give the plan a `tolerance_hz`"
        )
    if frequency_hz is None and not grid.real:
        raise InputError(
            "to integrate, the carrier must be known; give the centre of the band with `frequency_hz`"
        )
    centre_hz = 0.0 if frequency_hz is None else finite_number("the frequency", frequency_hz)
    return integrate_s, positive_number("the carrier on the air", centre_hz + grid.plan.offset_hz)


def can_reverberate(grid: Grid) -> bool:
    """Tell whether a plan may be one of sound, and is small enough for its responses to be fitted."""
    plan = grid.plan
    is_sound = grid.real or plan.slot_s >= tuning.ROOM_SLOT_S
    if plan.signs:  # the sound card's one clock ties the tone to the slots
        is_sound = grid.real and plan.q >= tuning.LEAST_DWELL_PULSES and plan.offset_hz * plan.pulse_s >= 1
    is_small = plan.period_s <= tuning.ROOM_PULSES * plan.echo_resolution_s
    return is_sound and grid.pieces > 0 and is_small and (plan.signs or not grid.sweep)


def threshold_for(grid: Grid, false_alarm_rate: float) -> float:
    """Return the log-likelihood ratio at which a run is believed.

    In noise, a likelihood ratio passes x at most once in x tries (Markov's inequality). Each cell is a try,
    for each source, rate and carrier.
    """
    rate = positive_number("the false-alarm rate", false_alarm_rate)
    filters: float = len(bank_carriers(grid)[1]) if grid.searches_carriers else 1
    if grid.sweep:
        filters = len(sweep_carriers(grid)) * grid.pulse / grid.resolution
    hypotheses = (grid.plan.p - 1) * len(rates_for(grid).coarse) * len(rates_for(grid).fine) * filters
    tries_per_s = hypotheses * grid.cells_per_slot / grid.plan.slot_s
    return max(math.log(tries_per_s) - math.log(rate), tuning.HEARD_LLR)
