"""A relaxation for networks that are too large to search: leave out the interference between groups of links.

Less interference lowers no rate, so the groups' terms add up to at least the subchannel's term of the Lagrangian.
"""

import math
from collections.abc import Iterator

import numpy as np

from qvimodels.common.validation import Array
from qvimodels.cooperative.bounds.lagrangian import Lagrangian
from qvimodels.cooperative.network import ScaledNetwork


def split_into_groups(lagrangian: Lagrangian, size: int) -> Iterator[Lagrangian]:
    """The terms of each subchannel's links in groups of at most ``size``, with strong interferers together."""
    network = lagrangian.network
    for n, power in enumerate(lagrangian.typical_powers()):
        harm = np.log1p(network.cross[n] * power[:, None]) ** 2
        for members in _groups(harm + harm.T, size):
            group = ScaledNetwork(
                cross=np.ascontiguousarray(network.cross[n][np.ix_(members, members)][None]),
                direct=np.ascontiguousarray(network.direct[n, members][None]),
                max_power=np.ascontiguousarray(network.max_power[n, members][None]),
                weight=network.weight[members],
                cost=network.cost[members],
                own_cost=network.own_cost[members],
                phi=np.ascontiguousarray(network.phi[n, members][None]),
                self_interferes=network.self_interferes,
            )
            yield lagrangian._replace(network=group, price=lagrangian.price[n, members][None].copy())


def _groups(coupling: Array, most: int) -> Iterator[list[int]]:
    """Grow each group by the free link that has the greatest ``coupling``, (links, links), to its members."""
    links = len(coupling)
    count = math.ceil(links / most)
    size = math.ceil(links / count)  # As even as that many groups allow.
    free = np.ones(links, bool)
    while free.any():
        # Begin at the edge of the network, so that no link is left stranded there.
        members = [int(np.where(free, coupling @ free, np.inf).argmin())]
        free[members] = False
        while free.any() and len(members) < size:
            members.append(int(np.where(free, coupling[members].sum(axis=0), -1.0).argmax()))
            free[members] = False
        yield members
