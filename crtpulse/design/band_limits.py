"""The duty cycles that the usual licence-free bands allow. These are from secondary sources, not law."""

from typing import Any

_LIMITS = {
    "Europe, 433.05-434.79 MHz": 0.1,
    "Europe, 869.4-869.65 MHz": 0.1,
    "Europe, 868.0-868.6 MHz": 0.01,
    "Europe, 868.7-869.2 MHz": 0.001,
    # Short and rare transmissions only, so no duty cycle fits a source that stays on.
    "US, 47 CFR 15.231": 0.0,
}


def band_limits(duty_cycle: float) -> list[dict[str, Any]]:
    """Return each band with its limit, and whether a source that stays on keeps within that."""
    return [
        {"band": band, "duty_limit": limit, "fits": duty_cycle <= limit * (1 + 1e-9)}
        for band, limit in _LIMITS.items()
    ]
