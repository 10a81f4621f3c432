"""What a locator finds besides its results, in words: of the site and of the sources."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from crtpulse.arrays import Integers
from crtpulse.locate.arrivals.columns import Legend, copies, rows_by
from crtpulse.locate.clocks.aligning import Aligned
from crtpulse.locate.notices import Notices
from crtpulse.locate.placing.choosing import Fix, Refusal
from crtpulse.locate.placing.pings import Ping
from crtpulse.locate.placing.survey import Survey
from crtpulse.locate.reports.receivers import Receivers
from crtpulse.locate.site import Site

#: What befalls a source's pings is told if it befalls so many, and so large a share of the last so many.
OFTEN, _OFTEN_SHARE, _LATELY = 3, 0.2, 50
#: A speed is doubted when it is out by so many standard deviations, and by so much of itself.
_SPEED_SIGMAS, _SPEED_SHARE = 4.0, 0.005
_MOST_PROBLEMS = 8


class Findings:
    """Keeps count as the windows pass, and says each thing once."""

    def __init__(self, site: Site, legend: Legend, notices: Notices, *, calibrate: bool) -> None:
        self._site, self._legend, self._say, self._calibrate = site, legend, notices.say, calibrate
        self._names, self.receivers = list(site.receivers), Receivers(site, notices)
        # For each source: its pings so far, and of late, how many were placed, why not, and who disagreed.
        self._heard, self._placed, self._most_spare = Counter[int](), dict[int, int](), 0
        self._refused: dict[int, Counter[str]] = defaultdict(Counter)
        self._late_m: dict[int, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))

    def take(
        self, aligned: Aligned, check: Survey, placed: Iterable[tuple[Ping, Fix | Refusal]]
    ) -> Iterator[tuple[Ping, Fix]]:
        """Pass on the pings that have a place, telling before what they rest on, and after how they fared."""
        arrivals, tried = aligned.arrivals, set()
        self._tell_of_the_site(aligned, check)
        late_m, agrees = np.full(len(aligned.ping), np.nan), np.zeros(len(aligned.ping), bool)
        for ping, fix in placed:
            tried.add(source := ping.source)
            if isinstance(fix, Refusal):
                self._refused[source][fix.value] += 1
                continue
            late_m[ping.rows], agrees[ping.rows] = fix.late_m, fix.agrees
            self._placed[source] = self._placed.get(source, 0) + 1
            self._most_spare = max(self._most_spare, ping.spare(self._site))
            yield ping, fix
        self.receivers.take(aligned, check, late_m, agrees, is_told=bool(self._placed or aligned.times.fit))
        for source, rows in rows_by(np.where(arrivals.is_sought, arrivals.source, -1), aligned.ping).items():
            if count := np.bincount(arrivals.receiver[rows], aligned.fresh[rows]).astype(int).max():
                self._heard[source] += count
                if source not in tried:
                    self._refused[source][self._why_not_tried(aligned, rows)] += count
                for row in rows[np.isfinite(late_m[rows]) & ~agrees[rows]]:
                    self._late_m[source][arrivals.receiver[row]].append(late_m[row])
                if source in self._placed:
                    self._tell_of_a_source(source)
        if not self._most_spare and sum(self._placed.values()) >= OFTEN:
            self._say("no receiver is spare, so nothing checks the positions or their ellipses; add one")

    def problems(self, least_pings: int = 0) -> list[str]:
        """Return why each source that sent so many pings has never had a position."""
        often = (source for source, count in self._heard.most_common() if count >= least_pings)
        unplaced = [source for source in often if source not in self._placed]
        whys = {one: self._refused[one].most_common(1)[0][0] for one in unplaced[:_MOST_PROBLEMS]}
        problems = [f"source {self._legend.sources[one]} has no position: {why}" for one, why in whys.items()]
        rest = len(unplaced) - _MOST_PROBLEMS
        return problems + [f"nor have {rest} sources that were heard less often"] * (rest > 0)

    def _tell_of_a_source(self, source: int) -> None:
        label, placed, refused = self._legend.sources[source], self._placed[source], self._refused[source]
        if refused.total() >= max(OFTEN, _OFTEN_SHARE * (total := placed + refused.total())):
            why, often = refused.most_common(1)[0][0], f"for {refused.total()} of {total} pings"
            self._say(f"source {label} has no position {often}: {why}", (source, why))
        for number, late_m in sorted(self._late_m[source].items()):
            if len(late_m) >= max(OFTEN, _OFTEN_SHARE * placed):
                name, usual_m = self._names[number], float(np.median(late_m))
                how = "late, as by a reflection" if usual_m > 0 else "early; check its place and its clock"
                fault = f"it hears it {abs(usual_m):.3g} m {how}"
                self._say(f"receiver {name} is left out for source {label}: {fault}", (source, name))
        if total >= _LATELY:
            self._placed[source] = 0
            del self._refused[source], self._late_m[source]

    def _tell_of_the_site(self, aligned: Aligned, check: Survey) -> None:
        """Say what the positions will rest on: the pairing, the receivers' inputs and the speed."""
        arrivals, receiver = aligned.arrivals, aligned.arrivals.receiver
        if aligned.pairing and arrivals.is_sought.any() and aligned.pairing.assumed.any():
            names = [self._names[number] for number in np.unique(receiver[aligned.pairing.assumed])]
            self._say(
                f"the periods of {', '.join(names)} can be paired with the others' in more than one way, so "
                "their own times were believed; the positions may be wrong unless those agree to half a "
                "period. To settle it, switch the sources on while all receivers listen"
            )
        for one, other in np.unique(receiver[copies(arrivals)], axis=0):
            pair = f"receivers {self._names[one]} and {self._names[other]}"
            self._say(f"{pair} give the very same times, so one copies the other; check their inputs")
        if sigma_mps := check.speed_sigma_mps:
            speed_mps, decimals = check.site.speed_mps, max(1 - int(np.floor(np.log10(sigma_mps))), 0)
            found = f"{speed_mps:.{decimals}f} m/s (standard deviation {sigma_mps:.{decimals}f})"
            change = speed_mps / self._site.speed_mps - 1
            if self._calibrate:
                self._say(f"calibrated speed: {found}, {change:+.2%} from the site's", "speed")
            elif abs(change) > max(_SPEED_SIGMAS * sigma_mps / speed_mps, _SPEED_SHARE):
                self._say(f"the times fit a speed of {found}, not the site's; give `calibrate=True`", "speed")
        elif self._calibrate:
            self._say("the data do not tell the speed, so the site's is kept; that takes measured places")

    def _why_not_tried(self, aligned: Aligned, rows: Integers) -> str:
        """Say why none of a source's pings has enough receivers."""
        site, arrivals, pairing = self._site, aligned.arrivals, aligned.pairing
        needed, heard = site.dimensions + np.isnan(arrivals.height_m[rows]).all(), arrivals.receiver[rows]
        if len(set(heard)) < needed:
            return (
                f"too few receivers are certain of it ({len(set(heard))}, and {needed} are needed); add a "
                "receiver, or if the source stands at a known place, list it under [transmitters]"
            )
        if (count := len(set(heard[np.isfinite(aligned.times.time_s[rows])]))) >= needed:
            return "too few receivers hear any one of its pings; check their clocks, and the site's speed_mps"
        if pairing is None:
            cure = "record with times, or use a beacon in place of `trust_utc=True`"
            return f"too few receivers give utc ({count}, and {needed} are needed); {cure}"
        if pairing.ambiguous.any():
            return (
                "the beacons' pings can be paired across receivers in more than one way, since their "
                "intervals are even; give `clocks_within_s` if the clocks agree to less than half an "
                "interval, or switch the beacons on and off while all receivers listen"
            )
        return (
            f"the beacon (source {' or '.join(map(str, site.transmitters))}) is missing, or gives too few "
            f"receivers' clocks ({count}, and {needed} are needed); turn it on where all of them hear it"
        )
