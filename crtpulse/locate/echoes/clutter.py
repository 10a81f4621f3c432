"""Noticing still clutter, whose echoes would meet by chance sooner or later and start a track."""

from collections import defaultdict, deque

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.locate.echoes.scans import Path, Scan
from crtpulse.locate.notices import Notices

#: An echo is still when all but one of so many earlier scans had it too.
_SCANS = 6

_NOTICE = (
    "many echoes keep still and meet at no target; such clutter hides targets, "
    "so give the receivers `remove_clutter=True`, or `integrate_s` for faint ones"
)


class ClutterWatch:
    """Finds still echoes among those that no confirmed track wants, and keeps them from starting tracks.

    A still target gives one on each path, so they count as clutter only once there are more than that.

    Args:
        slack_m: How far a still echo may stray.
    """

    def __init__(self, slack_m: float, notices: Notices) -> None:
        self._slack_m, self._notices = slack_m, notices
        self._scans_m: dict[Path, deque[Floats]] = defaultdict(lambda: deque(maxlen=_SCANS))
        self._still_m: dict[Path, Floats] = {}
        self._is_cluttered = False

    def sifted(self, scan: Scan) -> Scan:
        """Return the scan with those of its echoes that a new track may take."""
        if scan.has_rates:  # a Doppler shift shows that they move
            return scan
        path, lengths_m = scan.path, scan.echoes[:, 0]
        repeats = self._near(lengths_m, np.concatenate([[], *self._scans_m[path]]))
        self._scans_m[path].append(lengths_m)
        still_m, known_m = lengths_m[repeats >= _SCANS - 1], self._still_m.get(path, np.zeros(0))
        # What a path first shows is remembered, since faint clutter comes and goes.
        if not (self._is_cluttered and len(known_m)):
            known_m = self._still_m[path] = still_m
        if not self._is_cluttered and sum(map(len, self._still_m.values())) > max(len(self._still_m), 2):
            self._is_cluttered = True
            self._notices.say(_NOTICE)
        is_clutter = self._near(lengths_m, np.append(known_m, still_m)) * self._is_cluttered
        return scan._replace(echoes=scan.echoes[is_clutter == 0])

    def _near(self, lengths_m: Floats, others_m: Floats) -> Integers:
        return np.asarray((np.abs(lengths_m[:, None] - others_m) < self._slack_m).sum(axis=1))
