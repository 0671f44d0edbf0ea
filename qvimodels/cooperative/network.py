"""The arrays on which `optimize` works.

Throughout this package an allocation ``x`` is (subchannels, links), the transpose of a public one. Each power is a
share of its link's budget, the noise at every receiver is 1, and rates are in nats.
"""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from qvimodels.closed_form.waterfilling.subchannel import level_at
from qvimodels.common.validation import Array

# Only for pickles: an `Optimum` of an earlier release holds its goal under this name. See `Optimum.__setstate__`.
Goal = SimpleNamespace


class ScaledNetwork(NamedTuple):
    """The gains and power limits of a game, with the weights and costs of a goal.

    In a batch, ``cross``, ``direct``, ``max_power`` and ``phi`` have one more axis in front, for the draws.

    Attributes
    ----------
    cross : (subchannels, transmitters, receivers)
        The interference-to-noise ratio that a transmitter causes with its whole budget. The diagonal is zero.
    direct : (subchannels, links)
        The SNR of a link with its whole budget, divided by the SNR gap.
    max_power : (subchannels, links)
        The most power allowed on one subchannel: the mask, at most 1, and 0 where the direct gain is.
    weight : (links,)
        The weight of each link's rate.
    cost : (links,)
        The power consumed to radiate a whole budget, over the circuit power of all links. It is zero where the goal
        does not count consumption, or counts each link's apart.
    own_cost : (links,)
        The same over the link's own circuit power. It is zero unless the goal counts each link's consumption apart.
    phi : (subchannels, links)
        That of the game's rate model: ``SINR = s / (z + phi s)``, with the signal ``s = direct x``.
    self_interferes : bool
        False only if ``phi`` is all zero. The formulas for that case are quicker.
    """

    cross: Array
    direct: Array
    max_power: Array
    weight: Array
    cost: Array
    own_cost: Array
    phi: Array
    self_interferes: bool

    def noise_and_interference(self, x: Array) -> Array:
        """(subchannels, links): ``z[k] = 1 + sum_i cross[i, k] x[i]``."""
        return 1 + np.einsum("...ik,...i->...k", self.cross, x)

    def disturbance(self, x: Array) -> Array:
        """(subchannels, links): ``z + phi s``, all that a receiver hears as noise."""
        z = self.noise_and_interference(x)
        return z + self.phi * self.direct * x if self.self_interferes else z

    def cross_with_own(self) -> Array:
        """``cross`` with the self-interference on its diagonal, so that ``disturbance = 1 + x @ that``."""
        if not self.self_interferes:
            return self.cross
        cross = self.cross.copy()
        np.einsum("...kk->...k", cross)[...] = self.phi * self.direct
        return cross

    def rates(self, x: Array) -> Array:
        """(subchannels, links): ``ln(1 + SINR)``, the terms of Eq. (3).

        Unlike `Game.rate`, this takes stacks of allocations or of draws, and checks nothing.
        """
        return np.log1p(self.direct * x / self.disturbance(x))

    def link_rates(self, x: Array) -> Array:
        """(links,): `rates`, summed over the subchannels."""
        return self.rates(x).sum(axis=-2)

    def consumed(self, x: Array) -> Any:
        """``1 + sum(cost x)``: all the power consumed, over all the circuit power."""
        return 1 + x.sum(axis=-2) @ self.cost

    def consumed_by_each(self, x: Array) -> Array:
        """(links,): ``1 + own_cost S``, for the total power S: what each link consumes, over its circuit power."""
        return 1 + self.own_cost * x.sum(axis=-2)

    def interference_prices(self, x: Array) -> Array:
        """(subchannels, links): the weighted rate that the other links lose for each unit of a link's power.

        For link i that is ``sum_k cross[i, k] weight[k] s[k] / (d[k] (d[k] + s[k]))``, where d is the `disturbance`.
        """
        d = self.disturbance(x)
        signal = self.direct * x
        return np.einsum("nik,nk->ni", self.cross, self.weight * signal / (d * (d + signal)))

    def received_level(self, x: Array) -> Array:
        """(subchannels, links): the water level times ``direct``. One over it is the rate's slope in the signal."""
        z = self.noise_and_interference(x)
        signal = self.direct * x
        return level_at(z, self.phi, signal) if self.self_interferes else z + signal

    def sum_rate_gradient(self, x: Array) -> Array:
        """(subchannels, links): the gradient of the weighted sum rate in the powers."""
        own_gain = self.weight * self.direct / self.received_level(x)
        return own_gain - self.interference_prices(x)

    def uniform(self) -> Array:
        """Each budget spread evenly over the link's usable subchannels, and cut to its mask."""
        usable = self.max_power > 0
        return np.minimum(usable / np.maximum(usable.sum(axis=-2, keepdims=True), 1), self.max_power)

    def within_limits(self, x: Array, caps: Array) -> Array:
        """``x`` cut to the masks, and scaled down to the budgets and to the ``caps`` of `ScaledLimits`."""
        x = np.minimum(x, self.max_power)
        x = x / np.maximum(x.sum(axis=-2, keepdims=True), 1.0)
        if not len(caps):
            return x
        overload = np.einsum("...nk,rnk->...r", x, caps).max(axis=-1, initial=1.0)
        return x / overload[..., None, None]

    def draw(self, which: Any) -> "ScaledNetwork":
        """The draws of a batch at the NumPy index ``which``. None turns a single network into a batch of one."""
        return self._replace(
            cross=self.cross[which], direct=self.direct[which], max_power=self.max_power[which], phi=self.phi[which]
        )

    def subchannel(self, n: int) -> "ScaledNetwork":
        """A network that has only subchannel ``n``."""
        return self.draw(slice(n, n + 1))  # Without draws, the first axis is that of the subchannels.
