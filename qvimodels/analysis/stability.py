"""Whether sequential best response returns to an equilibrium from nearby."""

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from qvimodels.closed_form.caps.pricing import new_pricing
from qvimodels.closed_form.data import game_data
from qvimodels.closed_form.iteration import update_link
from qvimodels.common.validation import Array
from qvimodels.coordinator.results import Equilibrium

_MARGIN = 1e-6  # by which the growth rate of a stable equilibrium is below 1
_MOST_DENSE = 400  # free powers, up to which the Jacobian is built in full
_ARNOLDI_TOL = 1e-4

# Central differences, with disturbances as shares of each link's total power:
_FIRST_STEP = 1e-7
_MOST_CHANGE = 1e-5  # A step with a greater effect is shortened,
_SHORTENING = 0.03  # by this factor,
_MOST_TRIES = 4  # in so many tries.


def is_stable(eq: Equilibrium) -> bool:
    return growth_rate(eq) < 1 - _MARGIN


def growth_rate(eq: Equilibrium) -> float:
    """The factor by which a round of sequential best responses magnifies a small disturbance, in the long run.

    That is the spectral radius of the round's Jacobian, in the powers that lie strictly between 0 and the mask.
    """
    disturbed_round = _DisturbedRound(eq)
    derivative = disturbed_round.derivative
    size = disturbed_round.size
    if size <= _MOST_DENSE:
        jacobian = np.array([derivative(direction) for direction in np.eye(size)]).reshape(size, size)
        return float(np.abs(np.linalg.eigvals(jacobian)).max(initial=0.0))
    probe = np.random.default_rng(0).standard_normal(size)
    if not derivative(probe).any():
        return 0.0
    try:
        eigenvalues, _ = eigs(LinearOperator((size, size), derivative, dtype=float), k=2, v0=probe, tol=_ARNOLDI_TOL)
    except ArpackNoConvergence as error:
        eigenvalues = error.eigenvalues
    return float(np.abs(eigenvalues).max()) if len(eigenvalues) else np.inf


class _DisturbedRound:
    """One round from near an equilibrium, on its free powers as shares of their links' totals.

    Each link moves by the solver's own `update_link`. The round is not `run_rounds`, which would move the cap prices.
    """

    def __init__(self, eq: Equilibrium) -> None:
        self._data = game_data(eq.game)
        self._power = eq.power
        self._pricing = new_pricing(self._data)
        self._pricing.prices[:] = eq._point.prices
        self._free = (eq.power > 0) & (eq.power < self._data.mask)
        self._totals = np.broadcast_to(eq.power.sum(axis=1, keepdims=True), eq.power.shape)[self._free]
        self.size = len(self._totals)

    def _after(self, disturbance: Array) -> Array:
        power = self._power.copy()
        power[self._free] += disturbance * self._totals
        damping = 1.0
        tol = 0.0
        for k in range(len(power)):
            update_link(self._data, k, power, power, damping, self._pricing, tol)
        return power[self._free] / self._totals

    def derivative(self, direction: Array) -> Array:
        """(size,): the Jacobian times ``direction``."""
        direction = np.ravel(direction)
        step = _FIRST_STEP / np.abs(direction).max()
        # Links far apart in power magnify a disturbance, so shrink it until its effect is small too.
        for _ in range(_MOST_TRIES):
            change = self._after(step * direction) - self._after(-step * direction)
            if np.abs(change).max() <= _MOST_CHANGE:
                break
            step *= _SHORTENING
        return change / (2 * step)
