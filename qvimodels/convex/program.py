"""A link's problem as a DPP program: the rate problem (5), or the fractional program (66) and (23)."""

import math
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from qvimodels.common.validation import Array
from qvimodels.game.links import Link

_PROHIBITIVE = 1e7  # A price so far above the objective keeps a power at 0, and a higher one stalls the solver.


class Form(NamedTuple):
    """What fixes a program's structure. All else is a parameter."""

    size: int
    fractional: bool
    budget: bool
    mask: bool
    min_rate: bool
    cap_rows: int
    values_rate: bool = True


class LinkProgram:
    """One link's CVXPY problem, over its usable subchannels, with powers ``unit * y / t``.

    Attributes
    ----------
    problem : the `cvxpy.Problem`
    y, t : the variables of (66), scaled to order 1. In a rate problem ``t`` is the constant 1
    rate : ``t`` times the rate, in nats
    unit : watts for one unit of ``y / t``
    usable : the subchannels that ``y`` stands for
    constraints : the problem's constraints, by name
    worth : the nats that one unit of the objective stands for
    finest : with a general utility, the nats that the least of its terms moves
    ratio : with a general ratio, the parameter nu of ``f - nu g``; else None
    """

    def __init__(self, form: Form) -> None:
        self.form, size = form, form.size
        self.unit, self.usable, self.worth, self.ratio_unit = 1.0, np.arange(size), 1.0, 1.0
        self.finest = math.inf
        self.link: Any = None
        self.ratio: Any = None
        self.t: Any = cp.Variable(nonneg=True, name="t") if form.fractional else cp.Constant(1.0)
        self._parameters: dict[str, Any] = {}
        self.y, self.rate, self.rate_unit = self._powers_and_rate()
        y, t = self.y, self.t
        self.constraints: dict[str, Any] = {}
        if form.fractional:
            self.constraints["consumed"] = self._new("circuit") * t + self._new("radiated") * cp.sum(y) == 1
        if form.budget:
            self.constraints["budget"] = self._new("per_budget") * cp.sum(y) <= t
        if form.mask:
            self.constraints["mask"] = cp.multiply(self._new("per_mask", size), y) <= t
        if form.min_rate:
            self.constraints["min_rate"] = self.rate / self.rate_unit >= self._new("min_rate") * t
        if form.cap_rows:
            load = self._new("caps", form.cap_rows, size) @ y
            self.constraints["caps"] = load <= self._new("room", form.cap_rows) * t
        self._paid = 0.0 if form.fractional else self._new("price", size) @ y
        self._aim_at(self.rate / self.rate_unit if form.values_rate else 0.0)

    def _aim_at(self, valued: Any) -> None:
        self._valued, self.gain = valued, valued - self._paid
        self.problem = cp.Problem(cp.Maximize(self.gain), list(self.constraints.values()))

    def _powers_and_rate(self) -> tuple[Any, Any, float]:
        """``y``, the rate, and the nats by which that is divided in the rows and the objective."""
        y, t, size = cp.Variable(self.form.size, nonneg=True, name="y"), self.t, self.form.size
        # log(1 + g y) = log(a + b y) + log(1 + g), with a + b = 1, keeps the cone's entries near 1 at any SNR.
        inside = self._new("a", size) * t + cp.multiply(self._new("b", size), y)
        logs = -cp.rel_entr(t, inside) if self.form.fractional else cp.log(inside)
        return y, cp.sum(logs) + self._new("offset") * t, 1.0

    def _new(self, name: str, *shape: int) -> Any:
        self._parameters[name] = cp.Parameter(shape, name=name)
        return self._parameters[name]

    def load(
        self, link: Link, floor: Array, usable: NDArray[np.intp], total: float, caps: tuple[Array, Array] | None = None
    ) -> None:
        """Set the parameters, for a reply of about ``total`` watts. ``caps`` is a matrix and its room."""
        self.link, self.usable = link, usable
        self.unit = total / self.form.size
        snr = self.unit / floor[self.usable]
        self.worth = self.rate_unit if self.form.values_rate else float(link.price.max()) * total
        values = {
            "a": 1 / (1 + snr),
            "b": snr / (1 + snr),
            "offset": np.log1p(snr).sum(),
            "circuit": link.psi / (link.psi + total),
            "radiated": self.unit / (link.psi + total),
            "per_budget": self.unit / link.budget,
            "per_mask": self.unit / link.mask[self.usable],
            "min_rate": link.min_rate / self.rate_unit,
            "price": np.zeros(self.form.size),
        }
        if caps is not None:
            matrix, room = caps[0][:, self.usable] * self.unit, caps[1]
            size = np.maximum(matrix.sum(axis=1) + room, 1e-300)
            values |= {"caps": matrix / size[:, None], "room": room / size}
        for name, parameter in self._parameters.items():
            parameter.value = values[name]

    def charge(self, price: Array) -> None:
        """Set a rate problem's price on each subchannel, in nats per watt."""
        self._parameters["price"].value = np.minimum(price[self.usable] * self.unit / self.worth, _PROHIBITIVE)

    def watts(self) -> Any:
        """(N,) the powers of a rate problem, as an expression."""
        count = len(self.link.mask)
        return self.unit * (self.y if len(self.usable) == count else np.eye(count)[:, self.usable] @ self.y)

    def maximise(self, above: Any, below: Any, worth: float) -> None:
        """Put a general utility, or the Dinkelbach form of a general ratio, in place of the rate."""
        self.ratio = None if below is None else cp.Parameter(nonneg=True, value=0.0, name="ratio")
        self.fraction, self.worth = (above, below), worth
        self._aim_at(above if below is None else above - self.ratio * below)

    def weigh(self, worth: float) -> None:
        """Let one unit of the objective stand for so many nats. Prices must be charged afterwards."""
        self._aim_at(self._valued * (self.worth / worth))
        self.worth = worth

    def extend(self, constraints: dict[str, Any]) -> None:
        self.constraints |= constraints
        self.problem = cp.Problem(self.problem.objective, list(self.constraints.values()))

    def power(self) -> Array:
        """(N,) watts, from the solved variables, cut back to the mask and the budget."""
        power = np.zeros(len(self.link.mask))
        power[self.usable] = self.unit * self.y.value / self.t.value
        power = np.clip(power, 0.0, self.link.mask)
        return power * min(1.0, self.link.budget / max(power.sum(), 1e-300))


def form_of(link: Link, usable: NDArray[np.intp], fractional: bool, cap_rows: int = 0) -> Form:
    masked = bool(np.isfinite(link.mask[usable]).any())
    return Form(
        len(usable),
        fractional,
        bool(np.isfinite(link.budget)),
        masked,
        link.min_rate > 0,
        cap_rows,
        link.form != "power",
    )
