"""The factor that brings a link's KKT rows to order 1, whatever its SINR and the unit of its utility."""

from typing import NamedTuple

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.complementarity.powers import PowerVariables
from qvimodels.expressions.link_rules import link_rules


class LinkScale(NamedTuple):
    """A stationarity row's derivative in its own power is about ``rate_value * bend / level``."""

    level: float  # a typical water level, in the link's unit of power: the lowest that one unit reaches
    bend: float  # `RateModel.bend` there, in the same unit
    rate_value: float  # about how many nats of its utility one nat of rate is worth to the link
    saturation: float  # the level without self-interference over that with it, by which the link's prices fall

    @property
    def rows(self) -> float:
        """What the stationarity rows are multiplied by, which puts them in the units of x."""
        return self.level / (self.bend * self.rate_value)


def link_scales(powers: PowerVariables) -> list[LinkScale]:
    """For each link, at the reference allocation."""
    return [_link_scale(powers, k, floor) for k, floor in enumerate(powers.links.floors(powers.reference))]


def _link_scale(powers: PowerVariables, k: int, floor: Array) -> LinkScale:
    rate_model = powers.links[k].rate_model
    one_unit = np.ones_like(floor)
    slopes = rate_model.slope(one_unit, floor / powers.unit[k])
    best = slopes.argmax()
    level = float(1 / slopes[best]) if slopes[best] else np.inf
    bend = float(rate_model.bend(one_unit, floor / powers.unit[k])[best])
    if not (0 < level < np.inf and 0 < bend < np.inf):  # A formula can be straight or falling there. Shannon's serves.
        level = float(1 + floor.min() / powers.unit[k])
        bend = 1 / level
    saturation = 1.0 if powers.links[k].form == "power" else float(1 + floor[best] / powers.unit[k]) / level
    return LinkScale(level, bend, _rate_value(powers, k, level), saturation)


def _rate_value(powers: PowerVariables, k: int, level: float) -> float:
    links = powers.links
    unit = powers.unit[k]
    if links[k].form == "power":  # One more nat takes about one water level of power.
        return level * unit / links.bits
    rules = link_rules(powers.game, k)
    if rules is None or rules.numerator is None:
        return 1.0
    # Both are twice the change from half of the typical power to all of it.
    measured = links.measure(k, powers.reference)
    utility_change = rules.utility_size(rules.sizes_near(unit * len(powers.subchannels[k]), measured))
    typical = np.full_like(measured.floor, unit)
    rate_change = 2 * (links[k].rate(typical, measured.floor) - links[k].rate(typical / 2, measured.floor))
    return utility_change / links.bits / (abs(rate_change) or 1.0)
