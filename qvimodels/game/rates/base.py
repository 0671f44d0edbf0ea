"""What every rate model is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.validation import Array

WEAK_NATS = 1e-2  # Where the powers move a logarithm by less, its cone loses the curvature.


class Conic(NamedTuple):
    """A concave CVXPY expression, and the constraints on the variables that it brings with it."""

    expression: Any
    constraints: list[Any]


class RateModel(ABC):
    """The rate of a subchannel, in nats, as a function of the link's own power.

    A game's model is (K, N). Index it as an array to get that of one link, or of some subchannels. The methods work
    entry by entry, on powers and floors of that shape, in watts.

    Attributes
    ----------
    is_logarithmic
        Whether the rate is ``ln(1 + SINR)``. Only then does it surely rise, is it surely concave, and has it a `cone`.
    """

    is_logarithmic: ClassVar[bool]

    @abstractmethod
    def __getitem__(self, index: Any) -> "RateModel": ...

    @property
    @abstractmethod
    def phi(self) -> Array | float:
        """Its SINR is ``power / (floor + phi * power)``. The waterfilling kernels know nothing else of the model."""

    @property
    def departure(self) -> str | None:
        """The arguments of `Game` by which it departs from the paper's model, if it does. Refusals name them."""
        return None

    @property
    def logarithmic(self) -> "RateModel":
        """The model with the same SINR, whose rate is ``ln(1 + SINR)``."""
        return self

    @property
    def nats_in_silence(self) -> float:
        """The rate at an SINR of 0, which a subchannel without a direct gain has too."""
        return 0.0

    # In NumPy. `sinr` and `sinr_slope` are plain arithmetic, and take Pyomo's expressions too.

    @abstractmethod
    def sinr(self, power: Any, floor: Any) -> Any:
        """Linear, after the SNR gap."""

    @abstractmethod
    def sinr_slope(self, power: Any, floor: Any) -> Any:
        """The derivative of the SINR in the power, in 1 / W."""

    @abstractmethod
    def nats(self, power: Array, floor: Array) -> Array:
        """The rates."""

    @abstractmethod
    def slope(self, power: Any, floor: Any) -> Any:
        """The derivative of the rate in the power, in nats per watt. At a best response it is one over the level."""

    @abstractmethod
    def bend(self, power: Array, floor: Array) -> Array:
        """Minus the second derivative of the rate in the power, over the `slope`. In 1 / W."""

    @abstractmethod
    def curvature(self, power: Array, floor: Array) -> Array:
        """Minus the second derivative of the rate in the SINR, times the square of `sinr_slope`."""

    @abstractmethod
    def nats_moved(self, power: Array, floor: Array) -> float:
        """The part of one link's rate that still depends on its powers. Solvers and checks measure changes against it.

        It is less than the rate where a saturated SINR gives a high rate that hardly moves.
        """

    @abstractmethod
    def is_weak(self, power: Array, reach: Array, floor: Array) -> NDArray[np.bool_]:
        """Where ``reach`` more watts move the rate so little that it is nearly linear in the SINR."""

    @abstractmethod
    def highest_nats(self) -> Array | float:
        """What the rate stays below at any power."""

    def useful_power(self, floor: Array) -> Array | float:
        """The power beyond which a concave rate rises no more. Infinite where there is none."""
        return np.inf

    # In CVXPY.

    @abstractmethod
    def sinr_in_cvxpy(self, power: Any, floor: Any) -> Any:
        """The (N,) SINRs of one link, as a concave expression: a user's ``link.sinr``."""

    @abstractmethod
    def in_cvxpy(self, power: Any, floor: Any) -> Any:
        """The (N,) rates of one link. A user's ``link.rate`` is made of them."""

    @abstractmethod
    def scaled_in_cvxpy(self, snr: Array, y: Any) -> Conic:
        """One link's rate, with all cones near 1 wherever ``y`` is.

        Parameters
        ----------
        snr, y : (N,)
            ``y`` is the power in units that each give this ``snr``, the unit over the floor.
        """

    @abstractmethod
    def sinr_change(self, snr: Array, y: Any, centre: Array) -> Conic:
        """(N,): the SINR at ``y`` less that at ``centre``, over its derivative there. Units are as above."""

    def scaled_sinr(self, snr: Array, y: Any) -> Conic:
        """(N,): the SINR, from its change about ``y = 1``, in which nothing cancels. Units are as above.

        Under self-interference the expression may fall short of the SINR, so it serves only where more is better.
        """
        import cvxpy as cp

        if not np.any(self.phi):
            return Conic(cp.multiply(snr, y), constraints=[])
        change, cones = self.sinr_change(snr, y, centre=np.ones(len(snr)))
        # An SINR of 0 makes the left side -1. Where nothing depends on an SINR, this row keeps it from running off.
        bounded = change / (1 + self.phi * snr) >= -2
        return Conic(self.sinr(snr, 1.0) + cp.multiply(snr * self.sinr_slope(snr, 1.0), change), [*cones, bounded])

    def cone_coefficients(self, snr: Array) -> dict[str, Any]:
        """The numbers in `cone`, if the model has one. Units are as above."""
        return {}

    @classmethod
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
        raise NotImplementedError("only a logarithmic rate has a cone with parameters")

    # In Pyomo.

    @abstractmethod
    def in_pyomo(
        self, power: Any, floor: Any, *, low_sinr: bool, kinks: dict[str, Callable[..., Any]] | None = None
    ) -> Any:
        """The rate of one subchannel.

        Parameters
        ----------
        low_sinr
            Whether to write it so that it keeps its digits at a low SINR.
        kinks
            Smooth forms of ``"minimum"``, ``"maximum"`` and ``"abs"``. Without them, a kink raises `NoPyomoForm`.
        """

    @abstractmethod
    def slope_in_pyomo(self, power: Any, floor: Any) -> Any:
        """The `slope` of one subchannel. A kink raises `NoPyomoForm`."""
