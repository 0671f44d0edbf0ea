"""The two measures of a link's allocation against its best response: the distance, and the utility lost.

Both are shares, so they do not depend on units. The compiled certificate has its own copies. Those are a speed-up,
and let the closed form and the modelled routes check each other.
"""

from collections.abc import Callable

import numpy as np

from qvimodels.common.validation import Array


def both_silent(own: Array, other: Array, negligible: float) -> bool:
    """Whether neither allocation has a total above ``negligible`` watts."""
    return bool(np.abs(own).sum() <= negligible and np.abs(other).sum() <= negligible)


def distance(own: Array, other: Array, negligible: float) -> float:
    """``max |own - other| / max(sum(own), sum(other))``, or 0 if both are silent.

    Parameters
    ----------
    own, other : (subchannels,)
        Two allocations of one link, in watts.
    negligible
        The total, in watts, up to which an allocation is only rounding.
    """
    if both_silent(own, other, negligible):
        return 0.0
    return float(np.abs(own - other).max() / max(own.sum(), other.sum()))


def utility_lost(utility: Callable[[Array], float], own: Array, best: Array, price: Array | None = None) -> float:
    """``(u(best) - u(own)) / scale``: what a link gives up, as a share of what its choice can move.

    The scale is the largest finite one of ``|u(best) - u(0)|``, ``|u(own) - u(0)|``, ``|u(best) - u(best / 2)|`` and
    the loss itself. Only differences enter, so a constant in the utility cannot hide a loss. The third serves where
    silence is worth minus infinity, as under ``log(rate)``. If ``u(best)`` is not a number, the result is infinite.

    Parameters
    ----------
    utility
        The link's utility ``u`` of an allocation, with the other links fixed.
    own, best : (subchannels,)
        What it sends and what it could send, in watts.
    price : (subchannels,), optional
        Utility for each watt. The payment then counts in the loss, and what ``own`` pays counts in the scale.
    """
    of_own = utility(own)
    of_best = utility(best)
    if not np.isfinite(of_own):
        return 1.0
    of_silence = utility(0.0 * best)
    of_half = utility(0.5 * best)

    lost = of_best - of_own
    changes = [of_best - of_silence, of_own - of_silence, of_best - of_half, lost]
    if price is not None:
        changes.append(float(price @ own))
        lost -= float(price @ (best - own))
    if np.isnan(lost):
        return np.inf
    if lost == 0 or np.isinf(lost):
        return float(np.sign(lost))
    sizes = np.abs(changes)
    scale = max(sizes[np.isfinite(sizes)].max(), abs(lost))
    return float(lost / scale)
