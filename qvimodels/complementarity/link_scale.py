"""The factor that brings a link's KKT rows to order 1, whatever its SINR and the unit of its utility."""

from typing import NamedTuple

import numpy as np

from qvimodels.complementarity.powers import PowerVariables
from qvimodels.expressions.link_rules import link_rules


class LinkScale(NamedTuple):
    """A stationarity row's derivative in its own power is about ``rate_value / level**2``."""

    level: float  # a typical water level, in the link's unit of power: one unit above its lowest floor
    rate_value: float  # about how many nats of its utility one nat of rate is worth to the link

    @property
    def rows(self) -> float:
        """What the stationarity rows are multiplied by, which puts them in the units of x."""
        return self.level**2 / self.rate_value


def link_scales(powers: PowerVariables) -> list[LinkScale]:
    """For each link, at the reference allocation."""
    lowest_floors = powers.links.floors(powers.reference).min(axis=1)
    levels = (1 + lowest_floors / powers.unit).tolist()
    return [LinkScale(level, _rate_value(powers, k, level)) for k, level in enumerate(levels)]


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
    rate_change = 2 * np.log1p(unit / (2 * measured.floor + unit)).sum()
    return utility_change / links.bits / float(rate_change)
