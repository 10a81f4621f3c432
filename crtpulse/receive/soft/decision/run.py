"""One run of one transmitter by one path, and the states that it goes through."""

import enum
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.decision.onset import Verdict
from crtpulse.receive.soft.signal.track import Track

if TYPE_CHECKING:
    from crtpulse.receive.soft.room.response import Fitted
    from crtpulse.receive.soft.signed.follower import Follower


class State(enum.Enum):
    """Where a run is in its life."""

    #: It stood out in a search. Its pulses are blanked, but it is not yet believed.
    TENTATIVE = enum.auto()
    #: It beats noise and every rival, and waits for a whole period and a certain start.
    CONFIRMED = enum.auto()
    #: It is followed, and speaks for its source.
    ANNOUNCED = enum.auto()
    #: It is followed but not reported: a later path, a second transmitter, or one off the channel.
    ECHO = enum.auto()
    TWIN = enum.auto()
    STRAY = enum.auto()
    #: It has stopped or broken off. Its pulses stay blanked while they are in the history.
    ENDED = enum.auto()
    #: It was not believed.
    DROPPED = enum.auto()


YOUNG = (State.TENTATIVE, State.CONFIRMED)
FOLLOWED = (State.ANNOUNCED, State.ECHO, State.TWIN, State.STRAY)


@dataclass(eq=False)
class Run:
    """A track, and what is believed of it.

    Attributes:
        number: Its track's.
        is_stray: Its carrier was outside the plan's tolerance when it began to be followed.
        is_steady: Its last period was certain.
        was: Its state when the run that spoke for its source ended. An echo's time is never the source's.
        resumes: It was looked for on the clock of a run that was lost, where a period began in this slot.
        broken_prior: The logarithm of the prior that it began in mid-period.
        twin_periods: How many periods in a row its response has held a second transmitter.
        miscoded_periods: For how many periods in a row it has missed the plan's sweep or signs.
        llrs: Those of its slots from ``origin`` on, while its start is weighed. They gave ``verdict``.
        response: What is fitted to it in a room. If there is one, that times it in place of its edges.
    """

    source: int
    number: int
    track: Track
    state: State = State.TENTATIVE
    is_stray: bool = False
    is_steady: bool = True
    was: State | None = None
    resumes: int | None = None
    broken_prior: float = tuning.BROKEN_PRIOR
    twin_periods: int = 0
    miscoded_periods: int = 0
    origin: int = 0
    llrs: Floats = field(default_factory=lambda: np.zeros(0))
    verdict: Verdict | None = None
    response: "Fitted | Follower | None" = None

    @property
    def is_certain(self) -> bool:
        """Whether its start has been weighed, and no other comes close."""
        return self.verdict is not None and self.verdict.certain
