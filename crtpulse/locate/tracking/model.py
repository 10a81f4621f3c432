"""The bistatic measurement model."""

from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.models.base import GaussianModel
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.types.array import CovarianceMatrix, StateVector, StateVectors

from crtpulse.arrays import Floats
from crtpulse.locate.solving import ranges


def path_lengths(point_m: Floats, transmitter_m: Floats, receiver_m: Floats) -> tuple[Floats, Floats]:
    """Return the length of the path by way of a point, and its gradient. Arguments broadcast by row."""
    (out_m, outward), (back_m, backward) = ranges(point_m, transmitter_m), ranges(point_m, receiver_m)
    return out_m + back_m, outward + backward


class BistaticRange(MeasurementModel, GaussianModel):  # type: ignore[misc]
    """The length in metres of the path from a transmitter by way of the target to a receiver.

    It is ``|x - transmitter_m| + |x - receiver_m|``, where ``mapping`` picks the position x from the state.
    """

    transmitter_m: Floats = Property(doc="Where the transmitter is.")
    receiver_m: Floats = Property(doc="Where the receiver is.")
    sigma_m: float = Property(doc="The standard deviation of the measured length.")

    @property
    def ndim_meas(self) -> int:
        """A measurement is one number."""
        return 1

    def covar(self, **_: Any) -> Any:
        """Return the 1 by 1 covariance of the noise."""
        return CovarianceMatrix([[self.sigma_m**2]])

    def function(self, state: Any, noise: bool | Floats = False, **settings: Any) -> Any:
        """Return the path length of one state or of many. ``noise`` is added, or drawn if it is True."""
        lengths_m = self._paths(state)[0][None, :]
        if noise is True:
            noise = self.rvs(num_samples=lengths_m.shape[1], **settings)
        lengths_m = lengths_m + (0.0 if noise is None else noise)
        return lengths_m.view(StateVector if lengths_m.shape[1] == 1 else StateVectors)

    def jacobian(self, state: Any, **_: Any) -> Floats:
        """Return the derivatives of the path length by the state."""
        slopes = np.zeros((1, self.ndim_state))
        slopes[0, list(self.mapping)] = self._paths(state)[1][0]
        return slopes

    def _paths(self, state: Any) -> tuple[Floats, Floats]:
        points_m = np.asarray(state.state_vector, dtype=float)[list(self.mapping)].T
        return path_lengths(points_m, np.ravel(self.transmitter_m), np.ravel(self.receiver_m))
