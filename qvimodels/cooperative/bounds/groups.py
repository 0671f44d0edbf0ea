"""A bound for networks that are too large to search: leave out the interference between groups of links."""

from collections.abc import Iterator

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.bounds.dual import Lagrangian
from qvimodels.cooperative.network import ScaledNetwork


def pieces(dual: Lagrangian, size: int) -> Iterator[Lagrangian]:
    """Each subchannel's links in groups of at most ``size``, those that hurt each other most together."""
    network = dual.network
    for n, price in enumerate(dual.price):
        typical = np.minimum(network.weight / (price + 1e-300), network.top[n])
        harm = np.log1p(network.reach[n] * typical[:, None]) ** 2
        for chosen in _groups(harm + harm.T, size):
            arrays = network.reach[n][np.ix_(chosen, chosen)], network.direct[n, chosen], network.top[n, chosen]
            reach, direct, top = (np.ascontiguousarray(each[None]) for each in arrays)
            part = ScaledNetwork(reach, direct, top, network.weight[chosen], network.cost[chosen])
            yield dual._replace(network=part, price=price[None, chosen].copy())


def _groups(coupling: Array, size: int) -> Iterator[list[int]]:
    free = np.ones(len(coupling), bool)
    size = -(-len(free) // -(-len(free) // size))  # As even as that many groups allow.
    while free.any():
        chosen = [int(np.where(free, coupling @ free, np.inf).argmin())]  # From the edge, so none is left stranded.
        free[chosen] = False
        while free.any() and len(chosen) < size:
            chosen.append(int(np.where(free, coupling[chosen].sum(axis=0), -1.0).argmax()))
            free[chosen] = False
        yield chosen
