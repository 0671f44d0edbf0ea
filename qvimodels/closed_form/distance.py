"""The distance between two allocations of a link, in which the residual and every test of convergence are stated."""

import math

import numpy as np

from qvimodels.closed_form import data as game_data
from qvimodels.closed_form.data import GameData
from qvimodels.common.validation import Array
from qvimodels.compiler.jit import inner, kernel
from qvimodels.compiler.simd import WIDTH, filled, greater, greatest_of, load, sum_of

least_total = inner(game_data.least_total)


@inner
def distance(power: Array, best: Array, least: float) -> float:
    """``max(abs(power - best)) / max(sum(power), sum(best))``: 0 if they are equal, infinite unless both are finite.

    Parameters
    ----------
    power, best : (subchannels,)
        In watts.
    least : float
        Stands in for ``sum(best)`` where that is 0. Damped steps never reach silence, and would stay at a distance of
        about 1 from it, so a search passes `least_total`. The certificate passes 0.
    """
    differences = totals = best_totals = filled(0.0)
    for n in range(0, len(power), WIDTH):
        present = load(power, n, 0.0)
        wanted = load(best, n, 0.0)
        differences = greater(differences, greater(present - wanted, wanted - present))
        totals = totals + present
        best_totals = best_totals + wanted
    difference = greatest_of(differences)
    total = sum_of(totals)
    best_total = sum_of(best_totals)
    if not total + best_total < math.inf:
        return math.inf
    if not difference > 0.0:
        return 0.0
    return difference / max(total, best_total if best_total > 0.0 else least)


@kernel
def link_distances(data: GameData, power: Array, other: Array) -> Array:
    """(links,): the `distance`, as a search measures it, between two (links, subchannels) allocations."""
    distances = np.empty(len(power))
    for k in range(len(power)):
        distances[k] = distance(power[k], other[k], least_total(data, k))
    return distances
