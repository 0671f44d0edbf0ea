"""One link's problem as a CVXPY program with parameters, which is compiled once and solved many times.

The rate problem, Eq. (5), in the link's powers ``p``, with ``R(p)`` the rate that its `RateModel` gives::

    maximise    R(p) - price @ p              only -price @ p, for a link that minimises its power
    subject to  sum(p) <= budget,   0 <= p <= mask,   R(p) >= min_rate,   cap_matrix @ p <= room

The fractional program, Eq. (66), or Eq. (23) without a budget, maximises ``R(p) / (psi + sum(p))`` under the same
constraints, as one convex problem.

Powers can be picowatts or watts, while a solver's tolerances are absolute. So the solver sees neither of these, but
the following, for a best response that is expected to have about ``total`` watts on ``n`` usable subchannels::

    p = unit * y / t,   unit = total / n,   rate = t * R(p)

    maximise    rate / rate_unit - (price * unit / objective_unit) @ y
    over        y >= 0,  and t >= 0 in the fractional program; in the rate problem t = 1
    subject to  (psi * t + unit * sum(y)) / (psi + total) == 1      "consumed"; fractional program only
                (unit / budget) * sum(y) <= t                       "budget"
                (unit / mask) * y <= t                              "mask"
                rate / rate_unit >= (min_rate / rate_unit) * t      "min_rate"
                (unit * cap_matrix / s) @ y <= (room / s) * t       "caps"; s is the row's two sides at y = t = 1

At the expected total, ``t`` and the mean of ``y`` are 1. The fractional program has no price, and its ``rate`` is the
perspective of the concave ``R``, so it is concave too. `RateModel.cone` writes it, and may add rows of its own.
"""

import math
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from qvimodels.common.validation import Array
from qvimodels.expressions.evaluation import TINY
from qvimodels.game.links import Link
from qvimodels.game.rates.base import RateModel

_HIGHEST_SCALED_PRICE = 1e7  # So far above the objective it keeps a power at 0, and a higher one stalls the solver.


class CapRoom(NamedTuple):
    """The cap rows as one link meets them: ``matrix @ power <= room``."""

    matrix: Array  # (cap rows, subchannels): the share of each row that a watt takes
    room: Array  # (cap rows,): the share that the other links leave


class ProgramStructure(NamedTuple):
    """What fixes a program's variables and rows. All else is a parameter."""

    subchannels: int  # the usable ones
    fractional: bool
    values_rate: bool  # False for a link that minimises its power
    has_budget: bool
    has_mask: bool
    has_min_rate: bool
    cap_rows: int
    rate_model: type[RateModel]

    @classmethod
    def of(cls, link: Link, usable: NDArray[np.intp], caps: CapRoom | None, *, fractional: bool) -> "ProgramStructure":
        return cls(
            subchannels=len(usable),
            fractional=fractional,
            values_rate=link.form != "power",
            has_budget=bool(np.isfinite(link.budget)),
            has_mask=bool(np.isfinite(link.mask[usable]).any()),
            has_min_rate=link.min_rate > 0,
            cap_rows=0 if caps is None else len(caps.room),
            rate_model=type(link.rate_model),
        )


class ScaledRate(NamedTuple):
    """A program's powers and rate, as CVXPY expressions."""

    y: Any
    rate: Any  # nats, times t
    rate_unit: float  # the nats by which the rate is divided in the rows and the objective
    cones: list[Any]  # the constraints that come with the rate


class ScaledRatio(NamedTuple):
    """A general ratio in Dinkelbach's form: the objective is ``numerator - parameter * denominator``."""

    numerator: Any
    denominator: Any
    parameter: Any
    unit: float  # the user's ratio, where the scaled one is 1


