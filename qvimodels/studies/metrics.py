"""The numbers to which a study reduces the rates and powers of each draw."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qvimodels.common.validation import Array
from qvimodels.game.game import bits_per_joule

METRICS = {  # the columns that a sweep averages, and the label of each one's axis
    "sum_rate": "Sum rate (bit/s)",
    "network_efficiency": "Network efficiency (bit/J)",
    "total_power": "Total radiated power (W)",
    "least_rate": "Least rate of a link (bit/s)",
    "rate_links_rate": "Mean rate of the rate links (bit/s)",
    "energy_links_efficiency": "Mean efficiency of the energy links (bit/J)",
    "outage_probability": "Outage probability",
    "geometric_mean_rate": "Geometric mean of the rates (bit/s)",
    "geometric_mean_sinr": "Geometric mean of the SINRs",
    "sum_efficiency": "Sum of the links' efficiencies (bit/J)",
    "utility": "Mean utility of a link",
    "sum_utility": "Sum of the links' utilities",
}
OF_UTILITY = ("utility", "sum_utility")  # A study has both columns or neither.
ON_REQUEST = ("geometric_mean_rate", "geometric_mean_sinr", "sum_efficiency", *OF_UTILITY)  # Other studies lack them.


class Allocations(NamedTuple):
    """One allocation for each draw of a block. Each method is a metric: (draws,), in the units of `METRICS`."""

    rate: Array  # (draws, links), in bit/s
    radiated: Array  # (draws, links), in watts
    settings: Mapping[str, Any]  # the arguments of `Game` that the draws share
    link_utility: Array | None = None  # (draws, links); only the metrics `OF_UTILITY` need it

    def sum_rate(self) -> Array:
        return self.rate.sum(axis=1)

    def network_efficiency(self) -> Array:
        """All the rates over all the consumed power."""
        return bits_per_joule(self.sum_rate(), self._consumed().sum(axis=1))

    def total_power(self) -> Array:
        return self.radiated.sum(axis=1)

    def least_rate(self) -> Array:
        return self.rate.min(axis=1)

    def rate_links_rate(self) -> Array:
        return _mean_over_links(self.rate, self._forms() == "rate")

    def energy_links_efficiency(self) -> Array:
        return _mean_over_links(self._efficiency(), self._forms() == "energy")

    def geometric_mean_rate(self) -> Array:
        return _geometric_mean(self.rate)

    def geometric_mean_sinr(self) -> Array:
        """Linear, after the SNR gap. On one subchannel, a rate gives its SINR."""
        return _geometric_mean(np.expm1(self.rate * np.log(2) / self.settings["bandwidth"]))

    def sum_efficiency(self) -> Array:
        return self._efficiency().sum(axis=1)

    def utility(self) -> Array:
        _, links = self.rate.shape
        return self.sum_utility() / links

    def sum_utility(self) -> Array:
        assert self.link_utility is not None
        return self.link_utility.sum(axis=1)

    def metric(self, name: str) -> Array:
        compute: Callable[[], Array] = getattr(self, name)
        return compute()

    def _consumed(self) -> Array:
        return self.radiated / self.settings["amplifier_efficiency"] + self.settings["circuit_power"]

    def _efficiency(self) -> Array:
        return bits_per_joule(self.rate, self._consumed())

    def _forms(self) -> NDArray[np.str_]:
        return np.array([_form(objective) for objective in self.settings["objective"]])


def _form(objective: Any) -> str:
    if isinstance(objective, str):
        return objective
    terms = objective.terms()
    return "utility" if terms is None else terms.form


def _mean_over_links(values: Array, chosen: NDArray[np.bool_]) -> Array:
    """(draws,), from (draws, links). NaN if no link is chosen."""
    if not chosen.any():
        return np.full(len(values), np.nan)
    return values[:, chosen].mean(axis=1)


def _geometric_mean(values: Array) -> Array:
    """(draws,), from (draws, links). One silent link makes it 0."""
    with np.errstate(divide="ignore"):
        return np.exp(np.log(values).mean(axis=1))
