"""The bistatic measurement models, for Stone Soup."""

from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.models.base import GaussianModel
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.types.array import CovarianceMatrix, StateVector, StateVectors

from crtpulse.arrays import Floats
from crtpulse.locate.echoes.scans import predicted


class BistaticRange(MeasurementModel, GaussianModel):  # type: ignore[misc]
    """A Stone Soup measurement model: the metres from a transmitter by way of the target to a receiver.

    It is ``|x - transmitter_m| + |x - receiver_m|``, where ``mapping`` picks the position x from the state.
    """

    transmitter_m: Floats = Property(doc="The transmitter's coordinates in metres.")
    receiver_m: Floats = Property(doc="The receiver's coordinates in metres.")
    sigma_m: float = Property(doc="The standard deviation of the measured length.")

    @property
    def ndim_meas(self) -> int:
        """How many numbers a measurement has: 1, or with a rate 2."""
        return 1 + hasattr(self, "sigma_mps")

    def covar(self, **_: Any) -> Any:
        """Return the covariance of the noise."""
        return CovarianceMatrix(np.diag([self.sigma_m, getattr(self, "sigma_mps", 0)][: self.ndim_meas]) ** 2)

    def function(self, state: Any, noise: bool | Floats = False, **settings: Any) -> Any:
        """Return the measurement of one state or of many. ``noise`` is added, or drawn if it is True."""
        measured = self._predicted(state)[0].T
        if noise is True:
            noise = self.rvs(num_samples=measured.shape[1], **settings)
        measured = measured + (0.0 if noise is None else noise)
        return measured.view(StateVector if measured.shape[1] == 1 else StateVectors)

    def jacobian(self, state: Any, **_: Any) -> Floats:
        """Return the derivatives of the measurement by the state."""
        return np.asarray(self._predicted(state)[1][0])

    def _predicted(self, state: Any) -> tuple[Floats, Floats]:
        picks = np.zeros((2 * len(self.mapping), self.ndim_state))
        for step in range(self.ndim_meas):  # a length alone needs no velocity
            picks[step::2] = np.eye(self.ndim_state)[np.add(self.mapping, step)]
        ends_m = np.array([np.ravel(self.transmitter_m), np.ravel(self.receiver_m)])
        values, slopes = predicted((picks @ np.asarray(state.state_vector, dtype=float)).T, ends_m)
        return values[:, : self.ndim_meas], slopes[:, : self.ndim_meas] @ picks


class BistaticRangeRate(BistaticRange):
    """A Stone Soup measurement model: the length of ``BistaticRange``, and its growth in metres a second.

    The rate comes from an echo's Doppler shift. In the state, each velocity must follow its coordinate.
    """

    sigma_mps: float = Property(doc="The standard deviation of the measured rate.")