class LinkProgram:
    """One link's CVXPY problem, over its usable subchannels, with powers ``unit * y / t``.

    Attributes
    ----------
    problem
        The `cvxpy.Problem`.
    constraints
        Its constraints, by name.
    y, t
        The variables of Eq. (66), scaled to order 1. In a rate problem ``t`` is the constant 1.
    unit
        The watts for one unit of ``y / t``.
    usable
        The subchannels that ``y`` stands for.
    rate
        ``t`` times the rate, in nats.
    objective
        The expression that is maximised.
    objective_unit
        The nats that one unit of it stands for.
    smallest_term
        With a general utility, the size of the least of its terms, in nats. Else infinite.
    scaled_ratio
        With a general ratio, its `ScaledRatio`. Else None.
    rule_sizes
        What each of the link's general rules was divided by.
    """

    problem: Any
    link: Link  # set by `load`

    def __init__(self, structure: ProgramStructure) -> None:
        self.structure = structure
        self.unit = 1.0
        self.usable = np.arange(structure.subchannels)
        self.objective_unit = 1.0
        self.smallest_term = math.inf
        self.scaled_ratio: ScaledRatio | None = None
        self.rule_sizes: list[Array] = []
        self._parameters: dict[str, Any] = {}

        self.t: Any = cp.Variable(nonneg=True, name="t") if structure.fractional else cp.Constant(1.0)
        self.y, self.rate, self.rate_unit, cones = self._powers_and_rate()
        self.constraints = self._built_in_constraints()
        self.constraints |= {f"rate{number}": cone for number, cone in enumerate(cones)}
        self._payment = 0.0 if structure.fractional else self._parameter("price", structure.subchannels) @ self.y
        self._set_utility(self.rate / self.rate_unit if structure.values_rate else 0.0)

    def load(
        self, link: Link, floor: Array, *, usable: NDArray[np.intp], total: float, caps: CapRoom | None = None
    ) -> None:
        """Set the parameters, for a best response of about ``total`` watts. The price is 0 until `set_price`."""
        self.link = link
        self.usable = usable
        self.unit = total / self.structure.subchannels
        self.objective_unit = self.rate_unit if self.structure.values_rate else float(link.price.max()) * total
        values = {
            **link.rate_model[usable].cone_coefficients(self.unit / floor[usable]),
            "circuit": link.psi / (link.psi + total),
            "radiated": self.unit / (link.psi + total),
            "per_budget": self.unit / link.budget,
            "per_mask": self.unit / link.mask[usable],
            "min_rate": link.min_rate / self.rate_unit,
            "price": np.zeros(len(usable)),
        }
        if caps is not None:
            matrix = caps.matrix[:, usable] * self.unit
            row_sizes = np.maximum(matrix.sum(axis=1) + caps.room, TINY)
            values["caps"] = matrix / row_sizes[:, None]
            values["room"] = caps.room / row_sizes
        for name, parameter in self._parameters.items():
            parameter.value = values[name]

    def set_price(self, price: Array) -> None:
        """Set a rate problem's price: (subchannels,), in nats for each watt."""
        scaled = price[self.usable] * self.unit / self.objective_unit
        self._parameters["price"].value = np.minimum(scaled, _HIGHEST_SCALED_PRICE)

    def maximise(self, utility: Any, objective_unit: float) -> None:
        """Put a scaled general utility in place of the rate. One unit of it stands for ``objective_unit`` nats."""
        self.objective_unit = objective_unit
        self._set_utility(utility)

    def rescale_objective(self, objective_unit: float) -> None:
        """Let one unit of the objective stand for so many nats. The price must be set afterwards."""
        self.maximise(self._utility * (self.objective_unit / objective_unit), objective_unit)

    def extend(self, constraints: dict[str, Any]) -> None:
        """Add CVXPY constraints, by name. ``problem`` is then a new object."""
        self.constraints |= constraints
        self.problem = cp.Problem(self.problem.objective, list(self.constraints.values()))

    def watts(self) -> Any:
        """The (subchannels,) powers of a rate problem, as a CVXPY expression."""
        subchannels = len(self.link.mask)
        if len(self.usable) == subchannels:
            return self.unit * self.y
        return self.unit * (np.eye(subchannels)[:, self.usable] @ self.y)

    def power(self) -> Array:
        """(subchannels,) watts, from the solved variables, cut back to the mask and the budget."""
        power = np.zeros(len(self.link.mask))
        power[self.usable] = self.unit * self.y.value / self.t.value
        power = np.clip(power, 0.0, self.link.mask)
        return power * min(1.0, self.link.budget / max(power.sum(), TINY))

    # Names that users' programs may hold.

    @property
    def worth(self) -> float:
        return self.objective_unit

    @property
    def gain(self) -> Any:
        return self.objective

    @property
    def ratio(self) -> Any:
        """With a general ratio ``f / g``, the parameter nu of ``f - nu g``. Else None."""
        return None if self.scaled_ratio is None else self.scaled_ratio.parameter

    def charge(self, price: Array) -> None:
        self.set_price(price)

    def _powers_and_rate(self) -> ScaledRate:
        """With parameters for the rate's coefficients."""
        y = cp.Variable(self.structure.subchannels, nonneg=True, name="y")
        rate, cones = self.structure.rate_model.cone(y, self.t, self._parameter)
        return ScaledRate(y, rate=rate, rate_unit=1.0, cones=cones)

    def _built_in_constraints(self) -> dict[str, Any]:
        structure = self.structure
        y = self.y
        t = self.t
        constraints = {}
        if structure.fractional:
            constraints["consumed"] = self._parameter("circuit") * t + self._parameter("radiated") * cp.sum(y) == 1
        if structure.has_budget:
            constraints["budget"] = self._parameter("per_budget") * cp.sum(y) <= t
        if structure.has_mask:
            constraints["mask"] = cp.multiply(self._parameter("per_mask", structure.subchannels), y) <= t
        if structure.has_min_rate:
            constraints["min_rate"] = self.rate / self.rate_unit >= self._parameter("min_rate") * t
        if structure.cap_rows:
            load = self._parameter("caps", structure.cap_rows, structure.subchannels) @ y
            constraints["caps"] = load <= self._parameter("room", structure.cap_rows) * t
        return constraints

    def _parameter(self, name: str, *shape: int) -> Any:
        """A new parameter, which `load` fills by its name."""
        self._parameters[name] = cp.Parameter(shape, name=name)
        return self._parameters[name]

    def _set_utility(self, utility: Any) -> None:
        self._utility = utility
        self.objective = utility - self._payment
        self.problem = cp.Problem(cp.Maximize(self.objective), list(self.constraints.values()))
