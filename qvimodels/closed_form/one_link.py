"""One link's best response in closed form, for a caller in Python."""

import numpy as np

from qvimodels.closed_form.caps.pricing import new_pricing
from qvimodels.closed_form.caps.slack import cap_slack
from qvimodels.closed_form.caps.within_room import best_within_caps
from qvimodels.closed_form.data import GameData
from qvimodels.closed_form.floors import measure_floor
from qvimodels.closed_form.waterfilling.water_level import EXACT, link_best_response
from qvimodels.common.validation import Array


def best_allocation(data: GameData, k: int, power: Array) -> Array:
    """Link ``k``'s best response, within the room on the caps that the others leave.

    A link that cannot meet its minimum rate gets the most rate that it can.

    Parameters
    ----------
    power : (links, subchannels)
        In watts.

    Returns
    -------
    best : (subchannels,)
        In watts.
    """
    floors = np.empty_like(power)
    best = np.zeros_like(power)
    measure_floor(data, k, power, floors[k])
    if data.has_prices:
        best_within_caps(data, k, power, cap_slack(data, power), floors, new_pricing(data), best)
    else:
        link_best_response(data, k, floors[k], 0.0, EXACT, best[k])
    return best[k].copy()
