"""What every rate model is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qvimodels.common.validation import Array


class Conic(NamedTuple):
    """A concave CVXPY expression, and the constraints on the variables that it brings with it."""

    expression: Any
    constraints: list[Any]


class RateModel(ABC):
    """The rate of a subchannel, in nats, as a rising and concave function of the link's own power.

    A game's model is (K, N). Index it as an array to get that of one link, or of some subchannels. The methods work
    entry by entry, on powers and floors of that shape, in watts.
    """

    @abstractmethod
    def __getitem__(self, index: Any) -> "RateModel": ...

    @property
    @abstractmethod
    def phi(self) -> Array | float:
        """All that the closed forms know of the model: its SINR is ``power / (floor + phi * power)``."""

    @property
    def departure(self) -> str | None:
        """The argument of `Game` by which it departs from the paper's model, if it does. Refusals name it."""
        return None

    # In NumPy. `sinr` and `slope` are plain arithmetic, and take Pyomo's expressions too.

    @abstractmethod
    def sinr(self, power: Any, floor: Any) -> Any:
        """Linear, after the SNR gap."""

    def nats(self, power: Array, floor: Array) -> Array:
        """``ln(1 + SINR)``. Eq. (3)."""
        return np.log1p(self.sinr(power, floor))

    @abstractmethod
    def slope(self, power: Any, floor: Any) -> Any:
        """The derivative of the rate in the power, in nats per watt. At a best response it is one over the level."""

    @abstractmethod
    def bend(self, power: Array, floor: Array) -> Array:
        """Minus the second derivative of the rate in the power, over the `slope`. In 1 / W."""

    def nats_moved(self, power: Array, floor: Array) -> float:
        """The part of one link's rate that still depends on its powers. Solvers and checks measure changes against it.

        A saturated SINR gives a high rate that hardly moves. So this is the rate that Shannon's formula would give, on
        the floors at which it has the same slopes: ``-ln(1 - power * slope)``. Under Shannon's formula it is the rate.
        """
        with np.errstate(divide="ignore"):
            return float(-np.log1p(-np.minimum(power * self.slope(power, floor), 1.0)).sum())

    @abstractmethod
    def highest_nats(self) -> Array | float:
        """What the rate stays below at any power."""

    # In CVXPY.

    @abstractmethod
    def sinr_in_cvxpy(self, power: Any, floor: Any) -> Any:
        """The (N,) SINRs of one link, as a concave expression: a user's ``link.sinr``."""

    def in_cvxpy(self, power: Any, floor: Any) -> Any:
        """The (N,) rates of one link. A user's ``link.rate`` is made of them."""
        import cvxpy as cp

        return cp.log1p(self.sinr_in_cvxpy(power, floor))

    @abstractmethod
    def cone_coefficients(self, snr: Array) -> dict[str, Any]:
        """The numbers in `cone`, for a power in units that each give this (N,) ``snr``, the unit over the floor."""

    @classmethod
    @abstractmethod
    def cone(cls, y: Any, t: Any, coefficient: Callable[..., Any]) -> Conic:
        """``t`` times one link's rate at the power ``y / t``, with all cones near 1 wherever ``y`` and ``t`` are.

        Parameters
        ----------
        y : (N,)
            In the units of `cone_coefficients`.
        t
            The variable of Eq. (66), or the constant 1.
        coefficient
            Takes a name in `cone_coefficients` and its shape, and returns its numbers or a parameter for them.
        """

    def scaled_in_cvxpy(self, snr: Array, y: Any) -> Conic:
        """`cone` at ``t = 1``, with numbers for its coefficients."""
        import cvxpy as cp

        coefficients = self.cone_coefficients(snr)
        return self.cone(y, cp.Constant(1.0), lambda name, *_: coefficients[name])

    @abstractmethod
    def sinr_change(self, snr: Array, y: Any, centre: Array) -> Conic:
        """(N,): the SINR at ``y`` less that at ``centre``, over its derivative there. Units are as in `cone`."""

    # In Pyomo.

    def in_pyomo(self, power: Any, floor: Any, *, low_sinr: bool) -> Any:
        """The rate of one subchannel. Pyomo has no ``log1p``, so at a low SINR it is ``2 atanh(SINR / (2 + SINR))``."""
        import pyomo.environ as pyo

        sinr = self.sinr(power, floor)
        return 2 * pyo.atanh(sinr / (2 + sinr)) if low_sinr else pyo.log(1 + sinr)


def log_perspective(x: Any, t: Any) -> Any:
    """``t * log(x / t)`` in CVXPY, where ``t`` is a variable or the constant 1."""
    import cvxpy as cp

    return cp.log(x) if t.is_constant() else -cp.rel_entr(t, x)
