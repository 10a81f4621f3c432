"""What a locator finds besides its results, in words: of the site, of the sources and of the receivers."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from crtpulse.arrays import Flags, Integers
from crtpulse.locate.arrivals.columns import Legend, of_beacons, rows_by
from crtpulse.locate.clocks.aligning import Aligned
from crtpulse.locate.notices import Notices
from crtpulse.locate.placing.choosing import Fix
from crtpulse.locate.placing.pings import copies, heights_of
from crtpulse.locate.placing.placer import Placed, Placer
from crtpulse.locate.reports.misplaced import misplaced_beacons
from crtpulse.locate.reports.receivers import ReceiverReport, Receivers
from crtpulse.locate.settings import Settings
from crtpulse.locate.site import Site

#: What befalls a source's pings is told if it befalls so many, and so large a share of the last so many.
_OFTEN, _OFTEN_SHARE, _LATELY = 3, 0.2, 50
#: A speed is doubted when it is out by so many standard deviations, and by so much of itself.
_SPEED_SIGMAS, _SPEED_SHARE = 4.0, 0.005
_MOST_PROBLEMS = 8

_AMBIGUOUS = (
    "the beacons' pings can be paired across receivers in more than one way, since their intervals are even; "
    "give `clocks_within_s` if the clocks agree to less than half an interval, or switch the beacons on and "
    "off while all receivers listen"
)


class Findings:
    """Keeps count as the windows pass, and says each thing once."""

    def __init__(self, site: Site, legend: Legend, settings: Settings, notices: Notices) -> None:
        self._site, self._legend, self._settings, self._notices = site, legend, settings, notices
        self._names, self._receivers = list(site.receivers), Receivers(site, notices)
        self._heard, self._placed, self._checked = Counter[int](), set[int](), False
        self._refusals: dict[int, Counter[str]] = defaultdict(Counter)
        # For each source, what befell its latest pings; and for each link, how late it was when left out.
        self._lately: dict[int, Counter[str | None]] = defaultdict(Counter)
        self._late_m: dict[tuple[int, int], list[float]] = defaultdict(list)

    @property
    def receivers(self) -> list[ReceiverReport]:
        """How each receiver has done."""
        return self._receivers.reports()

    def take(self, aligned: Aligned, placer: Placer, placed: Iterable[Placed]) -> Iterator[Placed]:
        """Pass a window's pings on, telling before of what they rest on, and after of how they fared."""
        arrivals, site = aligned.arrivals, self._site
        is_sought = aligned.fresh & (arrivals.source >= 0) & ~of_beacons(site, arrivals)
        self._tell_of_the_site(aligned, placer, is_sought)
        late_m, agrees = np.full(len(is_sought), np.nan), np.zeros(len(is_sought), bool)
        tried = set()
        for one in placed:
            tried.add(source := one.ping.source)
            if isinstance(one.fix, Fix):
                late_m[one.ping.rows], agrees[one.ping.rows] = one.fix.late_m, one.fix.agrees
                self._checked |= one.ping.spare(site) > 0
                self._placed.add(source)
            self._lately[source][None if isinstance(one.fix, Fix) else one.fix.value] += 1
            yield one
        self._receivers.take(
            aligned, placer.check, late_m, agrees, is_told=bool(self._placed or aligned.times.fit)
        )
        for source, rows in rows_by(np.where(is_sought, arrivals.source, -1), arrivals.receiver).items():
            self._heard[source] += len(rows)
            if source not in tried:
                why = self._why_not_tried(aligned, np.flatnonzero(arrivals.source == source))
                self._lately[source][why] += np.bincount(arrivals.receiver[rows]).max()
            for row in rows[np.isfinite(late_m[rows]) & ~agrees[rows]]:
                self._late_m[source, arrivals.receiver[row]].append(late_m[row])
            self._tell_of_a_source(source)
        if (
            not self._checked
            and self._lately
            and sum(self._heard.values()) >= _OFTEN * len(self._names)
            and self._placed
        ):
            self._say("no receiver is spare, so nothing checks the positions or their ellipses; add one")

    def problems(self, least_pings: int = 0) -> list[str]:
        """Return why each source that sent so many pings has never had a position."""
        whys = {source: self._refusals[source] + self._refused_lately(source) for source in self._heard}
        unplaced = [one for one, _ in self._heard.most_common() if one not in self._placed]
        problems = [
            f"source {self._legend.sources[source]} has no position: {whys[source].most_common(1)[0][0]}"
            for source in unplaced[:_MOST_PROBLEMS]
            if whys[source].total() >= least_pings
        ]
        rest = len(unplaced) - _MOST_PROBLEMS
        return problems + [f"nor have {rest} sources that were heard less often"] * (rest > 0)

    def name_the_unused(self) -> None:
        """At the end, say why any receiver had no part in what the others did together."""
        self._receivers.name_the_unused(0)

    def _refused_lately(self, source: int) -> Counter[str]:
        return Counter({why: count for why, count in self._lately[source].items() if why})

    def _tell_of_a_source(self, source: int) -> None:
        label, refused, total = (
            self._legend.sources[source],
            self._refused_lately(source),
            self._lately[source].total(),
        )
        if source in self._placed and _is_often(refused.total(), total):
            counts = f"for {refused.total()} of {total} pings"
            why = refused.most_common(1)[0][0]
            self._notices.say(("source", source), f"source {label} has no position {counts}: {why}")
        elif total >= _LATELY:
            self._notices.clear(("source", source))
        for number, name in enumerate(self._names):
            if _is_often(len(late_m := self._late_m.get((source, number), [])), total - refused.total()):
                usual_m = float(np.median(late_m))
                how = "late, as by a reflection" if usual_m > 0 else "early; check its place and its clock"
                fault = f"it hears it {abs(usual_m):.3g} m {how}"
                self._notices.say((source, name), f"receiver {name} is left out for source {label}: {fault}")
            if total >= _LATELY:
                self._late_m.pop((source, number), None)
        if total >= _LATELY:
            self._refusals[source] += refused
            del self._lately[source]

    def _tell_of_the_site(self, aligned: Aligned, placer: Placer, is_sought: Flags) -> None:
        """Say what the positions will rest on: the pairing, the speed and the beacons' places."""
        receiver, check = aligned.arrivals.receiver, placer.check
        if aligned.pairing and is_sought.any() and aligned.pairing.assumed.any():
            names = [self._names[number] for number in np.unique(receiver[aligned.pairing.assumed])]
            self._say(
                f"the periods of {', '.join(names)} can be paired with the others' in more than one way, so "
                "their own times were believed; the positions may be wrong unless those agree to half a "
                "period. To settle it, switch the sources on while all receivers listen"
            )
        for (one, other), count in Counter(map(tuple, receiver[copies(aligned.arrivals)].tolist())).items():
            if count >= _OFTEN - 1:
                pair = f"receivers {self._names[one]} and {self._names[other]}"
                self._say(f"{pair} give the very same times, so one copies the other; check their inputs")
        given_mps, found_mps, sigma_mps = self._site.speed_mps, check.site.speed_mps, check.speed_sigma_mps
        if sigma_mps:
            decimals = max(1 - int(np.floor(np.log10(sigma_mps))), 0)
            found = f"{found_mps:.{decimals}f} m/s (standard deviation {sigma_mps:.{decimals}f})"
            if self._settings.calibrate:
                change = f"{found_mps / given_mps - 1:+.2%} from the site's"
                self._notices.say("speed", f"calibrated speed: {found}, {change}")
            elif abs(found_mps - given_mps) > max(_SPEED_SIGMAS * sigma_mps, _SPEED_SHARE * given_mps):
                self._notices.say(
                    "speed", f"the times fit a speed of {found}, not the site's; give `calibrate=True`"
                )
        elif self._settings.calibrate:
            self._say(
                "the data do not tell the speed, so the site's is kept; two beacons at measured places would"
            )
        for beacon, fault in misplaced_beacons(self._site, check).items():
            self._notices.say(("beacon", beacon), f"beacon {beacon} does not fit: {fault}")

    def _why_not_tried(self, aligned: Aligned, rows: Integers) -> str:
        """Say why none of a source's pings has enough receivers."""
        site, arrivals, pairing = self._site, aligned.arrivals, aligned.pairing
        needed = site.dimensions + 1 - np.isfinite(heights_of(site, arrivals)[rows]).any()
        if (count := len(np.unique(arrivals.receiver[rows]))) < needed:
            return (
                f"too few receivers are certain of it ({count}, and {needed} are needed); add a receiver, "
                "or if the source stands at a known place, list it under [transmitters]"
            )
        count = len(np.unique(arrivals.receiver[rows[np.isfinite(aligned.times.time_s[rows])]]))
        if count >= needed:
            return (
                "too few receivers hear any one of its pings at about the same time; "
                "check the site's speed_mps and coordinates, and the receivers' clocks"
            )
        numbers = f"({count}, and {needed} are needed)"
        if pairing is None:
            cure = "record with times, or use a beacon in place of `trust_utc=True`"
            return f"too few receivers give utc {numbers}; {cure}"
        if pairing.ambiguous.any():
            return _AMBIGUOUS
        return (
            f"the beacon (source {' or '.join(map(str, site.transmitters))}) is missing, or gives too few "
            f"receivers' clocks {numbers}; turn it on where all of them hear it"
            + ", and check the site's speed_mps and coordinates"
            * bool(of_beacons(site, arrivals).any())
        )

    def _say(self, message: str) -> None:
        self._notices.say(message, message)


def _is_often(count: int, total: int) -> bool:
    return count >= max(_OFTEN, _OFTEN_SHARE * total)
