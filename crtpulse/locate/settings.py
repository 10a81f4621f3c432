"""What both locators are told to expect, and whether a site can give any result with it."""

from dataclasses import dataclass

from crtpulse.checks import finite_number, positive_number
from crtpulse.errors import InputError
from crtpulse.locate.site import Site
from crtpulse.plan import Plan

#: About that of a plain crystal in still air.
DEFAULT_CLOCK_WANDER_PPM = 0.005


@dataclass(frozen=True)
class Settings:
    """The arguments of the locators that bear these names."""

    trust_utc: bool = False
    same_clock: bool = False
    extra_sigma_s: float = 0.0
    clock_wander_ppm: float = DEFAULT_CLOCK_WANDER_PPM
    target_speed_mps: float | None = None
    target_acceleration_mps2: float | None = None
    clocks_within_s: float | None = None
    calibrate: bool = False

    @property
    def needs_beacon(self) -> bool:
        """Whether each receiver runs on its own clock."""
        return not (self.trust_utc or self.same_clock)

    def check(self, site: Site, plan: Plan | None) -> None:
        """Raise InputError for settings, a site or a plan that cannot work together."""
        if plan and (strangers := [source for source in site.transmitters if source not in plan.sources]):
            raise InputError(
                f"the site lists transmitter {strangers[0]}, but the plan's sources are 1 to "
                f"{plan.p - 1}; mend one of them"
            )
        # A table may give heights of its own.
        has_heights = bool(site.heights) or (plan is None and site.dimensions == 3)
        if len(site.receivers) + has_heights <= site.dimensions and not site.can_track:
            raise InputError(
                f"too few receivers: the site has {len(site.receivers)}, and a position in {site.dimensions} "
                f"dimensions needs {site.dimensions + 1}; a track needs as many of those or of transmitters"
            )
        if self.needs_beacon and not site.transmitters:
            raise InputError(
                "the site has no beacon to set the receivers' clocks by; list a source at a known place "
                "under [transmitters], or give `same_clock=True` if they share one, or `trust_utc=True` if "
                "all are disciplined"
            )
        if site.size_m == 0:
            raise InputError("all of the site is at one place, which fixes no position; spread it out")
        if self.trust_utc and self.same_clock:
            raise InputError("times come from utc or one clock; give `trust_utc=True` or `same_clock=True`")
        if self.clocks_within_s is not None:
            positive_number("`clocks_within_s`", self.clocks_within_s)
        for what, value in (("extra sigma", self.extra_sigma_s), ("clock wander", self.clock_wander_ppm)):
            if not 0 <= finite_number(f"the {what}", value) <= 1e3:
                raise InputError(f"the {what} must be between 0 and 1000, not {value:g}")
        motions = {"speed": self.target_speed_mps, "acceleration": self.target_acceleration_mps2}
        for what, motion in motions.items():
            if motion is not None and positive_number(f"a target's {what}", motion) > site.speed_mps:
                raise InputError(f"a target's {what} cannot be {motion:g}, which is over speed_mps")
