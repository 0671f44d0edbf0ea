"""Anderson acceleration of a fixed-point iteration ``x <- G(x)``."""

from collections import deque

import numpy as np

from qvimodels.common.validation import Array


class Anderson:
    """Extrapolates from the last steps to the point that a linear model of them takes for the fixed point.

    With the residuals ``f_i = G(x_i) - x_i``, it finds the coefficients c that minimise
    ``|f_m - sum(c_i (f_{i+1} - f_i))|``, and goes to ``G(x_m) - sum(c_i (G(x_{i+1}) - G(x_i)))``.
    Where G is linear that works even if the plain iteration diverges.

    Parameters
    ----------
    memory
        The most differences that it combines.
    sizes : (K,)
        Each link's residual is divided by its size, so that units do not decide the fit.
    """

    def __init__(self, memory: int, sizes: Array) -> None:
        self._sizes = sizes
        self._images: deque[Array] = deque(maxlen=memory + 1)
        self._residuals: deque[Array] = deque(maxlen=memory + 1)

    def record(self, point: Array, image: Array) -> None:
        """Note that ``G(point) = image``. Both have the links along their first axis."""
        residual = (image - point).reshape(len(point), -1) / self._sizes[:, None]
        self._images.append(image.copy())
        self._residuals.append(residual.ravel())

    def extrapolate(self) -> Array | None:
        """The next point, or None before two steps are recorded."""
        if len(self._images) < 2:
            return None
        residual_changes = np.diff(self._residuals, axis=0)
        coefficients = np.linalg.lstsq(residual_changes.T, self._residuals[-1])[0]
        image_changes = np.diff(self._images, axis=0)
        return self._images[-1] - np.tensordot(coefficients, image_changes, axes=1)
